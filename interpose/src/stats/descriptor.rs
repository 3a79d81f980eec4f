//! Descriptors in a process whose program may close, reuse or use up any of them.

use core::ffi::{CStr, c_int};
use core::time::Duration;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, IntoRawFd, OwnedFd};

use rustix::fs::{self, AtFlags, Mode, OFlags, StatxFlags};
use rustix::io::{Errno, Result, fcntl_dupfd_cloexec};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// The pause between two attempts at something that another process holds up: about as long as it takes to save.
const PAUSE: Duration = Duration::from_millis(2);

/// An open descriptor. An [`OwnedFd`] would be closed by libc, where a pending cancellation ends the thread.
pub struct Descriptor(c_int);

impl Descriptor {
    fn new(file: OwnedFd) -> Self {
        Self(file.into_raw_fd())
    }

    /// Another for the same file, with the lowest free number from `least` on.
    pub fn duplicate(&self, least: c_int) -> Result<Self> {
        fcntl_dupfd_cloexec(self, least).map(Self::new)
    }
}

impl AsFd for Descriptor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: it is open until `self` is dropped.
        unsafe { BorrowedFd::borrow_raw(self.0) }
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        // SAFETY: it is ours, and nothing borrows it any more.
        unsafe { rustix::io::close(self.0) };
    }
}

/// What tells one file from every other.
#[derive(Clone, Copy, PartialEq)]
pub struct Identity {
    device: u64,
    inode: u64,
    /// Where the file system records it. The inode number of a deleted file goes to the next that is made.
    birth: Option<(i64, u32)>,
}

impl Identity {
    #[inline(never)]
    pub fn of(file: BorrowedFd) -> Result<Self> {
        let (device, inode) = fs::fstat(file).map(|status| (status.st_dev, status.st_ino))?;
        let status = fs::statx(file, c"", AtFlags::EMPTY_PATH, StatxFlags::BTIME).ok();
        let dated = status.filter(|status| status.stx_mask & StatxFlags::BTIME.bits() != 0);
        Ok(Self {
            device,
            inode,
            birth: dated.map(|status| (status.stx_btime.tv_sec, status.stx_btime.tv_nsec)),
        })
    }
}

/// A descriptor's number, and the file that it once stood for.
#[derive(Clone, Copy)]
pub struct Remembered {
    number: c_int,
    identity: Identity,
}

impl Remembered {
    pub fn new(file: BorrowedFd) -> Result<Self> {
        Ok(Self { number: file.as_raw_fd(), identity: Identity::of(file)? })
    }

    /// The descriptor, if it still stands for that file.
    pub fn get(&self) -> Option<BorrowedFd<'static>> {
        // SAFETY: a number that is closed or reused is only asked about, and not returned.
        let file = unsafe { BorrowedFd::borrow_raw(self.number) };
        (Identity::of(file) == Ok(self.identity)).then_some(file)
    }
}

/// Opens a file without ever waiting, even if the program has reached its soft limit of descriptors.
#[inline(never)]
pub fn open(path: &CStr, flags: OFlags) -> Result<Descriptor> {
    let attempt = || {
        let flags = flags | OFlags::CLOEXEC | OFlags::NOCTTY | OFlags::NONBLOCK;
        let file = Descriptor::new(fs::open(path, flags, Mode::from_raw_mode(0o666))?);
        // Other threads may still print, although the program has closed its standard streams.
        let is_standard = file.0 <= libc::STDERR_FILENO;
        if is_standard { file.duplicate(libc::STDERR_FILENO + 1).or(Ok(file)) } else { Ok(file) }
    };
    match attempt() {
        Err(Errno::MFILE) => {
            let limit = getrlimit(Resource::Nofile);
            if limit.current == limit.maximum {
                return Err(Errno::MFILE);
            }
            setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit })?;
            let outcome = attempt();
            _ = setrlimit(Resource::Nofile, limit);
            outcome
        }
        outcome => outcome,
    }
}

/// Repeats `attempt` while it fails with one of `passing`, until the pauses add up to `patience`.
pub fn retry<T>(patience: Duration, passing: &[Errno], mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    for _ in 0..patience.as_micros() / PAUSE.as_micros() {
        match attempt() {
            Err(error) if passing.contains(&error) => {
                _ = rustix::thread::nanosleep(&fs::Timespec {
                    tv_sec: 0,
                    tv_nsec: PAUSE.subsec_nanos().into(),
                });
            }
            outcome => return outcome,
        }
    }
    attempt()
}
