//! Getting threads ready for delegation. That takes system calls, which a lock call may not make, so it is done
//! where threads are created. A process with one thread is left as it is, and so is any under another engine.

use core::ffi::{c_int, c_void};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize};

use libc::{SIGSYS, pthread_t};
use numalock_core::memory::Pool;
use numalock_core::platform::{DISPATCH_SYSTEM_CALLS, Linux, Platform, system_call};

use super::masks::{self, bit};
use super::signals::SIGSETXID;
use super::thread::Thread;
use super::{actions, context, go_home};
use crate::glibc::{self, Routine};
use crate::startup::Family;

/// In place of a fork epoch, for a thread that is ending.
const RETIRED: u32 = u32::MAX;

/// What a creator leaves for a new thread. `malloc` may be the very code that is creating it.
#[derive(Default)]
struct Start {
    /// 0 while this is in the pool.
    routine: AtomicUsize,
    argument: AtomicPtr<c_void>,
    blocked: AtomicU32,
}

// SAFETY: an empty pool is zeroes.
static STARTS: Pool<Linux, Start> = unsafe { core::mem::zeroed() };

/// The key whose destructor is [`retire`].
static RETIREMENT: AtomicU32 = AtomicU32::new(0);

/// glibc blocks every signal in a thread that is ending, and may then call `free`, which may lock.
unsafe extern "C" fn retire(_: *mut c_void) {
    Thread::current().recruited_in.store(RETIRED, Relaxed);
}

/// Whether threads can be recruited. The first call sets the process up; nobody waits for that.
fn is_ready() -> bool {
    static HAS_BEGUN: AtomicBool = AtomicBool::new(false);
    static IS_READY: AtomicBool = AtomicBool::new(false);
    if ![Family::Mutex, Family::Spin].into_iter().any(|family| !family.is_kept() && family.is_delegating()) {
        return false;
    }
    // SAFETY: the key is written once, before anyone reads it.
    let make_key = || unsafe { libc::pthread_key_create(RETIREMENT.as_ptr(), Some(retire)) } == 0;
    if !HAS_BEGUN.swap(true, Relaxed) && make_key() {
        context::prepare();
        Linux::before_futex_calls(go_home);
        actions::start();
        IS_READY.store(true, Release);
    }
    IS_READY.load(Acquire)
}

/// `blocked` is what the thread's creator believed that it had blocked.
fn recruit(blocked: u32) {
    let (me, [option, on]) = (Thread::current(), DISPATCH_SYSTEM_CALLS);
    // A handler's mask ends with the handler.
    if me.is_recruited() || me.recruited_in.load(Relaxed) == RETIRED || me.is_in_handler.load(Relaxed) {
        return;
    }
    // SAFETY: the key exists, and its value is never followed.
    if unsafe { libc::pthread_setspecific(RETIREMENT.load(Relaxed), core::ptr::dangling()) } != 0 {
        return;
    }
    // glibc has installed this handler by the time that there is a second thread.
    actions::adopt(SIGSETXID);
    // SAFETY: the flag lasts as long as the thread, and is clear.
    if unsafe { system_call(libc::SYS_prctl, [option, on, 0, 0, me.catches_calls.as_ptr() as usize, 0]) } == 0
    {
        let real = masks::change(libc::SIG_UNBLOCK, bit(SIGSYS));
        me.blocked.store(real as u32 | blocked & bit(SIGSYS) as u32, Relaxed);
        me.recruited_in.store(Linux::fork_epoch(), Relaxed);
    }
}

unsafe extern "C-unwind" fn begin(start: *mut c_void) -> *mut c_void {
    // SAFETY: `create` has passed a `Start` that holds a routine and its argument.
    unsafe {
        let start = &*start.cast::<Start>();
        let (argument, blocked) = (start.argument.load(Relaxed), start.blocked.load(Relaxed));
        let routine = core::mem::transmute::<usize, Routine>(start.routine.swap(0, Release));
        recruit(blocked);
        routine(argument)
    }
}

#[inline(always)]
fn create(
    routine: Option<Routine>,
    argument: *mut c_void,
    original: impl FnOnce(Option<Routine>, *mut c_void) -> c_int + Copy,
) -> c_int {
    let take = |routine: Routine| {
        let try_take =
            |start: &Start| start.routine.compare_exchange(0, routine as usize, Acquire, Relaxed).is_ok();
        STARTS.take(argument as u64, try_take)
    };
    let Some(start) = routine.filter(|_| is_ready()).and_then(take) else {
        return original(routine, argument);
    };
    let blocked = Thread::current().blocked.load(Relaxed);
    start.argument.store(argument, Relaxed);
    start.blocked.store(blocked, Relaxed);
    let result = original(Some(begin), core::ptr::from_ref(start).cast_mut().cast());
    if result == 0 {
        recruit(blocked);
    } else {
        start.routine.store(0, Release);
    }
    result
}

#[unsafe(no_mangle)]
extern "C-unwind" fn pthread_create(
    thread: *mut pthread_t,
    attributes: *const c_void,
    routine: Option<Routine>,
    argument: *mut c_void,
) -> c_int {
    create(routine, argument, |routine, argument| {
        glibc::pthread_create(thread, attributes, routine, argument)
    })
}

#[unsafe(no_mangle)]
extern "C-unwind" fn thrd_create(
    thread: *mut pthread_t,
    routine: Option<Routine>,
    argument: *mut c_void,
) -> c_int {
    create(routine, argument, |routine, argument| glibc::thrd_create(thread, routine, argument))
}
