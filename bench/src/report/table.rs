//! Markdown tables, which read as well in a terminal.

use comfy_table::{Table, presets};

use super::{Report, figure, group_by};
use crate::results::{Gap, Series};
use crate::targets;

impl Report {
    pub fn markdown(&self) -> String {
        let Self {
            machine,
            rounds,
            trial_seconds,
            ..
        } = self;
        let mut text = format!(
            "{}, {} cores, Linux {}. Rounds: {rounds}, with trials of {trial_seconds} s.\n\
             Each figure is the median ± half the range.\n",
            machine.cpu, machine.cores, machine.kernel
        );
        if self.quick {
            text +=
                "This quick run only checks that the benchmark works: its figures mean nothing.\n";
        }
        let rows = self.rows();
        for rig in group_by(&rows, |row| &row[0].place.rig) {
            text += &rig_section(&rig);
        }
        text + &self.target_section()
            + &gap_section("skipped", &self.results.skipped)
            + &gap_section("failed", &self.results.failed)
    }

    fn target_section(&self) -> String {
        if self.targets.is_empty() {
            return String::new();
        }
        let mut notes = Notes::default();
        let mut table = table([
            "rig", "load", "subject", "target", "measured", "range", "verdict",
        ]);
        for verdict in &self.targets {
            let (place, measured) = (&verdict.place, verdict.measured);
            table.add_row([
                place.rig.as_str(),
                &place.load,
                &place.subject,
                &verdict.goal,
                &(figure(measured.median) + &notes.marks(&verdict.remarks)),
                &format!("{} to {}", figure(measured.min), figure(measured.max)),
                if verdict.met { "met" } else { "missed" },
            ]);
        }
        let met = self.targets.iter().filter(|verdict| verdict.met).count();
        let (missed, unmeasured) = (
            self.targets.len() - met,
            targets::count() - self.targets.len(),
        );
        format!(
            "\n## targets\n\n{table}\n{}\n{met} met, {missed} missed, {unmeasured} not measured.\n",
            notes.list()
        )
    }
}

fn rig_section(rows: &[&Vec<&Series>]) -> String {
    let columns = group_by(rows.iter().copied().flatten(), |series| {
        &series.place.subject
    });
    let subjects: Vec<_> = columns
        .iter()
        .map(|column| column[0].place.subject.as_str())
        .collect();
    let mut table = table(
        ["load", "figure"]
            .into_iter()
            .chain(subjects.iter().copied()),
    );
    let mut notes = Notes::default();
    // Rows of one figure stand together, so that a column can be read down.
    for row in group_by(rows, |row| (row[0].metric, row[0].unit)).concat() {
        let first = row[0];
        let cells = subjects.iter().map(|subject| {
            let series = row.iter().find(|series| series.place.subject == *subject);
            series.map_or_else(
                String::new,
                |Series {
                     summary, remarks, ..
                 }| {
                    format!(
                        "{} ±{:.0}%{}",
                        figure(summary.median),
                        100.0 * summary.spread(),
                        notes.marks(remarks)
                    )
                },
            )
        });
        let labels = [
            first.place.load.clone(),
            format!("{}, {}", first.metric, first.unit),
        ];
        table.add_row(labels.into_iter().chain(cells).collect::<Vec<_>>());
    }
    format!("\n## {}\n\n{table}\n{}", rows[0][0].place.rig, notes.list())
}

fn gap_section(title: &str, gaps: &[Gap]) -> String {
    let line = |alike: Vec<&Gap>| {
        let places: Vec<_> = alike
            .iter()
            .map(|gap| format!("{} {}", gap.place.rig, gap.place.load))
            .collect();
        format!(
            "- {} ({}): {}\n",
            alike[0].place.subject,
            places.join(", "),
            alike[0].reason
        )
    };
    let lines: String = group_by(gaps, |gap| (&gap.place.subject, &gap.reason))
        .into_iter()
        .map(line)
        .collect();
    if lines.is_empty() {
        lines
    } else {
        format!("\n## {title}\n\n{lines}")
    }
}

fn table<'a>(header: impl IntoIterator<Item = &'a str>) -> Table {
    let mut table = Table::new();
    table
        .load_preset(presets::ASCII_MARKDOWN)
        .set_header(header.into_iter().collect::<Vec<_>>());
    table
}

/// The footnotes of one table.
#[derive(Default)]
struct Notes(Vec<String>);

impl Notes {
    fn marks(&mut self, remarks: impl IntoIterator<Item = impl ToString>) -> String {
        let mut mark = |remark: String| {
            if !self.0.contains(&remark) {
                self.0.push(remark.clone());
            }
            format!(
                " [{}]",
                self.0.iter().take_while(|known| **known != remark).count() + 1
            )
        };
        remarks
            .into_iter()
            .map(|remark| mark(remark.to_string()))
            .collect()
    }

    fn list(&self) -> String {
        (1..)
            .zip(&self.0)
            .map(|(number, note)| format!("\n[{number}] {note}\n"))
            .collect()
    }
}
