//! The page's charts, as SVG. Locks appear in them by rank, never by name.

use anyhow::Result;
use numalock_stats::histogram;
use plotters::prelude::*;

use super::rows::Lock;
use crate::chart::{self, BLUE, Frame, ORANGE, ROW_HEIGHT};
use crate::units::{nanos, number};

/// In pixels.
const WIDTH: u32 = 900;
const AXIS_HEIGHT: u32 = 30;
const HISTOGRAM_HEIGHT: u32 = 170;
const FRAME: Frame = Frame { margin: 10, right_margin: 40, below: AXIS_HEIGHT, left: 60 };
/// Buckets on a histogram's axis at least, so that one lone bar does not fill it.
const FEWEST_BUCKETS: usize = 12;

/// A pair of bars for each lock: the time spent waiting for it, and holding it.
pub fn times(locks: &[Lock]) -> Result<String> {
    let longest = locks.iter().map(|lock| lock.wait_ns.max(lock.hold_ns)).max().unwrap_or_default().max(1);
    chart::svg((WIDTH, ROW_HEIGHT * locks.len() as u32 + 2 * AXIS_HEIGHT), |area| {
        let mut chart = FRAME.chart(area, 0.0..longest as f64, chart::rows(locks.len()))?;
        chart::row_mesh(&mut chart, locks.len())
            .x_labels(8)
            .x_label_formatter(&|&time| nanos(time as u64))
            .y_label_formatter(&|&y| chart::row_at(y).map_or_else(String::new, |row| format!("#{}", row + 1)))
            .draw()?;
        let bars = locks.iter().enumerate().flat_map(|(row, lock)| {
            let y = chart::middle_of(row);
            [(lock.wait_ns, 0.38, ORANGE), (lock.hold_ns, -0.38, BLUE)].map(|(time, side, colour)| {
                Rectangle::new([(0.0, y), (time as f64, y + side)], colour.filled())
            })
        });
        chart.draw_series(bars)?;
        Ok(())
    })
}

/// A histogram of one lock's waits.
pub fn waits(counts: &[u64]) -> Result<String> {
    let end = counts.len().max(FEWEST_BUCKETS);
    let start = counts.iter().position(|&count| count != 0).unwrap_or_default().min(end - FEWEST_BUCKETS);
    let highest = counts.iter().copied().max().unwrap_or_default().max(1);
    chart::svg((WIDTH, HISTOGRAM_HEIGHT), |area| {
        let mut chart = FRAME.chart(area, start as f64..end as f64, 0.0..highest as f64)?;
        chart::mesh(&mut chart)
            .disable_x_mesh()
            .x_labels(FEWEST_BUCKETS + 1)
            .y_labels(highest.min(4) as usize + 1)
            .x_label_formatter(&|&bucket| nanos(histogram::floor(bucket.round() as usize)))
            .y_label_formatter(&|&count| number(count))
            .draw()?;
        chart.draw_series(counts.iter().enumerate().filter(|&(_, &count)| count != 0).map(
            |(bucket, &count)| {
                let left = bucket as f64;
                let mut bar = Rectangle::new([(left, 0.0), (left + 1.0, count as f64)], ORANGE.filled());
                bar.set_margin(0, 0, 1, 1);
                bar
            },
        ))?;
        Ok(())
    })
}
