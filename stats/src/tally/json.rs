//! From the counters to the file's text, without allocating and on little stack. Threads may still be counting.

use core::cmp::Reverse;
use core::fmt::{Result, Write};
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use super::{Claim, Flag, Key, Lock, Name, Site, Stack, Tally, Thread, Waits};
use crate::table::DEPTH;

/// The lists that locks are written in.
#[derive(Clone, Copy, PartialEq)]
enum List {
    Locks,
    KeptLocks,
    Conditions,
}

impl List {
    fn of(lock: &Lock) -> Self {
        match lock.key().kind() {
            "cond" => Self::Conditions,
            _ if lock.has(Flag::Kept) => Self::KeptLocks,
            _ => Self::Locks,
        }
    }
}

#[inline(never)]
fn list<T>(
    out: &mut dyn Write,
    key: &str,
    items: impl Iterator<Item = T>,
    write: impl Fn(&mut dyn Write, T) -> Result,
) -> Result {
    write!(out, ",\"{key}\":[")?;
    for (index, item) in items.enumerate() {
        out.write_str(if index == 0 { "" } else { "," })?;
        write(out, item)?;
    }
    out.write_char(']')
}

#[inline(never)]
fn figure(out: &mut dyn Write, key: &str, value: u64) -> Result {
    write!(out, ",\"{key}\":{value}")
}

/// A figure that is left out if it is zero.
fn optional(out: &mut dyn Write, key: &str, value: u64) -> Result {
    if value == 0 { Ok(()) } else { figure(out, key, value) }
}

#[inline(never)]
fn flag(out: &mut dyn Write, key: &str, is_set: bool) -> Result {
    if is_set { write!(out, ",\"{key}\":true") } else { Ok(()) }
}

#[inline(never)]
fn address(out: &mut dyn Write, address: u64) -> Result {
    write!(out, "\"{address:#x}\"")
}

/// Opens an object that is about a lock.
#[inline(never)]
fn open_with_key(out: &mut dyn Write, key: Key) -> Result {
    write!(out, "{{\"address\":\"{:#x}\",\"kind\":\"{}\"", key.address(), key.kind())
}

#[inline(never)]
fn name(out: &mut dyn Write, key: &str, name: &Name) -> Result {
    let bytes = name.get();
    write!(out, ",\"{key}\":\"")?;
    let valid = bytes.utf8_chunks().flat_map(|chunk| chunk.valid().chars());
    for character in valid.take_while(|&character| character != '\0') {
        match character {
            '"' | '\\' | ..' ' => write!(out, "\\u{:04x}", u32::from(character))?,
            _ => out.write_char(character)?,
        }
    }
    out.write_char('"')
}

/// The waits that ended with the lock.
fn contended(waits: Option<&Waits>) -> u64 {
    waits.map_or(0, |waits| {
        let ended = waits.histogram.iter().map(|count| count.load(Relaxed)).fold(0, u64::saturating_add);
        ended.saturating_sub(waits.timeouts.load(Relaxed))
    })
}

impl Site {
    fn acquisitions(&self) -> u64 {
        self.entered.load(Relaxed).saturating_add(self.contended.load(Relaxed))
    }
}

impl Tally {
    /// Writes the keys of a [`Recording`](crate::recording::Recording) that change, as of the monotonic time `now`.
    /// `is_alive` says whether the thread with some id is still there. One thread at a time may do this.
    pub fn write_keys(
        &self,
        out: &mut dyn Write,
        pid: u32,
        now: u64,
        is_alive: &dyn Fn(u32) -> bool,
    ) -> Result {
        let (root, began) = (self.0.root(), self.began().load(Relaxed));
        write!(out, "\"pid\":{pid}")?;
        figure(out, "elapsed_ns", if began == 0 { 0 } else { now.saturating_sub(began) })?;
        self.write_locks(out, now)?;
        out.write_str(",\"other_locks\":{")?;
        self.write_counts(out, self.others(), Some(&root.other_waits), now)?;
        self.write_sites(out, self.others())?;
        out.write_char('}')?;
        let threads = root.threads.iter().filter_map(|link| self.0.follow(link));
        let involved = threads.filter(|thread| {
            thread.waiting.since.load(Relaxed) != 0
                || thread.held().iter().any(|claim| self.holds(thread, claim))
        });
        list(out, "threads", involved, |out, thread| self.write_thread(out, thread, now, is_alive))?;
        list(out, "stacks", self.0.list(&root.newest_stack), |out, (id, stack)| {
            self.write_stack(out, id, stack)
        })
    }

    #[inline(never)]
    fn write_locks(&self, out: &mut dyn Write, now: u64) -> Result {
        let locks = self.0.sorted(&self.0.root().newest_lock, |lock| {
            (
                Reverse((contended(self.0.follow(&lock.waits)), lock.row.acquisitions.load(Relaxed))),
                lock.key().0,
            )
        });
        for (key, which) in
            &[("locks", List::Locks), ("kept_locks", List::KeptLocks), ("conditions", List::Conditions)]
        {
            list(out, key, locks.clone().filter(|lock| List::of(lock) == *which), |out, lock| {
                open_with_key(out, lock.key())?;
                out.write_char(',')?;
                self.write_counts(out, lock, self.0.follow(&lock.waits), now)?;
                self.write_sites(out, lock)?;
                out.write_char('}')
            })?;
        }
        Ok(())
    }

    #[inline(never)]
    fn write_counts(&self, out: &mut dyn Write, lock: &Lock, waits: Option<&Waits>, now: u64) -> Result {
        let (row, contended, delegated) = (&lock.row, contended(waits), lock.row.delegated.load(Relaxed));
        let of_waits = |field: fn(&Waits) -> &AtomicU64| waits.map_or(0, |waits| field(waits).load(Relaxed));
        // The parts of a live tally are read at different moments.
        write!(out, "\"acquisitions\":{}", row.acquisitions.load(Relaxed).max(contended).max(delegated))?;
        figure(out, "contended", contended)?;
        figure(out, "delegated", delegated)?;
        figure(out, "cross_node", row.cross_node.load(Relaxed))?;
        figure(out, "wait_ns", of_waits(|waits| &waits.total_ns))?;
        figure(out, "wait_max_ns", of_waits(|waits| &waits.max_ns))?;
        figure(out, "hold_ns", row.hold_ns.load(Relaxed))?;
        figure(out, "hold_max_ns", row.hold_max_ns.load(Relaxed))?;
        optional(out, "reads", row.reads.load(Relaxed))?;
        optional(out, "cpus", row.cpus.load(Relaxed).count_ones().into())?;
        optional(out, "threads", row.threads.load(Relaxed).count_ones().into())?;
        optional(out, "timeouts", of_waits(|waits| &waits.timeouts))?;
        optional(out, "failed_tries", of_waits(|waits| &waits.refusals))?;
        optional(out, "uncharged_ns", waits.map_or(0, |waits| waits.debt.owed(now)))?;
        flag(out, "on_glibc", lock.has(Flag::OnGlibc))?;
        flag(out, "released_by_others", lock.has(Flag::Passed))?;
        let histogram = waits.map_or(&[][..], |waits| &waits.histogram);
        let Some(last) = histogram.iter().rposition(|count| count.load(Relaxed) != 0) else { return Ok(()) };
        list(out, "wait_histogram", histogram[..=last].iter(), |out, count| {
            write!(out, "{}", count.load(Relaxed))
        })
    }

    #[inline(never)]
    fn write_sites(&self, out: &mut dyn Write, lock: &Lock) -> Result {
        if self.0.follow(&lock.newest_site).is_none() {
            return Ok(());
        }
        let rank = |site: &Site| Reverse((site.wait_ns.load(Relaxed), site.acquisitions()));
        list(out, "sites", self.0.sorted(&lock.newest_site, rank), |out, site| self.write_site(out, site))
    }

    #[inline(never)]
    fn write_site(&self, out: &mut dyn Write, site: &Site) -> Result {
        write!(out, "{{\"stack_id\":{}", site.stack.0.load(Relaxed))?;
        list(out, "stack", self.frames(self.0.follow(&site.stack)).take(DEPTH), address)?;
        figure(out, "acquisitions", site.acquisitions())?;
        figure(out, "contended", site.contended.load(Relaxed))?;
        figure(out, "wait_ns", site.wait_ns.load(Relaxed))?;
        optional(out, "timeouts", site.timeouts.load(Relaxed))?;
        optional(out, "holds", site.holds.load(Relaxed))?;
        optional(out, "hold_ns", site.hold_ns.load(Relaxed))?;
        optional(out, "hold_max_ns", site.hold_max_ns.load(Relaxed))?;
        optional(out, "caused_ns", site.caused_ns.load(Relaxed))?;
        optional(out, "stalled_ns", site.stalled_ns.load(Relaxed))?;
        if site.thread() != 0 {
            figure(out, "thread", site.thread().into())?;
            name(out, "thread_name", &site.thread_name)?;
        }
        out.write_char('}')
    }

    #[inline(never)]
    fn write_stack(&self, out: &mut dyn Write, id: u32, stack: &Stack) -> Result {
        write!(out, "{{\"id\":{id}")?;
        list(out, "frames", self.frames(Some(stack)), address)?;
        out.write_char('}')
    }

    /// Whether a claim still stands. Another thread may have released the lock, or made a new one in its place.
    fn holds(&self, thread: &Thread, claim: &Claim) -> bool {
        let key = Key(claim.key.load(Relaxed));
        let (lock, is_shared) = (self.find(key), claim.is_shared.load(Relaxed) != 0);
        let is_owner = [0, thread.id.load(Relaxed)].contains(&lock.row.owner.load(Relaxed));
        lock.number() != 0 && (is_shared || is_owner)
    }

    #[inline(never)]
    fn write_thread(
        &self,
        out: &mut dyn Write,
        thread: &Thread,
        now: u64,
        is_alive: &dyn Fn(u32) -> bool,
    ) -> Result {
        let id = thread.id.load(Relaxed);
        let is_alive = is_alive(id);
        write!(out, "{{\"id\":{id}")?;
        name(out, "name", &thread.name)?;
        flag(out, "has_ended", !is_alive)?;
        if is_alive && thread.waiting.since.load(Relaxed) != 0 {
            flag(out, "has_time_limit", thread.is_timed.load(Relaxed) != 0)?;
            out.write_str(",\"waiting\":")?;
            self.write_claim(out, &thread.waiting, now)?;
        }
        let held = thread.held().iter().filter(|claim| self.holds(thread, claim));
        list(out, "holding", held, |out, claim| self.write_claim(out, claim, now))?;
        out.write_char('}')
    }

    #[inline(never)]
    fn write_claim(&self, out: &mut dyn Write, claim: &Claim, now: u64) -> Result {
        let (since, site) = (claim.since.load(Relaxed), self.site_at(claim.site.load(Relaxed)));
        open_with_key(out, Key(claim.key.load(Relaxed)))?;
        out.write_str(",\"caller\":")?;
        address(out, claim.return_address.load(Relaxed))?;
        optional(out, "stack_id", site.map_or(0, |site| site.stack.0.load(Relaxed).into()))?;
        optional(out, "for_ns", if since == 0 { 0 } else { now.saturating_sub(since) })?;
        flag(out, "is_shared", claim.is_shared.load(Relaxed) != 0)?;
        out.write_char('}')
    }
}
