//! Which other objects in the process have a claim on a family.
//!
//! An object that comes before us passes its calls on to glibc, often by a versioned name that misses our
//! exports, and our code and glibc's would then share one object. One that comes after us would never be called.
//! Either way the program only behaves as it does without us if the whole family is passed on.
//!
//! Only the objects that the loader searches before libc count, since no other can replace a function. They are
//! fixed before any code runs, so the answers here never change.

use core::ffi::CStr;
use core::fmt;

use super::family::Family;
use crate::glibc::objects::{self, Object};

/// A function that each sanitizer's runtime exports, and the sanitizer's name.
const SANITIZERS: [(&CStr, &str); 4] = [
    (c"__asan_init", "AddressSanitizer"),
    (c"__hwasan_init", "HWAddressSanitizer"),
    (c"__msan_init", "MemorySanitizer"),
    (c"__tsan_init", "ThreadSanitizer"),
];

/// How the name begins of the file that each of Valgrind's race checkers preloads. They define no lock function,
/// but wrap glibc's where it is.
const RACE_CHECKERS: [(&str, &str); 2] =
    [("vgpreload_helgrind-", "Valgrind's Helgrind"), ("vgpreload_drd-", "Valgrind's DRD")];

/// Why a family is somebody else's.
#[derive(Clone, Copy)]
pub enum Claim {
    /// A tool of this name checks the program, and has to see every lock work as glibc's does.
    Checker(&'static str),
    /// The object defines one of the family's functions.
    Definition(&'static Object, &'static CStr),
}

impl fmt::Display for Claim {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Checker(name) => write!(out, "the program runs under {name}"),
            Self::Definition(object, function) => {
                let name = Some(object.file_name()).filter(|name| !name.is_empty()).unwrap_or(b"the program");
                write!(out, "{} defines {}", String::from_utf8_lossy(name), function.to_string_lossy())
            }
        }
    }
}

fn rivals() -> impl Iterator<Item = &'static Object> {
    objects::before_libc().filter(|object| !object.is_glibc() && !object.is_numalock())
}

fn checker(object: &'static Object) -> Option<Claim> {
    let sanitizer = SANITIZERS.iter().find(|(function, _)| object.defines_function(function));
    let race_checker =
        || RACE_CHECKERS.iter().find(|(file, _)| object.file_name().starts_with(file.as_bytes()));
    sanitizer.map(|found| found.1).or_else(|| race_checker().map(|found| found.1)).map(Claim::Checker)
}

fn definition(family: Family) -> Option<Claim> {
    rivals().find_map(|object| {
        let function = family.functions().iter().find(|function| object.defines_function(function))?;
        Some(Claim::Definition(object, function))
    })
}

/// The first claim on `family`.
pub fn on(family: Family) -> Option<Claim> {
    // Our condition wait would unlock through the claimant's functions, where glibc's calls its own.
    let through_mutexes = || definition(Family::Mutex).filter(|_| family == Family::Cond);
    rivals().find_map(checker).or_else(|| definition(family)).or_else(through_mutexes)
}

/// Whether another copy of this library comes first, and so gets every call.
pub fn is_second_copy() -> bool {
    let first = objects::before_libc().find(|object| object.is_numalock());
    first.zip(objects::ours()).is_some_and(|(first, ours)| !core::ptr::eq(first, ours))
}
