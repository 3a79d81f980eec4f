//! The settings under which the suite runs.

use numalock_tests::profile::{always_delegating, always_delegating_by_node, node_per_cpu};
use serde_json::Value;

/// One line for each configuration.
pub const CONFIGURATIONS: &[Configuration] = &[
    named("default"),
    named("nodes").profile(node_per_cpu),
    named("strict").env(&[("NUMALOCK_STRICT", "1")]).profile(node_per_cpu).programs(NOBODY_STALLS),
    named("spin")
        .env(&[("NUMALOCK_WAIT", "spin")])
        .profile(node_per_cpu)
        .programs(NOBODY_STALLS)
        .cases(NOBODY_SLEEPS),
    named("park").env(&[("NUMALOCK_WAIT", "park")]).profile(node_per_cpu).programs(NOBODY_STALLS),
    named("forced").profile(always_delegating).engines(&["sanl"]),
    named("forced-nodes").profile(always_delegating_by_node).engines(&["sanl"]),
    // In strict mode a client never stops waiting for its server, however late that is.
    named("delegated").env(&[("NUMALOCK_STRICT", "1")]).profile(always_delegating).must_delegate(),
    named("stats").env(&[("NUMALOCK_STATS", "/dev/null")]).engines(&["auto"]).programs(HOST_RULES),
    named("watched").env(&[("NUMALOCK_STATS", "/dev/null")]).engines(&["glibc"]).programs(EACH_FAMILY),
    keep("keep-mutex", &[("NUMALOCK_KEEP", "mutex")]),
    keep("keep-spin", &[("NUMALOCK_KEEP", "spin")]).programs(&["spin"]),
    keep("keep-cond", &[("NUMALOCK_KEEP", "cond")]),
    keep("keep-rwlock", &[("NUMALOCK_KEEP", "rwlock")]).programs(&["rwlock"]),
    keep("keep-sem", &[("NUMALOCK_KEEP", "sem,barrier")]).programs(&["sem", "barrier"]),
    keep("keep-all", &[("NUMALOCK_KEEP", "mutex,spin,cond,rwlock,sem,barrier")]),
];

/// Programs in which every waiter keeps running, as strict mode requires.
const NOBODY_STALLS: &[&str] = &["contention"];

/// Parts of the names of those of their cases that have few threads, and wait for none of them to fall asleep.
const NOBODY_SLEEPS: &[&str] = &["two_threads", "recursive_mutex", "patient_and_impatient", "hand_over_hand"];

/// Programs that check the rules for code inside someone else's process, which bind the statistics too.
const HOST_RULES: &[&str] = &["side_effects", "lifetimes", "fork"];

/// Programs that check what each call returns, which the statistics' tries before glibc's calls must not change.
const EACH_FAMILY: &[&str] =
    &["mutex", "spin", "rwlock", "cond", "c11", "sem", "barrier", "process_shared", "cancellation"];

/// Programs in which one family's objects meet another's.
const MIXED_FAMILIES: &[&str] = &["cond", "cond_wakeups", "cancellation", "c11", "std_locks"];

/// Programs in which every case lines a client up behind a server.
const SERVED: &[&str] = &["delegation", "delegation_signals", "delegation_unwinding"];

const DELEGATING: &[&str] = &["sanl", "r-synch", "h-sta", "flat-combining", "cc-synch", "h-synch"];

type Environment = &'static [(&'static str, &'static str)];

/// Settings, and the part of the suite that runs under them.
pub struct Configuration {
    pub name: &'static str,
    pub env: Environment,
    /// Makes the profile that `NUMALOCK_PROFILE` names.
    pub profile: Option<fn() -> Value>,
    /// `None` is every engine.
    pub engines: Option<&'static [&'static str]>,
    /// `None` is every program.
    pub programs: Option<&'static [&'static str]>,
    /// Parts of the names of its cases. `None` is every case.
    pub cases: Option<&'static [&'static str]>,
    /// Whether a case fails unless the statistics show a delegated section.
    pub must_delegate: bool,
}

const fn named(name: &'static str) -> Configuration {
    Configuration {
        name,
        env: &[],
        profile: None,
        engines: None,
        programs: None,
        cases: None,
        must_delegate: false,
    }
}

const fn keep(name: &'static str, env: Environment) -> Configuration {
    named(name).env(env).engines(&["auto"]).programs(MIXED_FAMILIES)
}

impl Configuration {
    const fn must_delegate(self) -> Self {
        Self { must_delegate: true, ..self.engines(DELEGATING).programs(SERVED) }
    }

    const fn env(self, env: Environment) -> Self {
        Self { env, ..self }
    }

    const fn profile(self, profile: fn() -> Value) -> Self {
        Self { profile: Some(profile), ..self }
    }

    const fn engines(self, engines: &'static [&'static str]) -> Self {
        Self { engines: Some(engines), ..self }
    }

    const fn cases(self, cases: &'static [&'static str]) -> Self {
        Self { cases: Some(cases), ..self }
    }

    const fn programs(self, programs: &'static [&'static str]) -> Self {
        Self { programs: Some(programs), ..self }
    }
}
