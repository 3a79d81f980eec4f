//! `numalock compare`.

mod analysis;
mod group;
mod listening;
mod output;
mod plot;
mod trial;

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use analysis::{Comparison, Contender};
use anyhow::{Result, bail};
use numalock_core::engines::{Descriptor, GLIBC};
use numalock_core::platform::Linux;
use regex_lite::Regex;
use trial::{Failure, Trial};

use crate::launch::{Library, Program, Settings};
use crate::refusal::refusal;
use crate::{engine, export, terminal};

/// Without `--timeout`, an engine counts as hung after this many times glibc's longest run.
const PATIENCE: u32 = 10;
/// That limit is at least the first of these, since a short run can be delayed by many times its length; the second is
/// glibc's own.
const TIME_LIMITS: [Duration; 2] = [Duration::from_secs(10), Duration::from_secs(600)];

#[derive(clap::Args)]
#[command(after_long_help = "Examples:
  numalock compare -- ./batch-job input.dat
  numalock compare --lock auto,cna,ron --metric '([0-9.]+) ops/s' -- ./benchmark
  numalock compare --client 'memcaslap -s 127.0.0.1:11311 -t 5s' --metric 'TPS: (\\d+)' -- memcached -p 11311")]
pub struct Options {
    /// The engines to set against plain glibc [default: all that this machine can run in full]
    #[arg(short, long, value_name = "ENGINES", value_delimiter = ',', value_parser = engine::Parser, hide_possible_values = true)]
    lock: Vec<&'static str>,
    /// Measured runs of each
    #[arg(short, long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u32).range(2..))]
    runs: u32,
    /// Runs of each before those, which are not measured
    #[arg(short, long, value_name = "N", default_value_t = 1)]
    warmup: u32,
    /// Kill a run's whole process group after this long [default: 10 times glibc's time, and at least 10]
    #[arg(short, long, value_name = "SECONDS", value_parser = crate::units::seconds)]
    timeout: Option<Duration>,
    /// Rank by a figure that is printed, not by time: the first group of the last match. Higher is better
    #[arg(short, long, value_name = "REGEX", value_parser = trial::pattern)]
    metric: Option<Regex>,
    /// The metric is a cost, such as a latency
    #[arg(long, requires = "metric")]
    lower_is_better: bool,
    /// PROGRAM is a server: start it afresh for each run, and measure this shell command, which is not preloaded
    #[arg(short, long, value_name = "COMMAND", value_hint = clap::ValueHint::CommandString)]
    client: Option<String>,
    /// A shell command that succeeds once the server is ready [default: wait until it listens on a socket]
    #[arg(long, value_name = "COMMAND", requires = "client", value_hint = clap::ValueHint::CommandString)]
    ready: Option<String>,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    /// Also write the table as Markdown
    #[arg(long, value_name = "FILE")]
    export_markdown: Option<PathBuf>,
    /// Also write the results, with every run's figure, as JSON
    #[arg(long, value_name = "FILE")]
    export_json: Option<PathBuf>,
    /// Also write a chart
    #[arg(long, value_name = "FILE")]
    export_svg: Option<PathBuf>,
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    program: Program,
}

pub fn run(options: &Options) -> Result<()> {
    type Render = fn(&Comparison) -> Result<String>;
    let exports: [(_, Render); 3] = [
        (&options.export_markdown, |comparison| Ok(output::markdown(comparison))),
        (&options.export_json, output::json),
        (&options.export_svg, plot::ratios),
    ];
    exports.iter().filter_map(|(path, _)| path.as_deref()).try_for_each(export::check)?;
    if !options.lock.is_empty() && options.lock.iter().all(|&name| name == GLIBC) {
        return Err(refusal("glibc is always measured; name an engine to set against it"));
    }
    options.program.check()?;
    let trial = Trial { options, settings: options.settings.environment()?, library: Library::find()? };

    group::catch_interruptions()?;
    let contenders = measure(&trial)?;
    if contenders[0].samples.len() >= 2 {
        let comparison = Comparison::new(&trial, contenders);
        let text = if options.json { output::json(&comparison)? } else { output::text(&comparison) };
        // One place that cannot be written must not cost the others their results.
        let mut outcomes = vec![write!(io::stdout(), "{text}").map_err(Into::into)];
        let write = |(path, render): (&Option<PathBuf>, Render)| {
            Some(path.as_ref()?).map(|path| export::write(path, render(&comparison)?))
        };
        outcomes.splice(..0, exports.into_iter().filter_map(write));
        outcomes.into_iter().collect::<Result<()>>()?;
    }
    group::end_if_interrupted();
    Ok(())
}

/// glibc, and then the engines.
fn contenders(named: &[&'static str]) -> Vec<Contender> {
    let able = Descriptor::<Linux>::ALL.iter().filter(|engine| (engine.caveat)().is_none());
    let engines = if named.is_empty() { able.map(|engine| engine.name).collect() } else { named.to_vec() };
    let mut seen = std::collections::HashSet::new();
    [GLIBC].into_iter().chain(engines).filter(|&name| seen.insert(name)).map(Contender::new).collect()
}

/// Runs round after round, each of one run of every contender that has not failed. The order is shuffled, so that
/// neither a drift of the machine nor the run before favours anyone. An interruption keeps the whole rounds.
fn measure(trial: &Trial) -> Result<Vec<Contender>> {
    let options = trial.options;
    let mut contenders = contenders(&options.lock);
    let rounds = u64::from(options.warmup) + u64::from(options.runs);
    let progress = terminal::progress(rounds * contenders.len() as u64);
    let (mut order, mut slowest_glibc): (Vec<_>, _) = ((0..contenders.len()).collect(), Duration::ZERO);
    for round in 0..rounds {
        let (is_warm, done) = (round >= options.warmup.into(), contenders[0].samples.len());
        for &index in &order {
            let contender = &mut contenders[index];
            progress.inc(1);
            if contender.failure.is_some() {
                continue;
            }
            progress.set_message(format!("{}{}", contender.engine, if is_warm { "" } else { " (warm-up)" }));
            let limit =
                if index == 0 { TIME_LIMITS[1] } else { (slowest_glibc * PATIENCE).max(TIME_LIMITS[0]) };
            let began = std::time::Instant::now();
            let outcome = trial.run(contender.engine, options.timeout.unwrap_or(limit))?;
            if group::is_interrupted() {
                contenders.iter_mut().for_each(|contender| contender.samples.truncate(done));
                progress.suspend(|| {
                    terminal::warn(format_args!("interrupted after {done} of {} rounds", options.runs))
                });
                return Ok(contenders);
            }
            match outcome {
                Ok(figure) => contender.samples.extend(is_warm.then_some(figure)),
                Err(Failure { what, output }) if index == 0 => {
                    bail!(
                        "nothing to compare with: on plain glibc, {what}{}{output}",
                        if output.is_empty() { "" } else { ":\n" }
                    )
                }
                Err(failure) => contender.failure = Some(failure),
            }
            if index == 0 {
                slowest_glibc = slowest_glibc.max(began.elapsed());
            }
        }
        // Only now: the very first run is glibc's, which shows that the command works and how long it takes.
        fastrand::shuffle(&mut order);
    }
    Ok(contenders)
}
