//! Reading the variables, at any time from the first instruction on, without allocating.

use core::ffi::{CStr, c_char};

unsafe extern "C" {
    static environ: *const *const c_char;
    /// The dynamic loader's pointer to `argc` on the initial stack.
    static __libc_stack_end: *const usize;
}

/// The value of a variable, unless it is blank or the program is set-uid.
pub fn variable(name: &str) -> Option<&'static [u8]> {
    // SAFETY: `environ` is a null-terminated array of C strings. It is null until libc's constructor has run;
    // the kernel's copy follows `argc`, the arguments and a null.
    let mut entries = unsafe {
        if libc::getauxval(libc::AT_SECURE) != 0 {
            return None;
        }
        let first =
            if environ.is_null() { __libc_stack_end.add(*__libc_stack_end + 2).cast() } else { environ };
        (0..)
            .map(move |index| *first.add(index))
            .take_while(|entry| !entry.is_null())
            .map(|entry| CStr::from_ptr(entry))
    };
    let value =
        entries.find_map(|entry| entry.to_bytes().strip_prefix(name.as_bytes())?.strip_prefix(b"="))?;
    (!value.trim_ascii().is_empty()).then_some(value)
}
