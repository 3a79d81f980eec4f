//! What the charts of `report` and `compare` share.

use std::ops::Range;

use anyhow::Result;
use plotters::chart::MeshStyle;
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

pub const BLUE: RGBColor = RGBColor(0x1f, 0x5f, 0xa8);
pub const ORANGE: RGBColor = RGBColor(0xc8, 0x50, 0x0f);
const GRID: RGBColor = RGBColor(0xdd, 0xe3, 0xea);
pub const FONT: (&str, u32) = ("sans-serif", 16);
/// The height of one of the [`rows`], in pixels.
pub const ROW_HEIGHT: u32 = 28;

type Chart<'a, 'svg> = ChartContext<'a, SVGBackend<'svg>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
type Mesh<'a, 'b, 'svg> = MeshStyle<'a, 'b, RangedCoordf64, RangedCoordf64, SVGBackend<'svg>>;

/// The room around a plot, in pixels.
pub struct Frame {
    pub margin: u32,
    pub right_margin: u32,
    /// For the labels of the horizontal axis.
    pub below: u32,
    /// For the labels of the vertical axis.
    pub left: u32,
}

impl Frame {
    /// An empty chart with these axes. On an axis of integers, plotters would never return from drawing a [`mesh`].
    pub fn chart<'a, 'svg>(
        &self,
        area: &'a DrawingArea<SVGBackend<'svg>, Shift>,
        x: Range<f64>,
        y: Range<f64>,
    ) -> Result<Chart<'a, 'svg>> {
        Ok(ChartBuilder::on(area)
            .margin(self.margin)
            .margin_right(self.right_margin)
            .x_label_area_size(self.below)
            .y_label_area_size(self.left)
            .build_cartesian_2d(x, y)?)
    }
}

/// A chart's grid and labels, in our colour and font.
pub fn mesh<'a, 'b, 'svg>(chart: &'b mut Chart<'a, 'svg>) -> Mesh<'a, 'b, 'svg> {
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0).bold_line_style(GRID).label_style(FONT);
    mesh
}

/// The [`mesh`] of a chart of `count` [`rows`]: a label for each, and no lines between them.
pub fn row_mesh<'a, 'b, 'svg>(chart: &'b mut Chart<'a, 'svg>, count: usize) -> Mesh<'a, 'b, 'svg> {
    let mut mesh = mesh(chart);
    mesh.disable_y_mesh().y_labels(count + 1);
    mesh
}

/// An SVG document of `size` pixels, drawn on white.
pub fn svg(
    size: (u32, u32),
    draw: impl FnOnce(&DrawingArea<SVGBackend, Shift>) -> Result<()>,
) -> Result<String> {
    let mut document = String::new();
    {
        let area = SVGBackend::with_string(&mut document, size).into_drawing_area();
        area.fill(&WHITE)?;
        draw(&area)?;
        area.present()?;
    }
    Ok(document)
}

/// A vertical axis for `count` rows, the first at the top.
pub fn rows(count: usize) -> Range<f64> {
    middle_of(count) + 0.5..0.5
}

/// Where a row is on the axis of [`rows`].
pub fn middle_of(row: usize) -> f64 {
    -(row as f64)
}

/// The row whose middle is at `y`.
pub fn row_at(y: f64) -> Option<usize> {
    ((y - y.round()).abs() < 1e-6).then_some(-y.round() as usize)
}
