//! From the counters to the file's text, without allocating and on little stack. Threads may still be counting.

use core::cmp::Reverse;
use core::fmt::{Result, Write};
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use super::{Lock, Site, Tally};
use crate::table::{Key, Waits};

fn list<T>(
    out: &mut dyn Write,
    key: &str,
    items: impl Iterator<Item = T>,
    write: impl Fn(&mut dyn Write, T) -> Result,
) -> Result {
    write!(out, "\"{key}\":[")?;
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

fn contended(waits: Option<&Waits>) -> u64 {
    waits.map_or(0, |waits| {
        waits.histogram.iter().map(|count| count.load(Relaxed)).fold(0, u64::saturating_add)
    })
}

impl Site {
    fn acquisitions(&self) -> u64 {
        self.entered.load(Relaxed).saturating_add(self.contended.load(Relaxed))
    }

    #[inline(never)]
    fn write(&self, out: &mut dyn Write) -> Result {
        let stack = self.stack.iter().map(|frame| frame.load(Relaxed)).take_while(|&frame| frame != 0);
        out.write_char('{')?;
        list(out, "stack", stack, |out, frame| write!(out, "\"{frame:#x}\""))?;
        figure(out, "acquisitions", self.acquisitions())?;
        figure(out, "contended", self.contended.load(Relaxed))?;
        figure(out, "wait_ns", self.wait_ns.load(Relaxed))?;
        out.write_char('}')
    }
}

impl Tally {
    /// Writes the keys `pid`, `elapsed_ns`, `locks` and `other_locks` of a [`Process`](crate::format::Process), as of
    /// the monotonic time `now`. One thread at a time may do so.
    pub fn write_keys(&self, out: &mut dyn Write, pid: u32, now: u64) -> Result {
        let began = self.began().load(Relaxed);
        write!(out, "\"pid\":{pid}")?;
        figure(out, "elapsed_ns", if began == 0 { 0 } else { now.saturating_sub(began) })?;
        let key = |lock: &Lock| Key(lock.entry.key.load(Relaxed));
        let locks = self.0.sorted(&self.0.root().newest_lock, |lock| {
            (
                Reverse((contended(self.0.follow(&lock.waits)), lock.row.acquisitions.load(Relaxed))),
                key(lock).0,
            )
        });
        out.write_char(',')?;
        list(out, "locks", locks, |out, lock| {
            write!(out, "{{\"address\":\"{:#x}\",\"kind\":\"{}\",", key(lock).address(), key(lock).kind())?;
            self.write_counts(out, lock, self.0.follow(&lock.waits))
        })?;
        out.write_str(",\"other_locks\":{")?;
        self.write_counts(out, self.others(), Some(&self.0.root().other_waits))
    }

    /// Writes the rest of a lock's object.
    #[inline(never)]
    fn write_counts(&self, out: &mut dyn Write, lock: &Lock, waits: Option<&Waits>) -> Result {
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
        let histogram = waits.map_or(&[][..], |waits| &waits.histogram);
        if let Some(last) = histogram.iter().rposition(|count| count.load(Relaxed) != 0) {
            out.write_char(',')?;
            list(out, "wait_histogram", histogram[..=last].iter(), |out, count| {
                write!(out, "{}", count.load(Relaxed))
            })?;
        }
        if self.0.follow(&lock.newest_site).is_some() {
            let rank = |site: &Site| Reverse((site.wait_ns.load(Relaxed), site.acquisitions()));
            out.write_char(',')?;
            list(out, "sites", self.0.sorted(&lock.newest_site, rank), |out, site| site.write(out))?;
        }
        out.write_char('}')
    }
}
