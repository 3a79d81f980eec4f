//! For a return address, how to find the caller's frame.

use core::cell::UnsafeCell;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicU64};

use gimli::{
    BaseAddresses, CfaRule, EhFrame, EhFrameHdr, EndianSlice, FrameDescriptionEntry, LittleEndian, Register,
    RegisterRule, UnwindContext, UnwindContextStorage, UnwindSection, UnwindTableRow,
};
use numalock_core::memory::scatter;

use super::objects::{Object, Objects};

/// Return addresses whose rules are remembered: more than lead to the locks of a large server.
const CACHED: usize = 2048;
/// Threads that can read the tables at the same time. For any more, this one stack is cut short.
const READERS: usize = 4;
/// DWARF's numbers for the stack pointer and the frame pointer.
const POINTERS: [Register; 2] = if cfg!(target_arch = "aarch64") {
    [gimli::AArch64::SP, gimli::AArch64::X29]
} else {
    [gimli::X86_64::RSP, gimli::X86_64::RBP]
};

type Bytes = EndianSlice<'static, LittleEndian>;

/// The layout of a frame. Its *top* is the caller's stack pointer.
#[derive(Clone, Copy)]
pub struct Rule {
    /// Whether `size` counts from the frame pointer, not the stack pointer.
    pub is_from_frame_pointer: bool,
    /// Bytes up to the top.
    pub size: u32,
    /// Where the return address is, from the top.
    pub return_address: i16,
    /// The same for the caller's frame pointer, or zero if it is still in its register.
    pub frame_pointer: i16,
}

impl Rule {
    fn pack(self) -> u64 {
        let size = u64::from(self.size) << 1 | u64::from(self.is_from_frame_pointer);
        size << 32 | u64::from(self.return_address as u16) << 16 | u64::from(self.frame_pointer as u16)
    }

    /// Zero is no rule.
    #[inline]
    fn unpack(word: u64) -> Option<Self> {
        (word != 0).then_some(Self {
            is_from_frame_pointer: word >> 32 & 1 != 0,
            size: (word >> 33) as u32,
            return_address: (word >> 16) as i16,
            frame_pointer: word as i16,
        })
    }
}

/// Room for every register that a function saves, and for the nesting that compilers use.
struct Storage;

impl UnwindContextStorage<usize> for Storage {
    type Rules = [(Register, RegisterRule<usize>); 24];
    type Stack = [UnwindTableRow<usize, Self>; 3];
}

/// What reading the tables would otherwise need on the program's stack.
struct Reader {
    is_busy: AtomicBool,
    context: UnsafeCell<UnwindContext<usize, Storage>>,
}

// SAFETY: the context belongs to the thread that has set `is_busy`.
unsafe impl Sync for Reader {}

pub struct Rules {
    objects: Objects,
    readers: Vec<Reader>,
    /// A packed rule, and that combined with its address, so that halves from two writers match no address.
    cache: Box<[[AtomicU64; 2]; CACHED]>,
}

impl Rules {
    pub fn new(objects: Objects) -> Self {
        let reader = |_| Reader { is_busy: AtomicBool::new(false), context: UnwindContext::new_in().into() };
        // SAFETY: zeroes are valid atomics, and the layout is the box's.
        let cache = unsafe {
            let layout = std::alloc::Layout::new::<[[AtomicU64; 2]; CACHED]>();
            let bytes = std::alloc::alloc_zeroed(layout);
            if bytes.is_null() {
                std::alloc::handle_alloc_error(layout);
            }
            Box::from_raw(bytes.cast())
        };
        Self { objects, readers: (0..READERS).map(reader).collect(), cache }
    }

    /// `None` for the outermost frame, a signal's frame, and code that has no tables.
    #[inline]
    pub fn at(&self, return_address: u64) -> Option<Rule> {
        let slot = &self.cache[scatter(return_address) % CACHED];
        let rule = slot[0].load(Relaxed);
        Rule::unpack(if slot[1].load(Relaxed) ^ rule == return_address {
            rule
        } else {
            self.fill(slot, return_address)
        })
    }

    #[cold]
    #[inline(never)]
    fn fill(&self, slot: &[AtomicU64; 2], return_address: u64) -> u64 {
        let Some(reader) = self.readers.iter().find(|reader| !reader.is_busy.swap(true, Acquire)) else {
            return 0;
        };
        // A call may be the last instruction of its function.
        let call = return_address.wrapping_sub(1);
        // SAFETY: this thread has set `is_busy`.
        let context = unsafe { &mut *reader.context.get() };
        let rule =
            self.objects.find(call).and_then(|object| read(&object, call, context)).map_or(0, Rule::pack);
        reader.is_busy.store(false, Release);
        slot[0].store(rule, Relaxed);
        slot[1].store(rule ^ return_address, Relaxed);
        rule
    }
}

/// The object's memory from `start` on. A table's length is not known, but nothing beyond its end is looked at.
fn bytes_from(start: u64, object: &Object) -> Option<&'static [u8]> {
    // Where an object's segments lie apart, the loader gives the extent of just one.
    let length = if object.extent.contains(&start) { object.extent.end - start } else { i32::MAX as u64 };
    // SAFETY: the loader has mapped the table, and the object stays while its code is on this thread's stack.
    (start != 0).then(|| unsafe { core::slice::from_raw_parts(start as *const u8, length as usize) })
}

fn read(object: &Object, call: u64, context: &mut UnwindContext<usize, Storage>) -> Option<Rule> {
    let (section, bases, function) = function_at(object, call)?;
    rule_in(&section, &bases, &function, call, context)
}

#[inline(never)]
fn function_at(
    object: &Object,
    call: u64,
) -> Option<(EhFrame<Bytes>, BaseAddresses, FrameDescriptionEntry<Bytes>)> {
    let bases = BaseAddresses::default().set_eh_frame_hdr(object.index);
    let index = EhFrameHdr::new(bytes_from(object.index, object)?, LittleEndian);
    let index = index.parse(&bases, size_of::<usize>() as u8).ok()?;
    let start = index.eh_frame_ptr().direct().ok()?;
    let (mut section, bases) =
        (EhFrame::new(bytes_from(start, object)?, LittleEndian), bases.set_eh_frame(start));
    if cfg!(target_arch = "aarch64") {
        section.set_vendor(gimli::Vendor::AArch64);
    }
    let function = index.table()?.fde_for_address(&section, &bases, call, EhFrame::cie_from_offset).ok()?;
    Some((section, bases, function))
}

#[inline(never)]
fn rule_in(
    section: &EhFrame<Bytes>,
    bases: &BaseAddresses,
    function: &FrameDescriptionEntry<Bytes>,
    call: u64,
    context: &mut UnwindContext<usize, Storage>,
) -> Option<Rule> {
    let row = function.unwind_info_for_address(section, bases, context, call).ok()?;
    let CfaRule::RegisterAndOffset { register, offset } = *row.cfa() else { return None };
    let saved = |register| match row.register(register)? {
        RegisterRule::Offset(offset) => i16::try_from(offset).ok(),
        _ => None,
    };
    Some(Rule {
        is_from_frame_pointer: POINTERS.iter().position(|&pointer| pointer == register)? == 1,
        size: i32::try_from(offset).ok()?.try_into().ok()?,
        return_address: saved(function.cie().return_address_register())?,
        frame_pointer: saved(POINTERS[1]).unwrap_or(0),
    })
}
