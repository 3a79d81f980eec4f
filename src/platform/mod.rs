//! Everything that a lock needs from the machine under it.
//!
//! Each algorithm is written once, over [`Platform`]. Linux is one implementation; the model checker and
//! the simulator are others. Code on the lock path reaches shared memory, time and the scheduler through
//! this trait alone, or those two would not see it.

mod linux;
mod settings;

use core::sync::atomic::Ordering;

pub use linux::{DISPATCH_SYSTEM_CALLS, Linux, system_call};
pub use settings::{Settings, WaitPolicy};

use crate::process::{Local, Process};
use crate::word::Lock;

/// A time or a duration, in nanoseconds.
pub type Nanos = u64;

/// One microsecond.
pub const MICROSECOND: Nanos = 1_000;
/// One millisecond.
pub const MILLISECOND: Nanos = 1_000_000;
/// One second.
pub const SECOND: Nanos = 1_000_000_000;

/// An atomic integer that starts at zero. The methods are those of [`core::sync::atomic::AtomicU32`].
#[expect(missing_docs)]
pub trait Atomic<T>: Default + Send + Sync + 'static {
    fn load(&self, order: Ordering) -> T;
    fn store(&self, value: T, order: Ordering);
    fn swap(&self, value: T, order: Ordering) -> T;
    fn compare_exchange(&self, old: T, new: T, success: Ordering, failure: Ordering) -> Result<T, T>;
    fn fetch_add(&self, value: T, order: Ordering) -> T;
    fn fetch_sub(&self, value: T, order: Ordering) -> T;
    fn fetch_or(&self, value: T, order: Ordering) -> T;
    fn fetch_and(&self, value: T, order: Ordering) -> T;
}

/// When a sleep ends by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timeout {
    /// Only a wake-up ends it.
    Never,
    /// After this long.
    After(Nanos),
    /// When [`Platform::now`] reaches this.
    Monotonic(Nanos),
    /// When the wall clock reaches this, counted from 1970. It follows changes to that clock.
    Realtime(Nanos),
}

/// Sleepers on one word that are woken apart from the others. Two classes overlap if their values share a bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Those who want the word for themselves, and have not been woken yet.
    Back = 1,
    /// Those who have, and found it taken again.
    Front = 2,
    /// Both of those.
    Exclusive = 3,
    /// Those who would share it.
    Reader = 4,
}

/// Why [`Platform::park_as`] returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Awakening {
    /// It may have been a wake-up.
    Woken,
    /// It was none: the word had changed, or a signal came.
    Early,
    /// The timeout has come.
    TimedOut,
}

/// A machine that locks run on.
pub trait Platform: Sized + Default + Copy + Send + Sync + 'static {
    /// A 32-bit atomic. Threads can sleep on one.
    type U32: Atomic<u32>;
    /// A 64-bit atomic.
    type U64: Atomic<u64>;

    /// Slots in the process's tables and in the first chunk of its pools are divided by this. A model
    /// checker pays for each atomic that exists.
    const SHRINK: usize = 1;

    /// A sequentially consistent fence.
    fn fence();

    /// [`Platform::fence`], right after a read-modify-write, which on some machines has been one already.
    #[inline(always)]
    fn fence_after_update() {
        Self::fence();
    }

    /// The monotonic clock.
    fn now() -> Nanos;

    /// The clock of [`Timeout::Realtime`].
    fn wall_clock() -> Nanos {
        Self::now()
    }

    /// The kernel's number for the CPU that the caller was on a moment ago.
    fn cpu() -> usize;

    /// Counts the caller's CPU among those that the process may use, which is how [`Settings::allowed_cpus`] follows
    /// a process that spreads. It writes nothing unless the CPU is new.
    fn note_cpu() {}

    /// Spins while `word` holds `value`, until the clock reaches `until`. Returns whether it saw a change.
    /// The reads order nothing.
    fn spin_while(word: &Self::U32, value: u32, until: Nanos) -> bool;

    /// Spins for this long without touching shared memory.
    fn delay(nanos: Nanos);

    /// Lets the other threads that wait for this CPU go first.
    fn yield_cpu() {}

    /// Sleeps if `word` holds `value`, as a futex does; it may return early. Returns `false` on timeout.
    fn park(word: &Self::U32, value: u32, timeout: Timeout) -> bool;

    /// Wakes up to `count` threads asleep on `word`, which is not read and may be gone.
    fn wake(word: *const Self::U32, count: u32);

    /// [`Platform::park`], as one of `class`.
    fn park_as(word: &Self::U32, value: u32, timeout: Timeout, _class: Class) -> Awakening {
        if Self::park(word, value, timeout) { Awakening::Woken } else { Awakening::TimedOut }
    }

    /// [`Platform::wake`], for those of `class`, in the order in which they fell asleep. A sleeper without a class is
    /// in all of them. Returns `false` if it found nobody.
    fn wake_class(word: *const Self::U32, _count: u32, _class: Class) -> bool {
        Self::wake(word, EVERYONE);
        true
    }

    /// Moves a thread that is asleep on `from`, if that holds `value`, to the back of those asleep on `to`. Returns
    /// whether it did.
    fn move_sleeper(_from: &Self::U32, _value: u32, _to: &Self::U32) -> bool {
        false
    }

    /// Memory that is never freed, or null if there is none left. It does not come from `malloc`.
    fn allocate(layout: core::alloc::Layout) -> *mut u8;

    /// What tells `word` from all others, for tables to hash. The simulator's does not vary from run to run.
    #[inline(always)]
    fn identity(word: &Self::U32) -> u64 {
        core::ptr::from_ref(word) as u64
    }

    /// A number from 1 to 2^30 that is greater in a process than in its ancestors, and seldom the same in two others.
    fn fork_epoch() -> u32;

    /// [`Platform::fork_epoch`] if that can be had without a call, and otherwise 0.
    #[inline(always)]
    fn known_fork_epoch() -> u32 {
        Self::fork_epoch()
    }

    /// The machine's shape and the user's choices.
    fn settings() -> &'static Settings;

    /// What all threads share.
    fn process() -> &'static Process<Self>;

    /// The calling thread's own state. The reference is good until the thread ends.
    fn local() -> &'static Local;

    /// Whether the machine has hardware transactions.
    fn has_transactions() -> bool {
        false
    }

    /// Returns `true` inside a transaction that has seen `lock` free. If the transaction aborts, now or later,
    /// everything since rolls back and this returns `false`.
    fn try_transaction(_lock: Lock<Self>) -> bool {
        false
    }

    /// Whether the caller is inside a transaction.
    fn is_in_transaction() -> bool {
        false
    }

    /// Ends the innermost transaction.
    fn commit_transaction() {}

    /// Rolls back the caller's transaction, if it is in one.
    fn abort_transaction() {}
}

/// The `count` that makes [`Platform::wake`] wake every sleeper.
pub const EVERYONE: u32 = i32::MAX as u32;

/// `condition`, and a hint to keep the code for it out of line. A taken branch costs about as much as a tenth of an
/// uncontended lock.
#[inline(always)]
pub fn unlikely(condition: bool) -> bool {
    #[cold]
    #[inline(always)]
    fn rare() {}

    if condition {
        rare();
    }
    condition
}
