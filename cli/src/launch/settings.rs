//! The library's variables as flags. The library would complain of a bad one and go on; the tool refuses it.

use std::ffi::{OsStr, OsString};

use anyhow::Result;
use clap::builder::PossibleValuesParser;
use numalock_core::machine::{Detail, Source};
use numalock_core::platform::WaitPolicy;
use numalock_stats::tally::KINDS;

use super::{Environment, variable};
use crate::engine;
use crate::refusal::refusal;
use crate::wait::Waiting;

#[derive(Clone, clap::Args)]
pub struct Settings {
    /// A profile's path, or a shipped profile's name [default: NUMALOCK_PROFILE, else this machine's]
    #[arg(long, value_hint = clap::ValueHint::FilePath)]
    profile: Option<OsString>,
    #[command(flatten)]
    waiting: Waiting,
    /// Leave these families to glibc
    #[arg(long, value_name = "FAMILIES", value_delimiter = ',', ignore_case = true, value_parser = PossibleValuesParser::new(KINDS))]
    keep: Vec<String>,
}

impl Settings {
    /// The variables that the flags, or else the environment, ask for.
    pub fn environment(&self) -> Result<Environment> {
        type Check = fn(&OsStr) -> Result<OsString, String>;
        let settings: [(_, _, Check); 5] = [
            ("NUMALOCK_PROFILE", self.profile.clone(), profile),
            ("NUMALOCK_STRICT", self.waiting.strict.then(|| "1".into()), switch),
            ("NUMALOCK_WAIT", self.waiting.policy().map(|policy| policy.name().into()), wait_policy),
            ("NUMALOCK_KEEP", (!self.keep.is_empty()).then(|| self.keep.join(",").into()), families),
            ("NUMALOCK_VERBOSE", None, switch),
        ];
        let mut environment = Environment::new();
        for (name, flag, check) in settings {
            if let Some(value) = flag {
                environment.push((name, check(&value).map_err(refusal)?));
            } else if let Some(value) = variable(name) {
                environment.push((name, check(&value).map_err(|cause| refusal(format!("{name}: {cause}")))?));
            }
        }
        Ok(environment)
    }
}

/// The engine that `NUMALOCK` names, if it is set.
pub fn engine_from_environment() -> Result<Option<&'static str>> {
    let parse = |value: OsString| {
        engine::parse(&value.to_string_lossy())
            .map_err(|cause| refusal(format!("NUMALOCK={value:?}: {cause}")))
    };
    variable("NUMALOCK").map(parse).transpose()
}

/// A path becomes absolute, since the program may change directory before it starts another.
fn profile(name: &OsStr) -> Result<OsString, String> {
    match crate::profile::open(name, Detail::ForEngines).map_err(|error| error.to_string())? {
        (_, Source::File(path)) => {
            std::path::absolute(path).map(Into::into).map_err(|error| error.to_string())
        }
        _ => Ok(name.into()),
    }
}

fn switch(value: &OsStr) -> Result<OsString, String> {
    match value.to_string_lossy().trim() {
        digit @ ("0" | "1") => Ok(digit.into()),
        other => Err(format!("{other:?} is not 0 or 1")),
    }
}

fn wait_policy(value: &OsStr) -> Result<OsString, String> {
    Ok(value.to_string_lossy().parse::<WaitPolicy>()?.name().into())
}

fn families(value: &OsStr) -> Result<OsString, String> {
    let is_known = |word: &&str| word.is_empty() || KINDS.iter().any(|kind| word.eq_ignore_ascii_case(kind));
    match value.to_string_lossy().split(',').map(str::trim).find(|word| !is_known(word)) {
        Some(word) => Err(format!("{word:?} is not one of {}", KINDS.join(", "))),
        None => Ok(value.into()),
    }
}
