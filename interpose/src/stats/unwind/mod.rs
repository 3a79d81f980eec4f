//! Call stacks, from the tables that C++ exceptions use, so that they need no frame pointers. Only addresses are kept;
//! the tool turns them into names.
//!
//! libgcc's unwinder takes locks, may allocate, and spends a microsecond on a frame. Here `gimli` reads a return address's
//! rule once, into a cache, and a frame then costs a few loads. A rule may be wrong, since a program may run on a stack
//! of its own making, so no page is read before the kernel has said that it can be.

mod objects;
mod rules;

use core::ops::Range;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use numalock_core::platform::system_call;
use rules::Rules;

/// The smallest size of a page, in bytes.
const PAGE: u64 = 4096;
/// The bits of a return address that are no signature.
const ADDRESS_BITS: u64 = if cfg!(target_arch = "aarch64") { (1 << 48) - 1 } else { u64::MAX };

/// The registers that unwinding needs, as they are when a call returns.
#[derive(Clone, Copy)]
pub struct Frame {
    pub return_address: u64,
    pub stack_pointer: u64,
    frame_pointer: u64,
}

impl Frame {
    /// The frame of the function that this is inlined into, which must not return while it is in use.
    #[inline(always)]
    pub fn here() -> Self {
        let (return_address, stack_pointer, frame_pointer);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: it only reads registers.
        unsafe {
            core::arch::asm!("lea rax, [rip]", "mov rcx, rsp", "mov rdx, rbp",
                out("rax") return_address, out("rcx") stack_pointer, out("rdx") frame_pointer);
        }
        #[cfg(target_arch = "aarch64")]
        // SAFETY: it only reads registers. Claiming the link register makes the function save it first.
        unsafe {
            core::arch::asm!("mov x1, sp", "mov x2, x29", "adr x0, .",
                out("x0") return_address, out("x1") stack_pointer, out("x2") frame_pointer, out("x30") _);
        }
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        {
            (return_address, stack_pointer, frame_pointer) = (0, 0, 0);
        }
        Self { return_address, stack_pointer, frame_pointer }
    }
}

pub struct Unwinder {
    rules: Rules,
    /// Where this library is.
    ours: Range<u64>,
}

impl Unwinder {
    /// It allocates, and takes the loader's lock.
    pub fn new() -> Self {
        let objects = objects::Objects::new();
        let ours = objects.find(Self::new as *const () as u64).map_or(0..0, |object| object.extent);
        Self { rules: Rules::new(objects), ours }
    }

    /// The program's frames outside `frame`, innermost first. `known_pages` remembers what the thread can read.
    pub fn walk<'a>(
        &'a self,
        frame: Frame,
        known_pages: &'a [AtomicU64],
    ) -> impl Iterator<Item = Frame> + Clone {
        core::iter::successors(Some(frame), move |frame| self.step(frame, known_pages))
            .filter(|frame| !self.ours.contains(&frame.return_address))
    }

    #[inline]
    fn step(&self, frame: &Frame, known_pages: &[AtomicU64]) -> Option<Frame> {
        let rule = self.rules.at(frame.return_address)?;
        let base = if rule.is_from_frame_pointer { frame.frame_pointer } else { frame.stack_pointer };
        let top = base.checked_add(rule.size.into()).filter(|&top| top > frame.stack_pointer)?;
        let saved = |offset: i16| read(top.checked_add_signed(offset.into())?, known_pages);
        Some(Frame {
            return_address: Some(saved(rule.return_address)? & ADDRESS_BITS)
                .filter(|&address| address >= PAGE)?,
            stack_pointer: top,
            frame_pointer: if rule.frame_pointer == 0 {
                frame.frame_pointer
            } else {
                saved(rule.frame_pointer)?
            },
        })
    }
}

#[inline]
fn read(address: u64, known_pages: &[AtomicU64]) -> Option<u64> {
    let page = address / PAGE;
    let known = &known_pages[page as usize & (known_pages.len() - 1)];
    if page == 0 || !address.is_multiple_of(size_of::<u64>() as u64) {
        return None;
    }
    if known.load(Relaxed) != page {
        known.store(is_readable(address).then_some(page)?, Relaxed);
    }
    // SAFETY: the word is aligned, and its page could be read when this thread's stack last led there.
    Some(unsafe { (address as *const u64).read_volatile() })
}

/// Asks by way of `futex`, which every sandbox allows: a wait of no length, for a value that is hardly ever there.
#[cold]
fn is_readable(address: u64) -> bool {
    const UNLIKELY: usize = 0x6e75_6d61;
    let (wait, at_once) =
        (libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG, libc::timespec { tv_sec: 0, tv_nsec: 0 });
    let arguments = [address as usize, wait as usize, UNLIKELY, &raw const at_once as usize, 0, 0];
    // SAFETY: the kernel only reads, and checks the address.
    let result = unsafe { system_call(libc::SYS_futex, arguments) };
    [libc::EAGAIN, libc::ETIMEDOUT].contains(&(-result as i32))
}
