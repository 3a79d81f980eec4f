//! The rows of the report: a lock, or locks that are taken at the same place, with who waited and who made them.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::hash::Hash;

use numalock_stats::format::Address;
use numalock_stats::{histogram, recording};
use serde::Serialize;

use super::deadlock::thread_title;
use super::ledger::{self, Ledger, add, id, id_of, total};
use super::place::Place;
use super::symbols::{Frame, Symbols};
use crate::units::{nanos, number, percent, plural, share};

/// Frames shown of a site at least: the function that locks, and its caller.
const FRAMES: usize = 2;
/// Sites and holders listed of a lock, in text and on the page. JSON has them all.
const SHOWN: usize = 3;

#[derive(Serialize)]
pub struct Lock {
    pub name: String,
    /// Of the lock in the row that was waited for most.
    pub address: Option<Address>,
    kind: Option<String>,
    pub lock_count: usize,
    pub acquisitions: u64,
    pub contended: u64,
    delegated: u64,
    cross_node: u64,
    pub timeouts: u64,
    pub failed_tries: u64,
    pub still_waiting: u64,
    pub on_glibc: bool,
    pub wait_ns: u64,
    wait_p50_ns: u64,
    wait_p99_ns: u64,
    pub wait_max_ns: u64,
    pub hold_ns: u64,
    pub hold_mean_ns: u64,
    hold_max_ns: u64,
    pub wait_histogram: Vec<u64>,
    /// Who waited, the longest first.
    pub sites: Vec<Site>,
    /// Who made them, the worst first.
    pub holders: Vec<Holder>,
    /// The row's lock that was waited for most, or else taken most, without its sites.
    #[serde(skip)]
    pub chief: recording::Lock,
}

#[derive(Serialize)]
pub struct Site {
    frames: Vec<Frame>,
    pub acquisitions: u64,
    contended: u64,
    pub timeouts: u64,
    pub wait_ns: u64,
    /// The whole stack that waited longest here.
    pub stack: Vec<Frame>,
    #[serde(skip)]
    pub place: Place,
}

/// A function that held a lock, or a thread that came to a barrier.
#[derive(Clone, Serialize)]
pub struct Holder {
    #[serde(rename = "frames")]
    pub place: Place,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thread: Option<String>,
    pub caused_ns: u64,
    pub stalled_ns: u64,
    pub holds: u64,
    pub hold_ns: u64,
    pub hold_max_ns: u64,
    /// The whole stack that caused the most waiting.
    pub stack: Vec<Frame>,
}

/// The items by key, in the order in which the keys first come.
fn partition<T, K: Hash + Eq>(items: impl IntoIterator<Item = T>, key: impl Fn(&T) -> K) -> Vec<Vec<T>> {
    let (mut parts, mut index) = (Vec::<Vec<T>>::new(), HashMap::new());
    for item in items {
        let at = *index.entry(key(&item)).or_insert(parts.len());
        parts.resize_with(parts.len().max(at + 1), Vec::new);
        parts[at].push(item);
    }
    parts
}

fn heat(lock: &recording::Lock) -> Reverse<[u64; 3]> {
    Reverse([lock.wait_ns, lock.contended, lock.acquisitions])
}

/// The locks that did anything, in rows, the hottest first in each. Locks on the heap, or in one array, share a row if
/// some place takes both.
pub fn group<'a>(ledger: &'a Ledger, symbols: &Symbols) -> Vec<Vec<&'a recording::Lock>> {
    let all = ledger.recording.locks.iter().chain([&ledger.recording.other_locks]);
    let mut locks: Vec<_> =
        all.filter(|lock| lock.acquisitions | lock.wait_ns | lock.failed_tries != 0).collect();
    locks.sort_by_key(|lock| heat(lock));
    let mut leaders: Vec<_> = (0..locks.len()).collect();
    let leader = |leaders: &mut [usize], mut index: usize| {
        while leaders[index] != index {
            leaders[index] = leaders[leaders[index]];
            index = leaders[index];
        }
        index
    };
    let mut first_at = HashMap::new();
    for (index, lock) in locks.iter().enumerate() {
        let Some(address) = lock.address else { continue };
        let variable = symbols.variable(address).map(|(name, _)| name);
        for site in lock.sites.iter().filter(|site| !site.stack.is_empty()) {
            let key = (id(lock).1, variable.clone(), symbols.place(&site.stack));
            let pair = [index, *first_at.entry(key).or_insert(index)].map(|each| leader(&mut leaders, each));
            leaders[pair[0].max(pair[1])] = pair[0].min(pair[1]);
        }
    }
    let led = locks.into_iter().enumerate().map(|(index, lock)| (leader(&mut leaders, index), lock));
    let rows = partition(led, |(leader, _)| *leader).into_iter();
    let mut rows: Vec<Vec<_>> = rows.map(|row| row.into_iter().map(|(_, lock)| lock).collect()).collect();
    rows.sort_by_cached_key(|row| Reverse([0, 1, 2].map(|figure| total(row, |lock| heat(lock).0[figure]))));
    rows
}

fn sum(members: &[&recording::Lock]) -> recording::Lock {
    let mut sum = recording::Lock::default();
    for member in members {
        let mut member = without_sites(member);
        ledger::counts(&mut sum)
            .into_iter()
            .zip(ledger::counts(&mut member))
            .for_each(|(sum, more)| add(sum, *more));
        sum.wait_max_ns = sum.wait_max_ns.max(member.wait_max_ns);
        sum.hold_max_ns = sum.hold_max_ns.max(member.hold_max_ns);
        sum.wait_histogram.resize(sum.wait_histogram.len().max(member.wait_histogram.len()), 0);
        sum.wait_histogram.iter_mut().zip(member.wait_histogram).for_each(|(sum, more)| add(sum, more));
    }
    sum
}

fn without_sites(lock: &recording::Lock) -> recording::Lock {
    let mut copy = lock.clone();
    copy.sites = Vec::new();
    copy
}

impl Lock {
    /// The headings over a lock's rank, name and [`Lock::figures`]; `>` marks a number.
    pub const HEADINGS: [&str; 12] = [
        ">#",
        "lock",
        "kind",
        ">acquired",
        ">contended",
        ">wait",
        ">p99 wait",
        ">max wait",
        ">held",
        ">mean hold",
        ">cross-node",
        ">delegated",
    ];
    /// The columns that a narrow terminal does without, the least missed first.
    pub const SPARE_COLUMNS: [usize; 6] = [11, 10, 6, 8, 2, 4];

    pub fn new(members: &[&recording::Lock], ledger: &Ledger, symbols: &Symbols) -> Self {
        let (all, chief) = (sum(members), members[0]);
        let recorded = || members.iter().flat_map(|lock| &lock.sites).filter(|site| !site.stack.is_empty());
        let sites = sites(recorded(), symbols);
        let name = match (chief.address, sites.first()) {
            (None, _) if std::ptr::eq(chief, &ledger.recording.other_locks) => {
                "(locks beyond the table, together)".into()
            }
            (None, _) => "(unnamed)".into(),
            (Some(address), Some(site)) if members.len() > 1 => {
                let home = symbols.variable(address).map_or_else(|| site.place.outermost(), |(name, _)| name);
                format!("{} locks in {home}", members.len())
            }
            (Some(address), _) => symbols.lock_name(address),
        };
        let quantile = |share| histogram::quantile(&all.wait_histogram, all.wait_max_ns, share);
        let waiting = ledger.waiters().filter(|(_, wait)| members.iter().any(|lock| id(lock) == id_of(wait)));
        Self {
            name,
            address: chief.address,
            kind: chief.kind.clone(),
            lock_count: members.len(),
            acquisitions: all.acquisitions,
            contended: all.contended,
            delegated: all.delegated,
            cross_node: all.cross_node,
            timeouts: all.timeouts,
            failed_tries: all.failed_tries,
            still_waiting: waiting.count() as u64,
            on_glibc: chief.on_glibc,
            wait_ns: all.wait_ns,
            wait_p50_ns: quantile(0.5),
            wait_p99_ns: quantile(0.99),
            wait_max_ns: all.wait_max_ns,
            hold_ns: all.hold_ns,
            hold_mean_ns: all.hold_ns / all.acquisitions.max(1),
            hold_max_ns: all.hold_max_ns,
            wait_histogram: all.wait_histogram,
            sites,
            holders: holders(recorded(), symbols),
            chief: without_sites(chief),
        }
    }

    pub fn kind(&self) -> &str {
        self.kind.as_deref().unwrap_or_default()
    }

    pub fn figures(&self) -> [String; 9] {
        let of_all = |count| percent(share(count, self.acquisitions));
        [
            number(self.acquisitions as f64),
            of_all(self.contended),
            nanos(self.wait_ns),
            nanos(self.wait_p99_ns),
            nanos(self.wait_max_ns),
            nanos(self.hold_ns),
            nanos(self.hold_mean_ns),
            of_all(self.cross_node),
            of_all(self.delegated),
        ]
    }

    /// The chief sites, and a line about the rest if there are any.
    pub fn chief_sites(&self) -> (&[Site], Option<String>) {
        let (chief, rest) = self.sites.split_at(self.sites.len().min(SHOWN));
        (chief, (!rest.is_empty()).then(|| format!("and {}", plural(rest.len(), "other place"))))
    }

    /// The chief holders that made others wait.
    pub fn culprits(&self) -> impl Iterator<Item = &Holder> {
        self.holders.iter().take(SHOWN).filter(|holder| holder.caused_ns != 0)
    }
}

impl Site {
    /// The headings over [`Site::figures`].
    pub const HEADINGS: [&str; 2] = [">wait", ">acquired"];

    pub fn figures(&self) -> [String; 2] {
        [nanos(self.wait_ns), number(self.acquisitions as f64)]
    }

    pub fn description(&self) -> String {
        if self.place.depth() > 1 {
            return self.place.to_string();
        }
        self.frames.iter().map(Frame::to_string).collect::<Vec<_>>().join(", from ")
    }
}

impl Holder {
    /// The headings over [`Holder::figures`].
    pub const HEADINGS: [&str; 3] = [">caused wait", ">mean hold", ">max hold"];

    pub fn mean_ns(&self) -> u64 {
        self.hold_ns / self.holds.max(1)
    }

    pub fn figures(&self) -> [String; 3] {
        let if_held = |time| if self.holds == 0 { String::new() } else { nanos(time) };
        [nanos(self.caused_ns), if_held(self.mean_ns()), if_held(self.hold_max_ns)]
    }

    pub fn description(&self) -> String {
        self.thread
            .as_ref()
            .map_or_else(|| self.place.to_string(), |thread| format!("{thread} in {}", self.place))
    }
}

type Recorded<'a> = &'a recording::Site;

/// One site for each place that reads the same.
fn sites<'a>(recorded: impl Iterator<Item = Recorded<'a>>, symbols: &Symbols) -> Vec<Site> {
    let shown = |site: &Recorded| {
        let depth = symbols.place(&site.stack).depth();
        let frames = symbols.frames(&site.stack);
        let own = frames
            .iter()
            .enumerate()
            .take_while(|(at, frame)| *at < depth || (*at < FRAMES && !frame.is_runtime));
        own.map(|(_, frame)| frame.clone()).collect::<Vec<_>>()
    };
    let merge = |mut same: Vec<Recorded>| {
        same.sort_by_key(|site| Reverse((site.wait_ns, site.acquisitions)));
        Site {
            frames: shown(&same[0]),
            acquisitions: total(&same, |site| site.acquisitions),
            contended: total(&same, |site| site.contended),
            timeouts: total(&same, |site| site.timeouts),
            wait_ns: total(&same, |site| site.wait_ns),
            stack: symbols.frames(&same[0].stack).to_vec(),
            place: Place::clone(&symbols.place(&same[0].stack)),
        }
    };
    let active = recorded.filter(|site| site.acquisitions | site.wait_ns != 0);
    let mut sites: Vec<_> = partition(active, shown).into_iter().map(merge).collect();
    sites.sort_by_cached_key(|site| (Reverse((site.wait_ns, site.acquisitions)), site.description()));
    sites
}

/// One holder for each place, and at a barrier for each thread.
fn holders<'a>(recorded: impl Iterator<Item = Recorded<'a>>, symbols: &Symbols) -> Vec<Holder> {
    let merge = |mut same: Vec<Recorded>| {
        same.sort_by_key(|site| Reverse((site.caused_ns, site.hold_ns)));
        Holder {
            place: Place::clone(&symbols.place(&same[0].stack)),
            thread: (same[0].thread != 0).then(|| thread_title(same[0].thread, &same[0].thread_name)),
            caused_ns: total(&same, |site| site.caused_ns),
            stalled_ns: total(&same, |site| site.stalled_ns),
            holds: total(&same, |site| site.holds),
            hold_ns: total(&same, |site| site.hold_ns),
            hold_max_ns: same.iter().map(|site| site.hold_max_ns).max().unwrap_or_default(),
            stack: symbols.frames(&same[0].stack).to_vec(),
        }
    };
    let active = recorded.filter(|site| site.hold_ns | site.caused_ns != 0);
    let parts =
        partition(active, |site| (site.thread, (site.thread == 0).then(|| symbols.place(&site.stack))));
    let mut holders: Vec<_> = parts.into_iter().map(merge).collect();
    holders.sort_by_cached_key(|holder| (Reverse((holder.caused_ns, holder.hold_ns)), holder.description()));
    holders
}
