//! The checks on each run must catch locks that are broken on purpose.

use numalock_core::engines::{Descriptor, Entry, Ttas};
use numalock_core::machine::Profile;
use numalock_core::platform::{MILLISECOND, Platform, Timeout};
use numalock_core::word::Lock;

use crate::mutex::Protocol;
use crate::platform::Sim;
use crate::{Fault, Machine, Operation, Section, Setup, Workload};

/// What the checks say of an engine that does this in place of taking the word.
fn fault_of(enter: fn(Lock<Sim>) -> Entry) -> Fault {
    let profile = Profile::parse(br#"{"version": 1, "nodes": [[0, 1], [2, 3]]}"#).unwrap();
    let setup = Setup::new(Machine::from_profile(&profile).unwrap());
    let protocol = Protocol::Engine(Box::leak(Box::new(Descriptor { enter, ..Descriptor::of::<Ttas>() })));
    super::run(&setup, protocol, &Workload::new(4, Section::Update(2), 100), Operation::default())
        .unwrap_err()
}

#[test]
fn two_holders_are_caught() {
    assert!(matches!(fault_of(|_| Entry::Waited), Fault::Exclusion { .. }));
}

#[test]
fn a_lost_wake_up_is_caught() {
    let sleep = |_: Lock<Sim>| {
        Sim::park(&Default::default(), 0, Timeout::Never);
        Entry::Waited
    };
    assert!(matches!(fault_of(sleep), Fault::Deadlock { .. }));
}

#[test]
fn a_waiter_that_never_gets_the_lock_is_caught() {
    let spin = |_: Lock<Sim>| loop {
        Sim::delay(MILLISECOND);
    };
    assert!(matches!(fault_of(spin), Fault::NoProgress { .. }));
}
