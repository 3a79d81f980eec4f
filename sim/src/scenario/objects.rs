//! A spinlock, an rwlock and a condition variable beside the mutex, taken as the shared library takes them.

use std::sync::atomic::AtomicU32;

use numalock_core::condvar::Condvar;
use numalock_core::engines::Descriptor;
use numalock_core::memory::Padded;
use numalock_core::platform::{Platform, Timeout};
use numalock_core::rwlock::{Prefer, Rules, RwWord, Spread, SpreadLock};
use numalock_core::wait::at_word::{self, Role};
use numalock_core::word::{Gate, Kind, Lock, SPIN_FREE};

use super::Primitive;
use crate::mutex::{Mutex, Portable, Protocol};
use crate::platform::{Cell, Sim};

pub(crate) struct Objects {
    protocol: Protocol,
    primitive: Primitive,
    pub mutex: Mutex,
    spinlock: Padded<<Sim as Platform>::U32>,
    /// A spinlock's gate is in a table.
    spin_gate: Padded<Gate<Sim>>,
    rwlock: Padded<(RwWord<Sim>, Spread<Sim>)>,
    pub condvar: Padded<Condvar<Sim>>,
}

impl Objects {
    pub fn new(protocol: Protocol, primitive: Primitive) -> Box<Self> {
        Box::new(Self {
            protocol,
            primitive,
            mutex: Mutex::default(),
            spinlock: Padded(Cell(AtomicU32::new(SPIN_FREE))),
            spin_gate: Padded::default(),
            rwlock: Padded::default(),
            condvar: Padded::default(),
        })
    }

    fn engine(&self) -> &'static Descriptor<Sim> {
        match self.protocol {
            Protocol::Engine(engine) => engine,
            _ => unreachable!("the checks leave the models of other locks only the untimed mutex"),
        }
    }

    fn rules(&self) -> Rules {
        let prefer = if let Primitive::Rwlock(prefer) = self.primitive { prefer } else { Prefer::Readers };
        Rules { prefer, readers: self.engine().readers }
    }

    fn spread(&self) -> Option<SpreadLock<'_, Sim>> {
        let ((word, spread), prefer) = (&self.rwlock.0, self.rules().prefer);
        self.engine().spreads_readers().then_some(SpreadLock { word, spread, prefer, salt: 0 })
    }

    /// Has `section` run with the lock to itself.
    pub fn exclude(&self, timeout: Timeout, section: &mut impl FnMut()) {
        match self.primitive {
            Primitive::Spinlock => {
                let section = Portable(section);
                self.engine()
                    .run(Lock::new(&self.spinlock.0, &self.spin_gate, Kind::Spin), move || section.call());
            }
            Primitive::Rwlock(_) => {
                let (word, contend) = (&self.rwlock.0.0, self.engine().contend);
                let lock = word.write_side();
                let is_held = match self.spread() {
                    Some(lock) => lock.try_enter() || lock.write_slowly(timeout, contend),
                    None => lock.try_enter() || word.write_slowly(self.rules(), timeout, contend),
                };
                assert!(is_held, "no run reaches the timeout");
                section();
                lock.release();
            }
            _ if timeout == Timeout::Never => _ = self.mutex.run(self.protocol, section),
            _ => {
                self.lock(timeout);
                section();
                self.unlock();
            }
        }
    }

    pub fn read(&self, timeout: Timeout, section: impl FnOnce()) {
        let (word, spread) = (&self.rwlock.0.0, self.spread());
        let outcome = match &spread {
            Some(lock) if lock.read_quickly() => Ok(()),
            Some(lock) => lock.read(timeout),
            None => word.read(self.rules(), timeout),
        };
        outcome.expect("no run reaches the timeout");
        section();
        spread.map_or_else(|| word.read_unlock(self.rules().readers), |lock| lock.read_unlock());
    }

    /// Takes the mutex, for a section that stays on this thread.
    pub fn lock(&self, timeout: Timeout) {
        let lock = self.mutex.lock();
        if timeout != Timeout::Never {
            let is_held = at_word::try_politely(lock) || at_word::acquire(lock, Role::Unqueued, timeout);
            assert!(is_held, "no run reaches the timeout");
        } else if !lock.try_enter() {
            (self.engine().contend)(lock);
        }
    }

    pub fn unlock(&self) {
        self.mutex.lock().release();
    }
}
