//! Readers of a read-only rwlock, on a simulated machine of two sockets.

use numalock_core::machine::Profile;
use numalock_core::platform::MILLISECOND;
use numalock_core::rwlock::Prefer;
use numalock_sim::{Machine, Primitive, Scenario, Setup};

fn reads(engine: &str, threads: usize) -> u64 {
    let nodes = [0..32, 32..64].map(Vec::from_iter);
    let profile = Profile::parse(format!(r#"{{"version": 1, "nodes": {nodes:?}}}"#).as_bytes()).unwrap();
    let mut scenario = Scenario::new(Primitive::Rwlock(Prefer::Readers), threads, 100, MILLISECOND);
    (scenario.others, scenario.think) = (threads, 100);
    Setup::new(Machine::from_profile(&profile).unwrap()).play(engine, &scenario).unwrap().operations
}

#[test]
fn they_scale_under_auto_and_not_on_one_counter() {
    let alone = reads("auto", 1);
    assert!(reads("auto", 2) > 3 * alone / 2);
    assert!(reads("auto", 64) > 32 * alone);
    assert!(reads("mcs", 64) < 8 * alone);
}
