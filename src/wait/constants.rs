//! Every length of time and every count that waiting is tuned by.

use crate::platform::{MICROSECOND, MILLISECOND, Nanos, SECOND};

/// How long running threads may pass a waiter. It is also how long a free lock is kept for a thread that may have
/// stalled, which is why it is no shorter than the scheduler's usual tick.
pub const PASSING_BOUND: Nanos = 4 * MILLISECOND;

/// The age at which a waiter is *overdue*, and lines up to stop the passing. Whoever is then ahead of it may have only
/// just come, and takes as long again to do the same.
pub const OVERDUE: Nanos = PASSING_BOUND / 2;

/// How long running threads keep a lock between two waiters that have to be woken for it: long enough for the
/// wake-up to cost a few percent. Any longer gap in a thread's own time is a preemption, not an interrupt.
pub const TURN: Nanos = 200 * MICROSECOND;

/// Where waking is quick, a turn on a hot lock lasts only this many wake-ups, but at least a quarter of a [`TURN`].
pub const TURN_PER_WAKE_UP: Nanos = 12;

/// How long a thread spins for something that another is about to do: about what a sleep and a wake-up cost.
pub const SPIN: Nanos = 10 * MICROSECOND;

/// A short critical section and a few cache misses across the largest machine. It is the whole spin where spinning
/// is costly, and how long a free word lies before its first waiter counts as stalled.
pub const MOMENT: Nanos = 2 * MICROSECOND;

/// About the shortest time slice that Linux gives. It is the spin of those who have asked not to sleep.
pub const TIME_SLICE: Nanos = 750 * MICROSECOND;

/// The sleep of a thread that waits for something rare and short, which wakes nobody: the kernel's timer slack.
pub const NAP: Nanos = 50 * MICROSECOND;

/// The timeout of a sleeper that expects to be woken, in case the unlock is one that we cannot see.
pub const SAFETY_NET: Nanos = SECOND;

/// How long one preemption keeps the process crowded: many time slices, so that sightings overlap for as long as
/// the overload lasts.
pub const CROWDED_FOR: Nanos = 50 * MILLISECOND;

/// Looks at the lock after which a queued waiter sleeps, even though the queue is moving.
pub const LOOKS: u32 = 4;

/// A thread whose wasted spins outnumber the others by this many spins on only one wait in two to this power. An idle worker then
/// wastes a few nanoseconds a wait.
pub const MOST_WASTED_SPINS: u16 = 8;

/// A thread that has just woken another spins this many times longer for its answer, to outlast that wake-up.
/// Otherwise two threads that answer each other would, once asleep, go on sleeping alternately for ever.
pub const REPLY_SPINS: Nanos = 6;

/// How often a thread that backs off tries the word. Its pauses double, so the last is about a [`SPIN`].
pub const ATTEMPTS: u32 = 5;

/// The first of those pauses: a short critical section that misses the cache.
pub const FIRST_BACKOFF: Nanos = 150;

/// The same for a thread that has no queue to go on to: several times what moving a lock costs.
pub const LONE_BACKOFF: Nanos = 5 * FIRST_BACKOFF;

/// The first pause of a thread that uses a semaphore as a lock: time for the holder to run tens of short sections.
pub const FIRST_TOKEN_BACKOFF: Nanos = MOMENT / 2;

/// After this many wake-ups in a row that found nobody, a semaphore's woken sleepers count as being without a CPU. The
/// calls have by then cost about a [`SPIN`].
pub const FUTILE_WAKE_UPS: u16 = 32;

/// A pause lasts this many times as long as the failed attempt did. That leaves the word's line mostly to its holder,
/// however far away that is and however many others try.
pub const BACKOFF_PER_ATTEMPT: Nanos = 6;

/// What a thread adds to its lag, in ns, when it has come too early for the word: one round of a spin loop. When it has
/// come in time, it takes off one part in this many, so that about one try in ten is too early.
pub const LAG_STEP: u32 = 28;

/// The first and the longest interval over which a hot lock's pace is read, in acquisitions. Each reading costs the
/// holder a cache miss, and a lock that falls idle stays so for up to the longest.
pub const SAMPLES: (Nanos, Nanos) = (8, 64);

/// In a crowd, one CPU in this many has no thread admitted to the engines' queues. Those CPUs take the threads that are
/// being woken or displaced, which would otherwise preempt a waiter.
pub const CPUS_PER_SPARE: usize = 4;

/// What a sleeper in a lobby allows each one ahead of it, to wake up and to go through a queue of running threads.
pub const ADMISSION: Nanos = TURN / 2;

/// A gate that was shut to keep an engine's order may open at every so many hand-overs. If that was too early, a few
/// acquisitions go by before the next contender has shut it again.
pub const HAND_OVERS_PER_REOPENING: u32 = 128;
