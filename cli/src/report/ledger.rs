//! The figures of one process, with what was still going on counted as if it had just ended.

use std::collections::HashMap;

use numalock_stats::format::Address;
use numalock_stats::histogram::{self, BUCKETS};
use numalock_stats::recording::{Claim, Lock, Recording, Site, Thread};

/// A lock's address and kind.
pub type Id<'a> = (Option<Address>, &'a str);

pub fn id(lock: &Lock) -> Id<'_> {
    (lock.address, lock.kind.as_deref().unwrap_or_default())
}

pub fn id_of(claim: &Claim) -> Id<'_> {
    (Some(claim.address), &claim.kind)
}

pub fn add(sum: &mut u64, more: u64) {
    *sum = sum.saturating_add(more);
}

pub fn total<T>(items: impl IntoIterator<Item = T>, figure: impl Fn(T) -> u64) -> u64 {
    items.into_iter().map(figure).fold(0, u64::saturating_add)
}

/// The counts of a lock that only grow.
pub fn counts(lock: &mut Lock) -> [&mut u64; 9] {
    let Lock {
        acquisitions,
        contended,
        delegated,
        cross_node,
        wait_ns,
        hold_ns,
        reads,
        timeouts,
        failed_tries,
        ..
    } = lock;
    [acquisitions, contended, delegated, cross_node, wait_ns, hold_ns, reads, timeouts, failed_tries]
}

fn site_counts(site: &mut Site) -> [&mut u64; 8] {
    let Site { acquisitions, contended, wait_ns, timeouts, holds, hold_ns, caused_ns, stalled_ns, .. } = site;
    [acquisitions, contended, wait_ns, timeouts, holds, hold_ns, caused_ns, stalled_ns]
}

pub struct Ledger {
    /// All locks and condition variables are in `locks`, and every site has its whole stack.
    pub recording: Recording,
    stacks: HashMap<u32, Vec<Address>>,
    index: HashMap<(Option<Address>, String), usize>,
}

impl Ledger {
    pub fn new(mut recording: Recording) -> Self {
        let stacks: HashMap<_, _> =
            recording.stacks.drain(..).map(|stack| (stack.id, stack.frames)).collect();
        let Recording { locks, kept_locks, conditions, other_locks, .. } = &mut recording;
        locks.extend(kept_locks.drain(..).chain(conditions.drain(..)));
        for lock in locks.iter_mut().chain([other_locks]) {
            lock.wait_histogram.truncate(BUCKETS);
            for site in &mut lock.sites {
                stacks.get(&site.stack_id).inspect(|whole| site.stack.clone_from(whole));
            }
        }
        let index = locks.iter().map(|lock| (lock.address, id(lock).1.into())).zip(0..).collect();
        let mut ledger = Self { recording, stacks, index };
        ledger.count_unfinished();
        let Recording { locks, other_locks, .. } = &mut ledger.recording;
        locks.iter_mut().chain([other_locks]).for_each(limit_charges);
        ledger
    }

    fn position(&self, (address, kind): Id) -> Option<usize> {
        self.index.get(&(address, kind.into())).copied()
    }

    pub fn lock(&self, id: Id) -> Option<&Lock> {
        self.position(id).map(|index| &self.recording.locks[index])
    }

    /// The threads that wait, each with its wait.
    pub fn waiters(&self) -> impl Iterator<Item = (&Thread, &Claim)> {
        self.recording.threads.iter().filter_map(|thread| Some((thread, thread.waiting.as_ref()?)))
    }

    /// The threads that hold a lock, each with its hold.
    pub fn holders<'a>(&'a self, lock: Id<'a>) -> impl Iterator<Item = (&'a Thread, &'a Claim)> {
        let holds = move |thread: &'a Thread| {
            Some((thread, thread.holding.iter().rfind(|held| id_of(held) == lock)?))
        };
        self.recording.threads.iter().filter_map(holds)
    }

    /// The stack of a wait or a hold. Of most holds only the innermost call is known. The lock's other stacks through
    /// that call then add what they agree on, or those of them that are most like the one that the thread waits in.
    pub fn stack_of(&self, thread: &Thread, claim: &Claim) -> Vec<Address> {
        if let Some(stack) = self.stacks.get(&claim.stack_id) {
            return stack.clone();
        }
        let now = thread.waiting.as_ref().and_then(|wait| self.stacks.get(&wait.stack_id));
        let likeness = |stack: &[Address]| {
            stack
                .iter()
                .rev()
                .zip(now.into_iter().flatten().rev())
                .take_while(|(one, other)| one == other)
                .count()
        };
        let sites = self.lock(id_of(claim)).into_iter().flat_map(|lock| &lock.sites);
        let candidates = sites.map(|site| &*site.stack).filter(|stack| stack.first() == Some(&claim.caller));
        let best = candidates.clone().map(likeness).max();
        let agreed = candidates.filter(|stack| Some(likeness(stack)) == best).reduce(|agreed, stack| {
            &agreed[..agreed.iter().zip(stack).take_while(|(one, other)| one == other).count()]
        });
        agreed.map_or_else(|| vec![claim.caller], Vec::from)
    }

    /// Adds a site for each wait that had not ended, and for each hold that it was waiting behind.
    fn count_unfinished(&mut self) {
        let site_of = |thread, claim: &Claim| {
            let mut site = Site::default();
            (site.stack, site.stack_id) = (self.stack_of(thread, claim), claim.stack_id);
            site
        };
        let (mut added, mut longest) = (Vec::new(), HashMap::<usize, u64>::new());
        for (thread, wait) in self.waiters() {
            let mut site = site_of(thread, wait);
            site.wait_ns = wait.for_ns;
            let index = self.position(id_of(wait));
            index.inspect(|&index| {
                _ = longest.entry(index).and_modify(|ns| *ns = wait.for_ns.max(*ns)).or_insert(wait.for_ns)
            });
            added.push((index, site));
        }
        for (index, lock) in
            self.recording.locks.iter().enumerate().filter(|(_, lock)| lock.uncharged_ns != 0)
        {
            let holders: Vec<_> = self.holders(id(lock)).collect();
            for (thread, held) in &holders {
                let mut site = site_of(thread, held);
                let at_least = || longest.get(&index).map_or(0, |&wait| wait.min(lock.uncharged_ns));
                site.hold_ns = if held.for_ns == 0 { at_least() } else { held.for_ns };
                (site.holds, site.hold_max_ns) = (1, site.hold_ns);
                site.caused_ns = lock.uncharged_ns / holders.len() as u64;
                site.stalled_ns = if site.hold_ns >= Site::STALL_NS { site.caused_ns } else { 0 };
                added.push((Some(index), site));
            }
        }
        for (index, site) in added {
            let lock =
                index.map_or(&mut self.recording.other_locks, |index| &mut self.recording.locks[index]);
            add(&mut lock.wait_ns, site.wait_ns);
            add(&mut lock.hold_ns, site.hold_ns);
            lock.wait_max_ns = lock.wait_max_ns.max(site.wait_ns);
            lock.hold_max_ns = lock.hold_max_ns.max(site.hold_ns);
            lock.sites.push(site);
        }
    }

    /// Leaves only what has happened since `earlier`, which is of the same process.
    pub fn subtract(&mut self, earlier: &Self) {
        let span = self.recording.elapsed_ns.saturating_sub(earlier.recording.elapsed_ns);
        self.recording.elapsed_ns = span;
        for lock in &mut self.recording.locks {
            earlier.lock(id(lock)).inspect(|before| subtract(lock, before, span));
        }
        subtract(&mut self.recording.other_locks, &earlier.recording.other_locks, span);
    }
}

/// Holders cannot have caused more waiting than there was. They may have been charged with a little more, since a waiter
/// counts as waiting from when it reads the clock until it has noted the end.
fn limit_charges(lock: &mut Lock) {
    let charged: u128 = lock.sites.iter().map(|site| u128::from(site.caused_ns)).sum();
    for site in &mut lock.sites {
        if charged > lock.wait_ns.into() {
            site.caused_ns = (u128::from(site.caused_ns) * u128::from(lock.wait_ns) / charged) as u64;
        }
        site.stalled_ns = site.stalled_ns.min(site.caused_ns);
    }
}

fn take_away<const N: usize>(from: [&mut u64; N], earlier: [&mut u64; N]) {
    from.into_iter().zip(earlier).for_each(|(figure, before)| *figure = figure.saturating_sub(*before));
}

/// One site for each stack and thread.
fn by_stack(sites: Vec<Site>) -> HashMap<(Vec<Address>, u32), Site> {
    let mut merged = HashMap::<_, Site>::new();
    for mut site in sites {
        let key = (site.stack.clone(), site.thread);
        if let Some(mut twin) = merged.remove(&key) {
            site.hold_max_ns = site.hold_max_ns.max(twin.hold_max_ns);
            site_counts(&mut site)
                .into_iter()
                .zip(site_counts(&mut twin))
                .for_each(|(sum, more)| add(sum, *more));
        }
        merged.insert(key, site);
    }
    merged
}

/// A maximum cannot be subtracted, so each is cut down to what the rest allows.
fn subtract(lock: &mut Lock, before: &Lock, span: u64) {
    let mut before = before.clone();
    take_away(counts(lock), counts(&mut before));
    let histograms = lock.wait_histogram.iter_mut().zip(&before.wait_histogram);
    histograms.for_each(|(count, before)| *count = count.saturating_sub(*before));
    if lock.wait_max_ns == before.wait_max_ns
        && let Some(last) = lock.wait_histogram.iter().rposition(|&count| count != 0)
    {
        lock.wait_max_ns = lock.wait_max_ns.min(histogram::floor(last + 1));
    }
    lock.wait_max_ns = lock.wait_max_ns.min(lock.wait_ns).min(span);
    let mut earlier = by_stack(before.sites);
    for (key, mut site) in by_stack(std::mem::take(&mut lock.sites)) {
        if let Some(before) = earlier.get_mut(&key) {
            take_away(site_counts(&mut site), site_counts(before));
        }
        site.hold_max_ns = site.hold_max_ns.min(site.hold_ns);
        lock.sites.push(site);
    }
    lock.hold_max_ns = lock.hold_max_ns.min(lock.hold_ns);
    limit_charges(lock);
}
