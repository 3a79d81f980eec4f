//! Applying the variables and the profile, which needs `malloc`, files and stderr.

use core::fmt::Display;
use std::ffi::OsStr;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use numalock_core::engines;
use numalock_core::machine::{CpuBudget, Detail, Host, Resolved, Source};
use numalock_core::platform::{Linux, Platform, WaitPolicy};
use numalock_core::process::Settings;

use super::environment::variable;
use super::family::Family;
use super::layout;
use super::route::{self, Choice};

/// One line on stderr, in one write.
pub fn complain(message: impl Display) {
    let line = message.to_string().replace(char::is_control, "?");
    _ = std::io::stderr().write_all(format!("numalock: {line}\n").as_bytes());
}

/// The value of a variable that names a file.
pub fn path(name: &str) -> Option<&'static Path> {
    variable(name).map(|value| Path::new(OsStr::from_bytes(value)))
}

fn engine_name() -> &'static str {
    match route::chosen_engine() {
        Ok(Choice::Glibc) => return engines::GLIBC,
        Ok(Choice::Engine(_)) => {}
        Err(value) => complain(format_args!(
            "NUMALOCK: no engine is called \"{}\" (see `numalock list`); using {}",
            String::from_utf8_lossy(value),
            route::engine().name
        )),
    }
    if layout::is_familiar() {
        return route::engine().name;
    }
    complain("this C library's layout is unknown; leaving every lock to it");
    engines::GLIBC
}

fn check_kept_families() {
    if let Err(word) = route::kept_families() {
        let (word, families) = (String::from_utf8_lossy(word), Family::ALL.map(Family::name).join(", "));
        complain(format_args!("NUMALOCK_KEEP: \"{word}\" is not one of {families}; ignoring the variable"));
    }
}

/// Whether a variable that is 0 or 1 is 1.
fn is_on(name: &str) -> bool {
    match variable(name).map(<[u8]>::trim_ascii) {
        None | Some(b"0") => false,
        Some(b"1") => true,
        Some(value) => {
            complain(format_args!("{name}: \"{}\" is not 0 or 1; using 0", String::from_utf8_lossy(value)));
            false
        }
    }
}

/// What `NUMALOCK_WAIT` asks for, or else `NUMALOCK_STRICT`.
fn wait_policy() -> WaitPolicy {
    let default = if is_on("NUMALOCK_STRICT") { WaitPolicy::SpinThenPark } else { WaitPolicy::Adaptive };
    let Some(value) = variable("NUMALOCK_WAIT") else { return default };
    String::from_utf8_lossy(value).parse().unwrap_or_else(|cause| {
        complain(format_args!("NUMALOCK_WAIT: {cause}; using {}", default.name()));
        default
    })
}

fn profile() -> Resolved {
    let value = |name: &str| variable(name).map(OsStr::from_bytes);
    let host = Host::with_environment(|name| value(name).map(OsStr::to_owned));
    let resolved = host.resolve(value("NUMALOCK_PROFILE"), Detail::ForEngines);
    if let Some(error) = &resolved.refused {
        complain(format_args!("NUMALOCK_PROFILE: {error}; using the default profile"));
    }
    for error in &resolved.damaged {
        complain(format_args!("{error}; ignoring this saved profile"));
    }
    resolved
}

fn settings(engine: &str) -> (Settings, Source) {
    let Resolved { profile, topology, source, .. } = profile();
    let mut settings = Settings::within(topology, &CpuBudget::discover());
    let wait = wait_policy();
    // `auto` has no paper whose order it could keep.
    if engine != <engines::Auto as engines::Engine>::NAME {
        settings.wait = wait;
    }
    settings.sanl = profile.sanl;
    (settings, source)
}

/// The line that `NUMALOCK_VERBOSE` asks for.
fn introduce(engine: &str, profile: &Source) {
    let version = env!("CARGO_PKG_VERSION");
    let profile = profile.name().map_or("from sysfs".into(), OsStr::to_string_lossy);
    let cpus = Linux::settings().cpus();
    let plural = if cpus == 1 { "" } else { "s" };
    let left: Vec<_> =
        route::left_to_glibc().iter().map(|(family, why)| format!("{family} ({why})")).collect();
    let left = if left.is_empty() { "nothing".into() } else { left.join(", ") };
    let wait = match Linux::settings().wait {
        WaitPolicy::Adaptive => String::new(),
        policy => format!(" ({})", policy.name()),
    };
    complain(format_args!(
        "version {version}, engine {engine}{wait}, profile {profile}, {cpus} CPU{plural}; left to glibc: {left}"
    ));
}

/// Configures the locks, and returns the name of the engine in use.
pub fn apply() -> &'static str {
    let engine = engine_name();
    check_kept_families();
    let (settings, profile) = settings(engine);
    Linux::configure(settings);
    if is_on("NUMALOCK_VERBOSE") {
        introduce(engine, &profile);
    }
    engine
}
