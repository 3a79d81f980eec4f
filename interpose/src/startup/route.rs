//! Where each family of calls goes.
//!
//! This is decided by the first lock call or by the constructor, whichever comes first, and never changes:
//! an rwlock taken by our code cannot be released by glibc's. Deciding is idempotent, so racing threads need
//! no lock.
//!
//! | Bits of a family's detour | Meaning |
//! | --- | --- |
//! | none | The inline fast path |
//! | `UNDECIDED` | The variables have not been read |
//! | `TO_GLIBC` | Pass the call on |
//! | `COUNTED` | Statistics are on |
//! | `ELIDING` | Critical sections may be transactions |
//! | `BY_NODE` | Readers are counted by node |
//! | `SPREADING` | The readers of a read-mostly rwlock spread over the CPUs |
//! | `DELEGATING` | Critical sections may run on other threads. This alone does not stop a lock's fast path |

use core::fmt;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU32, AtomicUsize};

use numalock_core::engines::{self, Descriptor, is_spelling_of};
use numalock_core::platform::{Linux, Platform};
use numalock_core::rwlock::Readers;

use super::claims::{self, Claim};
use super::environment::variable;
use super::family::Family;
use super::layout;

const UNDECIDED: u32 = 1;
const TO_GLIBC: u32 = 2;
const COUNTED: u32 = 4;
const ELIDING: u32 = 8;
const BY_NODE: u32 = 16;
const SPREADING: u32 = 32;
/// The same bit as one that a mutex's fast path masks out anyway.
pub const DELEGATING: u32 = 512;

static DETOURS: [AtomicU32; Family::COUNT] = [const { AtomicU32::new(UNDECIDED) }; Family::COUNT];
static ENGINE: AtomicUsize = AtomicUsize::new(0);

impl Family {
    /// Zero if the fast path applies.
    #[inline(always)]
    pub fn detour(self) -> u32 {
        DETOURS[self as usize].load(Acquire)
    }

    /// Whether the fast path applies to locking.
    #[inline(always)]
    pub fn locks_quickly(self) -> bool {
        self.detour() & !DELEGATING == 0
    }

    /// Whether the family is left to glibc.
    #[inline(always)]
    pub fn is_kept(self) -> bool {
        if self.detour() & UNDECIDED != 0 {
            decide();
        }
        self.detour() & TO_GLIBC != 0
    }

    /// Whether a call has nothing to do but go to glibc.
    #[inline(always)]
    pub fn only_passes_on(self) -> bool {
        self.detour() == TO_GLIBC
    }

    #[inline(always)]
    pub fn is_spreading(self) -> bool {
        self.detour() & SPREADING != 0
    }

    /// Whether a call has nothing to do but spread readers.
    #[inline(always)]
    pub fn only_spreads(self) -> bool {
        self.detour() == SPREADING
    }

    #[inline(always)]
    pub fn is_eliding(self) -> bool {
        self.detour() & ELIDING != 0
    }

    #[inline(always)]
    pub fn is_delegating(self) -> bool {
        self.detour() & DELEGATING != 0
    }

    #[inline(always)]
    pub fn is_counted(self) -> bool {
        self.detour() & COUNTED != 0
    }
}

/// What `NUMALOCK` asks for.
#[derive(Clone, Copy)]
pub enum Choice {
    Glibc,
    /// An index into the registry.
    Engine(usize),
}

/// The choice, or the text that names no engine.
pub fn chosen_engine() -> Result<Choice, &'static [u8]> {
    let Some(value) = variable("NUMALOCK") else { return Ok(Choice::Engine(0)) };
    let name = str::from_utf8(value).map_err(|_| value)?;
    if is_spelling_of(engines::GLIBC, name) {
        return Ok(Choice::Glibc);
    }
    let index = Descriptor::<Linux>::ALL.iter().position(|engine| is_spelling_of(engine.name, name));
    index.map(Choice::Engine).ok_or(value)
}

/// For each family, whether `NUMALOCK_KEEP` names it; or the word that names none.
pub fn kept_families() -> Result<[bool; Family::COUNT], &'static [u8]> {
    let mut kept = [false; Family::COUNT];
    let words =
        variable("NUMALOCK_KEEP").unwrap_or_default().split(|&byte| byte == b',').map(<[u8]>::trim_ascii);
    for word in words.filter(|word| !word.is_empty()) {
        let family =
            Family::ALL.into_iter().find(|family| word.eq_ignore_ascii_case(family.name().as_bytes()));
        kept[family.ok_or(word)? as usize] = true;
    }
    Ok(kept)
}

/// Why a family is left to glibc.
#[derive(Clone, Copy)]
enum Reason {
    SecondCopy,
    Chosen,
    Kept,
    Claimed(Claim),
    StrangeLayout,
}

impl fmt::Display for Reason {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SecondCopy => out.write_str("another copy of this library comes first"),
            Self::Chosen => out.write_str("NUMALOCK is glibc"),
            Self::Kept => out.write_str("NUMALOCK_KEEP names it"),
            Self::Claimed(claim) => claim.fmt(out),
            Self::StrangeLayout => out.write_str("this C library's layout is unknown"),
        }
    }
}

fn reason_to_leave(family: Family) -> Option<Reason> {
    if claims::is_second_copy() {
        Some(Reason::SecondCopy)
    } else if matches!(chosen_engine(), Ok(Choice::Glibc)) {
        Some(Reason::Chosen)
    } else if kept_families().unwrap_or_default()[family as usize] {
        Some(Reason::Kept)
    } else if let Some(claim) = claims::on(family) {
        Some(Reason::Claimed(claim))
    } else {
        (!layout::is_familiar()).then_some(Reason::StrangeLayout)
    }
}

/// The name of each family that is left to glibc, and the reason in plain words. It allocates and reads the
/// variables, so it belongs in start-up code.
pub fn left_to_glibc() -> Vec<(&'static str, String)> {
    let left = Family::ALL.into_iter().filter(|family| family.is_kept());
    // Only a change of the environment since the first lock call can hide the reason.
    left.map(|family| (family.name(), reason_to_leave(family).unwrap_or(Reason::Kept).to_string())).collect()
}

#[cold]
#[inline(never)]
pub fn decide() {
    if let Ok(Choice::Engine(index)) = chosen_engine() {
        ENGINE.store(index, Relaxed);
    }
    let is_left = Family::ALL.map(|family| reason_to_leave(family).is_some());
    let can_delegate = || engine().delegates && Linux::obstacle_to_delegation().is_none();
    for family in Family::ALL {
        let detour = match family {
            _ if is_left[family as usize] => TO_GLIBC,
            // The claimant may go straight to glibc's condition wait, which needs a mutex that its caller really holds.
            Family::Mutex if claims::on(Family::Cond).is_some() => 0,
            Family::Mutex | Family::Spin if engine().elides && Linux::has_transactions() => ELIDING,
            Family::Mutex | Family::Spin if can_delegate() => DELEGATING,
            Family::Rwlock if engine().readers == Readers::ByNode => BY_NODE,
            Family::Rwlock if engine().spreads_readers() => SPREADING,
            _ => 0,
        };
        _ = DETOURS[family as usize].compare_exchange(UNDECIDED, detour, Release, Relaxed);
    }
}

#[inline(always)]
pub fn readers() -> Readers {
    if Family::Rwlock.detour() & BY_NODE != 0 { Readers::ByNode } else { Readers::Together }
}

/// Why the statistics cannot watch a family, whoever serves it.
fn reason_not_to_watch(family: Family) -> Option<Reason> {
    claims::on(family).map(Reason::Claimed).or((!layout::is_familiar()).then_some(Reason::StrangeLayout))
}

/// The name of each family that the statistics cannot watch, and the reason in plain words. It allocates.
pub fn unwatched() -> Vec<(&'static str, String)> {
    let with_reason = |family: Family| Some((family.name(), reason_not_to_watch(family)?.to_string()));
    Family::ALL.into_iter().filter_map(with_reason).collect()
}

/// Sends lock calls by way of the statistics from now on.
pub fn start_counting() {
    for family in Family::ALL.into_iter().filter(|&family| reason_not_to_watch(family).is_none()) {
        DETOURS[family as usize].fetch_or(COUNTED, Release);
    }
}

#[inline(always)]
pub fn engine() -> &'static Descriptor<Linux> {
    &Descriptor::ALL[ENGINE.load(Relaxed)]
}
