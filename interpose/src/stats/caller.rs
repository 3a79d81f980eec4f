//! Where in the program a lock call came from. This much costs nothing, and so is known of every call; whole stacks
//! are taken only for waits, for holds that cause them, and for samples.

use crate::startup::Family;

/// Two registers, as they will be when the library returns.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Caller {
    pub(super) return_address: u64,
    pub(super) stack_pointer: u64,
}

impl Caller {
    /// Remembers that the calling thread's next acquisition comes from here.
    #[inline(always)]
    pub fn note(self, family: Family) {
        if let Some(counters) = super::counters(family) {
            counters.called_from(self);
        }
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
            core::arch::naked_asm!(".cfi_startproc", "mov rdi, [rsp]", "lea rsi, [rsp + 8]", "jmp {}", ".cfi_endproc", sym noted);
            #[cfg(target_arch = "aarch64")]
            core::arch::naked_asm!(".cfi_startproc", "mov x0, x30", "mov x1, sp", "b {}", ".cfi_endproc", sym noted);
        }
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        use noted as enter;

        if $family.is_counted() { enter(Caller::default(), $($argument),*) } else { $body }
    }};
}

pub(crate) use traced;
