//! Memory for the lock path, which may not call `malloc`.
//!
//! Everything here is type-stable: once built, an object stays mapped and keeps its type, and is reused in
//! place. A stale pointer can therefore mislead, but never fault.

mod dice;
mod pool;
mod records;

use core::alloc::Layout;
use core::marker::PhantomData;
use core::ops::Deref;
use core::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed};

pub(crate) use dice::{Dice, roll};
pub use pool::Pool;
pub use records::{Record, Records, State};

use crate::platform::{Atomic, Platform};

/// A value with cache lines of its own. Two lines, because CPUs fetch them in pairs.
#[derive(Default)]
#[repr(align(128))]
pub struct Padded<T>(pub T);

impl<T> Deref for Padded<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// 2^64 divided by the golden ratio. Multiplying by it spreads any difference over the higher bits.
pub(crate) const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;

/// Mixes the bits of `key`, so that any few of the result's make a table index.
#[inline]
pub fn scatter(key: u64) -> usize {
    let product = u128::from(key) * u128::from(GOLDEN_RATIO);
    (product as u64 ^ (product >> 64) as u64).rotate_right(32) as usize
}

/// `len` default values that live for ever, or `None` if memory has run out.
pub fn leak_slice<P: Platform, T: Default>(len: usize) -> Option<&'static [T]> {
    let start = P::allocate(Layout::array::<T>(len).ok()?).cast::<T>();
    if start.is_null() {
        return None;
    }
    // SAFETY: the memory is ours for ever and fits `len` values, each of which is written before use.
    unsafe {
        (0..len).for_each(|index| start.add(index).write(T::default()));
        Some(core::slice::from_raw_parts(start, len))
    }
}

/// Moves `value` where it lives for ever, or returns `None` if memory has run out.
pub fn leak<P: Platform, T>(value: T) -> Option<&'static T> {
    let place = P::allocate(Layout::new::<T>()).cast::<T>();
    // SAFETY: the memory is ours for ever and fits a `T`.
    (!place.is_null()).then(|| unsafe {
        place.write(value);
        &*place
    })
}

/// An atomic `Option<&'static T>`.
///
/// Whoever first shares a `T` publishes it with `Release`; the orderings here are the caller's to choose.
pub struct Link<P: Platform, T>(P::U64, PhantomData<fn(T) -> T>);

impl<P: Platform, T> Default for Link<P, T> {
    fn default() -> Self {
        Self(P::U64::default(), PhantomData)
    }
}

fn encode<T>(target: Option<&'static T>) -> u64 {
    target.map_or(0, |target| core::ptr::from_ref(target) as u64)
}

#[expect(missing_docs, reason = "these are the usual atomic operations")]
impl<P: Platform, T: Sync + 'static> Link<P, T> {
    fn decode(address: u64) -> Option<&'static T> {
        // SAFETY: a link only ever holds what `encode` made of a `&'static T`.
        unsafe { (address as *const T).as_ref() }
    }

    #[inline]
    pub fn load(&self, order: Ordering) -> Option<&'static T> {
        Self::decode(self.0.load(order))
    }

    #[inline]
    pub fn store(&self, target: Option<&'static T>, order: Ordering) {
        self.0.store(encode(target), order);
    }

    #[inline]
    pub fn swap(&self, target: Option<&'static T>, order: Ordering) -> Option<&'static T> {
        Self::decode(self.0.swap(encode(target), order))
    }

    /// Compare-and-swap. Returns whether it succeeded; a failure orders nothing.
    #[inline]
    pub fn replace(&self, old: Option<&'static T>, new: Option<&'static T>, order: Ordering) -> bool {
        self.0.compare_exchange(encode(old), encode(new), order, Relaxed).is_ok()
    }

    /// The target, built on first use. If two threads race, the loser's is wasted.
    #[inline]
    pub fn get_or_build(&self, build: impl FnOnce() -> Option<T>) -> Option<&'static T> {
        self.load(Acquire).or_else(|| {
            let built = leak::<P, T>(build()?)?;
            match self.0.compare_exchange(0, encode(Some(built)), AcqRel, Acquire) {
                Ok(_) => Some(built),
                Err(winner) => Self::decode(winner),
            }
        })
    }
}
