//! `numalock report`.

mod charts;
mod html;
mod image;
pub mod live;
mod model;
mod symbols;
mod text;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
pub use model::Report;
use numalock_core::machine::text::decode;
use numalock_stats::coverage::Coverage;
use numalock_stats::format::{Process, VERSION};

use crate::export;
use crate::refusal::refusal;

/// Locks shown of each process: a screenful.
pub const DEFAULT_TOP: usize = 10;

/// The statistics of one process, and what they leave out.
pub struct Recorded {
    pub process: Process,
    pub coverage: Coverage,
}

#[derive(clap::Args)]
#[command(after_long_help = "Examples:
  numalock run --stats locks.json -- ./server
  numalock report locks.json --html locks.html
  numalock report --pid \"$(pidof server)\"")]
pub struct Options {
    /// Statistics from `numalock run --stats` or NUMALOCK_STATS
    #[arg(value_name = "FILE", required_unless_present = "pid", conflicts_with = "pid")]
    files: Vec<PathBuf>,
    /// Read the statistics so far from a running process, which must have been started to collect them
    #[arg(short, long)]
    pid: Option<u32>,
    /// How many locks to show
    #[arg(short = 'n', long, value_name = "N", default_value_t = DEFAULT_TOP)]
    top: usize,
    /// Print JSON instead of tables
    #[arg(long, conflicts_with = "html")]
    json: bool,
    /// Write one self-contained page with charts, to PAGE or else to standard output
    #[arg(long, value_name = "PAGE")]
    html: Option<Option<PathBuf>>,
}

pub fn run(options: &Options) -> Result<()> {
    if let Some(Some(page)) = &options.html {
        check_page(page)?;
    }
    let report = match options.pid {
        Some(pid) => Report::new(vec![live::snapshot(pid)?], options.top, Some(&live::root(pid))),
        None => {
            let files = options.files.iter().map(|path| read(path)).collect::<Result<Vec<_>>>()?;
            Report::new(files.into_iter().flatten().collect(), options.top, None)
        }
    };
    let mut out = io::stdout().lock();
    match &options.html {
        Some(Some(page)) => write_page(&report, page)?,
        Some(None) => writeln!(out, "{}", html::page(&report)?)?,
        None if options.json => writeln!(out, "{}", serde_json::to_string_pretty(&report)?)?,
        None => write!(out, "{report}")?,
    }
    Ok(())
}

pub fn write_page(report: &Report, page: &Path) -> Result<()> {
    export::write(page, &html::page(report)?)
}

/// Refuses a page that cannot be written, or that holds statistics: in `--html a.json b.json`, the first file would be
/// taken for the page.
pub fn check_page(page: &Path) -> Result<()> {
    if page.is_file() && read(page).is_ok() {
        return Err(refusal(format!("--html would overwrite the statistics in {}", page.display())));
    }
    export::check(page)
}

/// The processes in a statistics file.
pub fn read(path: &Path) -> Result<Vec<Recorded>> {
    #[derive(serde::Deserialize)]
    struct Versioned {
        version: u32,
    }

    let refuse = |cause: String| refusal(format!("{}: {cause}", path.display()));
    let malformed = |error| refuse(format!("not a statistics file: {error}"));
    let bytes = std::fs::read(path).map_err(|error| refuse(error.to_string()))?;
    let text = decode(&bytes);
    match serde_json::from_str::<Versioned>(&text).map_err(malformed)?.version {
        VERSION => {
            let processes = serde_json::from_str::<Process>(&text).map_err(malformed)?.flatten();
            let coverages = serde_json::from_str::<Coverage>(&text).map_err(malformed)?.flatten();
            let both = processes.into_iter().zip(coverages);
            Ok(both.map(|(process, coverage)| Recorded { process, coverage }).collect())
        }
        other => {
            Err(refuse(format!("the format is version {other}, and this numalock reads version {VERSION}")))
        }
    }
}
