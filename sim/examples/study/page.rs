//! Writing results into `docs/simulation.md`, each between two marks that carry its name.

use std::fmt::Display;
use std::fs;

use anyhow::{Context, Result};
use numalock_sim::Accuracy;
use numalock_sim::plot::Chart;

const PAGE: &str = "docs/simulation.md";
pub const PLOTS: &str = "docs/simulation";
pub const ACCURACY: &str = "sim/accuracy.json";

pub fn row(cells: impl IntoIterator<Item = impl Display>) -> String {
    cells.into_iter().map(|cell| format!("| {cell} ")).collect::<String>() + "|\n"
}

/// The first two lines of a table.
pub fn table<'a>(headings: impl IntoIterator<Item = &'a str>) -> String {
    let headings: Vec<_> = headings.into_iter().collect();
    row(&headings) + &row(headings.iter().map(|_| "---"))
}

/// Prints `text`, and puts it in place of the page's part called `name`.
pub fn publish(name: &str, text: &str) -> Result<()> {
    println!("{text}");
    let page = fs::read_to_string(PAGE).with_context(|| format!("cannot read {PAGE}"))?;
    let (begin, end) = (format!("<!-- begin {name} -->\n"), format!("<!-- end {name} -->"));
    let around = page.split_once(&begin).and_then(|(before, rest)| Some((before, rest.split_once(&end)?.1)));
    let (before, after) = around.with_context(|| format!("{PAGE} has no marks for {name}"))?;
    fs::write(PAGE, format!("{before}{begin}{text}{end}{after}"))
        .with_context(|| format!("cannot write {PAGE}"))
}

/// The model's error as the file has it, which may be newer than this program.
pub fn accuracy() -> Result<Accuracy> {
    serde_json::from_slice(&fs::read(ACCURACY).context(ACCURACY)?).context(ACCURACY)
}

/// [`publish`], with the model's error beside the figures.
pub fn publish_simulated(name: &str, text: &str) -> Result<()> {
    publish(name, &format!("These figures are simulated. {}\n\n{text}", accuracy()?))
}

pub fn plot(name: &str, chart: &Chart) -> Result<()> {
    let path = format!("{PLOTS}/{name}.svg");
    fs::create_dir_all(PLOTS).and_then(|()| fs::write(&path, chart.svg())).context(path)
}
