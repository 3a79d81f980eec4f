//! The families of calls.
//!
//! A new family needs a variant and a row here; its layout, probe and original functions in `glibc`; and a file in
//! `calls`. Its name goes into the statistics' [`KINDS`] too. The settings, the claims and the routes follow from those.

use core::ffi::CStr;

use numalock_stats::tally::KINDS;

use crate::glibc::probe;

/// A group of functions that is taken over, or left to glibc, as a whole.
#[derive(Clone, Copy, PartialEq)]
pub enum Family {
    Mutex,
    Spin,
    Cond,
    Rwlock,
    Sem,
    Barrier,
}

struct Facts {
    name: &'static str,
    fits: fn() -> bool,
    functions: &'static [&'static CStr],
}

// The statistics know a family by its number.
const _: () = assert!(Family::COUNT == KINDS.len());

impl Family {
    pub const COUNT: usize = Self::ALL.len();
    /// In the order of their numbers.
    pub const ALL: [Self; 6] = [Self::Mutex, Self::Spin, Self::Cond, Self::Rwlock, Self::Sem, Self::Barrier];

    fn facts(self) -> Facts {
        match self {
            Self::Mutex => Facts {
                name: "mutex",
                fits: probe::mutexes_fit,
                functions: &[
                    c"pthread_mutex_lock",
                    c"pthread_mutex_trylock",
                    c"pthread_mutex_timedlock",
                    c"pthread_mutex_clocklock",
                    c"pthread_mutex_unlock",
                    c"mtx_lock",
                    c"mtx_trylock",
                    c"mtx_timedlock",
                    c"mtx_unlock",
                ],
            },
            Self::Spin => Facts {
                name: "spin",
                fits: probe::spinlocks_fit,
                functions: &[c"pthread_spin_lock", c"pthread_spin_trylock", c"pthread_spin_unlock"],
            },
            Self::Cond => Facts {
                name: "cond",
                fits: probe::conds_fit,
                functions: &[
                    c"pthread_cond_wait",
                    c"pthread_cond_timedwait",
                    c"pthread_cond_clockwait",
                    c"pthread_cond_signal",
                    c"pthread_cond_broadcast",
                    c"pthread_cond_destroy",
                    c"cnd_wait",
                    c"cnd_timedwait",
                    c"cnd_signal",
                    c"cnd_broadcast",
                    c"cnd_destroy",
                ],
            },
            Self::Rwlock => Facts {
                name: "rwlock",
                fits: probe::rwlocks_fit,
                functions: &[
                    c"pthread_rwlock_rdlock",
                    c"pthread_rwlock_tryrdlock",
                    c"pthread_rwlock_timedrdlock",
                    c"pthread_rwlock_clockrdlock",
                    c"pthread_rwlock_wrlock",
                    c"pthread_rwlock_trywrlock",
                    c"pthread_rwlock_timedwrlock",
                    c"pthread_rwlock_clockwrlock",
                    c"pthread_rwlock_unlock",
                    c"__pthread_rwlock_rdlock",
                    c"__pthread_rwlock_tryrdlock",
                    c"__pthread_rwlock_wrlock",
                    c"__pthread_rwlock_trywrlock",
                    c"__pthread_rwlock_unlock",
                ],
            },
            Self::Sem => Facts {
                name: "sem",
                fits: probe::semaphores_fit,
                functions: &[c"sem_wait", c"sem_trywait", c"sem_timedwait", c"sem_clockwait", c"sem_post"],
            },
            Self::Barrier => {
                Facts { name: "barrier", fits: probe::barriers_fit, functions: &[c"pthread_barrier_wait"] }
            }
        }
    }

    /// What `NUMALOCK_KEEP` calls it.
    pub fn name(self) -> &'static str {
        self.facts().name
    }

    /// Whether this C library lays the family's objects out as we expect.
    pub fn fits(self) -> bool {
        (self.facts().fits)()
    }

    /// The functions that we would serve ourselves. Initialisation always goes to the next definition, so to define
    /// that is no claim.
    pub fn functions(self) -> &'static [&'static CStr] {
        self.facts().functions
    }
}
