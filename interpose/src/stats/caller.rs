//! Where in the program a lock call came from. Only addresses are kept; the tool turns them into names.
//!
//! An unwinder would take locks and kilobytes of stack. The return address costs nothing, and where the program keeps
//! frame pointers, as unoptimised code does, they lead out of wrappers such as `std::lock_guard`.

use numalock_stats::table::DEPTH;

use crate::startup::Family;

/// The smallest size of a page, in bytes.
const PAGE: usize = 4096;
/// How far apart, in bytes, two return addresses may be and still pass for code of the same file.
const SAME_MODULE: u64 = 1 << 28;

/// Two registers, as they were on entry to the library.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Caller {
    return_address: u64,
    /// Any value at all, in code that keeps no frame pointers.
    frame: usize,
}

impl Caller {
    /// Remembers that the calling thread's next acquisition comes from here.
    pub fn note(self, family: Family) {
        if let Some(counters) = super::counters(family) {
            counters.called_from(self);
        }
    }

    /// Return addresses, innermost first. All but the first are guesses, read only from the page of the stack that is
    /// known to be there: the program may run on a stack of its own making.
    #[inline(always)]
    pub(super) fn stack(self) -> [u64; DEPTH] {
        let mut stack = [0; DEPTH];
        stack[0] = self.return_address;
        let here = 0u8;
        let (mut floor, mut frame) = (&raw const here as usize, self.frame);
        let last_record = (floor | (PAGE - 1)) + 1 - size_of::<[usize; 2]>();
        for slot in &mut stack[1..] {
            if frame <= floor || frame > last_record || !frame.is_multiple_of(align_of::<usize>()) {
                break;
            }
            // SAFETY: the two words are aligned, and on the same page as a live local.
            let [outer, return_address] = unsafe { (frame as *const [usize; 2]).read_volatile() };
            if self.return_address.abs_diff(return_address as u64) > SAME_MODULE {
                break;
            }
            (*slot, floor, frame) = (return_address as u64, frame, outer);
        }
        stack
    }
}

/// `traced!(FAMILY, |ARGUMENT: TYPE, ...| BODY)` is `BODY`, an error number, after a note of the caller if statistics
/// are on. It must be the last thing that an exported function does: the compiler then jumps to `enter`, which finds
/// the program's registers. An unoptimised build names the library itself as the caller.
macro_rules! traced {
    ($family:expr, |$($argument:ident: $type:ty),*| $body:expr) => {{
        use $crate::stats::Caller;

        extern "C-unwind" fn noted(caller: Caller, $($argument: $type),*) -> core::ffi::c_int {
            caller.note($family);
            $body
        }

        /// Overwrites its first argument, which arrives in two registers.
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
        #[cold]
        #[unsafe(naked)]
        extern "C-unwind" fn enter(_: Caller, $(_: $type),*) -> core::ffi::c_int {
            #[cfg(target_arch = "x86_64")]
            core::arch::naked_asm!(".cfi_startproc", "mov rdi, [rsp]", "mov rsi, rbp", "jmp {}", ".cfi_endproc", sym noted);
            #[cfg(target_arch = "aarch64")]
            core::arch::naked_asm!(".cfi_startproc", "mov x0, x30", "mov x1, x29", "b {}", ".cfi_endproc", sym noted);
        }
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        use noted as enter;

        if $family.is_counted() { enter(Caller::default(), $($argument),*) } else { $body }
    }};
}

pub(crate) use traced;
