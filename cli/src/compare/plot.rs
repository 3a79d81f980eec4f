//! A comparison as a chart: a bar for each engine's ratio to glibc, with its interval; and a scan as a line for
//! each engine.

use anyhow::Result;
use numalock_core::engines::GLIBC;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::analysis::{CONFIDENCE, Comparison};
use super::output::result;
use super::scan::Scan;
use crate::chart::{self, BLUE, FONT, Frame, ORANGE, ROW_HEIGHT};
use crate::units::number;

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

/// The height of a scan's chart, in pixels.
const SCAN_HEIGHT: u32 = 480;
/// Values that fit below it.
const MOST_LABELS: usize = 16;
/// The length of a line in its legend, in pixels.
const KEY_LENGTH: i32 = 20;

/// Each engine's speed against the parameter, whose values are evenly spaced.
pub fn speeds(scan: &Scan) -> Result<String> {
    let (points, first) = (&scan.comparisons, &scan.comparisons[0].comparison);
    let speed = |mean: f64| if first.metric.is_some() { mean } else { 1.0 / mean };
    let line = |engine| {
        let means =
            points.iter().map(|point| point.comparison.results.iter().find(|it| it.engine == engine)?.mean);
        means.zip(0..).filter_map(|(mean, x)| Some((f64::from(x), speed(mean?)))).collect::<Vec<_>>()
    };
    let lines: Vec<_> = first.results.iter().map(|each| (each.engine, line(each.engine))).collect();
    let highest = lines.iter().flat_map(|(_, line)| line).map(|&(_, y)| y).fold(f64::MIN_POSITIVE, f64::max);
    let value = |&x: &f64| {
        chart::row_at(-x).and_then(|at| points.get(at)).map_or(String::new(), |it| it.value.clone())
    };
    chart::svg((WIDTH, SCAN_HEIGHT), |area| {
        let mut chart = FRAME.chart(area, -0.5..points.len() as f64 - 0.5, 0.0..highest * 1.05)?;
        chart::mesh(&mut chart)
            .x_labels(points.len().min(MOST_LABELS) + 1)
            .x_label_formatter(&value)
            .y_label_formatter(&|&y| number(y))
            .x_desc(&scan.parameter)
            .y_desc(match (&first.metric, first.higher_is_better) {
                (None, _) => "runs a second",
                (_, true) => "metric (higher is better)",
                (_, false) => "metric (lower is better)",
            })
            .draw()?;
        for (index, (engine, line)) in lines.iter().enumerate() {
            let colour = if *engine == GLIBC { BLACK.to_rgba() } else { Palette99::pick(index).to_rgba() };
            let key = move |(x, y)| PathElement::new([(x, y), (x + KEY_LENGTH, y)], colour.stroke_width(2));
            chart
                .draw_series([PathElement::new(line.clone(), colour.stroke_width(2))])?
                .label(*engine)
                .legend(key);
            chart.draw_series(line.iter().map(|&point| Circle::new(point, 3, colour.filled())))?;
        }
        let mut legend = chart.configure_series_labels();
        legend
            .position(SeriesLabelPosition::LowerLeft)
            .label_font(FONT)
            .background_style(WHITE.mix(0.8))
            .draw()?;
        Ok(())
    })
}
