//! How the tool finds the counters in a running process: by a mark in the library's writable data. That needs no
//! thread, signal or descriptor in the process, and works after the library's file has been replaced.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Relaxed, Release};

use crate::table::Table;
use crate::tally::{self, Tally};

const MARK: [u8; 24] = *b"numalock counters here\0\x01";
/// Changes with the meaning of any byte of a [`Table`]. The size catches most changes that forget to.
const LAYOUT: u64 = 1 << 32 | size_of::<Table>() as u64;

/// The mark, and where everything else is.
#[repr(C, align(64))]
pub struct Anchor {
    mark: [u8; 24],
    layout: u64,
    table: AtomicU64,
    setup: AtomicU64,
    setup_length: AtomicU64,
}

/// What an [`Anchor`] says.
#[derive(Debug, PartialEq)]
pub enum Found {
    /// The library is of a version that counts differently.
    OtherLayout,
    /// The process collects no statistics.
    Off,
    /// Addresses in the process.
    On {
        /// Of the [`Table`], or of the [`Tally`].
        table: u64,
        /// Of a [`Setup`](crate::format::Setup) as JSON.
        setup: core::ops::Range<u64>,
    },
}

impl Anchor {
    /// The anchor of a process that collects nothing yet.
    pub const fn off() -> Self {
        Self {
            mark: MARK,
            layout: LAYOUT,
            table: AtomicU64::new(0),
            setup: AtomicU64::new(0),
            setup_length: AtomicU64::new(0),
        }
    }

    /// The same, for a process that would count in a [`Tally`].
    pub const fn off_for_tally() -> Self {
        Self { layout: tally::LAYOUT, ..Self::off() }
    }

    /// Makes `table`, and `setup` in JSON, known to the tool.
    pub fn publish(&self, table: &'static Table, setup: &'static str) {
        self.point_at(core::ptr::from_ref(table) as u64, setup);
    }

    /// The same, for an anchor from [`Self::off_for_tally`].
    pub fn publish_tally(&self, tally: &'static Tally, setup: &'static str) {
        self.point_at(core::ptr::from_ref(tally) as u64, setup);
    }

    fn point_at(&self, counters: u64, setup: &'static str) {
        self.setup.store(setup.as_ptr() as u64, Relaxed);
        self.setup_length.store(setup.len() as u64, Relaxed);
        self.table.store(counters, Release);
    }

    /// Looks for the anchor of a [`Table`] in a copy of whole pages.
    pub fn find(pages: &[u8]) -> Option<Found> {
        Self::find_with(LAYOUT, pages)
    }

    /// Looks for the anchor of a [`Tally`] in a copy of whole pages.
    pub fn find_tally(pages: &[u8]) -> Option<Found> {
        Self::find_with(tally::LAYOUT, pages)
    }

    fn find_with(layout: u64, pages: &[u8]) -> Option<Found> {
        let anchor = pages.chunks_exact(size_of::<Self>()).find(|chunk| chunk.starts_with(&MARK))?;
        let word = |offset: usize| u64::from_ne_bytes(core::array::from_fn(|byte| anchor[offset + byte]));
        let setup = word(core::mem::offset_of!(Self, setup));
        let end = setup.saturating_add(word(core::mem::offset_of!(Self, setup_length)));
        Some(match word(core::mem::offset_of!(Self, table)) {
            _ if word(core::mem::offset_of!(Self, layout)) != layout => Found::OtherLayout,
            0 => Found::Off,
            table => Found::On { table, setup: setup..end },
        })
    }
}
