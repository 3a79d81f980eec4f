//! Running a workload, and checking its locks meanwhile.

mod batch;
mod kinds;

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use fastrand::Rng;

use crate::costs::{NANOSECOND, Picos, picos};
use crate::mutex::Protocol;
use crate::report::Tally;
use crate::scenario::Objects;
use crate::section::Accesses;
use crate::world::{self, Spawn, catch_up, fail, with};
use crate::{Fault, Group, Operation, Placement, Report, Setup, Workload, memory};

/// How long a lock may go without completing an operation, on top of what the scheduler can explain: half a second,
/// or several of the longest waits that any engine plans.
const PATIENCE: Picos = 500_000_000 * NANOSECOND;
/// How far each think time strays from the mean, in percent, as in the RON paper. Without it threads fall into step.
const THINK_SPREAD: Picos = 15;

/// One lock with its data and its threads.
struct Bench {
    objects: Box<Objects>,
    operation: Operation,
    protocol: Protocol,
    group: Group,
    data: Range<usize>,
    window: Range<Picos>,
    patience: Picos,
    /// The instructions under the lock, and again outside it.
    instructions: Picos,
    delegation: Picos,
    is_occupied: Cell<bool>,
    readers: Cell<usize>,
    /// What a condition variable's consumers wait for, and whether they are to stop.
    has_item: Cell<bool>,
    is_closed: Cell<bool>,
    tally: RefCell<Tally>,
}

pub(crate) fn run(
    setup: &Setup,
    protocol: Protocol,
    workload: &Workload,
    operation: Operation,
) -> Result<Vec<Report>, Fault> {
    workload.check(operation.hold)?;
    operation.kind.check(protocol, workload)?;
    let (batch, fitted) = (workload.batch, setup.machine.fitted());
    let window = workload.window_on(&setup.machine, operation);
    let start = workload.warm_up.unwrap_or(window / 4) * NANOSECOND;
    let threads_per_cpu = workload.threads().div_ceil(setup.machine.cpus()) as Picos;
    // A server may run a section of every thread before any of them returns.
    let work = threads_per_cpu * workload.longest_think() + workload.threads() as Picos * operation.hold;
    let round = threads_per_cpu * setup.costs.time_slice + work * batch as Picos * NANOSECOND;
    let mut data_lines = 0;
    let bench = |&group: &Group| {
        data_lines += group.section.size();
        Rc::new(Bench {
            objects: Objects::new(protocol, operation.kind.primitive()),
            operation,
            protocol,
            group,
            data: data_lines - group.section.size()..data_lines,
            window: start..start + window * NANOSECOND,
            instructions: picos(fitted.instructions / 2.0),
            delegation: picos(fitted.delegation),
            patience: PATIENCE + 2 * round,
            is_occupied: Cell::new(false),
            readers: Cell::new(0),
            has_item: Cell::new(false),
            is_closed: Cell::new(false),
            tally: RefCell::new(Tally::new(group.threads)),
        })
    };
    let benches: Vec<_> = workload.groups.iter().map(bench).collect();
    let members = (0..workload.threads()).flat_map(|member| {
        let having = benches.iter().filter(move |bench| member < bench.group.threads);
        having.map(move |bench| (bench.clone(), member))
    });
    let seats = setup.machine.seats(workload.placement).into_iter().cycle();
    let threads = members.zip(seats).map(|((bench, member), cpu)| Spawn {
        cpu,
        is_pinned: workload.placement != Placement::Scheduled,
        body: Box::new(move || match protocol {
            Protocol::Engine(engine) if batch > 1 => bench.work_in_batches(member, engine, batch),
            _ => bench.work(member),
        }),
    });
    let busy_cpus = world::run(setup, threads.collect(), data_lines)?;
    Ok(benches.iter().map(|bench| bench.tally.borrow().report(window, busy_cpus)).collect())
}

impl Bench {
    /// A thread's life. It ends after the window, so a run ends only if every waiter gets the lock.
    fn work(&self, member: usize) {
        let (mut random, may_elide) = (with(|state| state.random.fork()), world::world().has_transactions);
        let mut accesses = Accesses::holding(self.operation.hold * NANOSECOND);
        let (me, mut number) = (with(|state| state.me), member as u64);
        let mut asked = self.note_progress();
        memory::work(random.u64(..=self.group.think * NANOSECOND));
        while asked < self.window.end {
            self.group.section.draw(&self.data, &mut random, &mut accesses);
            number += 1;
            let reads = self.operation.kind.reads(number);
            if reads {
                accesses.only_read();
            }
            asked = with(|state| {
                if may_elide {
                    state.thread().speculation.copy(&accesses);
                }
                state.now
            });
            let mut runs = 0;
            let was_elided = self.operate(member, reads, &mut || {
                runs += 1;
                with(|state| state.now += if state.me == me { 0 } else { self.delegation });
                if reads { self.shared_section(&accesses, asked) } else { self.section(&accesses, asked) }
            });
            let done = self.note_progress();
            if runs != u32::from(!was_elided) {
                fail(Fault::LostSection { at: done / NANOSECOND });
            }
            if was_elided {
                with(|state| state.now += self.instructions);
                self.begin_section(asked);
            }
            self.finish(member, done, was_elided, &mut random);
        }
        self.close();
    }

    /// Counts an operation, and thinks.
    #[inline]
    fn finish(&self, member: usize, done: Picos, was_elided: bool, random: &mut Rng) {
        if self.window.contains(&done) {
            self.tally.borrow_mut().operation(member, was_elided);
        }
        with(|state| state.now += self.instructions);
        let think = self.group.think * NANOSECOND;
        let spread = think * THINK_SPREAD / 100;
        memory::private_work(think - spread + random.u64(..=2 * spread));
    }

    fn note_progress(&self) -> Picos {
        with(|state| {
            state.watchdog = state.now + self.patience;
            state.now
        })
    }

    /// It may run on another thread than the one that asked, and its costs fall there.
    #[inline]
    fn section(&self, accesses: &Accesses, asked: Picos) {
        self.begin_section(asked);
        if self.readers.get() > 0 {
            fail(Fault::Exclusion { at: with(|state| state.now) / NANOSECOND });
        }
        self.is_occupied.set(true);
        accesses.run();
        with(|state| state.now += self.instructions);
        catch_up();
        self.is_occupied.set(false);
    }

    fn shared_section(&self, accesses: &Accesses, asked: Picos) {
        self.begin_section(asked);
        self.readers.update(|readers| readers + 1);
        accesses.run();
        with(|state| state.now += self.instructions);
        catch_up();
        self.readers.update(|readers| readers - 1);
    }

    #[inline]
    fn begin_section(&self, asked: Picos) {
        let (now, place) = with(|state| (state.now, state.machine.place(state.cpu)));
        if self.is_occupied.get() {
            fail(Fault::Exclusion { at: now / NANOSECOND });
        }
        let mut tally = self.tally.borrow_mut();
        if now >= self.window.start && asked < self.window.end {
            tally.wait(now.saturating_sub(asked) / NANOSECOND);
        }
        if self.window.contains(&now) {
            tally.section(place);
        }
    }
}

#[cfg(test)]
mod tests;
