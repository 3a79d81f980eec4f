//! `numalock report`.

mod charts;
mod deadlock;
mod findings;
mod flame;
mod html;
mod image;
mod ledger;
pub mod live;
mod model;
mod place;
mod pprof;
mod rows;
mod samples;
mod symbols;
mod text;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
pub use ledger::Ledger;
pub use model::Report;
use numalock_core::machine::text::decode;
use numalock_stats::format::VERSION;
use numalock_stats::recording::Recording;

use crate::refusal::refusal;
use crate::{export, terminal};

/// Locks shown of each process: a screenful.
pub const DEFAULT_TOP: usize = 10;

/// The flags that save call stacks for other tools.
#[derive(clap::Args)]
pub struct Profiles {
    /// Write the call stacks of waits and of their holders, folded as for flamegraph.pl, inferno and speedscope
    #[arg(long, value_name = "FILE")]
    folded: Option<PathBuf>,
    /// Write them as a profile for pprof
    #[arg(long, value_name = "FILE")]
    pprof: Option<PathBuf>,
}

impl Profiles {
    pub fn are_wanted(&self) -> bool {
        self.folded.is_some() || self.pprof.is_some()
    }

    pub fn check(&self) -> Result<()> {
        self.folded.iter().try_for_each(|path| check_output("--folded", path))?;
        self.pprof.iter().try_for_each(|path| check_output("--pprof", path))
    }

    pub fn write(&self, report: &Report) -> Result<()> {
        self.folded.iter().try_for_each(|path| export::write(path, samples::folded(report)))?;
        self.pprof.iter().try_for_each(|path| export::write(path, pprof::profile(report)?))
    }
}

#[derive(clap::Args)]
#[command(after_long_help = "Examples:
  numalock run --stats locks.json -- ./server
  numalock report locks.json --html locks.html
  numalock report --pid \"$(pidof server)\" --seconds 10 --pprof locks.pb.gz")]
pub struct Options {
    /// Statistics from `numalock run --stats` or NUMALOCK_STATS
    #[arg(value_name = "FILE", required_unless_present = "pid", conflicts_with = "pid")]
    files: Vec<PathBuf>,
    /// Read the statistics so far from a running process, which must have been started to collect them
    #[arg(short, long)]
    pid: Option<u32>,
    /// With --pid, cover only the next SECONDS
    #[arg(short, long, conflicts_with = "files", value_parser = crate::units::seconds)]
    seconds: Option<Duration>,
    /// How many locks to show
    #[arg(short = 'n', long, value_name = "N", default_value_t = DEFAULT_TOP)]
    top: usize,
    /// Print JSON instead of tables
    #[arg(long, conflicts_with = "html")]
    json: bool,
    /// Write one self-contained page with charts, to PAGE or else to standard output
    #[arg(long, value_name = "PAGE")]
    html: Option<Option<PathBuf>>,
    #[command(flatten)]
    profiles: Profiles,
}

pub fn run(options: &Options) -> Result<()> {
    if let Some(Some(page)) = &options.html {
        check_output("--html", page)?;
    }
    options.profiles.check()?;
    let report = match options.pid {
        Some(pid) => {
            let so_far = || live::snapshot(pid).map(Ledger::new);
            let ledger = options.seconds.map_or_else(so_far, |span| live::window(pid, span))?;
            Report::new(&[ledger], options.top, Some(live::root(pid)).filter(|root| root.exists()).as_deref())
        }
        None => {
            let files = options.files.iter().map(|path| read(path)).collect::<Result<Vec<_>>>()?;
            Report::new(&files.into_iter().flatten().map(Ledger::new).collect::<Vec<_>>(), options.top, None)
        }
    };
    options.profiles.write(&report)?;
    let mut out = io::stdout().lock();
    match &options.html {
        Some(Some(page)) => write_page(&report, page)?,
        Some(None) => writeln!(out, "{}", html::page(&report)?)?,
        None if options.json => writeln!(out, "{}", serde_json::to_string_pretty(&report)?)?,
        None => write!(out, "{}", report.text(terminal::width(&console::Term::stdout())))?,
    }
    Ok(())
}

pub fn write_page(report: &Report, page: &Path) -> Result<()> {
    export::write(page, html::page(report)?)
}

/// Refuses a file that cannot be written, or that holds statistics: in `--html a.json b.json`, the first file would be
/// taken for the page.
pub fn check_output(flag: &str, path: &Path) -> Result<()> {
    if path.is_file() && read(path).is_ok() {
        return Err(refusal(format!("{flag} would overwrite the statistics in {}", path.display())));
    }
    export::check(path)
}

/// The processes in a statistics file.
pub fn read(path: &Path) -> Result<Vec<Recording>> {
    #[derive(serde::Deserialize)]
    struct Versioned {
        version: u32,
    }

    let refuse = |cause: String| refusal(format!("{}: {cause}", path.display()));
    let malformed = |error| refuse(format!("not a statistics file: {error}"));
    let bytes = std::fs::read(path).map_err(|error| refuse(error.to_string()))?;
    let text = decode(&bytes);
    match serde_json::from_str::<Versioned>(&text).map_err(malformed)?.version {
        VERSION => Ok(serde_json::from_str::<Recording>(&text).map_err(malformed)?.flatten()),
        other => {
            Err(refuse(format!("the format is version {other}, and this numalock reads version {VERSION}")))
        }
    }
}
