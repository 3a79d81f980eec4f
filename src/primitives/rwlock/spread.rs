//! Readers that write no shared cache line, for a lock that is read by several threads and seldom written.
//!
//! After Dice and Kogan, "BRAVO: Biased Locking for Reader-Writer Locks", USENIX ATC 2019. While a lock is *open*, a
//! reader counts its hold in a slot of its CPU's row in one table that all locks share. Departures:
//!
//! - A writer does not wait for the slots to empty. It *closes* the lock by moving their counts into the lock's own
//!   counter, and from then on the lock is an ordinary one. While it does that, it counts as a holder.
//!   So nesting, trying, timeouts and hand-overs need nothing.
//! - An open lock's counter carries [`PHANTOM`] holds, which keep writers out. An unlock that finds no hold in its slot,
//!   because another thread took that hold, takes one of those instead. Closing evens this out.
//! - A slot names one opening of a lock, not its address. What a freed or re-initialised lock has left behind therefore
//!   matches no other lock.
//! - Contended reads without a write between them open it, not the clock.
//!
//! | Bits of a slot | Meaning |
//! | --- | --- |
//! | 0 to 7 | Holds, some of which may belong to readers that have yet to check that the lock is still open |
//! | the rest | The opening's key. A slot without holds is 0 |

use core::cell::Cell;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::{Prefer, Readers, Refusal, Rules, RwWord};
use crate::memory::{GOLDEN_RATIO, Link, Padded, leak_slice};
use crate::platform::{Atomic, Platform, Timeout, unlikely};
use crate::wait::at_word;
use crate::word::{Gatherer, Lock, READER, SLEEPERS, WANTED};

/// Slots in a row, and so the locks that one CPU's readers can hold in this way at once.
const COLUMNS: usize = 64;
const HOLDS: u64 = 0xff;
/// Far more holds than all slots together can have.
const PHANTOM: u32 = 1 << 29;
/// Overlapping reads that open a lock, besides one for each row that closing it has to read. They have cost more
/// cache misses than opening and closing do, and are too many to come between two writes by chance if those are frequent.
const OVERLAPS: u32 = 32;

struct Row<P: Platform>(&'static [P::U64]);

/// The table, which is allocated when the first lock opens.
#[derive(Default)]
pub(crate) struct Slots<P: Platform> {
    rows: Link<P, &'static [Link<P, Row<P>>]>,
    openings: Padded<P::U64>,
}

/// The address of the first slot of the row that one thread uses, or 0.
#[derive(Default)]
pub(crate) struct OwnRow(Cell<usize>);

/// What an rwlock needs beside its [`RwWord`] to spread its readers: sixteen bytes that start as zeroes.
#[derive(Default)]
#[repr(C)]
pub struct Spread<P: Platform> {
    /// The number of this opening, shifted past [`HOLDS`], or 0 while the lock is closed.
    opening: P::U64,
    /// Reads since the last write that have overlapped another, or followed another thread's. Races only make it less
    /// exact.
    overlaps: P::U32,
    last_reader: P::U32,
}

/// An rwlock whose readers may spread. Every call on one lock must go through this, with the same fields.
pub struct SpreadLock<'a, P: Platform> {
    /// The counter.
    pub word: &'a RwWord<P>,
    /// The rest of the lock.
    pub spread: &'a Spread<P>,
    /// Who goes first when both wait.
    pub prefer: Prefer,
    /// The lock's address, which keeps a copy of the lock apart from it; or 0 for a lock that may move.
    pub salt: u64,
}

impl<P: Platform> Spread<P> {
    /// What tells the calling thread from nearly all others.
    #[inline(always)]
    fn reader() -> u32 {
        core::ptr::from_ref(P::local()) as u32
    }

    /// Short holds move the lock's cache line back and forth without ever overlapping.
    #[inline(always)]
    fn was_read_here(&self) -> bool {
        self.last_reader.load(Relaxed) == Self::reader()
    }
}

impl<P: Platform> Slots<P> {
    const COLUMNS: usize = COLUMNS.div_ceil(P::SHRINK);

    /// Gives the thread the row of the CPU that it is on.
    #[cold]
    #[inline(never)]
    fn move_here() {
        let build = || {
            const LINE: usize = size_of::<Padded<u64>>() / size_of::<u64>();
            // The spare slots keep the next allocation off the row's last cache line.
            leak_slice::<P, _>(Self::COLUMNS + LINE / P::SHRINK).map(Row)
        };
        let stop = usize::from(P::settings().topology.place(P::cpu()).stop);
        let rows = P::process().slots.rows.load(Acquire);
        if let Some(row) = rows.and_then(|rows| rows[stop % rows.len()].get_or_build(build)) {
            P::local().own_row.0.set(row.0.as_ptr() as usize);
        }
    }

    #[inline(always)]
    fn column(key: u64) -> usize {
        (key / (HOLDS + 1)) as usize % Self::COLUMNS
    }

    #[inline(always)]
    fn own(key: u64) -> Option<&'static P::U64> {
        let row = P::local().own_row.0.get() as *const P::U64;
        // SAFETY: only `move_here` writes the address, of a row that has all columns and is never unmapped.
        (!row.is_null()).then(|| unsafe { &*row.add(Self::column(key)) })
    }

    /// Takes holds of `key` out of `slot`, at most `most`. Returns how many.
    #[inline(always)]
    fn take(slot: &P::U64, key: u64, most: u64) -> u64 {
        let mut seen = slot.load(Acquire);
        while seen & !HOLDS == key && seen != 0 {
            let left = if seen & HOLDS > most { seen - most } else { 0 };
            match slot.compare_exchange(seen, left, AcqRel, Acquire) {
                Ok(_) => return most.min(seen & HOLDS),
                Err(now) => seen = now,
            }
        }
        0
    }
}

impl<P: Platform> SpreadLock<'_, P> {
    #[inline(always)]
    fn rules(&self) -> Rules {
        Rules { prefer: self.prefer, readers: Readers::Together }
    }

    #[inline(always)]
    fn key(&self, opening: u64) -> u64 {
        // Unmixed, the difference between two neighbours' addresses would soon be that between their openings' numbers.
        opening ^ self.salt.wrapping_mul(GOLDEN_RATIO) & !u64::from(u16::MAX)
    }

    /// The fast path of a reader: an empty slot, or a lock that nobody else has shown an interest in.
    #[inline(always)]
    pub fn read_quickly(&self) -> bool {
        let opening = self.spread.opening.load(Acquire);
        if opening != 0 {
            return self.read_in_slot(opening, |_| 0);
        }
        let (word, flags) = (self.word, self.word.gate.flags());
        let is_idle =
            word.state.load(Relaxed) == 0 && !word.writers.are_counted() && self.spread.was_read_here();
        if unlikely(!is_idle || word.state.compare_exchange(0, READER, Acquire, Relaxed).is_err()) {
            return false;
        }
        word.gate.count_use(flags);
        true
    }

    /// Adds a hold to the thread's slot, if that has the value that `guess` gives.
    #[inline(always)]
    fn read_in_slot(&self, opening: u64, guess: impl FnOnce(&P::U64) -> u64 + Copy) -> bool {
        let key = self.key(opening);
        let Some(slot) = Slots::<P>::own(key) else { return false };
        let seen = guess(slot);
        let with_mine = if seen == 0 { key + 1 } else { seen + 1 };
        if unlikely(
            with_mine & !HOLDS != key || slot.compare_exchange(seen, with_mine, AcqRel, Relaxed).is_err(),
        ) {
            return false;
        }
        P::fence_after_update();
        // If the hold is gone from the slot, the closing has moved it to the counter.
        !unlikely(self.spread.opening.load(Relaxed) != opening) || Slots::<P>::take(slot, key, 1) == 0
    }

    #[inline(always)]
    fn read_if_open(&self) -> bool {
        let opening = self.spread.opening.load(Acquire);
        opening != 0 && self.read_in_slot(opening, |slot| slot.load(Relaxed))
    }

    /// The fast path of [`SpreadLock::read_unlock`], for the only hold in a slot or in the counter.
    #[inline(always)]
    pub fn read_unlock_quickly(&self) -> bool {
        let opening = self.spread.opening.load(Relaxed);
        let key = self.key(opening);
        let is_released = if opening == 0 {
            self.word.state.load(Relaxed) == READER
                && self.word.state.compare_exchange(READER, 0, Release, Relaxed).is_ok()
        } else {
            Slots::<P>::own(key)
                .is_some_and(|slot| slot.compare_exchange(key + 1, 0, Release, Relaxed).is_ok())
        };
        !unlikely(!is_released)
    }

    /// Takes a read lock.
    #[inline(always)]
    pub fn read(&self, timeout: Timeout) -> Result<(), Refusal> {
        if self.read_if_open() {
            Ok(())
        } else {
            self.word.read(self.rules(), timeout).map(|()| self.note_read())
        }
    }

    /// Takes a read lock, unless a writer holds the lock or goes first.
    #[inline(always)]
    pub fn try_read(&self) -> Result<(), Refusal> {
        if self.read_if_open() { Ok(()) } else { self.word.try_read(self.rules()).map(|()| self.note_read()) }
    }

    /// Releases a read lock. Nothing of the lock is touched afterwards.
    #[inline(always)]
    pub fn read_unlock(&self) {
        let opening = self.spread.opening.load(Relaxed);
        let key = self.key(opening);
        if opening == 0 || Slots::<P>::own(key).is_none_or(|slot| Slots::<P>::take(slot, key, 1) == 0) {
            self.word.read_unlock(Readers::Together);
        }
    }

    /// For a reader that holds the lock by its counter.
    #[inline(always)]
    fn note_read(&self) {
        if self.word.state.load(Relaxed) >= 2 * READER || !self.spread.was_read_here() {
            Self::note_overlap(self.word, self.spread, self.prefer, self.salt);
        }
    }

    #[inline(never)]
    fn note_overlap(word: &RwWord<P>, spread: &Spread<P>, prefer: Prefer, salt: u64) {
        if spread.opening.load(Relaxed) != 0 {
            // The thread has no row yet, or shares it with one that is running.
            return Slots::<P>::move_here();
        }
        spread.last_reader.store(Spread::<P>::reader(), Relaxed);
        let (overlaps, rows) = (spread.overlaps.load(Relaxed), P::settings().topology.stops());
        if overlaps < (OVERLAPS + rows as u32) / P::SHRINK as u32 {
            spread.overlaps.store(overlaps + 1, Relaxed);
        } else {
            spread.overlaps.store(0, Relaxed);
            SpreadLock { word, spread, prefer, salt }.open(rows);
        }
    }

    #[cold]
    fn open(&self, rows: usize) {
        let (slots, state) = (&P::process().slots, self.word.state.load(Relaxed));
        // A packed structure may align a lock to four bytes, where an update of eight could fault.
        let may_open = state < PHANTOM / 2
            && state & (WANTED | SLEEPERS) == 0
            && !self.word.must_defer(self.rules())
            && core::ptr::from_ref(self.spread).addr().is_multiple_of(size_of::<u64>())
            && slots.rows.get_or_build(|| leak_slice::<P, _>(rows)).is_some();
        if may_open && self.word.state.compare_exchange(state, state + PHANTOM, Relaxed, Relaxed).is_ok() {
            self.spread.opening.store((slots.openings.fetch_add(1, Relaxed) + 1) * (HOLDS + 1), Release);
            // A writer asks for the lock and then looks at the opening. One of the two sees the other.
            P::fence();
            if self.word.state.load(Relaxed) & (WANTED | SLEEPERS) != 0 || self.word.must_defer(self.rules())
            {
                self.close();
            }
        }
    }

    /// Moves every hold from the slots to the counter, if the lock is open.
    #[inline(never)]
    fn close(&self) {
        if self.spread.opening.load(Relaxed) == 0 {
            return;
        }
        let opening = self.spread.opening.swap(0, Acquire);
        let Some(rows) = P::process().slots.rows.load(Acquire).filter(|_| opening != 0) else { return };
        // A reader counts its hold and then looks at the opening. One of the two sees the other.
        P::fence();
        let (key, rows) = (self.key(opening), rows.iter().filter_map(|row| row.load(Acquire)));
        let holds: u64 = rows.map(|row| Slots::<P>::take(&row.0[Slots::<P>::column(key)], key, HOLDS)).sum();
        self.word.remove(PHANTOM - holds as u32 * READER, |_| true);
    }

    #[inline(always)]
    fn note_write(&self, has_it: bool) -> bool {
        if has_it {
            self.spread.overlaps.store(0, Relaxed);
        }
        has_it
    }

    /// The fast path of a writer. If it fails, [`SpreadLock::write_slowly`] must follow.
    #[inline(always)]
    pub fn try_enter(&self) -> bool {
        self.note_write(self.word.write_side().try_enter())
    }

    /// Takes the write side if nobody holds the lock.
    pub fn try_write(&self) -> bool {
        self.close();
        self.note_write(at_word::try_politely(self.word.write_side()))
    }

    /// As [`RwWord::write_slowly`].
    pub fn write_slowly(&self, timeout: Timeout, contend: fn(Lock<P>)) -> bool {
        let gatherer = Gatherer {
            word: core::ptr::from_ref(self.word).expose_provenance(),
            gather: Self::gather,
            arguments: (core::ptr::from_ref(self.spread).expose_provenance(), self.salt),
        };
        let acquire = || {
            // The lock may open again while this thread sleeps in a queue.
            let outer = P::local().traces.gatherer.replace(Some(gatherer));
            let acquired = if self.spread.opening.load(Relaxed) == 0 {
                self.word.wait_to_write(timeout, contend)
            } else {
                // Writers are rare here, and need no queue. Each moment until the write keeps the lock closed.
                self.close();
                at_word::watch(self.word.write_side(), timeout)
            };
            P::local().traces.gatherer.set(outer);
            acquired
        };
        self.note_write(if self.prefer == Prefer::Writers {
            self.word.writers.join(&self.word.state, acquire)
        } else {
            acquire()
        })
    }

    /// # Safety
    /// The arguments are those of a [`Gatherer`] whose lock is still there.
    unsafe fn gather(word: usize, spread: usize, salt: u64) {
        // SAFETY: the caller's promise. The state is the first field of an `RwWord`.
        let (word, spread) = unsafe { (&*(word as *const RwWord<P>), &*(spread as *const Spread<P>)) };
        P::fence();
        SpreadLock { word, spread, prefer: Prefer::Readers, salt }.close();
    }
}
