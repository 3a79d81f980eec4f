//! Adding a process to the file, which several processes of one run may share.
//!
//! Nothing is parsed. The file is `{FIRST,"other_processes":[{SECOND},{THIRD}]}` and a newline, and each process opens
//! with a [`Heading`], whose first bytes cannot occur inside a JSON string. New contents are put together beyond the end
//! of the file and then moved down, so a full disk or a limit on file size costs only the process that meets it.

use core::fmt::{self, Write};
use core::ops::Range;
use std::os::fd::BorrowedFd;

use rustix::fs::{FlockOperation, fcntl_lock, fstat, ftruncate};
use rustix::io::{Errno, Result, pread};

use super::descriptor::retry;
use super::destination::is_regular;
use super::output::{Output, PATIENCE};

/// Processes in one file; the busiest stay. Each one that exits copies them all.
const MOST_PROCESSES: usize = 64;
/// Bytes read or written at a time: few system calls for a large file, and little memory.
const BUFFER: usize = 16 << 10;
/// More bytes than a heading has.
const LONGEST_HEADING: usize = 256;

const OPENING: &str = "{\"version\":1,\"total_acquisitions\":";
const _: () = assert!(numalock_stats::format::VERSION == 1);
const COVERAGE: &str = ",\"coverage_id\":";
const RUN: &str = ",\"run\":\"";

/// What stands between the keys of the process at `index` and the opening of the next.
fn separator(index: usize) -> &'static str {
    if index == 0 { ",\"other_processes\":[" } else { "}," }
}

/// What follows the keys of the last of `count` processes.
fn ending(count: usize) -> &'static str {
    if count == 1 { "}\n" } else { "}]}\n" }
}

/// The first keys of a process: all that another needs in order to share the file with it.
#[derive(Clone, Copy)]
pub struct Heading<'a> {
    pub acquisitions: u64,
    /// The same for processes that could not watch the same families for the same reasons, and zero for none.
    pub coverage: u32,
    pub run: &'a str,
}

impl<'a> Heading<'a> {
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let text = bytes.utf8_chunks().next()?.valid().strip_prefix(OPENING)?;
        let (acquisitions, text) = text.split_once(',')?;
        let (coverage, text) = text.strip_prefix(&COVERAGE[1..])?.split_once(',')?;
        let (run, _) = text.strip_prefix(&RUN[1..])?.split_once('"')?;
        Some(Self { acquisitions: acquisitions.parse().ok()?, coverage: coverage.parse().ok()?, run })
    }
}

impl fmt::Display for Heading<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{OPENING}{}{COVERAGE}{}{RUN}{}\"", self.acquisitions, self.coverage, self.run)
    }
}

/// A process in the file.
struct Part {
    /// From its opening to its last key of its own.
    bytes: Range<u64>,
    acquisitions: u64,
    coverage: u32,
}

/// Room to work in. Zeroes are a valid one.
pub struct Merger {
    pub buffer: [u8; BUFFER],
    parts: [Part; MOST_PROCESSES + 1],
}

/// Writes the keys of a process that follow its heading.
pub type Keys<'a> = &'a mut dyn FnMut(&mut dyn Write) -> fmt::Result;

impl Merger {
    /// Adds a process to the file if that is of the same run. Anything else in it is replaced, unless it `is_stream`.
    pub fn save(&mut self, file: BorrowedFd, is_stream: bool, heading: &Heading, keys: Keys) -> Result<()> {
        if size(file)?.is_none() {
            return self.write(file, None, heading, keys).map(drop);
        }
        // `flock` would not keep apart processes that inherited one descriptor.
        let lock = || fcntl_lock(file, FlockOperation::NonBlockingLockExclusive);
        // On a file system without locks, writing unlocked is the best there is.
        if let Err(Errno::AGAIN | Errno::ACCESS) = retry(PATIENCE, &[Errno::AGAIN, Errno::ACCESS], lock) {
            return Err(Errno::AGAIN);
        }
        let outcome = self.update(file, is_stream, heading, keys);
        _ = fcntl_lock(file, FlockOperation::NonBlockingUnlock);
        outcome
    }

    fn update(&mut self, file: BorrowedFd, is_stream: bool, heading: &Heading, keys: Keys) -> Result<()> {
        let mut length = size(file)?.unwrap_or_default();
        let outcome = match self.survey(file, length, heading.run) {
            Some(count) => self.merge(file, length, count, heading, keys),
            None => {
                if !is_stream {
                    ftruncate(file, 0)?;
                    length = 0;
                }
                self.write(file, Some(length), heading, keys)
            }
        };
        // After a failure, this takes back whatever was added.
        let cut = ftruncate(file, outcome.unwrap_or(length));
        outcome.and(cut)
    }

    /// Writes a file of one process from `offset` on, and returns where that ends.
    #[inline(never)]
    fn write(&mut self, file: BorrowedFd, offset: Option<u64>, heading: &Heading, keys: Keys) -> Result<u64> {
        let mut out = Output::new(file, offset, &mut self.buffer);
        out.text(|out| write!(out, "{heading},"))?;
        out.text(keys)?;
        out.text(|out| out.write_str(ending(1)))?;
        out.flush()
    }

    /// Finds the processes in the file and returns their number, if it is whole and of this `run`.
    #[inline(never)]
    fn survey(&mut self, file: BorrowedFd, length: u64, run: &str) -> Option<usize> {
        let (mut count, mut offset) = (0, 0);
        while offset < length {
            let read = pread(file, &mut self.buffer, offset).ok().filter(|&read| read != 0)?;
            let (bytes, is_last) = (&self.buffer[..read], offset + read as u64 >= length);
            let searched = if is_last { read } else { read.checked_sub(LONGEST_HEADING + 1)? + 1 };
            for at in
                (0..searched).filter(|&at| bytes[at] == b'{' && bytes[at..].starts_with(OPENING.as_bytes()))
            {
                let heading = Heading::parse(&bytes[at..read.min(at + LONGEST_HEADING)])?;
                let start = offset + at as u64;
                if heading.run != run || count == MOST_PROCESSES || (count == 0) != (start == 0) {
                    return None;
                }
                let Heading { acquisitions, coverage, .. } = heading;
                self.parts[count] = Part { bytes: start..length, acquisitions, coverage };
                if let Some(before) = count.checked_sub(1) {
                    self.parts[before].bytes.end = start - separator(before).len() as u64;
                }
                count += 1;
            }
            // A newline anywhere else is where a process was killed before it had moved its work down.
            let newline = bytes[..searched].iter().position(|&byte| byte == b'\n');
            if count == 0 || newline != is_last.then(|| read - 1) {
                return None;
            }
            offset += searched as u64;
        }
        self.parts[count.checked_sub(1)?].bytes.end -= ending(count).len() as u64;
        Some(count)
    }

    /// Adds a process to the `count` that were found, and returns the new length of the file.
    fn merge(
        &mut self,
        file: BorrowedFd,
        length: u64,
        count: usize,
        new: &Heading,
        keys: Keys,
    ) -> Result<u64> {
        let Heading { acquisitions, coverage, .. } = *new;
        if acquisitions == 0 && says_nothing_new(coverage, &self.parts[..count]) {
            return Ok(length);
        }
        let end = self.write(file, Some(length), new, keys)?;
        self.parts[count] = Part { bytes: length..end - ending(1).len() as u64, acquisitions, coverage };
        let place = self.parts[..count].partition_point(|part| part.acquisitions > acquisitions);
        (place..count).rev().for_each(|index| self.parts.swap(index, index + 1));
        self.rewrite(file, (count + 1).min(MOST_PROCESSES), end)
    }

    /// Makes the first `count` parts the whole file, using the room from `scratch` on.
    #[inline(never)]
    fn rewrite(&mut self, file: BorrowedFd, count: usize, scratch: u64) -> Result<u64> {
        let (mut out, mut written) = (Output::new(file, Some(scratch), &mut self.buffer), 0usize);
        for (index, part) in self.parts[..count].iter().enumerate() {
            if part.acquisitions != 0 || !says_nothing_new(part.coverage, &self.parts[..index]) {
                out.text(|out| out.write_str(written.checked_sub(1).map_or("", separator)))?;
                out.copy(part.bytes.clone())?;
                written += 1;
            }
        }
        out.text(|out| out.write_str(ending(written)))?;
        let end = out.flush()?;
        let mut out = Output::new(file, Some(0), &mut self.buffer);
        out.copy(scratch..end)?;
        out.flush()
    }
}

/// Whether a process that counted nothing can be left out beside `others`. It stays if it alone shows that some family
/// was not watched.
fn says_nothing_new(coverage: u32, others: &[Part]) -> bool {
    others.iter().any(|other| coverage == 0 || other.coverage == coverage)
}

/// The length of a regular file.
#[inline(never)]
fn size(file: BorrowedFd) -> Result<Option<u64>> {
    fstat(file).map(|status| is_regular(&status).then_some(status.st_size as u64))
}
