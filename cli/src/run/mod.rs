//! `numalock run`.

mod supervise;

use std::os::unix::process::CommandExt;
use std::path::PathBuf;

use anyhow::Result;

use crate::launch::{self, Library, Program, Settings};
use crate::refusal::refusal;
use crate::{engine, export, report};

#[derive(clap::Args)]
#[command(after_long_help = "Examples:
  numalock run -- memcached -t 16
  numalock run --lock cna --stats locks.json -- ./server
  numalock run --report -- ./batch-job input.dat")]
pub struct Options {
    /// The engine; `numalock list` names them [default: NUMALOCK, else auto]
    #[arg(short, long, value_name = "ENGINE", value_parser = engine::Parser, hide_possible_values = true)]
    lock: Option<&'static str>,
    /// Collect statistics for `numalock report`, and write them to FILE at exit or SIGTERM; %p is the process id
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    /// Wait for the program, and then say which locks held it up, and why, on standard error
    #[arg(long)]
    report: bool,
    /// Like --report, and also write the report as one self-contained page with charts
    #[arg(long, value_name = "PAGE")]
    html: Option<PathBuf>,
    #[command(flatten)]
    profiles: report::Profiles,
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    program: Program,
}

/// Returns only to say why the program did not start.
pub fn run(options: &Options) -> Result<()> {
    let engine = options.lock.map_or_else(launch::engine_from_environment, |name| Ok(Some(name)))?;
    let inherited = || launch::variable("NUMALOCK_STATS").map(PathBuf::from);
    // Absolute, since the program may change directory before it starts another.
    let stats = options.stats.clone().or_else(inherited).map(std::path::absolute).transpose()?;
    stats.as_deref().map(export::check).transpose()?;
    options.html.iter().try_for_each(|page| report::check_output("--html", page))?;
    options.profiles.check()?;
    options.program.check()?;

    let mut command = options.program.command();
    command.envs(options.settings.environment()?).envs(Library::find()?.preload());
    command.envs(engine.map(|name| ("NUMALOCK", name)));
    if options.report || options.html.is_some() || options.profiles.are_wanted() {
        return supervise::run_and_report(command, stats, options);
    }
    let error = command.envs(stats.map(|path| ("NUMALOCK_STATS", path))).exec();
    Err(refusal(format!("cannot run {}: {error}", options.program.name().display())))
}
