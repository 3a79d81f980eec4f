//! Writing through buffers that were set aside at the start.

use core::fmt;
use core::time::Duration;
use std::os::fd::BorrowedFd;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, Result, pread, pwrite, retry_on_intr, write};

use super::descriptor::retry;

/// How long another process may hold up an exit, by not reading a pipe or not releasing the file. Hundreds of
/// processes can save in this time.
pub const PATIENCE: Duration = Duration::from_secs(5);

/// A buffered file.
pub struct Output<'a> {
    file: BorrowedFd<'a>,
    /// Where the buffer's first byte belongs, unless the file is a pipe or the like. The descriptor's own offset may be
    /// shared with other processes.
    offset: Option<u64>,
    buffer: &'a mut [u8],
    length: usize,
    /// The cause of a [`fmt::Error`].
    failure: Errno,
}

impl<'a> Output<'a> {
    pub fn new(file: BorrowedFd<'a>, offset: Option<u64>, buffer: &'a mut [u8]) -> Self {
        Self { file, offset, buffer, length: 0, failure: Errno::IO }
    }

    /// Adds what `write` writes.
    pub fn text(&mut self, write: impl FnOnce(&mut dyn fmt::Write) -> fmt::Result) -> Result<()> {
        write(self).map_err(|_| self.failure)
    }

    /// Adds bytes from elsewhere in the same file.
    pub fn copy(&mut self, mut range: core::ops::Range<u64>) -> Result<()> {
        while !range.is_empty() {
            self.flush()?;
            let wanted = self.buffer.len().min((range.end - range.start) as usize);
            self.length = pread(self.file, &mut self.buffer[..wanted], range.start)?;
            if self.length == 0 {
                return Err(Errno::IO);
            }
            range.start += self.length as u64;
        }
        Ok(())
    }

    /// Empties the buffer, and returns the offset that has been reached.
    #[inline(never)]
    pub fn flush(&mut self) -> Result<u64> {
        let mut rest = &self.buffer[..core::mem::take(&mut self.length)];
        while !rest.is_empty() {
            let written = retry_on_intr(|| match self.offset {
                Some(offset) => pwrite(self.file, rest, offset),
                None => write_when_ready(self.file, rest),
            })?;
            if written == 0 {
                return Err(Errno::IO);
            }
            self.offset = self.offset.map(|offset| offset + written as u64);
            rest = &rest[written..];
        }
        Ok(self.offset.unwrap_or_default())
    }
}

/// Writes no more than a pipe that is ready takes without waiting. The program's stderr may be a blocking one.
fn write_when_ready(file: BorrowedFd, bytes: &[u8]) -> Result<usize> {
    retry(PATIENCE, &[Errno::AGAIN], || {
        if poll(&mut [PollFd::new(&file, PollFlags::OUT)], Some(&Timespec::default())) == Ok(0) {
            return Err(Errno::AGAIN);
        }
        write(file, &bytes[..bytes.len().min(libc::PIPE_BUF)])
    })
}

impl fmt::Write for Output<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for part in text.as_bytes().chunks(self.buffer.len()) {
            if self.length + part.len() > self.buffer.len()
                && let Err(failure) = self.flush()
            {
                self.failure = failure;
                return Err(fmt::Error);
            }
            self.buffer[self.length..][..part.len()].copy_from_slice(part);
            self.length += part.len();
        }
        Ok(())
    }
}

/// Up to `N` bytes of text. Zeroes are an empty one.
pub struct Text<const N: usize> {
    bytes: [u8; N],
    length: usize,
}

impl<const N: usize> Text<N> {
    pub fn clear(&mut self) {
        self.length = 0;
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.bytes[..self.length]).unwrap_or_default()
    }
}

impl<const N: usize> fmt::Write for Text<N> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let end = self.length + text.len();
        self.bytes.get_mut(self.length..end).ok_or(fmt::Error)?.copy_from_slice(text.as_bytes());
        self.length = end;
        Ok(())
    }
}

/// Each character of `bytes`, with a replacement for whatever is not UTF-8.
pub fn characters(bytes: &[u8]) -> impl Iterator<Item = char> {
    bytes.utf8_chunks().flat_map(|chunk| {
        chunk.valid().chars().chain((!chunk.invalid().is_empty()).then_some(char::REPLACEMENT_CHARACTER))
    })
}
