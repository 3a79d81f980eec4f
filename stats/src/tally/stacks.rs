//! Call stacks. Each is kept once, however many locks it leads to.

use core::sync::atomic::Ordering::{Relaxed, Release};

use numalock_core::memory::scatter;

use super::records::{SEGMENT, Stack};
use super::{MOST_SEGMENTS, Need, TRIES, Tally};

/// Return addresses kept of a stack, from the innermost on. It is `perf`'s limit too.
const DEEPEST: usize = 127;

impl Tally {
    /// The record of these return addresses, innermost first. They are gone through again if the stack is new, so that
    /// they need no buffer.
    pub fn stack(&self, frames: impl Iterator<Item = u64> + Clone, need: Need) -> Option<&Stack> {
        let (root, frames) = (self.0.root(), frames.take(DEEPEST));
        let hash = frames.clone().fold(1, |hash, frame| scatter(hash as u64 ^ frame));
        let top = &root.stacks[hash % TRIES];
        self.0.search(top, hash as u64, hash / TRIES).ok().or_else(|| {
            let (number, first) = self.make::<Stack>(&root.segment_count, MOST_SEGMENTS, need)?;
            first.number.store(number, Relaxed);
            let mut segment = first;
            for (depth, frame) in frames.enumerate() {
                if depth != 0 && depth % SEGMENT == 0 {
                    let Some((number, rest)) = self.make(&root.segment_count, MOST_SEGMENTS, Need::Urgent)
                    else {
                        break;
                    };
                    segment.rest.0.store(number, Release);
                    segment = rest;
                }
                segment.frames[depth % SEGMENT].store(frame, Relaxed);
            }
            Some(self.0.insert([top, &root.newest_stack], hash as u64, hash / TRIES, (number, first)))
        })
    }

    /// The return addresses of a stack, innermost first.
    pub(super) fn frames<'a>(&'a self, stack: Option<&'a Stack>) -> impl Iterator<Item = u64> {
        let segments = core::iter::successors(stack, |segment| self.0.follow(&segment.rest));
        let frames = segments.flat_map(|segment| &segment.frames).map(|frame| frame.load(Relaxed));
        frames.take(DEEPEST).take_while(|&frame| frame != 0)
    }
}
