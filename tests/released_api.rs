//! Every public path of release 0.1.0. A change that stops this from compiling breaks somebody's program, so lines
//! are only ever added here.

use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use numalock_core::platform::Linux;
use numalock_core::*;

/// Compiles only if the type has these public functions and constants.
macro_rules! exist {
    ($type:ty: $($name:ident)*) => {$(_ = <$type>::$name;)*};
}

struct Nothing;

impl delegate::Job for Nothing {
    type Output = ();

    fn run(self) {}
}

#[expect(dead_code, unused_imports)]
fn items() {
    {
        use numalock_core::{DelegationLock, Mutex, RwLock};
    }
    {
        use numalock_core::calibration::{Bench, Calibration, Plan, Tally, Trial};
    }
    {
        use numalock_core::condvar::{Condvar, Sleeper};
    }
    {
        use numalock_core::delegate::{Ending, Job, Outcome, Pipeline, Posting, SLOTS, Section};
    }
    {
        use numalock_core::engines::{
            Auto, CBoMcs, CcSynch, Cna, Cst, Descriptor, Engine, Entry, FlatCombining, GLIBC, HSta, HSynch,
            Hmcs, Malthusian, Mcs, RSynch, Ron, RonPlock, RonTicket, Sanl, Shfl, T_S, Ticket, Tle, TleShare,
            TleStarve, Ttas, Visitor, is_spelling_of, visit_all,
        };
    }
    {
        use numalock_core::explicit::{Batch, DelegationLock};
    }
    {
        use numalock_core::machine::{
            CpuBudget, Detail, Groups, Host, Latencies, LatencyTable, MAX_CPUS, NoCrossover, Origin, Place,
            Profile, ProfileError, Random, Resolved, Sanl, SanlPolicy, Shipped, Source, Topology,
            allowed_cpus, cpu_model,
        };
    }
    {
        use numalock_core::machine::text::{decode, line_and_column};
    }
    {
        use numalock_core::memory::{Link, Padded, Pool, Record, Records, State, leak, leak_slice, scatter};
    }
    {
        use numalock_core::platform::{
            Atomic, DISPATCH_SYSTEM_CALLS, EVERYONE, Linux, MICROSECOND, MILLISECOND, Nanos, Platform,
            SECOND, Timeout, system_call,
        };
    }
    {
        use numalock_core::process::{Local, Process, Settings};
    }
    {
        use numalock_core::queue::{
            Line, List, Next, Queue, Ring, Station, Stops, Tickets, Turnstile, acquire, acquire_with,
            hand_over,
        };
    }
    {
        use numalock_core::rwlock::{Prefer, Readers, Refusal, Rules, RwWord};
    }
    {
        use numalock_core::sync::{Mutex, RawMutex, RawRwLock, RwLock};
    }
    {
        use numalock_core::vote::{
            BOUNDARY, TERM, begin_section, contention_level, is_restricted, is_timing, note_release,
        };
    }
    {
        use numalock_core::wait::{GaveUp, Load, Spun, Wait, Waiter};
    }
    {
        use numalock_core::wait::at_word::{Role, acquire, nap};
    }
    {
        use numalock_core::word::{Gate, Kind, Lock, SPIN_FREE};
    }
}

#[expect(dead_code)]
fn members() {
    exist!(calibration::Bench<Linux>: work);
    exist!(calibration::Plan: most_trials);
    exist!(condvar::Condvar<Linux>: enqueue notify drain);
    exist!(condvar::Sleeper<Linux>: wait cancel);
    exist!(delegate::Posting<Linux>: renew withdraw);
    exist!(delegate::Pipeline<'static, Linux, Nothing>: new post collect);
    exist!(engines::Descriptor<Linux>: find ALL);
    exist!(explicit::DelegationLock<u8, engines::Sanl>: new get_mut into_inner);
    exist!(explicit::Batch<'static, u8, fn(&mut u8) -> u8, u8>: post);
    exist!(machine::CpuBudget: discover cpus);
    exist!(machine::Groups: cpus split_by);
    _ = machine::Groups::from_labels::<u8>;
    exist!(machine::Latencies: MAX_CSV_BYTES load_csv parse_csv groups MAX_NANOS cpus between tour mean_hop mean indexes);
    exist!(machine::LatencyTable: TYPICAL LEVEL_KEYS levels from_levels);
    exist!(machine::Profile: MAX_MATRIX_CPUS from_latencies from_groups from_tour latencies mean_by_level to_json VERSION MAX_BYTES SCHEMA load parse cpus open);
    exist!(machine::SanlPolicy: name);
    exist!(machine::ProfileError: is_not_found);
    exist!(machine::Random: below permutation);
    exist!(machine::Host: discover saved_path system_path resolve);
    exist!(machine::Source: kind name);
    exist!(machine::Shipped: ALL named profile);
    exist!(machine::Topology: UNKNOWN flat uniform discover from_sysfs with_profile from_profile place nodes caches stops cpus_in_node tour node_of_cache node_groups domain_groups);
    exist!(memory::Pool<Linux, u8>: iter);
    exist!(memory::Record<Linux>: is_current);
    exist!(memory::Link<Linux, u8>: load store swap replace);
    exist!(platform::Linux: configure is_configured obstacle_to_delegation before_futex_calls park_cancellably);
    exist!(process::Settings: new within allowed_cpus set_allowed_cpus cpus is_rationed);
    exist!(queue::Line<Linux>: is_empty last join after replace_first leave);
    exist!(queue::List<Linux>: is_empty push_front push_back push_stack pop_front pop_back);
    exist!(queue::Ring<Linux>: new is_idle try_take mark);
    exist!(queue::Station<Linux>: lead is_occupied serve);
    exist!(queue::Tickets<Linux>: after take upcoming displayed wait_for call);
    exist!(queue::Turnstile<Linux>: is_free join next_admitted admit readmit next leave);
    exist!(rwlock::RwWord<Linux>: with_gate write_side is_write_locked write_slowly try_read read read_unlock);
    exist!(word::Lock<'static, Linux>: new address is_free try_acquire try_enter try_enter_alone release_alone commit_if_elided release settle);
}

#[expect(dead_code)]
fn generic_members(
    lock: word::Lock<Linux>,
    line: &'static queue::Line<Linux>,
    stops: &'static impl queue::Stops<Linux>,
) {
    let waiter = line.last().unwrap();
    let (ring, guarded) = (queue::Ring::<Linux>::new(1).unwrap(), DelegationLock::<u8>::new(0));
    engines::Descriptor::<Linux>::of::<engines::Auto>().run(lock, || ());
    guarded.run(|_| ());
    guarded.batch(|batch| batch.post(|_: &mut u8| ()));
    _ = machine::Latencies::from_fn(vec![0, 1], |_, _| 1.0);
    machine::Host::with_environment(|_| None);
    _ = |plan: calibration::Plan| plan.calibrate(|_| Err(()));
    memory::Link::<Linux, u8>::default().get_or_build(|| None);
    memory::Pool::<Linux, u8>::default().take(0, |_| true);
    memory::Pool::<Linux, u8>::default().take_among(1, 0, |_| true);
    memory::Records::<Linux>::default().find::<queue::Line<Linux>>(0);
    queue::List::<Linux>::default().remove_first(|_| true);
    queue::Station::default().leave(&ring, 0, stops);
    _ = (ring.announce(0, stops), ring.leave(0, stops), ring.leave_from(waiter, stops));
    lock.release_then(|| (), || ());
}

/// A platform of 0.1.0 has only these methods.
#[derive(Clone, Copy, Default)]
struct Old;

#[rustfmt::skip]
impl platform::Platform for Old {
    type U32 = AtomicU32;
    type U64 = AtomicU64;

    fn fence() { Linux::fence() }
    fn now() -> u64 { Linux::now() }
    fn cpu() -> usize { Linux::cpu() }
    fn spin_while(word: &AtomicU32, value: u32, until: u64) -> bool { Linux::spin_while(word, value, until) }
    fn delay(nanos: u64) { Linux::delay(nanos) }
    fn park(word: &AtomicU32, value: u32, timeout: platform::Timeout) -> bool { Linux::park(word, value, timeout) }
    fn wake(word: *const AtomicU32, count: u32) { Linux::wake(word, count) }
    fn allocate(layout: std::alloc::Layout) -> *mut u8 { Linux::allocate(layout) }
    fn fork_epoch() -> u32 { Linux::fork_epoch() }
    fn settings() -> &'static process::Settings { Linux::settings() }
    fn process() -> &'static process::Process<Self> { &PROCESS }
    fn local() -> &'static process::Local { Linux::local() }
}

static PROCESS: LazyLock<process::Process<Old>> = LazyLock::new(Default::default);

#[test]
fn a_released_platform_still_runs_a_lock() {
    let (word, gate, count) = (AtomicU32::new(0), word::Gate::<Old>::default(), AtomicU32::new(0));
    let add = || {
        engines::Descriptor::<Old>::ALL[0].run(word::Lock::new(&word, &gate, word::Kind::Mutex), || {
            let before = count.load(Relaxed);
            std::thread::sleep(Duration::from_millis(1));
            count.store(before + 1, Relaxed);
        })
    };
    std::thread::scope(|scope| (0..8).for_each(|_| _ = scope.spawn(add)));
    assert_eq!(count.into_inner(), 8);
}

#[test]
fn released_engines_keep_their_names() {
    let names = "auto ron ron-ticket ron-plock cst sanl r-synch h-sta tle tle-starve tle-share ttas ticket mcs c-bo-mcs \
        hmcs cna shfl malthusian flat-combining cc-synch h-synch";
    for name in names.split(' ') {
        assert_eq!(engines::Descriptor::<Linux>::find(name).map(|engine| engine.name), Some(name));
    }
}
