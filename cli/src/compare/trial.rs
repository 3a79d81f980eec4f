//! One run under one engine.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use numalock_core::engines::GLIBC;
use regex_lite::Regex;
use serde::Serialize;

use super::Options;
use super::group::{self, Group};
use super::listening::is_listening;
use crate::launch::{Environment, Library};
use crate::terminal::printable;
use crate::units::nanos;

/// Between two looks at whether a server is ready.
const READINESS_POLL: Duration = Duration::from_millis(20);
/// For a server to clean up after `SIGTERM`, before it is killed. memcached takes up to a second.
const GRACE: Duration = Duration::from_secs(5);
/// Lines kept of the output of a run that failed.
const LAST_LINES: usize = 10;

/// Why a run gave no figure.
#[derive(Serialize)]
pub struct Failure {
    pub what: String,
    pub output: String,
}

/// A run's figure, in seconds or in the metric's unit.
type Outcome = Result<f64, Failure>;

pub struct Trial<'a> {
    pub options: &'a Options,
    pub settings: Environment,
    pub library: Library,
}

/// Parses `--metric`. `^` and `$` match at every line.
pub fn pattern(text: &str) -> Result<Regex, regex_lite::Error> {
    regex_lite::RegexBuilder::new(text).multi_line(true).crlf(true).build()
}

/// The number in the first group of the last match, or in the whole match if there is no group.
fn figure(metric: &Regex, output: &str) -> Result<f64, String> {
    let found = metric.captures_iter(output).last().ok_or("printed nothing that matches --metric")?;
    let text = found.iter().skip(1).flatten().next().map_or(&found[0], |group| group.as_str()).trim();
    // In "1,234" the comma groups thousands; in "1,23" it cannot, and guessing would be out by a hundred.
    let is_grouped =
        text.split('.').next().is_some_and(|whole| whole.split(',').skip(1).all(|digits| digits.len() == 3));
    let number = text
        .replace(',', "")
        .parse()
        .ok()
        .filter(|&number: &f64| is_grouped && number.is_finite() && number > 0.0);
    number.ok_or_else(|| format!("printed {text:?} for --metric, which is not a positive number"))
}

fn failure(group: &mut Group, what: String) -> Result<Failure> {
    group.finish()?;
    let output = group.output()?;
    let mut lines: Vec<_> =
        output.lines().rev().take(LAST_LINES).map(|line| printable(&line.replace('\t', " "))).collect();
    lines.reverse();
    Ok(Failure { what, output: lines.join("\n") })
}

impl Trial<'_> {
    /// The variables that select `engine`.
    pub fn environment(&self, engine: &str) -> Environment {
        [self.library.preload(), vec![("NUMALOCK", engine.into())], self.settings.clone()].concat()
    }

    /// `command` without the library, even if the tool itself was started with it.
    fn plain(&self, mut command: Command) -> Command {
        command.env_remove("LD_PRELOAD").env_remove("NUMALOCK").env_remove("NUMALOCK_STATS");
        command.envs(
            Some(self.library.others()).filter(|list| !list.is_empty()).map(|list| ("LD_PRELOAD", list)),
        );
        command
    }

    fn shell(&self, line: &str, keep_stdout: bool) -> Result<Group> {
        Group::start(self.plain(Command::new("/bin/sh")).args(["-c", line]), keep_stdout)
            .context("cannot run /bin/sh")
    }

    /// Runs `--prepare`. If that fails, no run after it could be trusted.
    pub fn prepare(&self, limit: Duration) -> Result<()> {
        let Some(line) = &self.options.prepare else { return Ok(()) };
        let mut group = self.shell(line, true)?;
        let (time, status) = (group.wait_until(Instant::now() + limit), group.finish()?);
        if status.success() || group::is_interrupted() {
            return Ok(());
        }
        let Failure { what, output } =
            failure(&mut group, time.map_or("hung".into(), |_| group::describe(status)))?;
        anyhow::bail!("the command of --prepare {what}{}{output}", if output.is_empty() { "" } else { ":\n" })
    }

    /// An error is the tool's own; what goes wrong in the program is an [`Outcome`].
    pub fn run(&self, engine: &str, limit: Duration) -> Result<Outcome> {
        let Options { program, client, metric, .. } = self.options;
        let mut command = self.plain(program.command());
        if engine != GLIBC {
            command.envs(self.environment(engine));
        }
        let mut started = Group::start(&mut command, metric.is_some() && client.is_none())
            .with_context(|| format!("cannot run {}", program.name().display()))?;
        match client {
            Some(client) => self.serve(&mut started, client, limit),
            None => self.measure(&mut started, "the program", limit),
        }
    }

    fn measure(&self, group: &mut Group, who: &str, limit: Duration) -> Result<Outcome> {
        let (time, status) = (group.wait_until(Instant::now() + limit), group.finish()?);
        let outcome = match (time, &self.options.metric) {
            (None, _) => Err(format!("hung (killed after {})", nanos(limit.as_nanos() as u64))),
            _ if !status.success() => Err(group::describe(status)),
            (Some(time), None) => Ok(time.as_secs_f64()),
            (_, Some(metric)) => figure(metric, &group.output()?),
        };
        outcome.map(Ok).or_else(|what| failure(group, format!("{who} {what}")).map(Err))
    }

    fn serve(&self, server: &mut Group, client: &str, limit: Duration) -> Result<Outcome> {
        let outcome = if self.await_readiness(server, Instant::now() + limit)? {
            Some(self.measure(
                &mut self.shell(client, self.options.metric.is_some())?,
                "the client",
                limit,
            )?)
        } else {
            None
        };
        // A client may notice a crash before the kernel has done with the server.
        let settle = if matches!(outcome, Some(Ok(_))) { Duration::ZERO } else { READINESS_POLL * 10 };
        if server.wait_until(Instant::now() + settle).is_some() {
            let status = server.finish()?;
            return match outcome {
                // The client may have told it to quit.
                Some(Ok(figure)) if status.success() => Ok(Ok(figure)),
                _ if status.success() => {
                    failure(server, "the server exited early; it must stay in the foreground".into()).map(Err)
                }
                _ => failure(server, format!("the server {}", group::describe(status))).map(Err),
            };
        }
        server.signal(libc::SIGTERM);
        server.wait_until(Instant::now() + GRACE);
        let what = match self.options.ready {
            Some(_) => "the server was not ready in time",
            None => "the server did not listen on a TCP or Unix socket in time (see --ready)",
        };
        outcome.map_or_else(|| failure(server, what.into()).map(Err), Ok)
    }

    fn await_readiness(&self, server: &mut Group, deadline: Instant) -> Result<bool> {
        while Instant::now() < deadline && !group::is_interrupted() {
            if server.wait_until(Instant::now() + READINESS_POLL).is_some() {
                break;
            }
            let is_ready = match &self.options.ready {
                Some(line) => {
                    let mut probe = self.shell(line, false)?;
                    probe.wait_until(deadline);
                    probe.finish()?.success()
                }
                None => is_listening(server.id()),
            };
            if is_ready {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn find(regex: &str, output: &str) -> Result<f64, String> {
        figure(&pattern(regex).unwrap(), output)
    }

    #[test]
    fn the_last_match_counts() {
        assert_eq!(find(r"^TPS: (\S+)$", "TPS: 5\r\nTPS: 1,234,567.5\r\ndone\r\n"), Ok(1_234_567.5));
        assert_eq!(find(r"[\d.e]+$", "took 1.5e3"), Ok(1500.0));
        assert_eq!(find(r"a=(\d+)|b=(\d+)", "a=1 b=2"), Ok(2.0));
    }

    #[test]
    fn what_cannot_be_ranked_is_named() {
        for text in ["0", "-3", "fast", "1,23", "inf", "NaN"] {
            assert!(find("=(.*)", &format!("={text}")).is_err_and(|what| what.contains(text)), "{text}");
        }
        assert!(find("TPS", "").is_err_and(|what| what.contains("nothing that matches")));
    }
}
