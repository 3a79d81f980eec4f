//! The model's error on each real machine: a table, a plot, and `sim/accuracy.json`.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use numalock_core::engines::GLIBC;
use numalock_sim::{Accuracy, Fitted};
use plotters::prelude::*;

use crate::case::{Case, error, median_error, ratios};
use crate::fit::is_fitted;
use crate::page::{ACCURACY, PLOTS, row, table};
use crate::{local, published};

/// The plot's size in pixels, and the largest factor on its axis. Worse predictions are drawn at the edge.
const SIZE: (u32, u32) = (920, 460);
const WIDEST: f64 = 8.0;
/// The error that the plot shades.
const SHADED: f64 = 1.25;
const FITTED: RGBColor = RGBColor(213, 94, 0);
const UNSEEN: RGBColor = RGBColor(0, 114, 178);

/// A case, with its simulated rate over its measured one.
type Outcome = (Case, f64);

fn percent(ratios: &[f64]) -> String {
    if ratios.is_empty() { "none".into() } else { format!("{:.0}%", median_error(ratios) * 100.0) }
}

fn select(outcomes: &[Outcome], suits: impl Fn(&Case) -> bool) -> Vec<f64> {
    outcomes.iter().filter(|(case, _)| suits(case)).map(|&(_, ratio)| ratio).collect()
}

fn p90(ratios: &[f64]) -> f64 {
    let mut errors: Vec<f64> = ratios.iter().copied().map(error).collect();
    errors.sort_by(f64::total_cmp);
    errors[errors.len() * 9 / 10]
}

/// How far off each lock's ratio to glibc's mutex is, where both were measured on the same work.
fn against_glibc(outcomes: &[Outcome], all: &[Outcome]) -> Vec<f64> {
    let against = |(case, ratio): &Outcome| {
        let is_peer = |other: &Case| {
            (&*other.lock, &other.cell, other.operation) == (GLIBC, &case.cell, case.operation)
        };
        Some(ratio / all.iter().find(|(other, _)| is_peer(other))?.1)
    };
    outcomes.iter().filter(|(case, _)| case.lock != GLIBC).filter_map(against).collect()
}

pub fn compare(samples: &str, folder: &Path) -> Result<String> {
    let cases = [local::cases(samples)?, published::graviton(folder)?, published::xeon(folder)?].concat();
    let ratios = ratios(&cases, Fitted::default())?;
    let outcomes: Vec<Outcome> = cases.into_iter().zip(ratios).collect();
    let mut text = table([
        "Machine",
        "Points",
        "Points in the fit",
        "Median error",
        "Of the points not in the fit",
        "Nine in ten are within",
        "Median error of a ratio to glibc",
    ]);
    let mut worst = Accuracy::default();
    for own in outcomes.chunk_by(|a, b| a.0.machine == b.0.machine) {
        let (all, unseen) = (select(own, |_| true), select(own, |case| !is_fitted(case)));
        let relative = against_glibc(own, &outcomes);
        text += &row([
            own[0].0.machine.to_owned(),
            all.len().to_string(),
            (all.len() - unseen.len()).to_string(),
            percent(&all),
            percent(&unseen),
            format!("{:.0}%", p90(&all) * 100.0),
            percent(&relative),
        ]);
        if own[0].0.machine == published::XEON_OTHER_CODE {
            continue;
        }
        let raise = |worst: &mut f64, error: f64| *worst = worst.max((error * 100.0).round() / 100.0);
        raise(&mut worst.median, median_error(&all));
        raise(&mut worst.p90, p90(&all));
        if !relative.is_empty() {
            raise(&mut worst.median_of_ratios, median_error(&relative));
        }
    }
    fs::write(ACCURACY, format!("{:#}\n", serde_json::json!(worst))).context(ACCURACY)?;
    plot(&outcomes)?;
    Ok(text)
}

/// A row of dots for each series.
fn plot(outcomes: &[Outcome]) -> Result<()> {
    let rows: Vec<_> = outcomes.chunk_by(|a, b| a.0.series == b.0.series).rev().collect();
    let label = |row: &[Outcome]| {
        format!("{}: {} ({})", row[0].0.machine, row[0].0.series, percent(&select(row, |_| true)))
    };
    let path = format!("{PLOTS}/validation.svg");
    let page = SVGBackend::new(&path, SIZE).into_drawing_area();
    page.fill(&WHITE)?;
    let ticks = vec![1.0 / WIDEST, 0.25, 0.5, 1.0 / SHADED, 1.0, SHADED, 2.0, 4.0, WIDEST];
    let across = (1.0 / WIDEST..WIDEST).log_scale().with_key_points(ticks);
    let top = rows.len() as f64 - 0.5;
    let mut chart = ChartBuilder::on(&page)
        .caption("Orange points were in the fit, and blue ones were not", ("sans-serif", 18))
        .margin(15)
        .x_label_area_size(40)
        .y_label_area_size(340)
        .build_cartesian_2d(across, -0.5..top)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .label_style(("sans-serif", 14))
        .x_desc("simulated throughput over measured throughput")
        .x_label_formatter(&|&x| (x as f32).to_string())
        .y_labels(rows.len() + 1)
        .y_label_formatter(&|&y| rows.get(y.round() as usize).map(|row| label(row)).unwrap_or_default())
        .draw()?;
    chart.draw_series([Rectangle::new([(1.0 / SHADED, -0.5), (SHADED, top)], BLACK.mix(0.08).filled())])?;
    for (height, row) in rows.iter().enumerate() {
        chart.draw_series(row.iter().enumerate().map(|(index, (case, ratio))| {
            let y = height as f64 + (index as f64 / row.len() as f64 - 0.5) / 2.0;
            let colour = if is_fitted(case) { FITTED } else { UNSEEN };
            Circle::new((ratio.clamp(1.0 / WIDEST, WIDEST), y), 3, colour.mix(0.7).filled())
        }))?;
    }
    page.present().context(path.clone())
}
