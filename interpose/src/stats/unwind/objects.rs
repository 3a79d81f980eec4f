//! Which object's unwind tables cover an address, found without the loader's lock.

use core::ffi::{c_int, c_void};
use core::ops::Range;

use crate::glibc;

/// An executable or shared library in memory.
#[derive(Clone)]
pub struct Object {
    pub extent: Range<u64>,
    /// The address of `.eh_frame_hdr`, or zero.
    pub index: u64,
}

/// glibc's `struct dl_find_object`.
#[derive(Default)]
#[repr(C)]
pub struct Found {
    flags: u64,
    start: u64,
    end: u64,
    link_map: u64,
    index: u64,
    reserved: [u64; 7],
}

/// `_dl_find_object`, which takes no lock and may be called from a signal handler.
type Finder = unsafe extern "C" fn(u64, *mut Found) -> c_int;

pub enum Objects {
    Loader(Finder),
    /// Before glibc 2.35 only the objects that the program started with are known, and a stack ends in any other.
    AtStart(Vec<Object>),
}

impl Objects {
    pub fn new() -> Self {
        if let Some(finder) = glibc::next_definition(c"_dl_find_object") {
            // SAFETY: this is the function's signature.
            return Self::Loader(unsafe { core::mem::transmute::<*mut c_void, Finder>(finder) });
        }
        let mut objects = Vec::<Object>::new();
        // SAFETY: the callback expects this vector.
        unsafe { libc::dl_iterate_phdr(Some(add), (&raw mut objects).cast()) };
        Self::AtStart(objects)
    }

    pub fn find(&self, address: u64) -> Option<Object> {
        match self {
            Self::Loader(finder) => {
                let mut found = Found::default();
                // SAFETY: the result has a place, and the address is only compared.
                let is_found = unsafe { finder(address, &raw mut found) } == 0;
                is_found.then_some(Object { extent: found.start..found.end, index: found.index })
            }
            Self::AtStart(objects) => objects.iter().find(|object| object.extent.contains(&address)).cloned(),
        }
    }
}

unsafe extern "C" fn add(object: *mut libc::dl_phdr_info, _: usize, objects: *mut c_void) -> c_int {
    // SAFETY: the loader describes an object and its headers, and `Objects::new` passes its vector.
    let (base, headers, objects) = unsafe {
        let headers = core::slice::from_raw_parts((*object).dlpi_phdr, (*object).dlpi_phnum.into());
        ((*object).dlpi_addr, headers, &mut *objects.cast::<Vec<Object>>())
    };
    let segments = |kind| {
        let of_kind = headers.iter().filter(move |header| header.p_type == kind);
        of_kind.map(|header| {
            base.wrapping_add(header.p_vaddr)..base.wrapping_add(header.p_vaddr + header.p_memsz)
        })
    };
    let extent = segments(libc::PT_LOAD).reduce(|all, next| all.start.min(next.start)..all.end.max(next.end));
    let index = segments(libc::PT_GNU_EH_FRAME).next().map_or(0, |segment| segment.start);
    objects.extend(extent.map(|extent| Object { extent, index }));
    0
}
