//! For a return address, how to find the caller's frame.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use gimli::{
    BaseAddresses, CallFrameInstruction, EhFrame, EhFrameHdr, EndianSlice, FrameDescriptionEntry,
    LittleEndian, Register, UnwindSection,
};
use numalock_core::memory::scatter;

use super::objects::{Object, Objects};

/// Return addresses whose rules are remembered: more than lead to the locks of a large server.
const CACHED: usize = 2048;
/// Rows that a function may set aside at a time. Compilers use one.
const REMEMBERED: usize = 4;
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

pub struct Rules {
    objects: Objects,
    /// A packed rule, and that combined with its address, so that halves from two writers match no address.
    cache: Box<[[AtomicU64; 2]; CACHED]>,
}

impl Rules {
    pub fn new(objects: Objects) -> Self {
        // SAFETY: zeroes are valid atomics, and the layout is the box's.
        let cache = unsafe {
            let layout = std::alloc::Layout::new::<[[AtomicU64; 2]; CACHED]>();
            let bytes = std::alloc::alloc_zeroed(layout);
            if bytes.is_null() {
                std::alloc::handle_alloc_error(layout);
            }
            Box::from_raw(bytes.cast())
        };
        Self { objects, cache }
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
        // A call may be the last instruction of its function.
        let call = return_address.wrapping_sub(1);
        let rule = self.objects.find(call).and_then(|object| read(&object, call)).map_or(0, Rule::pack);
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

fn read(object: &Object, call: u64) -> Option<Rule> {
    let (section, bases, function) = function_at(object, call)?;
    rule_in(&section, &bases, &function, call)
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

/// The part of a row of the unwind table that a [`Rule`] is made of. `gimli`'s own rows have every register, and
/// copying them would take more than a page of the program's stack.
#[derive(Clone, Copy, Default)]
struct Row {
    /// What the frame's top is counted from, unless that takes an expression.
    base: Option<Register>,
    size: i64,
    /// Where the return address and the frame pointer are saved, from the top, or zero.
    saved: [i16; 2],
}

#[inline(never)]
fn rule_in(
    section: &EhFrame<Bytes>,
    bases: &BaseAddresses,
    function: &FrameDescriptionEntry<Bytes>,
    call: u64,
) -> Option<Rule> {
    use CallFrameInstruction as Do;

    let (common, mut address) = (function.cie(), function.initial_address());
    let (followed, unit) = ([common.return_address_register(), POINTERS[1]], common.data_alignment_factor());
    let save = |row: &mut Row, register, at: &dyn Fn(usize) -> i64| {
        if let Some(index) = followed.iter().position(|&each| each == register) {
            row.saved[index] = at(index).try_into().unwrap_or(0);
        }
    };
    let (mut row, mut remembered, mut depth) = (Row::default(), [Row::default(); REMEMBERED], 0);
    for mut instructions in [common.instructions(section, bases), function.instructions(section, bases)] {
        let initial = row;
        while address <= call
            && let Some(instruction) = instructions.next().ok()?
        {
            match instruction {
                Do::SetLoc { address: next } => address = next,
                Do::AdvanceLoc { delta } => address += u64::from(delta) * common.code_alignment_factor(),
                Do::DefCfa { register, offset } => (row.base, row.size) = (Some(register), offset as i64),
                Do::DefCfaSf { register, factored_offset } => {
                    (row.base, row.size) = (Some(register), factored_offset * unit)
                }
                Do::DefCfaRegister { register } => row.base = Some(register),
                Do::DefCfaOffset { offset } => row.size = offset as i64,
                Do::DefCfaOffsetSf { factored_offset } => row.size = factored_offset * unit,
                Do::DefCfaExpression { .. } => row.base = None,
                Do::Offset { register, factored_offset } => {
                    save(&mut row, register, &|_| factored_offset as i64 * unit)
                }
                Do::OffsetExtendedSf { register, factored_offset } => {
                    save(&mut row, register, &|_| factored_offset * unit)
                }
                Do::Restore { register } => save(&mut row, register, &|index| initial.saved[index].into()),
                Do::Undefined { register }
                | Do::SameValue { register }
                | Do::Expression { register, .. }
                | Do::Register { dest_register: register, .. } => save(&mut row, register, &|_| 0),
                Do::RememberState => {
                    *remembered.get_mut(depth)? = row;
                    depth += 1;
                }
                Do::RestoreState => {
                    depth = depth.checked_sub(1)?;
                    row = remembered[depth];
                }
                _ => {}
            }
        }
    }
    Some(Rule {
        is_from_frame_pointer: POINTERS.iter().position(|&pointer| Some(pointer) == row.base)? == 1,
        size: i32::try_from(row.size).ok()?.try_into().ok()?,
        return_address: Some(row.saved[0]).filter(|&at| at != 0)?,
        frame_pointer: row.saved[1],
    })
}
