//! One operation on each kind of primitive.

use numalock_core::engines::Entry;
use numalock_core::platform::{EVERYONE, Platform, Timeout};
use numalock_core::rwlock::Prefer;

use super::Bench;
use crate::mutex::Protocol;
use crate::platform::Sim;
use crate::{Fault, Kind, Primitive, Workload};

/// A mixed rwlock is written once in this many operations, as in the yardstick.
const OPERATIONS_PER_WRITE: u64 = 10;

impl Kind {
    pub(super) fn primitive(self) -> Primitive {
        match self {
            Self::Mutex => Primitive::Mutex,
            Self::Spin => Primitive::Spinlock,
            Self::Rw | Self::Read => Primitive::Rwlock(Prefer::Readers),
            Self::Condvar => Primitive::Condvar,
        }
    }

    /// Whether a thread's operation with this number only reads.
    pub(super) fn reads(self, number: u64) -> bool {
        self == Self::Read || (self == Self::Rw && !number.is_multiple_of(OPERATIONS_PER_WRITE))
    }

    pub(super) fn check(self, protocol: Protocol, workload: &Workload) -> Result<(), Fault> {
        let is_engine = matches!(protocol, Protocol::Engine(_));
        let reason = if !is_engine && self != Self::Mutex {
            "the models of glibc and of the textbook locks have only a mutex"
        } else if workload.batch > 1 && !(is_engine && self == Self::Mutex) {
            "only an engine's mutex takes batches"
        } else if self == Self::Condvar && workload.groups.iter().any(|group| group.threads < 2) {
            "a condition variable needs at least 2 threads: one to wait and one to signal"
        } else {
            return Ok(());
        };
        Err(Fault::Invalid(reason.into()))
    }
}

impl Bench {
    /// Has `section` run once, unless a transaction runs in its place. That is the result.
    #[inline]
    pub(super) fn operate(&self, member: usize, reads: bool, section: &mut impl FnMut()) -> bool {
        match self.operation.kind {
            Kind::Mutex => return self.objects.mutex.run(self.protocol, section) == Entry::Elided,
            Kind::Condvar => self.pass_item(member.is_multiple_of(2), section),
            _ if reads => self.objects.read(Timeout::Never, section),
            _ => self.objects.exclude(Timeout::Never, section),
        }
        false
    }

    /// Producers never wait, so the condition variable has only consumers on it.
    fn pass_item(&self, produces: bool, section: &mut impl FnMut()) {
        let objects = &self.objects;
        objects.lock(Timeout::Never);
        while !produces && !self.has_item.get() && !self.is_closed.get() {
            let sleeper = objects.condvar.enqueue().expect("the simulated memory does not run out");
            objects.unlock();
            sleeper.wait(Timeout::Never, Sim::park);
            objects.lock(Timeout::Never);
        }
        section();
        // An item that finds another still there replaces it, so consumers cannot live on a backlog.
        self.has_item.set(produces);
        if produces {
            objects.condvar.notify(1);
        }
        objects.unlock();
    }

    /// Lets go of the consumers, for whom a thread that ends will produce no more.
    pub(super) fn close(&self) {
        if self.operation.kind == Kind::Condvar {
            self.objects.lock(Timeout::Never);
            self.is_closed.set(true);
            self.objects.condvar.notify(EVERYONE);
            self.objects.unlock();
        }
    }
}
