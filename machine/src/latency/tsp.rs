//! The travelling salesman's problem, by iterated local search: 2-opt and 3-opt moves down to a local
//! optimum, then a double-bridge kick (Martin, Otto and Felten, 1991), and again.
//!
//! The search is seeded and its budget counts steps, never time, so a matrix always gives the same tour.

use std::ops::Range;

use super::Latencies;
use crate::random::Random;

/// Nearest CPUs that a new hop may lead to. It reaches past a CCX of 16 threads into the next few.
const NEIGHBOURS: usize = 48;

/// Kicks for each CPU. It ends the search on small machines, where `MAX_STEPS` would be a waste.
const KICKS_PER_CPU: usize = 60;

/// Most steps (moves weighed and stops copied) spent on kicks: under a second.
const MAX_STEPS: u64 = 40_000_000;

/// Hops drawn to find a slow one: the threads of a large CCX, one of whose hops leaves it.
const SLOW_HOP_DRAWS: usize = 16;

/// The least gain that counts, in nanoseconds. It is far above rounding errors, so the search ends.
const MIN_GAIN: f64 = 1e-4;

/// A short tour, as indexes. It starts at 0 and goes on to the lower of that stop's two neighbours.
pub(super) fn solve(latencies: &Latencies) -> Vec<usize> {
    let count = latencies.cpus.len();
    if count <= 3 {
        return (0..count).collect();
    }
    let neighbours: Vec<_> = (0..count).map(|from| nearest(latencies, from)).collect();
    let mut search = Search::new(latencies, &neighbours);
    search.descend();
    search.steps = 0;
    let (mut best, mut random) = (search.order.clone(), Random(1));
    for _ in 0..KICKS_PER_CPU * count {
        if search.steps > MAX_STEPS {
            break;
        }
        if search.kick(&mut random) + search.descend() > MIN_GAIN {
            best.clone_from(&search.order);
        } else {
            search.adopt(best.clone());
        }
    }
    search.adopt(best);
    let mut tour = search.order;
    tour.rotate_left(search.position[0]);
    if tour[1] > tour[count - 1] {
        tour[1..].reverse();
    }
    tour
}

/// The nearest others, each with its latency.
fn nearest(latencies: &Latencies, from: usize) -> Vec<(usize, f64)> {
    let others = (0..latencies.cpus.len()).filter(|&to| to != from);
    let mut others: Vec<_> = others.map(|to| (to, latencies.between(from, to))).collect();
    let closer = |a: &(usize, f64), b: &(usize, f64)| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0));
    if others.len() > NEIGHBOURS {
        others.select_nth_unstable_by(NEIGHBOURS, closer);
        others = others[..NEIGHBOURS].to_vec();
    }
    others.sort_unstable_by(closer);
    others
}

/// Stops of the tour, as offsets in a [`View`], and whether they are to be reversed.
type Piece = (Range<usize>, bool);

/// The tour as seen from one stop, in one direction.
#[derive(Clone, Copy)]
struct View {
    origin: usize,
    backward: bool,
}

struct Search<'a> {
    latencies: &'a Latencies,
    neighbours: &'a [Vec<(usize, f64)>],
    order: Vec<usize>,
    position: Vec<usize>,
    /// Stops whose hops have changed since they were last looked at.
    pending: Vec<usize>,
    steps: u64,
}

impl<'a> Search<'a> {
    /// Starts from the tour that always goes to the nearest CPU not yet visited.
    fn new(latencies: &'a Latencies, neighbours: &'a [Vec<(usize, f64)>]) -> Self {
        let all: Vec<usize> = (0..neighbours.len()).collect();
        let mut order = all.clone();
        for next in 1..order.len() {
            let hop = |at: &usize| latencies.between(order[next - 1], order[*at]);
            let nearest = (next..order.len()).min_by(|a, b| hop(a).total_cmp(&hop(b)));
            order.swap(next, nearest.unwrap_or(next));
        }
        let mut search = Search {
            latencies,
            neighbours,
            order: Vec::new(),
            position: all.clone(),
            pending: all,
            steps: 0,
        };
        search.adopt(order);
        search
    }

    fn adopt(&mut self, order: Vec<usize>) {
        for (position, &stop) in order.iter().enumerate() {
            self.position[stop] = position;
        }
        self.steps += order.len() as u64;
        self.order = order;
    }

    /// The stop at an offset of at most the tour's length.
    #[inline]
    fn stop(&self, view: View, offset: usize) -> usize {
        let count = self.order.len();
        let position = view.origin + if view.backward { count - offset } else { offset };
        self.order[if position >= count { position - count } else { position }]
    }

    #[inline]
    fn offset(&self, view: View, stop: usize) -> usize {
        let at = self.position[stop];
        let (from, to) = if view.backward { (at, view.origin) } else { (view.origin, at) };
        if to >= from { to - from } else { to + self.order.len() - from }
    }

    /// Makes improving moves until there are none. Returns the gain.
    fn descend(&mut self) -> f64 {
        let mut total = 0.0;
        while let Some(stop) = self.pending.pop() {
            let origin = self.position[stop];
            let gain = [false, true].into_iter().find_map(|backward| self.improve(View { origin, backward }));
            total += gain.unwrap_or(0.0);
        }
        total
    }

    /// Makes the first improving move that replaces the hop into the view's first stop.
    ///
    /// Without that hop the tour is a path. Its first stop is joined to a near one at `i`, which gives up the
    /// hop to its neighbour on either side; that neighbour closes the tour or is joined to a near one at `j`.
    fn improve(&mut self, view: View) -> Option<f64> {
        let (count, latencies, neighbours) = (self.order.len(), self.latencies, self.neighbours);
        let (first, last) = (self.stop(view, 0), self.stop(view, count - 1));
        let removed = latencies.between(first, last);
        for &(near, added) in neighbours[first].iter().take_while(|(_, added)| removed - added > MIN_GAIN) {
            let i = self.offset(view, near);
            if i == 1 {
                continue;
            }
            for loose_at in [i - 1, i + 1] {
                let loose = self.stop(view, loose_at);
                let gain = removed - added + latencies.between(near, loose);
                let closed = gain - latencies.between(loose, last);
                if loose_at < i && closed > MIN_GAIN {
                    self.rearrange(view, &[(0..i, true), (i..count, false)]);
                    return Some(closed);
                }
                for &(other, added) in neighbours[loose].iter().take_while(|(_, added)| gain > *added) {
                    self.steps += 1;
                    let j = self.offset(view, other);
                    for end_at in [j.wrapping_sub(1), j + 1] {
                        let Some(pieces) = three_opt(count, i, loose_at, j, end_at) else { continue };
                        let end = self.stop(view, end_at);
                        let closed =
                            gain - added + latencies.between(other, end) - latencies.between(end, last);
                        if closed > MIN_GAIN {
                            self.rearrange(view, &pieces);
                            return Some(closed);
                        }
                    }
                }
            }
        }
        None
    }

    /// Cuts the tour in four and reverses the order of the pieces. Returns the gain, usually negative.
    ///
    /// Half the kicks cut at slow hops, and so reorder whole domains.
    fn kick(&mut self, random: &mut Random) -> f64 {
        let count = self.order.len();
        let hop_into =
            |at: &usize| self.latencies.between(self.order[*at], self.order[(at + count - 1) % count]);
        let draws = [1, SLOW_HOP_DRAWS][random.below(2)];
        let mut cuts = [(); 4].map(|()| {
            let candidates = (0..draws).map(|_| random.below(count));
            candidates.max_by(|a, b| hop_into(a).total_cmp(&hop_into(b))).unwrap_or(0)
        });
        cuts.sort_unstable();
        if !cuts.is_sorted_by(|a, b| a < b) {
            return 0.0;
        }
        let removed: f64 = cuts.iter().map(hop_into).sum();
        let view = View { origin: cuts[0], backward: false };
        let [_, a, b, c] = cuts.map(|cut| cut - cuts[0]);
        let hop = |from, to| self.latencies.between(self.stop(view, from), self.stop(view, to));
        let added = hop(a - 1, c) + hop(count - 1, b) + hop(c - 1, a) + hop(b - 1, 0);
        self.rearrange(view, &[0..a, c..count, b..c, a..b].map(|range| (range, false)));
        removed - added
    }

    /// Makes the tour these pieces, in this order. None is empty.
    fn rearrange(&mut self, view: View, pieces: &[Piece]) {
        let mut order = Vec::with_capacity(self.order.len());
        for (range, reversed) in pieces {
            let start = order.len();
            order.extend(range.clone().map(|offset| self.stop(view, offset)));
            if *reversed {
                order[start..].reverse();
            }
            self.pending.extend([order[start], order[order.len() - 1]]);
        }
        self.adopt(order);
    }
}

/// The pieces of the tour that joins offsets 0 to `i`, `loose` to `j`, and `end` to the last, if that is one.
#[inline]
fn three_opt(count: usize, i: usize, loose: usize, j: usize, end: usize) -> Option<[Piece; 3]> {
    if end >= count || loose >= count {
        None
    } else if loose < i && j > i && end < j {
        Some([(i..j, true), (0..i, false), (j..count, false)])
    } else if loose < i && end < loose && end > j {
        Some([(end..i, false), (0..end, true), (i..count, false)])
    } else if loose > i && j < i && end > j {
        Some([(end..loose, false), (0..end, false), (loose..count, false)])
    } else if loose > i && j <= i && end < j {
        Some([(0..j, true), (j..loose, true), (loose..count, false)])
    } else {
        None
    }
}

#[cfg(test)]
mod tests;
