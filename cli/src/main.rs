//! The `numalock` command.

mod chart;
mod compare;
mod engine;
mod export;
mod info;
mod launch;
mod list;
mod manual;
mod profile;
mod refusal;
mod report;
mod run;
mod simulate;
mod terminal;
mod units;
mod wait;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

/// The end of `--help` and of the man page.
const GUIDE: &str = "Where to start:
  numalock run --report -- PROGRAM  Is locking the problem? Where?
  numalock compare -- PROGRAM       Which engine is best for it?

Environment:
  NUMALOCK          The engine; default auto
  NUMALOCK_PROFILE  A profile's path, or a shipped profile's name
  NUMALOCK_WAIT     adaptive; or in the paper's order spin, spin-then-park, park
  NUMALOCK_STRICT   1: spin-then-park, unless NUMALOCK_WAIT is set
  NUMALOCK_KEEP     Left to glibc: any of mutex,spin,cond,rwlock,sem,barrier
  NUMALOCK_STATS    A file for statistics; %p is the process id
  NUMALOCK_VERBOSE  1: say at start what is in use, and what is left to glibc
  NUMALOCK_LIBRARY  The libnumalock.so for this command to use
  NO_COLOR          Turns colour off

Exit status:
  0 on success, 1 on failure, 2 for a mistake refused up front.
  Once `run` has started a program, the status is the program's.";

/// Faster pthread locks for unmodified programs: LD_PRELOAD=libnumalock.so PROGRAM
#[derive(Parser)]
#[command(name = "numalock", version, after_long_help = GUIDE)]
enum Command {
    /// Run a program on numalock's locks
    ///
    /// The tool adds the library to LD_PRELOAD and becomes the program, so signals and the exit status are the
    /// program's own. It refuses a program that the library cannot be loaded into.
    Run(run::Options),
    /// Find the engine that runs a program best
    ///
    /// Runs the program many times, in shuffled turns on plain glibc and on each engine, and ends with the line to
    /// paste. The program gets no input, and its output is not shown. An engine under which it crashes, fails or
    /// hangs gets a row that says so.
    Compare(compare::Options),
    /// Show a program's hottest locks, and where it takes them
    ///
    /// Locks are ranked by the time that threads waited for them. Names come from the program's files, so report
    /// before rebuilding it; compile with -g to get lines.
    Report(report::Options),
    /// Measure this machine once, for every engine to use
    ///
    /// Measures the latency between each two CPUs, finds the latency domains and a short tour, and calibrates SANL.
    /// Run it on an idle machine. HWLOC_XMLFILE or HWLOC_SYNTHETIC describes another machine, whose profile then
    /// follows from its topology alone.
    Profile(profile::Options),
    /// Show the topology, the profile in use, the CPU budget, and what this machine cannot do
    Info(info::Options),
    /// Name the engines that NUMALOCK can select
    List(list::Options),
    /// Run engines on a simulated many-core machine
    Simulate(simulate::Options),
    /// Print a shell's completion script
    Completions(manual::Completions),
    /// Print the man page
    Man(manual::Man),
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Run(options) => run::run(&options),
        Command::Compare(options) => compare::run(&options),
        Command::Report(options) => report::run(&options),
        Command::Profile(options) => profile::run(&options),
        Command::Info(options) => info::run(&options),
        Command::List(options) => list::run(&options),
        Command::Simulate(options) => simulate::run(&options),
        Command::Completions(options) => manual::completions(&options, Command::command()),
        Command::Man(options) => manual::man(&options, Command::command()),
    };
    outcome.map_or_else(|error| refusal::exit_with(&error), |()| ExitCode::SUCCESS)
}
