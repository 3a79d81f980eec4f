//! The few calls of hwloc 2 that a profile needs. The library is opened on demand, so that the rest of the tool
//! works without it; the crates for hwloc all link to it.

use std::ffi::{c_int, c_uint, c_void};
use std::{iter, ptr};

use anyhow::Result;
use libloading::Library;

use crate::refusal::refusal;

/// Every release with this name has the layouts and numbers below.
const SONAME: &str = "libhwloc.so.15";

type Handle = *mut c_void;

/// Some of `hwloc_obj_type_t`.
#[derive(Clone, Copy)]
pub enum Kind {
    Package = 1,
    Core = 2,
    Cpu = 3,
    L2Cache = 5,
    L3Cache = 6,
}

/// The start of `struct hwloc_obj`.
#[repr(C)]
pub struct Object<'a> {
    kind: c_int,
    _subtype: Handle,
    pub os_index: c_uint,
    _name: Handle,
    _total_memory: u64,
    _attributes: Handle,
    _depth: c_int,
    pub logical_index: c_uint,
    _cousins: [Handle; 2],
    pub parent: Option<&'a Object<'a>>,
    _sibling_rank: c_uint,
    _siblings: [Handle; 2],
    _arity: c_uint,
    _children: Handle,
    pub first_child: Option<&'a Object<'a>>,
    _last_child: Handle,
    _is_symmetric: c_int,
    _memory_arity: c_uint,
    _first_memory_child: Handle,
    _io_arity: c_uint,
    _first_io_child: Handle,
    _misc_arity: c_uint,
    _first_misc_child: Handle,
    _cpusets: [Handle; 2],
    nodeset: Handle,
}

impl Object<'_> {
    pub fn is(&self, kind: Kind) -> bool {
        self.kind == kind as c_int
    }
}

/// The start of `struct hwloc_topology_support`.
#[repr(C)]
struct Support {
    _discovery: Handle,
    binding: *const BindingSupport,
}

/// The start of `struct hwloc_topology_cpubind_support`.
#[repr(C)]
struct BindingSupport {
    _processes: [u8; 4],
    set_this_thread: u8,
}

/// The open library.
pub struct Hwloc {
    init: unsafe extern "C" fn(*mut Handle) -> c_int,
    load: unsafe extern "C" fn(Handle) -> c_int,
    destroy: unsafe extern "C" fn(Handle),
    support: unsafe extern "C" fn(Handle) -> *const Support,
    depth_of: unsafe extern "C" fn(Handle, c_int) -> c_int,
    object_at: unsafe extern "C" fn(Handle, c_int, c_uint) -> Handle,
    next_bit: unsafe extern "C" fn(Handle, c_int) -> c_int,
    _library: Library,
}

impl Hwloc {
    pub fn open() -> Result<Hwloc> {
        Self::look_up().map_err(|error| {
            refusal(format!(
                "profiling a machine needs hwloc 2: install libhwloc15 (Debian, Ubuntu) or hwloc-libs \
                 (Fedora, RHEL). The loader says: {error}"
            ))
        })
    }

    fn look_up() -> Result<Hwloc, libloading::Error> {
        // SAFETY: the types are those in hwloc.h, and the library stays open as long as the pointers exist.
        unsafe {
            let library = Library::new(SONAME)?;
            Ok(Hwloc {
                init: *library.get(b"hwloc_topology_init")?,
                load: *library.get(b"hwloc_topology_load")?,
                destroy: *library.get(b"hwloc_topology_destroy")?,
                support: *library.get(b"hwloc_topology_get_support")?,
                depth_of: *library.get(b"hwloc_get_type_depth")?,
                object_at: *library.get(b"hwloc_get_obj_by_depth")?,
                next_bit: *library.get(b"hwloc_bitmap_next")?,
                _library: library,
            })
        }
    }

    /// This machine's topology, or the one that hwloc's variables describe.
    pub fn topology(&self) -> Option<Topology<'_>> {
        let mut handle = ptr::null_mut();
        // SAFETY: only a handle that was initialised is loaded, or later destroyed.
        unsafe {
            let topology = ((self.init)(&mut handle) == 0).then(|| Topology { hwloc: self, handle })?;
            ((self.load)(handle) == 0).then_some(topology)
        }
    }
}

/// A loaded topology.
pub struct Topology<'a> {
    hwloc: &'a Hwloc,
    handle: Handle,
}

impl Topology<'_> {
    pub fn can_bind_threads(&self) -> bool {
        // SAFETY: a topology always has both structures.
        unsafe { (*(*(self.hwloc.support)(self.handle)).binding).set_this_thread != 0 }
    }

    /// The CPUs, in the order of the tree.
    pub fn cpus(&self) -> Vec<&Object<'_>> {
        // SAFETY: the objects live as long as the topology, and an index past the last gives null.
        unsafe {
            let depth = (self.hwloc.depth_of)(self.handle, Kind::Cpu as c_int);
            let at = |index| (self.hwloc.object_at)(self.handle, depth, index).cast::<Object>().as_ref();
            (0..).map_while(at).collect()
        }
    }

    /// The numbers of the memories that are local to `cpu`.
    pub fn local_memory(&self, cpu: &Object) -> Vec<c_int> {
        // SAFETY: every CPU, and all above it, has a node set.
        let after = |bit| Some(unsafe { (self.hwloc.next_bit)(cpu.nodeset, bit) }).filter(|next| *next >= 0);
        iter::successors(after(-1), |bit| after(*bit)).collect()
    }
}

impl Drop for Topology<'_> {
    fn drop(&mut self) {
        // SAFETY: nothing borrows from it any more.
        unsafe { (self.hwloc.destroy)(self.handle) }
    }
}
