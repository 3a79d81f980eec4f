//! The functions that our exports hide.
//!
//! Each function here is the one that the program would have called without us. That is glibc's, unless another
//! library stands between the two of us.

use core::ffi::{CStr, c_char, c_int, c_ulong, c_void};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicPtr};

use libc::{
    __rlimit_resource_t, clockid_t, cpu_set_t, pid_t, pthread_t, rlimit, sighandler_t, sigset_t, size_t,
    timespec, uid_t,
};

use super::barrier::Barrier;
use super::cond::Cond;
use super::mutex::Mutex;
use super::objects;
use super::rwlock::Rwlock;
use super::sem::Sem;
use super::spin::Spinlock;

static ARE_RESOLVED: AtomicBool = AtomicBool::new(false);

/// How a thread starts. `thrd_create`'s routines return an `int`, in the same register.
pub type Routine = unsafe extern "C-unwind" fn(*mut c_void) -> *mut c_void;

/// The function that our export of this name hides. Another copy of this library would only do our work again.
pub fn next_definition(name: &CStr) -> Option<*mut c_void> {
    // glibc comes before us if we were loaded by `dlopen`.
    let objects = objects::after_ours().chain(objects::all().filter(|object| object.is_glibc()));
    objects.filter(|object| !object.is_numalock()).find_map(|object| object.function(name))
}

#[cold]
fn resolve(slot: &AtomicPtr<c_void>, name: &CStr) {
    if let Some(address) = next_definition(name) {
        slot.store(address, Relaxed);
    }
}

macro_rules! c_name {
    ($name:ident) => {
        const {
            match CStr::from_bytes_with_nul(concat!(stringify!($name), "\0").as_bytes()) {
                Ok(name) => name,
                Err(_) => unreachable!(),
            }
        }
    };
}

macro_rules! or_int {
    () => {
        c_int
    };
    ($result:ty) => {
        $result
    };
}

macro_rules! originals {
    ($($name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {
        /// What each slot holds until start-up has filled it in, and afterwards if nobody defines the function.
        mod stand_ins {
            use super::*;
            $(pub extern "C-unwind" fn $name($($argument: $type),*) -> or_int!($($result)?) {
                if !ARE_RESOLVED.load(Acquire) {
                    resolve(&slots::$name, c_name!($name));
                }
                let is_absent = slots::$name.load(Relaxed) == stand_ins::$name as *mut c_void;
                if is_absent { libc::ENOSYS as _ } else { super::$name($($argument),*) }
            })*
        }

        #[expect(non_upper_case_globals)]
        mod slots {
            use super::*;
            $(pub static $name: AtomicPtr<c_void> = AtomicPtr::new(stand_ins::$name as *mut c_void);)*
        }

        pub(super) fn resolve_originals() {
            $(resolve(&slots::$name, c_name!($name));)*
            ARE_RESOLVED.store(true, Release);
        }

        $(#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
        #[inline(always)]
        pub fn $name($($argument: $type),*) -> or_int!($($result)?) {
            type Original = unsafe extern "C-unwind" fn($($type),*) -> or_int!($($result)?);
            // SAFETY: this is the function's signature, and the arguments are what the program gave it.
            unsafe { core::mem::transmute::<*mut c_void, Original>(slots::$name.load(Relaxed))($($argument),*) }
        })*
    };
}

originals! {
    pthread_mutex_init(mutex: *mut Mutex, attributes: *const c_void);
    pthread_spin_init(spinlock: *mut Spinlock, sharing: c_int);
    pthread_rwlock_init(rwlock: *mut Rwlock, attributes: *const c_void);
    pthread_mutex_lock(mutex: &Mutex);
    pthread_mutex_trylock(mutex: &Mutex);
    pthread_mutex_timedlock(mutex: &Mutex, time: Option<&timespec>);
    pthread_mutex_clocklock(mutex: &Mutex, clock: clockid_t, time: Option<&timespec>);
    pthread_mutex_unlock(mutex: &Mutex);
    pthread_spin_lock(spinlock: &Spinlock);
    pthread_spin_trylock(spinlock: &Spinlock);
    pthread_spin_unlock(spinlock: &Spinlock);
    pthread_cond_wait(cond: &Cond, mutex: &Mutex);
    pthread_cond_timedwait(cond: &Cond, mutex: &Mutex, time: Option<&timespec>);
    pthread_cond_clockwait(cond: &Cond, mutex: &Mutex, clock: clockid_t, time: Option<&timespec>);
    pthread_cond_init(cond: *mut Cond, attributes: *const c_void);
    pthread_cond_signal(cond: &Cond);
    pthread_cond_broadcast(cond: &Cond);
    pthread_cond_destroy(cond: &Cond);
    pthread_rwlock_rdlock(rwlock: &Rwlock);
    pthread_rwlock_tryrdlock(rwlock: &Rwlock);
    pthread_rwlock_clockrdlock(rwlock: &Rwlock, clock: clockid_t, time: Option<&timespec>);
    pthread_rwlock_timedrdlock(rwlock: &Rwlock, time: Option<&timespec>);
    pthread_rwlock_wrlock(rwlock: &Rwlock);
    pthread_rwlock_trywrlock(rwlock: &Rwlock);
    pthread_rwlock_clockwrlock(rwlock: &Rwlock, clock: clockid_t, time: Option<&timespec>);
    pthread_rwlock_timedwrlock(rwlock: &Rwlock, time: Option<&timespec>);
    pthread_rwlock_unlock(rwlock: &Rwlock);
    __pthread_rwlock_rdlock(rwlock: &Rwlock);
    __pthread_rwlock_tryrdlock(rwlock: &Rwlock);
    __pthread_rwlock_wrlock(rwlock: &Rwlock);
    __pthread_rwlock_trywrlock(rwlock: &Rwlock);
    __pthread_rwlock_unlock(rwlock: &Rwlock);
    mtx_lock(mutex: &Mutex);
    mtx_trylock(mutex: &Mutex);
    mtx_timedlock(mutex: &Mutex, time: Option<&timespec>);
    mtx_unlock(mutex: &Mutex);
    cnd_wait(cond: &Cond, mutex: &Mutex);
    cnd_timedwait(cond: &Cond, mutex: &Mutex, time: Option<&timespec>);
    cnd_signal(cond: &Cond);
    cnd_broadcast(cond: &Cond);
    cnd_destroy(cond: &Cond);
    sem_init(sem: *mut Sem, is_shared: c_int, value: u32);
    sem_wait(sem: &Sem);
    sem_trywait(sem: &Sem);
    sem_timedwait(sem: &Sem, time: Option<&timespec>);
    sem_clockwait(sem: &Sem, clock: clockid_t, time: Option<&timespec>);
    sem_post(sem: &Sem);
    sem_getvalue(sem: &Sem, value: &mut c_int);
    pthread_barrier_init(barrier: *mut Barrier, attributes: *const c_void, party: u32);
    pthread_barrier_wait(barrier: &Barrier);
    sched_setaffinity(thread: pid_t, bytes: size_t, mask: *const cpu_set_t);
    prctl(option: c_int, a: c_ulong, b: c_ulong, c: c_ulong, d: c_ulong);
    pthread_create(thread: *mut pthread_t, attributes: *const c_void, routine: Option<Routine>, argument: *mut c_void);
    thrd_create(thread: *mut pthread_t, routine: Option<Routine>, argument: *mut c_void);
    pthread_setname_np(thread: pthread_t, name: *const c_char);
    pthread_cancel(thread: pthread_t);
    pthread_sigmask(how: c_int, new: *const sigset_t, old: *mut sigset_t);
    sigprocmask(how: c_int, new: *const sigset_t, old: *mut sigset_t);
    sigaction(signal: c_int, new: *const libc::sigaction, old: *mut libc::sigaction);
    __sigaction(signal: c_int, new: *const libc::sigaction, old: *mut libc::sigaction);
    siginterrupt(signal: c_int, interrupts: c_int);
    signal(signal: c_int, handler: sighandler_t) -> sighandler_t;
    bsd_signal(signal: c_int, handler: sighandler_t) -> sighandler_t;
    __sysv_signal(signal: c_int, handler: sighandler_t) -> sighandler_t;
    sysv_signal(signal: c_int, handler: sighandler_t) -> sighandler_t;
    setuid(user: uid_t);
    seteuid(user: uid_t);
    setreuid(real: uid_t, effective: uid_t);
    setresuid(real: uid_t, effective: uid_t, saved: uid_t);
    setfsuid(user: uid_t);
    chroot(path: *const c_char);
    unshare(flags: c_int);
    setns(namespace: c_int, kind: c_int);
    setrlimit(resource: __rlimit_resource_t, limit: Option<&rlimit>);
    setrlimit64(resource: __rlimit_resource_t, limit: Option<&rlimit>);
    mlockall(flags: c_int);
}
