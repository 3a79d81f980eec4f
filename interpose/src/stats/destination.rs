//! Where statistics go, and how the process gets at that file once it has given up the right to open it.

use core::ffi::{CStr, c_int};
use core::time::Duration;
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{self, FileType, OFlags};
use rustix::io::{Errno, Result};
use rustix::process::{Resource, getrlimit};

use super::descriptor::{self, Descriptor, Identity, Remembered};

/// The number of a descriptor that is held: out of the way of the program's own, which count up from zero, and yet
/// within the table that the usual limit implies.
pub const HELD_NUMBER: c_int = 1023;
/// How long a named pipe may be without a reader: enough for one that was started beside the program.
const PATIENCE_FOR_READER: Duration = Duration::from_secs(1);
/// Symbolic links followed in a row, as by the kernel.
const MOST_LINKS: usize = 40;

/// Room for a path and its NUL.
pub type PathBuffer = [u8; libc::PATH_MAX as usize];

pub struct Destination {
    /// Where the program started, since it may have changed directory by the time it exits.
    directory: PathBuf,
    pattern: PathBuf,
    /// For a name such as `/dev/stdout`, the file that it stood for at the start.
    stream: Option<Identity>,
}

/// Files that were opened ahead of time, each with the process whose name it has. A child uses the second place, so
/// that after `vfork` it does not overwrite its parent's.
pub type Held = [Option<(Remembered, u32)>; 2];

/// The open file.
pub enum Opened {
    Now(Descriptor),
    Earlier(BorrowedFd<'static>),
}

impl AsFd for Opened {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Now(file) => file.as_fd(),
            Self::Earlier(file) => *file,
        }
    }
}

/// Whether `path` leads to one of the process's descriptors.
fn names_a_descriptor(path: &Path) -> bool {
    let target = |link: &PathBuf| Some(link.parent()?.join(link.read_link().ok()?));
    let is_in_proc = |link: PathBuf| {
        link.parent()
            .and_then(|parent| parent.canonicalize().ok())
            .is_some_and(|real| real.starts_with("/proc"))
    };
    core::iter::successors(Some(path.to_owned()), target).take(MOST_LINKS).any(is_in_proc)
}

pub fn is_regular(status: &fs::Stat) -> bool {
    FileType::from_raw_mode(status.st_mode) == FileType::RegularFile
}

impl Destination {
    /// Fails if it is already clear that nothing can be written there.
    pub fn new(pattern: &Path) -> io::Result<Self> {
        let directory =
            if pattern.is_absolute() { PathBuf::new() } else { std::env::current_dir()?.join("") };
        let mut destination = Self { directory, pattern: pattern.into(), stream: None };
        let mut buffer = [0; size_of::<PathBuffer>()];
        let name = destination.path(&mut buffer)?;
        let path = Path::new(std::ffi::OsStr::from_bytes(name.to_bytes()));
        if path.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        path.parent().unwrap_or(path).metadata()?;
        if names_a_descriptor(path) {
            destination.stream = Some(Identity::of(descriptor::open(name, OFlags::PATH)?.as_fd())?);
        }
        Ok(destination)
    }

    /// Whether the file is one of the program's own streams, whose contents must stay.
    pub fn is_stream(&self) -> bool {
        self.stream.is_some()
    }

    /// The name of the calling process's file.
    pub fn path<'a>(&self, buffer: &'a mut PathBuffer) -> Result<&'a CStr> {
        let expand = |mut out: &mut [u8]| {
            out.write_all(self.directory.as_os_str().as_bytes())?;
            let mut rest = self.pattern.as_os_str().as_bytes();
            while let Some(at) = rest.windows(2).position(|pair| pair == b"%p") {
                out.write_all(&rest[..at])?;
                write!(out, "{}", std::process::id())?;
                rest = &rest[at + 2..];
            }
            out.write_all(rest)?;
            out.write_all(b"\0")
        };
        expand(buffer).map_err(|_| Errno::NAMETOOLONG)?;
        CStr::from_bytes_until_nul(buffer).map_err(|_| Errno::NAMETOOLONG)
    }

    /// The id in the name of the calling process's file, or zero if the name has none.
    fn owner(&self) -> u32 {
        let has_id = self.pattern.as_os_str().as_bytes().windows(2).any(|pair| pair == b"%p");
        if has_id { std::process::id() } else { 0 }
    }

    #[inline(never)]
    fn open_by_name(&self, buffer: &mut PathBuffer) -> Result<Descriptor> {
        let path = self.path(buffer)?;
        let create = if self.is_stream() { OFlags::empty() } else { OFlags::CREATE };
        let open = |access| descriptor::open(path, access | create);
        // A pipe that is opened for reading too would seem to have a reader.
        let is_file = fs::stat(path).map_or(true, |status| is_regular(&status));
        let file = if is_file {
            open(OFlags::RDWR).or_else(|_| open(OFlags::WRONLY))
        } else {
            open(OFlags::WRONLY)
        }?;
        match self.stream {
            Some(stream) if Identity::of(file.as_fd())? != stream => Err(Errno::BADF),
            _ => Ok(file),
        }
    }

    /// A held file that is still open and has not been deleted, of `owner` if one is given.
    #[inline(never)]
    fn find(held: &Held, owner: Option<u32>) -> Option<BorrowedFd<'static>> {
        let candidates = held.iter().flatten().filter(|(_, id)| owner.is_none_or(|owner| owner == *id));
        let is_wanted =
            |file: &BorrowedFd| fs::fstat(file).is_ok_and(|it| it.st_nlink != 0 || !is_regular(&it));
        candidates.filter_map(|(file, _)| file.get()).find(is_wanted)
    }

    /// Opens the file now and keeps it open until `exec`, unless that has been done. What is in it stays.
    pub fn hold(&self, held: &mut Held, buffer: &mut PathBuffer) -> Result<()> {
        if Self::find(held, Some(self.owner())).is_some() {
            return Ok(());
        }
        let place = usize::from(held[0].is_some_and(|(file, _)| file.get().is_some()));
        let low = self.open_by_name(buffer)?;
        let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let highest = limit.saturating_sub(1).min(HELD_NUMBER as u64) as c_int;
        let high = [highest, highest / 2].into_iter().find_map(|least| low.duplicate(least).ok());
        let file = high.unwrap_or(low);
        held[place] = Some((Remembered::new(file.as_fd())?, self.owner()));
        core::mem::forget(file);
        Ok(())
    }

    /// The calling process's file. A child that cannot make its own shares the one that it inherited.
    pub fn open(&self, held: &Held, buffer: &mut PathBuffer) -> Result<Opened> {
        // A held file comes first, since after `chroot` the name may lead somewhere else.
        if let Some(file) = Self::find(held, Some(self.owner())) {
            return Ok(Opened::Earlier(file));
        }
        let by_name = descriptor::retry(PATIENCE_FOR_READER, &[Errno::NXIO], || self.open_by_name(buffer));
        by_name.map(Opened::Now).or_else(|error| Self::find(held, None).map(Opened::Earlier).ok_or(error))
    }
}
