//! The locks and the primitives that can be asked for.

use std::ffi::OsStr;

use clap::ValueEnum;
use clap::builder::{PossibleValue, TypedValueParser};
use numalock_core::engines::{Descriptor, GLIBC, is_spelling_of};
use numalock_core::platform::Linux;
use numalock_sim::{Kind, TEXTBOOK_LOCKS};

use super::Options;
use crate::engine;

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum Primitive {
    /// A mutex
    #[default]
    Mutex,
    /// A spinlock
    #[value(alias = "spinlock")]
    Spin,
    /// An rwlock, written in one operation of ten
    #[value(alias = "rwlock")]
    Rw,
    /// An rwlock that is only read
    Read,
    /// A mutex and a condition variable, on which half of the threads wait for the others
    #[value(alias = "cond")]
    Condvar,
}

impl Primitive {
    pub fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().into()).unwrap_or_default()
    }

    /// The model of glibc has only a mutex.
    pub fn default_locks(self) -> Vec<&'static str> {
        vec!["auto", if self == Self::Mutex { GLIBC } else { "mcs" }]
    }
}

impl From<Primitive> for Kind {
    fn from(primitive: Primitive) -> Self {
        match primitive {
            Primitive::Mutex => Self::Mutex,
            Primitive::Spin => Self::Spin,
            Primitive::Rw => Self::Rw,
            Primitive::Read => Self::Read,
            Primitive::Condvar => Self::Condvar,
        }
    }
}

pub fn elides(lock: &str) -> bool {
    Descriptor::<Linux>::find(lock).is_some_and(|engine| engine.elides)
}

/// Why an engine that elides takes the lock in this run, if it does.
pub fn why_not_elided(options: &Options) -> Option<&'static str> {
    if options.kind == Primitive::Mutex {
        (!options.transactions).then_some("add --transactions to give the CPUs hardware transactions")
    } else {
        Some("the simulator has transactions only for --kind mutex")
    }
}

/// [`engine::Parser`], which also takes the textbook locks.
#[derive(Clone)]
pub struct LockParser;

impl TypedValueParser for LockParser {
    type Value = &'static str;

    fn parse_ref(
        &self,
        command: &clap::Command,
        argument: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<Self::Value, clap::Error> {
        let textbook = TEXTBOOK_LOCKS.into_iter().find(|name| is_spelling_of(name, &value.to_string_lossy()));
        textbook.map_or_else(|| engine::Parser.parse_ref(command, argument, value), Ok)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(engine::names().chain(TEXTBOOK_LOCKS).map(PossibleValue::new)))
    }
}
