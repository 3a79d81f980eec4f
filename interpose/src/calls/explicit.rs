//! The functions of `numalock.h`, which documents them.

use core::ffi::{CStr, c_char, c_void};
use core::ptr::null_mut;
use core::sync::atomic::AtomicU32;

use numalock_core::delegate::{Job, Pipeline};
use numalock_core::engines::{Descriptor, Engine, Sanl};
use numalock_core::platform::Linux;
use numalock_core::word::{Gate, Kind, Lock};

/// `numalock_t`, on cache lines of its own.
#[repr(align(128))]
struct Handle {
    engine: &'static Descriptor<Linux>,
    word: AtomicU32,
    gate: Gate<Linux>,
}

impl Handle {
    fn lock(&self) -> Lock<'_, Linux> {
        Lock::new(&self.word, &self.gate, Kind::Mutex)
    }
}

/// The program's `void *`.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Pointer(*mut c_void);

// SAFETY: the header says that sections run on other threads.
unsafe impl Send for Pointer {}

type Function = extern "C" fn(Pointer) -> Pointer;

struct Call(Function, Pointer);

impl Job for Call {
    type Output = Pointer;

    fn run(self) -> Pointer {
        self.0(self.1)
    }
}

/// `numalock_batch_t`.
type Batch = Pipeline<'static, Linux, Call>;

#[unsafe(no_mangle)]
unsafe extern "C" fn numalock_create(name: *const c_char) -> Option<Box<Handle>> {
    // SAFETY: it is null or a C string.
    let name = if name.is_null() { Ok(Sanl::NAME) } else { unsafe { CStr::from_ptr(name) }.to_str() };
    let Some(engine) = name.ok().and_then(Descriptor::find) else {
        // SAFETY: `errno` is the thread's own.
        unsafe { *libc::__errno_location() = libc::EINVAL };
        return None;
    };
    Some(Box::new(Handle { engine, word: AtomicU32::new(0), gate: Gate::default() }))
}

#[unsafe(no_mangle)]
extern "C" fn numalock_destroy(_handle: Option<Box<Handle>>) {}

#[unsafe(no_mangle)]
extern "C" fn numalock_run(handle: &Handle, section: Function, argument: Pointer) -> Pointer {
    let (call, mut result) = (Call(section, argument), Pointer(null_mut()));
    handle.engine.run(handle.lock(), || result = call.run());
    result
}

#[unsafe(no_mangle)]
extern "C" fn numalock_batch_create(handle: &'static Handle) -> Box<Batch> {
    // SAFETY: the program destroys the batch before the lock, or neither.
    Box::new(unsafe { Pipeline::new(handle.engine, handle.lock()) })
}

#[unsafe(no_mangle)]
extern "C" fn numalock_post(batch: &mut Batch, section: Function, argument: Pointer) {
    batch.post(Call(section, argument));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn numalock_collect(batch: &mut Batch, result: *mut Pointer) -> bool {
    let Some(oldest) = batch.collect() else { return false };
    if !result.is_null() {
        // SAFETY: the program has passed a place for it.
        unsafe { result.write(oldest) };
    }
    true
}

#[unsafe(no_mangle)]
extern "C" fn numalock_batch_destroy(batch: Option<Box<Batch>>) {
    if let Some(mut batch) = batch {
        while batch.collect().is_some() {}
    }
}
