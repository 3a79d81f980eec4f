//! The tally of another process, copied out of its memory.

use std::io;

use super::Tally;
use super::arena::{CHUNK, CHUNKS};

#[repr(C, align(64))]
struct Chunk([u8; CHUNK]);

/// A [`Tally`] that owns its memory.
pub struct TallyCopy {
    tally: Tally,
    /// From `Box::into_raw`.
    chunks: Vec<*mut Chunk>,
}

impl TallyCopy {
    /// Copies the tally at `address`. `read` fills a buffer from an address in the other process.
    pub fn read(address: u64, read: impl Fn(&mut [u8], u64) -> io::Result<()>) -> io::Result<Self> {
        // A chunk's address is read only after the chunks before it, whose records may lead into it.
        let fetch = |index: usize| {
            let mut pointer = [0; size_of::<u64>()];
            read(&mut pointer, address.saturating_add((index * size_of::<u64>()) as u64))?;
            let start = u64::from_ne_bytes(pointer);
            if start == 0 {
                return Ok(None);
            }
            let mut chunk = Box::new(Chunk([0; CHUNK]));
            read(&mut chunk.0, start).map(|()| Some(Box::into_raw(chunk)))
        };
        let first = fetch(0)?.ok_or(io::ErrorKind::InvalidData)?;
        // SAFETY: the chunk is of the right size and alignment, and is freed only with the tally.
        let mut copy = Self { tally: unsafe { Tally::new(first.cast(), |_| {}) }, chunks: vec![first] };
        for index in 1..CHUNKS {
            let Some(chunk) = fetch(index)? else { break };
            copy.chunks.push(chunk);
            // SAFETY: as above.
            unsafe { copy.tally.0.adopt(index, chunk.cast()) };
        }
        Ok(copy)
    }

    /// The copy.
    pub fn tally(&self) -> &Tally {
        &self.tally
    }
}

impl Drop for TallyCopy {
    fn drop(&mut self) {
        for &chunk in &self.chunks {
            // SAFETY: it came from a box, and nothing borrows the tally any more.
            drop(unsafe { Box::from_raw(chunk) });
        }
    }
}
