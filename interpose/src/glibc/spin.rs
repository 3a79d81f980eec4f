//! The layout of a `pthread_spinlock_t`.

use core::sync::atomic::AtomicU32;

use numalock_core::platform::Linux;
use numalock_core::word::{Gate, Kind, Lock};

/// Gates shared by all spinlocks, which have no spare bytes. Only contention writes to one.
const GATE_COUNT: usize = 1024;
/// 2^32 divided by the golden ratio, which spreads evenly spaced addresses evenly.
const MULTIPLIER: u32 = 0x9E37_79B9;

#[repr(align(64))]
struct LineGate(Gate<Linux>);

// SAFETY: a gate starts as zeroes.
static GATES: [LineGate; GATE_COUNT] = unsafe { core::mem::zeroed() };

/// A `pthread_spinlock_t`.
#[repr(transparent)]
pub struct Spinlock(AtomicU32);

impl Spinlock {
    #[inline(always)]
    pub fn lock(&self) -> Lock<'_, Linux> {
        let gate = &GATES[((core::ptr::from_ref(self) as u32).wrapping_mul(MULTIPLIER)
            >> (u32::BITS - GATE_COUNT.ilog2())) as usize];
        Lock::new(&self.0, &gate.0, Kind::Spin)
    }
}
