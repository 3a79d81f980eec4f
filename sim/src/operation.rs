//! Which primitive a workload's threads use, and how long they compute while they hold it.

use numalock_core::platform::Nanos;

/// What threads take, and how.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// A mutex.
    #[default]
    Mutex,
    /// A spinlock.
    Spin,
    /// A default rwlock, written in one operation of ten.
    Rw,
    /// A default rwlock that is only read.
    Read,
    /// A mutex and a condition variable. Every other thread produces items, and the rest wait for them.
    Condvar,
}

/// What each operation of a [`Workload`](crate::Workload) is, beyond the lines that it touches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Operation {
    /// The primitive.
    pub kind: Kind,
    /// The computation in each critical section.
    pub hold: Nanos,
}

impl Operation {
    /// Sections on `kind` that compute for `hold`.
    pub fn new(kind: Kind, hold: Nanos) -> Self {
        Self { kind, hold }
    }
}
