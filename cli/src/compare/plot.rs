//! A comparison as a chart: a bar for each engine's ratio to glibc, with its interval.

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::analysis::{CONFIDENCE, Comparison};
use super::output::result;
use crate::chart::{self, BLUE, FONT, Frame, ORANGE, ROW_HEIGHT};

/// In pixels.
const WIDTH: u32 = 800;
const AXIS_HEIGHT: u32 = 50;
const FRAME: Frame = Frame { margin: 15, right_margin: 15, below: AXIS_HEIGHT, left: 110 };
/// The bars of glibc, and of engines that are not clearly different.
const GREY: RGBColor = RGBColor(0xa9, 0xb2, 0xbd);
/// How many times the longest bar the axis may grow for the sake of a wide interval.
const WIDEST_AXIS: f64 = 1.5;

pub fn ratios(comparison: &Comparison) -> Result<String> {
    let results = &comparison.results;
    let ratios = || results.iter().filter_map(|contender| contender.ratio);
    let longest = ratios().map(|ratio| ratio.estimate).fold(1.0, f64::max);
    let end = ratios().map(|ratio| ratio.high).fold(1.0, f64::max).min(longest * WIDEST_AXIS) * 1.05;
    let rows = chart::rows(results.len());
    let name = |&y: &f64| {
        chart::row_at(y).and_then(|row| results.get(row)).map_or("", |each| each.engine).to_owned()
    };
    chart::svg((WIDTH, ROW_HEIGHT * results.len() as u32 + AXIS_HEIGHT + 30), |area| {
        let mut chart = FRAME.chart(area, 0.0..end, rows.clone())?;
        let (percent, rounds) = (CONFIDENCE * 100.0, comparison.rounds);
        chart::row_mesh(&mut chart, results.len())
            .y_label_formatter(&name)
            .x_desc(format!("times as good as glibc, with {percent:.0}% intervals from {rounds} runs each"))
            .draw()?;
        for (row, contender) in results.iter().enumerate() {
            let y = chart::middle_of(row);
            if contender.failure.is_some() {
                let look = FONT.into_font().color(&ORANGE).pos(Pos::new(HPos::Left, VPos::Center));
                chart.draw_series([Text::new(result(contender).to_owned(), (end / 100.0, y), look)])?;
                continue;
            }
            let (length, colour) = match contender.ratio {
                Some(ratio) if ratio.low > 1.0 => (ratio.estimate, BLUE),
                Some(ratio) if ratio.high < 1.0 => (ratio.estimate, ORANGE),
                ratio => (ratio.map_or(1.0, |ratio| ratio.estimate), GREY),
            };
            chart.draw_series([Rectangle::new(
                [(0.0, y - 0.35), (length, y + 0.35)],
                colour.mix(0.8).filled(),
            )])?;
            chart.draw_series(contender.ratio.map(|ratio| {
                PathElement::new([(ratio.low, y), (ratio.high.min(end), y)], BLACK.stroke_width(2))
            }))?;
        }
        chart.draw_series([PathElement::new([(1.0, rows.start), (1.0, rows.end)], BLACK)])?;
        Ok(())
    })
}
