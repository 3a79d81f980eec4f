//! Model checking: exclusion, memory ordering and wake-ups, under every schedule within a preemption bound.
//!
//! `LOOM_MAX_PREEMPTIONS=3 cargo test --test loom NAME` searches deeper.

mod atomics;
mod condvar;
mod delegation;
mod guarded;
mod mutex;
mod platform;
mod rwlock;
mod semaphore;
mod spread;

use std::process::Command;

use libtest_mimic::{Arguments, Trial};
use numalock_core::delegate::Ending;
use numalock_core::engines::Descriptor;
use numalock_core::machine::SanlPolicy;
use numalock_core::platform::Timeout;
use numalock_core::rwlock::{Prefer, Readers, Rules};
use platform::{MEDIUM, SHALLOW};

/// Set in a child process that is to run a sabotaged model. loom aborts on some failures.
const SABOTAGE: &str = "NUMALOCK_LOOM_SABOTAGE";

fn trial(name: String, model: impl FnOnce() + Send + 'static) -> Trial {
    Trial::test(name, move || {
        model();
        Ok(())
    })
}

fn engine_trials(engine: guarded::Engine) -> Vec<Trial> {
    let name = |model| format!("{}::{model}", engine.name);
    let waiters = |model, strict, cpus, bounds| {
        trial(name(model), move || mutex::waiters(engine, strict, cpus, bounds))
    };
    vec![
        waiters("two_on_one_cpu", true, &[1, 1], MEDIUM),
        waiters("two_across_nodes", true, &[1, 2], MEDIUM),
        waiters("three_waiters", true, &[0, 2, 1], SHALLOW),
        waiters("giving_up", false, &[1, 2], MEDIUM),
        trial(name("spinlock"), move || mutex::spinlock(engine)),
        trial(name("timeout"), move || mutex::timeout(engine)),
        trial(name("recycling"), move || mutex::recycling(engine)),
    ]
}

fn delegation_trials(engine: guarded::Engine) -> Vec<Trial> {
    use SanlPolicy::{DistanceFirst, NumaBlind};
    use delegation::Client::{self, Ends, InPlace};
    const FINISHES: Client = Ends(Ending::Finished);
    const GOES_HOME: Client = Ends(Ending::WentHome);
    const DECLINES: Client = Ends(Ending::Declined);

    let name = |model| format!("{}::delegating::{model}", engine.name);
    let clients = |model, strict, policy, clients: &'static [(usize, Client)], bounds| {
        trial(name(model), move || {
            delegation::clients(engine, delegation::eager(strict, policy), clients, bounds)
        })
    };
    vec![
        clients("on_one_node", true, NumaBlind, &[(0, FINISHES), (1, FINISHES)], MEDIUM),
        clients("across_nodes", true, DistanceFirst, &[(1, FINISHES), (2, FINISHES)], MEDIUM),
        clients("three_clients", true, NumaBlind, &[(0, FINISHES), (2, FINISHES), (1, FINISHES)], SHALLOW),
        clients("going_home", true, NumaBlind, &[(0, GOES_HOME), (1, GOES_HOME)], MEDIUM),
        clients("declining", true, NumaBlind, &[(0, DECLINES), (1, DECLINES)], MEDIUM),
        clients("both_modes", true, NumaBlind, &[(0, FINISHES), (1, InPlace), (0, FINISHES)], SHALLOW),
        clients("giving_up", false, NumaBlind, &[(0, FINISHES), (1, FINISHES)], MEDIUM),
        trial(name("batch"), move || delegation::batch(engine)),
    ]
}

fn rwlock_trials() -> Vec<Trial> {
    let (never, soon) = (Timeout::Never, Timeout::Monotonic(0));
    let mut trials = Vec::new();
    let kinds = [
        ("readers_first", Rules { prefer: Prefer::Readers, readers: Readers::Together }),
        ("writers_first", Rules { prefer: Prefer::Writers, readers: Readers::Together }),
        ("by_node", Rules { prefer: Prefer::Readers, readers: Readers::ByNode }),
    ];
    for (kind, rules) in kinds {
        for (holder, main_writes) in [("read", false), ("written", true)] {
            trials.push(trial(format!("rwlock::{kind}::{holder}::neighbours"), move || {
                rwlock::neighbours(rules, main_writes)
            }));
            for (hasty, reader, writer) in
                [("nobody", never, never), ("reader", soon, never), ("writer", never, soon)]
            {
                let name = format!("rwlock::{kind}::{holder}::{hasty}_times_out");
                trials
                    .push(trial(name, move || rwlock::reader_and_writer(rules, main_writes, reader, writer)));
            }
        }
    }
    trials
}

/// The models can fail: with this fault put in, loom must report `verdict`.
fn sabotaged(fault: &'static str, verdict: &'static str) -> Trial {
    trial(format!("sabotage::{fault}"), move || {
        let run = Command::new(std::env::current_exe().unwrap()).env(SABOTAGE, fault).output().unwrap();
        let report = String::from_utf8_lossy(&run.stderr);
        assert!(!run.status.success() && report.contains(verdict), "{report}");
    })
}

fn main() {
    if let Ok(fault) = std::env::var(SABOTAGE) {
        atomics::WEAKEN_SWAPS.set(fault == "relaxed_unlock");
        platform::SKIP_FENCES.set(fault == "no_fences");
        platform::LOSE_WAKE_UPS.set(fault == "lost_wake_up");
        if fault == "no_fences_for_slots" {
            platform::SKIP_FENCES.set(true);
            return spread::a_reader_races_the_closing();
        }
        return mutex::waiters(Descriptor::find("ron-plock").unwrap(), true, &[1, 2], MEDIUM);
    }
    let mut trials = vec![
        trial("condvar::signal_is_not_lost".into(), condvar::signal_is_not_lost),
        trial("condvar::broadcast_reaches_everyone".into(), condvar::broadcast_reaches_everyone),
        trial("condvar::timeout_uses_up_no_signal".into(), condvar::timeout_uses_up_no_signal),
        trial(
            "condvar::cancellation_passes_the_signal_on".into(),
            condvar::cancellation_passes_the_signal_on,
        ),
        trial("semaphore::as_a_lock".into(), semaphore::as_a_lock),
        trial("semaphore::two_posts_reach_two_sleepers".into(), semaphore::two_posts_reach_two_sleepers),
        trial("barrier::orders_its_rounds".into(), semaphore::barrier_orders_its_rounds),
        sabotaged("relaxed_unlock", "Causality violation"),
        sabotaged("no_fences", "deadlock"),
        sabotaged("no_fences_for_slots", "Causality violation"),
        sabotaged("lost_wake_up", "deadlock"),
    ];
    trials.extend(rwlock_trials());
    trials.extend(spread::MODELS.map(|(name, model)| trial(format!("rwlock::spread::{name}"), model)));
    trials.extend(Descriptor::ALL.iter().flat_map(engine_trials));
    trials.extend(Descriptor::ALL.iter().filter(|engine| engine.delegates).flat_map(delegation_trials));
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}
