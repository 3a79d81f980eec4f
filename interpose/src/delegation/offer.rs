//! A thread's offer of its critical section, with the side stack on which it waits, or serves.
//!
//! | Phase | Meaning | Next |
//! | --- | --- | --- |
//! | `FREE` | In the pool | `OFFERED` |
//! | `OFFERED` | A server may start the section | `RUNNING`, `WITHDRAWN`, `FREE` |
//! | `WITHDRAWN` | None may, because a signal handler has run on the thread's stack | `FREE` |
//! | `RUNNING` | A server has the thread's stack and storage | `RECALLING`, `ENDED` |
//! | `RECALLING` | The same, and the client is sending it a signal | `RECALLED`, `RUNNING` |
//! | `RECALLED` | The signal is on its way | `ENDED` |
//! | `ENDED` | The server has given them back | `FREE` |

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicI32, AtomicPtr, AtomicU32, AtomicUsize};

use numalock_core::delegate::{Ending, Section};
use numalock_core::engines::Entry;
use numalock_core::memory::{Link, Padded, Pool};
use numalock_core::platform::{Linux, Platform, SECOND, Timeout, system_call};
use numalock_core::word::Lock;

use super::context;
use super::signals::{self, Postponed};
use super::thread::{Thread, in_order};
use crate::glibc;
use crate::startup::route;

const FREE: u32 = 0;
const OFFERED: u32 = 1;
const WITHDRAWN: u32 = 2;
const RUNNING: u32 = 3;
const RECALLING: u32 = 4;
const RECALLED: u32 = 5;
const ENDED: u32 = 6;

/// The bytes of a side stack: room for the engine, two of the largest signal frames, and a handler that the
/// program has installed behind our back. Usually one page of it is touched.
const STACK_BYTES: usize = 64 << 10;
/// The unmapped bytes under it.
const GUARD_BYTES: usize = 4096;
/// The pool stops growing once it has this many offers for each CPU. Each stack is two mappings for good, which
/// every fork copies and which count against `vm.max_map_count`.
const OFFERS_PER_CPU: usize = 32;
/// How long a section may keep a server. It may be spinning until the server's thread does something.
const PATIENCE: Timeout = Timeout::After(SECOND);

// SAFETY: an empty pool is zeroes.
static OFFERS: Pool<Linux, Offer> = unsafe { core::mem::zeroed() };

/// What only its own thread writes.
#[derive(Default)]
struct Own {
    thread: AtomicPtr<Thread>,
    thread_id: AtomicI32,
    /// The thread's context while it runs another's section.
    as_server: AtomicUsize,
    /// Whether that section reached its unlock.
    has_finished: AtomicBool,
    postponed: Postponed,
}

#[derive(Default)]
#[repr(C, align(128))]
pub struct Offer {
    phase: AtomicU32,
    /// The context of the section while nobody is running it.
    section: AtomicUsize,
    /// The offer of the thread that serves this one.
    server: Link<Linux, Offer>,
    /// The top of the side stack, or 0.
    stack: AtomicUsize,
    own: Padded<Own>,
}

fn map_stack() -> Option<usize> {
    let map = |address, bytes, protection: i32, flags: i32| {
        let flags = flags | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_STACK;
        // SAFETY: the kernel picks the first address, and the second lies in that mapping.
        let result = unsafe {
            system_call(libc::SYS_mmap, [address, bytes, protection as usize, flags as usize, usize::MAX, 0])
        };
        usize::try_from(result).ok()
    };
    let guard = map(0, GUARD_BYTES + STACK_BYTES, libc::PROT_NONE, 0)?;
    let bottom = map(guard + GUARD_BYTES, STACK_BYTES, libc::PROT_READ | libc::PROT_WRITE, libc::MAP_FIXED);
    if bottom.is_none() {
        // SAFETY: nothing refers to these pages.
        unsafe { system_call(libc::SYS_munmap, [guard, GUARD_BYTES + STACK_BYTES, 0, 0, 0, 0]) };
    }
    Some(bottom? + STACK_BYTES)
}

fn yield_cpu() {
    // SAFETY: it takes no arguments.
    unsafe { system_call(libc::SYS_sched_yield, [0; 6]) };
}

impl Offer {
    fn change(&self, from: u32, to: u32) -> Result<u32, u32> {
        self.phase.compare_exchange(from, to, AcqRel, Acquire)
    }

    /// `None` if offers or memory have run out.
    pub fn take(me: &Thread) -> Option<&'static Self> {
        let try_take = |offer: &Self| offer.change(FREE, OFFERED).is_ok();
        let last = me.last_offer.load(Relaxed).filter(|last| try_take(last));
        let offer = last.or_else(|| {
            let enough = OFFERS_PER_CPU * Linux::settings().cpus();
            let try_take = |offer: &Self| offer.phase.load(Relaxed) == FREE && try_take(offer);
            OFFERS.take_among(enough, Linux::cpu() as u64 ^ Linux::now(), try_take)
        })?;
        if offer.stack.load(Relaxed) == 0 {
            let Some(top) = map_stack() else {
                offer.phase.store(FREE, Release);
                return None;
            };
            offer.stack.store(top, Relaxed);
        }
        me.last_offer.store(Some(offer), Relaxed);
        offer.own.thread.store(core::ptr::from_ref(me).cast_mut(), Relaxed);
        offer.own.thread_id.store(glibc::thread_id(), Relaxed);
        Some(offer)
    }

    /// Puts the offer to the engine. Returns, with the lock held, on this thread or on a server.
    pub fn make(&'static self, lock: Lock<Linux>) -> Entry {
        let me = Thread::current();
        me.offer.store(Some(self), Relaxed);
        in_order();
        // Whatever the outcome, the thread goes on from where the section has got to.
        let request = move || _ = (route::engine().delegate)(lock, self);
        // SAFETY: the stack is this offer's, and `leave` saves the section before the server answers.
        unsafe { context::step_aside(&self.section, self.stack.load(Relaxed), request) };
        let Some(server) = self.server() else {
            self.close(me);
            return Entry::Waited;
        };
        me.away.store(lock.address(), Relaxed);
        in_order();
        // A signal that came before the section could leave has stopped the catching of system calls.
        if server.postponed().is_set() || self.phase.load(Relaxed) != RUNNING {
            go_home();
            return Entry::Waited;
        }
        Entry::Delegated
    }

    /// Back on the thread's own stack, and on its own kernel thread.
    fn close(&self, me: &Thread) {
        me.offer.store(None, Relaxed);
        in_order();
        let free = || self.phase.store(FREE, Release);
        if self.postponed().is_set() { self.postponed().deliver(free) } else { free() }
    }

    /// The offer of the thread that is running the section now.
    pub fn server(&self) -> Option<&'static Self> {
        let is_away = matches!(self.phase.load(Acquire), RUNNING | RECALLING | RECALLED);
        if is_away { self.server.load(Relaxed) } else { None }
    }

    /// The offer's thread. Only while that is making the offer.
    pub fn thread(&self) -> &Thread {
        // SAFETY: a thread does not end in the middle of a request.
        unsafe { &*self.own.thread.load(Relaxed) }
    }

    pub fn postponed(&self) -> &Postponed {
        &self.own.postponed
    }

    pub fn is_on_side_stack(&self, address: usize) -> bool {
        self.stack.load(Relaxed).wrapping_sub(address) <= STACK_BYTES
    }

    /// Makes sure that no server starts the section. Returns `false` if one has.
    pub fn withdraw(&self) -> bool {
        matches!(self.change(OFFERED, WITHDRAWN), Ok(_) | Err(WITHDRAWN))
    }

    /// Runs `work` on the thread's own stack, where a garbage collector or an unwinder expects a handler to be.
    /// Only on that thread, after the offer has been withdrawn.
    pub fn on_own_stack(&self, work: impl FnOnce() + Copy) {
        if self.is_on_side_stack(context::stack_pointer()) {
            // SAFETY: the thread has stepped aside, and no server will resume it.
            unsafe { context::call_from(&self.section, work) }
        } else {
            work();
        }
    }

    /// For the server. A recall must have arrived before the thread is the program's again, where it would
    /// interrupt some system call.
    fn end(&self) {
        while let Err(phase) = self.change(RUNNING, ENDED) {
            yield_cpu();
            if phase == RECALLED {
                return self.phase.store(ENDED, Release);
            }
        }
    }
}

/// The offer of a thread that the engine has made its server.
fn own_offer(me: &Thread) -> &'static Offer {
    me.offer.load(Relaxed).expect("only a thread that has made an offer serves")
}

// SAFETY: the program's code runs in another context, and only a cancelled server's own handler unwinds.
unsafe impl Section for Offer {
    fn run(&self) -> Ending {
        let me = Thread::current();
        let mine = own_offer(me);
        me.is_serving.store(true, Relaxed);
        in_order();
        self.server.store(Some(mine), Relaxed);
        if self.change(OFFERED, RUNNING).is_err() {
            return Ending::Declined;
        }
        me.catches_calls.store(true, Relaxed);
        // SAFETY: the client has stepped aside, and leaves its stack and storage alone until the phase ends.
        unsafe { context::switch(&mine.own.as_server, self.section.load(Relaxed)) };
        me.catches_calls.store(false, Relaxed);
        self.end();
        if mine.own.has_finished.load(Relaxed) { Ending::Finished } else { Ending::WentHome }
    }

    fn after_serving(&self) {
        self.thread().is_serving.store(false, Relaxed);
        in_order();
        if self.postponed().is_set() {
            self.withdraw();
            self.on_own_stack(|| self.postponed().deliver(|| ()));
        }
    }

    fn patience(&self) -> Timeout {
        PATIENCE
    }

    fn hurry(&self) {
        if self.change(RUNNING, RECALLING).is_ok() {
            let recall = |server: &Self| signals::recall(server.own.thread_id.load(Relaxed));
            self.phase.store(
                if self.server.load(Relaxed).is_some_and(recall) { RECALLED } else { RUNNING },
                Release,
            );
        }
    }
}

/// Gives the server its thread back, and returns on the section's own. Returns `false` at once if a signal has
/// just sent the section home.
pub fn leave(me: &Thread, ending: Ending) -> bool {
    // One instruction, so that a signal comes either before or after.
    if me.away.swap(0, AcqRel) == 0 {
        return false;
    }
    let offer = own_offer(me);
    let server = &offer.server.load(Relaxed).expect("a section that is away has a server").own;
    server.has_finished.store(ending == Ending::Finished, Relaxed);
    // SAFETY: the server saved that context when it started the section.
    unsafe { context::switch(&offer.section, server.as_server.load(Relaxed)) };
    me.note_return(ending != Ending::Finished);
    offer.close(me);
    true
}

/// Returns on the calling code's own kernel thread.
pub fn go_home() {
    let me = Thread::current();
    // A client that waits on its side stack sees its section's `away`.
    let is_waiting =
        || me.offer.load(Relaxed).is_some_and(|offer| offer.is_on_side_stack(context::stack_pointer()));
    if me.away.load(Relaxed) != 0 && !is_waiting() {
        leave(me, Ending::WentHome);
    }
}
