//! `numalock run --report`: the tool has to outlive the program, and yet stay out of the way of its signals and status.

use std::fs::Permissions;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::time::Duration;

use anyhow::Result;
use libc::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, c_int, sigset_t};
use numalock_stats::recording::Recording;
use tempfile::TempDir;

use super::Options;
use crate::refusal::refusal;
use crate::report::{self, Ledger, Report};
use crate::terminal;

/// What the tool waits for. It passes on all but the first.
const SIGNALS: [c_int; 7] = [SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2];
/// A program that is killed outright, or leaves by `_exit`, writes no file, so its counters are copied meanwhile. The pause between copies doubles from
/// the first of these to the second, at which copying takes about 1% of a CPU.
const PAUSES: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(2)];

/// Runs `command`, reports on it, also in the files that `options` name, and ends as it ended.
pub fn run_and_report(mut command: Command, stats: Option<PathBuf>, options: &Options) -> Result<()> {
    if stats.as_ref().is_some_and(|path| path.to_string_lossy().contains("%p")) {
        return Err(refusal("--report reads one file: leave out %p, and all the processes will share it"));
    }
    let (scratch, path) = match stats {
        Some(path) => (None, path),
        None => scratch_file().map(|(directory, path)| (Some(directory), path))?,
    };
    let written =
        || path.metadata().ok().filter(|file| file.len() != 0).and_then(|file| file.modified().ok());
    let earlier = written();
    let (status, copy) = watch(command.env("NUMALOCK_STATS", &path))?;
    if let Err(error) = show((written() != earlier).then_some(&path), copy, options) {
        terminal::warn(format_args!("no report: {error:#}"));
    }
    drop(scratch);
    end_as(status)
}

/// A file that a server can still write after it has changed user, and that others cannot find.
fn scratch_file() -> io::Result<(TempDir, PathBuf)> {
    let directory =
        tempfile::Builder::new().prefix("numalock-").permissions(Permissions::from_mode(0o700)).tempdir()?;
    let (file, path) =
        tempfile::Builder::new().rand_bytes(24).suffix(".json").tempfile_in(&directory)?.keep()?;
    file.set_permissions(Permissions::from_mode(0o666))?;
    std::fs::set_permissions(&directory, Permissions::from_mode(0o711))?;
    Ok((directory, path))
}

fn show(file: Option<&Path>, copy: Option<Recording>, options: &Options) -> Result<()> {
    let mut processes = file.map(report::read).transpose()?.unwrap_or_default();
    if let Some(copy) = copy.filter(|copy| processes.iter().all(|saved| saved.pid != copy.pid))
        && (processes.is_empty()
            || !copy.stacks.is_empty()
            || !copy.locks.is_empty()
            || leaves_out_more(&copy, &processes))
    {
        terminal::warn("the program wrote no statistics as it ended; these were read from it shortly before");
        processes.push(copy);
    }
    anyhow::ensure!(
        !processes.is_empty(),
        "the program was killed, or left by _exit, before it had statistics to read"
    );
    let ledgers: Vec<_> = processes.into_iter().map(Ledger::new).collect();
    let report = Report::new(&ledgers, report::DEFAULT_TOP, None);
    let page = options.html.iter().try_for_each(|page| report::write_page(&report, page));
    for error in [page, options.profiles.write(&report)].into_iter().filter_map(Result::err) {
        terminal::warn(format_args!("{error:#}"));
    }
    console::set_colors_enabled(console::colors_enabled_stderr());
    Ok(write!(io::stderr(), "\n{}", report.text(terminal::width(&console::Term::stderr())))?)
}

/// Whether `copy` alone shows that some family was not watched.
fn leaves_out_more(copy: &Recording, saved: &[Recording]) -> bool {
    let left = &copy.left_to_glibc;
    left.as_ref().is_some_and(|left| !left.is_empty())
        && saved.iter().all(|saved| saved.left_to_glibc != *left)
}

fn signal_set(signals: &[c_int]) -> sigset_t {
    // SAFETY: zeroes are a valid set, and the calls write to nothing else.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::sigemptyset(&mut set);
        for &signal in signals {
            libc::sigaddset(&mut set, signal);
        }
        set
    }
}

/// Changes which signals are blocked, and returns those that were.
fn mask(how: c_int, set: &sigset_t) -> sigset_t {
    let mut old = signal_set(&[]);
    // SAFETY: both sets are valid.
    unsafe { libc::sigprocmask(how, set, &mut old) };
    old
}

/// The next of the blocked `signals`, if it comes within `limit`.
fn next_signal(signals: &sigset_t, limit: Duration) -> Option<libc::siginfo_t> {
    let limit = libc::timespec { tv_sec: limit.as_secs() as _, tv_nsec: limit.subsec_nanos().into() };
    // SAFETY: zeroes are a valid `siginfo_t`, which is all that the call writes to.
    unsafe {
        let mut signal = std::mem::zeroed();
        (libc::sigtimedwait(signals, &mut signal, &limit) > 0).then_some(signal)
    }
}

/// How the program ended, and the last copy of its counters.
fn watch(command: &mut Command) -> Result<(ExitStatus, Option<Recording>)> {
    let signals = signal_set(&SIGNALS);
    let inherited = mask(libc::SIG_BLOCK, &signals);
    // SAFETY: `sigprocmask` is allowed between fork and exec.
    unsafe {
        command.pre_exec(move || {
            mask(libc::SIG_SETMASK, &inherited);
            Ok(())
        });
    }
    let name = command.get_program().display().to_string();
    let mut child = command.spawn().map_err(|error| refusal(format!("cannot run {name}: {error}")))?;
    let (mut copy, mut pause) = (None, PAUSES[0]);
    loop {
        let signal = next_signal(&signals, pause);
        if let Some(status) = child.try_wait()? {
            return Ok((status, copy));
        }
        copy = report::live::snapshot(child.id()).ok().or(copy);
        pause = (pause * 2).min(PAUSES[1]);
        // What the kernel sends, such as Ctrl-C, has gone to the program as well.
        if let Some(signal) =
            signal.filter(|signal| signal.si_signo != SIGCHLD && signal.si_code <= libc::SI_USER)
        {
            // SAFETY: no memory is involved. The child is not yet reaped, so the id is still its own.
            unsafe { libc::kill(child.id() as libc::pid_t, signal.si_signo) };
        }
    }
}

fn end_as(status: ExitStatus) -> ! {
    if let Some(signal) = status.signal() {
        // SAFETY: no memory is involved. A core dump of the tool would replace the program's.
        unsafe {
            libc::prctl(libc::PR_SET_DUMPABLE, 0, 0, 0, 0);
            libc::signal(signal, libc::SIG_DFL);
            mask(libc::SIG_UNBLOCK, &signal_set(&[signal]));
            libc::raise(signal);
        }
    }
    std::process::exit(status.code().unwrap_or(128 + status.signal().unwrap_or_default()))
}
