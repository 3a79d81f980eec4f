//! The real machine.

mod arena;
mod clock;
mod cpus;
mod fork;
#[cfg(target_arch = "x86_64")]
mod rtm;
mod switch;
mod sys;
mod tls;

use core::alloc::Layout;
use core::hint::spin_loop;
use core::sync::atomic::Ordering::{self, Acquire, Relaxed, Release, SeqCst};
use core::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64, fence};

pub use switch::DISPATCH_SYSTEM_CALLS;
pub use sys::system_call;

use super::{Atomic, Awakening, Class, Nanos, Platform, Settings, Timeout};
use crate::process::{Local, Process};

/// Pauses between two readings of the clock while spinning. A reading costs about as much as one pause.
const PAUSES_PER_READING: u32 = 4;

/// Linux: hardware atomics, private futexes and the vDSO's clock.
#[derive(Clone, Copy, Debug, Default)]
pub struct Linux;

static EARLY_SETTINGS: Settings = Settings::EARLY;
static SETTINGS: AtomicPtr<Settings> = AtomicPtr::new((&raw const EARLY_SETTINGS).cast_mut());
// SAFETY: a `Process` consists of atomic integers, and all of them start at zero.
static PROCESS: Process<Linux> = unsafe { core::mem::zeroed() };

macro_rules! hardware_atomic {
    ($atomic:ty, $int:ty) => {
        impl Atomic<$int> for $atomic {
            hardware_atomic! { @forward
                load(order: Ordering) -> $int;
                store(value: $int, order: Ordering) -> ();
                swap(value: $int, order: Ordering) -> $int;
                compare_exchange(old: $int, new: $int, success: Ordering, failure: Ordering) -> Result<$int, $int>;
                fetch_add(value: $int, order: Ordering) -> $int;
                fetch_sub(value: $int, order: Ordering) -> $int;
                fetch_or(value: $int, order: Ordering) -> $int;
                fetch_and(value: $int, order: Ordering) -> $int;
            }
        }
    };
    (@forward $($method:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        #[inline(always)]
        fn $method(&self, $($argument: $type),*) -> $result {
            Self::$method(self, $($argument),*)
        }
    )*};
}

hardware_atomic!(AtomicU32, u32);
hardware_atomic!(AtomicU64, u64);

impl Linux {
    /// Replaces the settings. Locks work before this, as on a small machine with one node. It allocates, so
    /// it belongs in start-up code.
    pub fn configure(settings: Settings) {
        fork::watch();
        clock::speed_up();
        cpus::speed_up();
        SETTINGS.store(Box::leak(Box::new(settings)), Release);
        cpus::forget();
        Self::note_cpu();
    }

    /// Records that all of the process's threads are now confined to this many CPUs.
    pub fn confine_to(cpus: usize) {
        cpus::forget();
        Self::settings().set_allowed_cpus(cpus);
        Self::note_cpu();
    }

    /// Reads the clock by system call from now on, for a process in which `rdtsc` is about to fault.
    pub fn avoid_cycle_counter() {
        clock::slow_down();
    }

    /// Does without the threads' CPU numbers from now on, for a process that may be killed for asking the kernel.
    pub fn avoid_getcpu() {
        cpus::stop_asking();
    }

    /// Whether [`Linux::configure`] has been called.
    pub fn is_configured() -> bool {
        !core::ptr::eq(Self::settings(), &EARLY_SETTINGS)
    }

    /// Why pthread calls cannot be delegated on this machine, if they cannot. Explicit requests always can.
    pub fn obstacle_to_delegation() -> Option<&'static str> {
        switch::obstacle()
    }

    /// Has `hook` called before each futex call.
    pub fn before_futex_calls(hook: fn()) {
        sys::hook_futex_calls(hook);
    }

    /// [`Platform::park`] as a POSIX cancellation point.
    ///
    /// # Safety
    /// Cancellation unwinds through the callers, so none of them may hold a value that needs dropping.
    pub unsafe fn park_cancellably(word: &AtomicU32, value: u32, timeout: Timeout) -> bool {
        sys::futex_wait(word, value, timeout, sys::ANY_CLASS, sys::Cancellation::Point) != Awakening::TimedOut
    }
}

impl Platform for Linux {
    type U32 = AtomicU32;
    type U64 = AtomicU64;

    #[inline]
    fn fence() {
        fence(SeqCst);
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn fence_after_update() {
        core::sync::atomic::compiler_fence(SeqCst);
    }

    #[inline]
    fn now() -> Nanos {
        clock::now()
    }

    #[inline]
    fn cpu() -> usize {
        let cpu = cpus::current();
        cpus::note(cpu, Self::settings);
        cpu
    }

    #[inline]
    fn note_cpu() {
        Self::cpu();
    }

    fn spin_while(word: &AtomicU32, value: u32, until: Nanos) -> bool {
        loop {
            for _ in 0..PAUSES_PER_READING {
                if word.load(Relaxed) != value {
                    return true;
                }
                spin_loop();
            }
            if Self::now() >= until {
                return false;
            }
        }
    }

    fn delay(nanos: Nanos) {
        let until = Self::now() + nanos;
        while Self::now() < until {
            spin_loop();
        }
    }

    fn yield_cpu() {
        // SAFETY: the call has no arguments.
        unsafe { system_call(libc::SYS_sched_yield, [0; 6]) };
    }

    fn park(word: &AtomicU32, value: u32, timeout: Timeout) -> bool {
        sys::futex_wait(word, value, timeout, sys::ANY_CLASS, sys::Cancellation::None) != Awakening::TimedOut
    }

    fn park_as(word: &AtomicU32, value: u32, timeout: Timeout, class: Class) -> Awakening {
        sys::futex_wait(word, value, timeout, class as u32, sys::Cancellation::None)
    }

    fn wake(word: *const AtomicU32, count: u32) {
        // A thread that only ever holds a lock shows itself here.
        Self::note_cpu();
        sys::futex_wake(word, count, sys::ANY_CLASS);
    }

    fn wake_class(word: *const AtomicU32, count: u32, class: Class) -> bool {
        Self::note_cpu();
        sys::futex_wake(word, count, class as u32)
    }

    fn move_sleeper(from: &AtomicU32, value: u32, to: &AtomicU32) -> bool {
        sys::futex_move(from, value, to)
    }

    fn wall_clock() -> Nanos {
        sys::wall_clock()
    }

    fn allocate(layout: Layout) -> *mut u8 {
        arena::allocate(layout)
    }

    #[inline]
    fn fork_epoch() -> u32 {
        fork::epoch()
    }

    #[inline(always)]
    fn known_fork_epoch() -> u32 {
        fork::known_epoch()
    }

    #[inline]
    fn settings() -> &'static Settings {
        // SAFETY: it points at a static or at a leaked box.
        unsafe { &*SETTINGS.load(Acquire) }
    }

    #[inline]
    fn process() -> &'static Process<Self> {
        &PROCESS
    }

    #[inline(always)]
    fn local() -> &'static Local {
        tls::local()
    }

    #[cfg(target_arch = "x86_64")]
    #[inline]
    fn has_transactions() -> bool {
        rtm::is_supported()
    }

    #[cfg(target_arch = "x86_64")]
    #[inline]
    fn try_transaction(lock: crate::word::Lock<Self>) -> bool {
        let began = rtm::begin();
        if began && !lock.is_free() {
            rtm::abort();
        }
        began
    }

    #[cfg(target_arch = "x86_64")]
    #[inline]
    fn is_in_transaction() -> bool {
        rtm::is_active()
    }

    #[cfg(target_arch = "x86_64")]
    #[inline]
    fn commit_transaction() {
        rtm::commit();
    }

    #[cfg(target_arch = "x86_64")]
    #[inline]
    fn abort_transaction() {
        rtm::abort();
    }
}
