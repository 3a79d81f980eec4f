//! Threads that wait for each other in a circle.
//!
//! Only what cannot end by itself counts: a wait without a time limit, for a lock that none but its holder releases.

use std::collections::HashMap;

use numalock_stats::format::Address;
use numalock_stats::recording::{Claim, Thread};
use serde::Serialize;

use super::ledger::{Ledger, id_of};
use super::place::Place;
use super::symbols::Symbols;

/// A wait is believed once it has lasted this many nanoseconds. Threads are read one after another, but those that all
/// began to wait this long before were surely waiting at the same time.
pub const SETTLED: u64 = 100_000_000;
/// The kinds of lock that have a holder.
const OWNED: [&str; 3] = ["mutex", "spin", "rwlock"];

/// One thread of a circle. It waits for the next.
#[derive(Serialize)]
pub struct Link {
    thread: u32,
    thread_name: String,
    /// The lock that the thread before it wants, and where this one took it. A writer that is merely ahead of a reader
    /// holds none.
    pub holds: Option<String>,
    pub taken_in: Option<Place>,
    pub waits_for: String,
    #[serde(skip)]
    pub address: Address,
    pub waits_in: Place,
    pub wait_ns: u64,
}

pub fn thread_title(id: u32, name: &str) -> String {
    if name.is_empty() { format!("thread {id}") } else { format!("thread {name} ({id})") }
}

impl Link {
    pub fn thread(&self) -> String {
        thread_title(self.thread, &self.thread_name)
    }

    pub fn lines(&self) -> Vec<String> {
        let held = self
            .holds
            .iter()
            .zip(&self.taken_in)
            .map(|(lock, place)| format!("holds {lock}, taken in {place}"));
        held.chain([format!("waits for {} in {}", self.waits_for, self.waits_in)]).collect()
    }
}

/// A thread that another waits for, by its place among the stuck ones, and the hold that is in the way.
type Obstacle<'a> = (usize, Option<&'a Claim>);

fn obstacles<'a>(stuck: &[(&'a Thread, &'a Claim)], wait: &Claim) -> Vec<Obstacle<'a>> {
    let is_in_the_way = |held: &&Claim| id_of(held) == id_of(wait) && !(held.is_shared && wait.is_shared);
    let each = || stuck.iter().enumerate();
    let holders = each()
        .filter_map(|(index, (thread, _))| Some((index, Some(thread.holding.iter().find(is_in_the_way)?))));
    let holders: Vec<_> = holders.collect();
    if !holders.is_empty() || !wait.is_shared {
        return holders;
    }
    // A lock that prefers writers keeps a reader out for one that waits.
    each().filter(|(_, (_, other))| is_in_the_way(other)).map(|(index, _)| (index, None)).collect()
}

/// The shortest circle from `start` back to it, among the threads that are not `taken`, ending with `start`.
fn circle<'a>(edges: &[Vec<Obstacle<'a>>], start: usize, taken: &[bool]) -> Option<Vec<Obstacle<'a>>> {
    let (mut reached, mut queue) = (HashMap::new(), std::collections::VecDeque::from([start]));
    while !reached.contains_key(&start) {
        let from = queue.pop_front()?;
        for &(to, held) in edges[from].iter().filter(|(to, _)| !taken[*to]) {
            reached.entry(to).or_insert_with(|| {
                queue.push_back(to);
                (from, held)
            });
        }
    }
    let backwards =
        std::iter::successors(Some(start), |at| Some(reached[at].0).filter(|&from| from != start));
    let mut circle: Vec<_> = backwards.map(|at| (at, reached[&at].1)).collect();
    circle.reverse();
    Some(circle)
}

/// Every circle, with no thread in two.
pub fn find(ledger: &Ledger, symbols: &Symbols) -> Vec<Vec<Link>> {
    let is_stuck = |(thread, wait): &(&Thread, &Claim)| {
        let is_owned = ledger.lock(id_of(wait)).is_some_and(|lock| !lock.released_by_others);
        !thread.has_time_limit && wait.for_ns >= SETTLED && OWNED.contains(&&*wait.kind) && is_owned
    };
    let stuck: Vec<_> = ledger.waiters().filter(is_stuck).collect();
    let edges: Vec<_> = stuck.iter().map(|(_, wait)| obstacles(&stuck, wait)).collect();
    let link = |(index, held): Obstacle| {
        let (thread, wait) = stuck[index];
        let place = |claim| Place::new(&symbols.frames(&ledger.stack_of(thread, claim)));
        Link {
            thread: thread.id,
            thread_name: thread.name.clone(),
            holds: held.map(|held| symbols.lock_name(held.address)),
            taken_in: held.map(place),
            waits_for: symbols.lock_name(wait.address),
            address: wait.address,
            waits_in: place(wait),
            wait_ns: wait.for_ns,
        }
    };
    let (mut circles, mut taken) = (Vec::new(), vec![false; stuck.len()]);
    for start in 0..stuck.len() {
        if let Some(mut circle) = circle(&edges, start, &taken) {
            circle.rotate_right(1);
            circle.iter().for_each(|&(index, _)| taken[index] = true);
            circles.push(circle.into_iter().map(link).collect());
        }
    }
    circles
}
