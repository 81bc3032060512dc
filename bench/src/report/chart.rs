//! A bar for each subject's median, with a line across its range.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::figure;
use crate::results::Series;

const WIDTH: i32 = 640;
const ROW_HEIGHT: i32 = 28;
const BAR_HALF_HEIGHT: i32 = 9;
const MARGIN: i32 = 10;
const BARS_START: i32 = 150;
const LONGEST_BAR: f64 = 410.0;
const OURS: RGBColor = RGBColor(0x1f, 0x77, 0xb4);
const THEIRS: RGBColor = RGBColor(0xb0, 0xb7, 0xbf);

pub fn draw(row: &[&Series], path: &Path) -> Result<()> {
    let Series {
        place,
        metric,
        unit,
        ..
    } = row[0];
    let remarks: std::collections::BTreeSet<_> = row
        .iter()
        .flat_map(|series| series.remarks.iter().copied())
        .collect();
    let middle_of = |line: usize| MARGIN + ROW_HEIGHT * line as i32 + ROW_HEIGHT / 2;
    let height = middle_of(row.len() + remarks.len() + 1);
    let canvas = SVGBackend::new(path, (WIDTH as u32, height as u32)).into_drawing_area();
    canvas.fill(&WHITE)?;
    let write = |text: &str, size: u32, side: HPos, at| {
        let style = TextStyle::from(("sans-serif", size)).pos(Pos::new(side, VPos::Center));
        canvas.draw_text(text, &style, at)
    };
    write(
        &format!("{}, load {}: {metric} in {unit}", place.rig, place.load),
        20,
        HPos::Left,
        (MARGIN, middle_of(0)),
    )?;

    let longest = row
        .iter()
        .map(|series| series.summary.max)
        .fold(f64::MIN_POSITIVE, f64::max);
    let x = |value: f64| BARS_START + (value / longest * LONGEST_BAR) as i32;
    for (
        line,
        Series {
            place,
            summary,
            remarks,
            ..
        },
    ) in (1..).zip(row)
    {
        let y = middle_of(line);
        let is_ours = place.subject.starts_with("trestle") || place.subject.contains("worker");
        let corners = [
            (BARS_START, y - BAR_HALF_HEIGHT),
            (x(summary.median), y + BAR_HALF_HEIGHT),
        ];
        canvas.draw(&Rectangle::new(
            corners,
            if is_ours { OURS } else { THEIRS }.filled(),
        ))?;
        canvas.draw(&PathElement::new(
            [(x(summary.min), y), (x(summary.max), y)],
            BLACK,
        ))?;
        write(&place.subject, 16, HPos::Right, (BARS_START - MARGIN, y))?;
        let mark = if remarks.is_empty() { "" } else { " *" };
        write(
            &(figure(summary.median) + mark),
            16,
            HPos::Left,
            (x(summary.max) + MARGIN, y),
        )?;
    }
    for (line, remark) in (row.len() + 1..).zip(remarks) {
        write(
            &format!("* {remark}"),
            14,
            HPos::Left,
            (MARGIN, middle_of(line)),
        )?;
    }
    Ok(canvas.present()?)
}
