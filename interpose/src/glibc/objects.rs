//! The objects that are loaded in this process, and what each of them defines.
//!
//! `dlsym` cannot tell us this. It changes `dlerror`, allocates when a name is absent, and sees only one
//! definition of a name, which for a versioned name need not be the one that the program would get. So we
//! read the loader's list and the objects' symbol tables ourselves. That is safe from the first instruction on,
//! even inside `malloc` or a sanitizer's start-up.

use core::ffi::{CStr, c_char, c_int, c_void};
use core::iter::successors;
use core::ptr::{null, null_mut};
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::Relaxed;

use libc::Elf64_Sym;

/// `dladdr1`'s request for the object's `struct link_map`.
const RTLD_DL_LINKMAP: c_int = 2;

/// Tags in a dynamic section.
const DT_NULL: u64 = 0;
const DT_HASH: u64 = 4;
const DT_STRTAB: u64 = 5;
const DT_SYMTAB: u64 = 6;
const DT_SONAME: u64 = 14;
const DT_GNU_HASH: u64 = 0x6fff_fef5;
const DT_VERSYM: u64 = 0x6fff_fff0;

/// The section of a symbol that an object only refers to.
const SHN_UNDEF: u16 = 0;
/// Marks a version that is kept for old programs only.
const VERSYM_HIDDEN: u16 = 0x8000;
/// Types of symbol, which are the low four bits of `st_info`.
const SYMBOL_TYPE: u8 = 0xf;
const STT_NOTYPE: u8 = 0;
const STT_OBJECT: u8 = 1;
const STT_FUNC: u8 = 2;
const STT_GNU_IFUNC: u8 = 10;
/// The types that a function can have. One written in assembly may have none.
const CODE: &[u8] = &[STT_FUNC, STT_GNU_IFUNC, STT_NOTYPE];

/// The public part of glibc's `struct link_map`.
#[repr(C)]
pub struct Object {
    base: usize,
    path: *const c_char,
    /// Pairs of a tag and a value.
    dynamic: *const [u64; 2],
    next: AtomicPtr<Object>,
    previous: AtomicPtr<Object>,
}

/// This library. Only the first call takes the loader's lock, and start-up makes that call at the latest.
pub fn ours() -> Option<&'static Object> {
    static OURS: AtomicPtr<Object> = AtomicPtr::new(null_mut());
    if OURS.load(Relaxed).is_null() {
        let mut found: *mut c_void = null_mut();
        // SAFETY: zeroes are a valid `Dl_info`, and both results have a place.
        unsafe {
            libc::dladdr1((&raw const OURS).cast(), &mut core::mem::zeroed(), &mut found, RTLD_DL_LINKMAP)
        };
        OURS.store(found.cast(), Relaxed);
    }
    follow(&OURS)
}

/// Every object, the program first, in the order in which the loader searches them.
pub fn all() -> impl Iterator<Item = &'static Object> {
    let program = successors(ours(), |object| follow(&object.previous)).last();
    successors(program, |object| follow(&object.next))
}

/// The objects that can replace libc's functions. They never change, so this is safe after start-up too.
pub fn before_libc() -> impl Iterator<Item = &'static Object> {
    all().take_while(|object| !object.is_libc())
}

/// The objects that the loader searches after this library.
pub fn after_ours() -> impl Iterator<Item = &'static Object> {
    successors(ours(), |object| follow(&object.next)).skip(1)
}

fn follow(link: &AtomicPtr<Object>) -> Option<&'static Object> {
    // SAFETY: the objects that a program starts with are never unloaded. Later ones are only met at our start-up.
    unsafe { link.load(Relaxed).as_ref() }
}

impl Object {
    /// The last part of its path. The program's is empty.
    pub fn file_name(&'static self) -> &'static [u8] {
        // SAFETY: the loader keeps a C string there.
        let path = unsafe { CStr::from_ptr(self.path) }.to_bytes();
        path.rsplit(|&byte| byte == b'/').next().unwrap_or(path)
    }

    /// Whether it is this library or another copy of it, of any version.
    pub fn is_numalock(&self) -> bool {
        self.has_soname(c"libnumalock.so")
    }

    fn is_libc(&self) -> bool {
        self.has_soname(c"libc.so.6")
    }

    /// Whether it is libc, or the library that held the thread functions before glibc 2.34.
    pub fn is_glibc(&self) -> bool {
        self.is_libc() || self.has_soname(c"libpthread.so.0")
    }

    pub fn defines_function(&self, name: &CStr) -> bool {
        self.symbol(name, CODE).is_some()
    }

    /// The address of its function of that name.
    pub fn function(&self, name: &CStr) -> Option<*mut c_void> {
        let symbol = self.symbol(name, CODE)?;
        let address = self.address_of(symbol);
        if symbol.st_info & SYMBOL_TYPE != STT_GNU_IFUNC {
            return Some(address);
        }
        // SAFETY: the symbol is a resolver, which returns the function.
        Some(unsafe {
            let resolver = core::mem::transmute::<*mut c_void, extern "C" fn(u64) -> *mut c_void>(address);
            resolver(libc::getauxval(libc::AT_HWCAP))
        })
    }

    /// The address of its variable of that name.
    pub fn variable(&self, name: &CStr) -> Option<*mut c_void> {
        self.symbol(name, &[STT_OBJECT]).map(|symbol| self.address_of(symbol))
    }

    fn address_of(&self, symbol: &Elf64_Sym) -> *mut c_void {
        self.base.wrapping_add(symbol.st_value as usize) as *mut c_void
    }

    fn value(&self, tag: u64) -> Option<usize> {
        let first = (!self.dynamic.is_null()).then_some(self.dynamic)?;
        // SAFETY: the section ends with `DT_NULL`, and nothing after that is read.
        let entries = (0..).map(|index| unsafe { *first.add(index) }).take_while(|entry| entry[0] != DT_NULL);
        entries.into_iter().find(|entry| entry[0] == tag).map(|entry| entry[1] as usize)
    }

    fn table<T>(&self, tag: u64) -> Option<*const T> {
        // The loader adds the base to these entries, unless the section is read-only, as the vDSO's is.
        self.value(tag).map(|at| if at < self.base { self.base.wrapping_add(at) } else { at } as *const T)
    }

    /// Whether the string table has `name` at `offset`. It calls nothing that a sanitizer intercepts.
    fn has_string(&self, offset: usize, name: &CStr) -> bool {
        let Some(strings) = self.table::<u8>(DT_STRTAB) else { return false };
        let mut bytes = name.to_bytes_with_nul().iter().enumerate();
        // SAFETY: the comparison stops at the first difference, and so at the end of the table's string.
        bytes.all(|(index, &byte)| unsafe { *strings.add(offset + index) } == byte)
    }

    fn has_soname(&self, name: &CStr) -> bool {
        self.value(DT_SONAME).is_some_and(|offset| self.has_string(offset, name))
    }

    /// Its definition of `name`: the current version, or failing that an old one.
    fn symbol(&self, name: &CStr, types: &[u8]) -> Option<&Elf64_Sym> {
        let symbols = self.table::<Elf64_Sym>(DT_SYMTAB)?;
        let versions = self.table::<u16>(DT_VERSYM).unwrap_or(null());
        let mut best = None;
        self.for_each_candidate(name, |index| {
            // SAFETY: the hash table gives indices into both of these.
            let (symbol, is_old) = unsafe {
                (&*symbols.add(index), !versions.is_null() && *versions.add(index) & VERSYM_HIDDEN != 0)
            };
            let is_wanted = symbol.st_shndx != SHN_UNDEF
                && types.contains(&(symbol.st_info & SYMBOL_TYPE))
                && self.has_string(symbol.st_name as usize, name);
            if is_wanted && (best.is_none() || !is_old) {
                best = Some(symbol);
            }
        });
        best
    }

    /// Visits the index of each symbol in the hash chain of `name`.
    fn for_each_candidate(&self, name: &CStr, mut visit: impl FnMut(usize)) {
        if let Some(table) = self.table::<u32>(DT_GNU_HASH) {
            // SAFETY: a header of four words, a filter of 64-bit words, the buckets, and then a word for each symbol
            // from `first` on, whose lowest bit ends a chain.
            unsafe {
                let [count, first, filter, _] = table.cast::<[u32; 4]>().read().map(|word| word as usize);
                let Some(bucket) = (gnu_hash(name) as usize).checked_rem(count) else { return };
                let buckets = table.add(4 + 2 * filter);
                let start = Some(*buckets.add(bucket) as usize).filter(|&index| index != 0);
                let next =
                    |&index: &usize| (*buckets.add(count + index - first) & 1 == 0).then_some(index + 1);
                successors(start, next).for_each(visit);
            }
        } else if let Some(table) = self.table::<u32>(DT_HASH) {
            // SAFETY: a header of two words, the buckets, and then the next index in each symbol's chain.
            unsafe {
                let (count, buckets) = (*table as usize, table.add(2));
                let Some(bucket) = (sysv_hash(name) as usize).checked_rem(count) else { return };
                let mut index = *buckets.add(bucket) as usize;
                while index != 0 {
                    visit(index);
                    index = *buckets.add(count + index) as usize;
                }
            }
        }
    }
}

/// The hash function of `DT_GNU_HASH`.
fn gnu_hash(name: &CStr) -> u32 {
    name.to_bytes().iter().fold(5381, |hash: u32, &byte| hash.wrapping_mul(33).wrapping_add(byte.into()))
}

/// The hash function of `DT_HASH`, from the System V ABI.
fn sysv_hash(name: &CStr) -> u32 {
    name.to_bytes().iter().fold(0, |hash: u32, &byte| {
        let hash = (hash << 4).wrapping_add(byte.into());
        (hash ^ (hash >> 24 & 0xf0)) & 0x0fff_ffff
    })
}
