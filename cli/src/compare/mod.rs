//! `numalock compare`.

mod analysis;
mod group;
mod listening;
mod output;
mod plot;
mod scan;
mod trial;

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use analysis::{Comparison, Contender};
use anyhow::{Context, Result, bail};
use numalock_core::engines::{Descriptor, GLIBC};
use numalock_core::platform::Linux;
use regex_lite::Regex;
use scan::{Point, Scan};
use trial::{Failure, Trial};

use crate::launch::{Library, Program, Settings};
use crate::refusal::refusal;
use crate::{engine, export, terminal};

/// Without `--timeout`, an engine counts as hung after this many times glibc's longest run.
const PATIENCE: u32 = 10;
/// That limit is at least the first of these, since a short run can be delayed by many times its length; the second is
/// glibc's own.
const TIME_LIMITS: [Duration; 2] = [Duration::from_secs(10), Duration::from_secs(600)];

#[derive(Clone, clap::Args)]
#[command(after_long_help = "Examples:
  numalock compare -- ./batch-job input.dat
  numalock compare --lock auto,cna,ron --metric '([0-9.]+) ops/s' -- ./benchmark
  numalock compare --lock auto -L threads 1,2,4,8 --export-svg speed.svg -- ./benchmark -t {threads}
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
    /// A shell command to run before each run, which is neither timed nor preloaded
    #[arg(short, long, value_name = "COMMAND", value_hint = clap::ValueHint::CommandString)]
    prepare: Option<String>,
    #[command(flatten)]
    parameter: scan::Parameter,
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
    let exports = [&options.export_markdown, &options.export_json, &options.export_svg];
    exports.into_iter().flatten().try_for_each(|path| export::check(path))?;
    if !options.lock.is_empty() && options.lock.iter().all(|&name| name == GLIBC) {
        return Err(refusal("glibc is always measured; name an engine to set against it"));
    }
    let Some((name, values)) = options.parameter.values()? else {
        options.program.check()?;
        if let Some(it) = compare(options)? {
            publish(options, output::text(&it), output::markdown(&it), output::json(&it)?, || {
                plot::ratios(&it)
            })?;
        }
        group::end_if_interrupted();
        return Ok(());
    };
    let variants = values.iter().map(|value| options.with(name, value)).collect::<Result<Vec<_>>>()?;
    variants.iter().try_for_each(|variant| variant.program.check())?;
    let (mut scan, mut outcome) = (Scan { parameter: name.into(), comparisons: Vec::new() }, Ok(()));
    for (value, variant) in values.into_iter().zip(&variants) {
        match compare(variant).with_context(|| format!("with {name} = {value}")) {
            Ok(comparison) => {
                scan.comparisons.extend(comparison.map(|comparison| Point { value, comparison }))
            }
            Err(error) => outcome = Err(error),
        }
        // What has been measured so far is kept.
        if outcome.is_err() || group::is_interrupted() {
            break;
        }
    }
    if !scan.comparisons.is_empty() {
        publish(options, scan.text(), scan.markdown(), output::json(&scan)?, || plot::speeds(&scan))?;
    }
    group::end_if_interrupted();
    outcome
}

/// `None` if it was interrupted before there was anything to tell.
fn compare(options: &Options) -> Result<Option<Comparison>> {
    let trial = Trial { options, settings: options.settings.environment()?, library: Library::find()? };
    group::catch_interruptions()?;
    let contenders = measure(&trial)?;
    Ok((contenders[0].samples.len() >= 2).then(|| Comparison::new(&trial, contenders)))
}

/// One place that cannot be written does not cost the others their results.
fn publish(
    options: &Options,
    text: String,
    markdown: String,
    json: String,
    chart: impl Fn() -> Result<String>,
) -> Result<()> {
    let printed = write!(io::stdout(), "{}", if options.json { &json } else { &text });
    let outcomes = [
        options.export_markdown.iter().try_for_each(|path| export::write(path, &markdown)),
        options.export_json.iter().try_for_each(|path| export::write(path, &json)),
        options.export_svg.iter().try_for_each(|path| export::write(path, chart()?)),
        printed.map_err(Into::into),
    ];
    outcomes.into_iter().collect()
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
            trial.prepare(TIME_LIMITS[1])?;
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
