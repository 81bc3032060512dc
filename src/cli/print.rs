//! Prints reports.

use std::io::{self, BufWriter, Write};

use comfy_table::{CellAlignment, Table, presets::NOTHING};
use serde_json::Value;
use trestle_control::report::{Report, Section};

pub fn json(value: &Value) -> anyhow::Result<()> {
    Ok(writeln!(io::stdout(), "{value:#}")?)
}

pub fn report(report: &Report, as_json: bool) -> anyhow::Result<()> {
    if as_json {
        return json(&report.json);
    }
    let mut out = BufWriter::new(io::stdout().lock());
    write_sections(&mut out, &report.sections)?;
    Ok(out.flush()?)
}

fn write_sections(out: &mut impl Write, sections: &[Section]) -> io::Result<()> {
    let mut previous = None;
    for section in sections {
        match (previous.replace(section), section) {
            (None | Some(Section::Heading(_)), _) | (Some(Section::Note(_)), Section::Note(_)) => {}
            _ => writeln!(out)?,
        }
        match section {
            Section::Heading(text) | Section::Note(text) => writeln!(out, "{text}")?,
            Section::Fields(fields) => {
                let rows = fields.iter().map(|(label, value)| [label, value]);
                write_aligned(out, Table::new().add_rows(rows))?;
            }
            Section::Table { columns, rows } => {
                let mut table = Table::new();
                table.add_row(columns.iter().map(|title| title.to_uppercase()));
                table.add_rows(rows);
                for (index, column) in table.column_iter_mut().enumerate() {
                    if holds_numbers(rows.iter().filter_map(|row| row.get(index))) {
                        column.set_cell_alignment(CellAlignment::Right);
                    }
                }
                write_aligned(out, &mut table)?;
            }
            _ => {}
        }
    }
    Ok(())
}

fn holds_numbers<'a>(cells: impl Iterator<Item = &'a String>) -> bool {
    let mut filled = cells
        .filter(|cell| !cell.is_empty() && *cell != "-")
        .peekable();
    filled.peek().is_some() && filled.all(|cell| cell.bytes().all(|it| it.is_ascii_digit()))
}

fn write_aligned(out: &mut impl Write, table: &mut Table) -> io::Result<()> {
    table.load_preset(NOTHING);
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    table
        .lines()
        .try_for_each(|line| writeln!(out, "{}", line.trim_end()))
}

#[test]
fn columns_line_up_with_numbers_to_the_right() {
    let rows = [["東京", "5"], ["a\nb", "1200"]].map(|row| row.map(String::from));
    let report = Report::new(())
        .fields([("Name", "one".to_owned()), ("Up", "yes".to_owned())])
        .heading("Ports")
        .table(["Port", "Frames"], rows);
    let mut out = Vec::new();
    write_sections(&mut out, &report.sections).unwrap();
    assert_eq!(
        String::from_utf8(out).unwrap(),
        "Name  one\nUp    yes\n\nPorts\nPORT  FRAMES\n東京       5\na\\nb    1200\n"
    );
}
