//! `__asan_default_options`, which lets a program that uses AddressSanitizer start.

use core::ffi::{CStr, c_char, c_void};
use core::sync::atomic::AtomicU8;
use core::sync::atomic::Ordering::Relaxed;

use crate::glibc;

/// A shared AddressSanitizer refuses to run unless it is the first library, lest another replace `malloc`.
const ANY_LINK_ORDER: &CStr = c"verify_asan_link_order=0";
/// Room for a library's own options after ours, in bytes. All of AddressSanitizer's at once would fit.
const OPTIONS_BYTES: usize = 4096;

/// AddressSanitizer calls this once, before it can serve any call. The options that we hide follow ours.
#[unsafe(no_mangle)]
extern "C" fn __asan_default_options() -> *const c_char {
    static OPTIONS: [AtomicU8; OPTIONS_BYTES] = [const { AtomicU8::new(0) }; OPTIONS_BYTES];
    let theirs = glibc::next_definition(c"__asan_default_options").map(|function| {
        // SAFETY: this is the function's signature.
        unsafe { core::mem::transmute::<*mut c_void, extern "C" fn() -> *const u8>(function)() }
    });
    let Some(theirs) = theirs.filter(|text| !text.is_null()) else { return ANY_LINK_ORDER.as_ptr() };
    // SAFETY: it is a C string, and nothing after its end is read.
    let bytes = (0..).map(|index| unsafe { *theirs.add(index) }).take_while(|&byte| byte != 0);
    let mut joined = ANY_LINK_ORDER.to_bytes().iter().copied().chain([b':']).chain(bytes).chain([0]);
    OPTIONS.iter().zip(&mut joined).for_each(|(place, byte)| place.store(byte, Relaxed));
    if joined.next().is_none() { OPTIONS.as_ptr().cast() } else { theirs.cast() }
}
