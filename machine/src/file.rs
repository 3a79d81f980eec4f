//! Reading small files without ever blocking on a FIFO or a device.

use std::fs::{self, File, Metadata};
use std::io::{self, Read};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

/// Bytes reserved for a kernel file: one page, which holds any sysfs attribute in a single read.
const KERNEL_FILE_BYTES: usize = 4096;

/// Most bytes read from a kernel file: enough for the `mountinfo` of a host with 20,000 mounts.
const KERNEL_FILE_MAX_BYTES: usize = 4 << 20;

/// The text of a file in sysfs, procfs or cgroupfs, or `None` if it cannot be read whole.
pub(super) fn read_kernel_text(path: &Path) -> Option<String> {
    let bytes = read_up_to(open(path).ok()?, KERNEL_FILE_BYTES, KERNEL_FILE_MAX_BYTES).ok()?;
    Some(String::from_utf8_lossy(&bytes).into_owned())
}

/// The bytes of a file that the user named. Anything but a regular file within `max_bytes` is refused unread.
pub(super) fn read_regular(path: &Path, max_bytes: usize) -> io::Result<Vec<u8>> {
    // Look before opening, since opening a device can have side effects; and after, since the name may have
    // been given to another file in between.
    regular_size(&fs::metadata(path)?, max_bytes)?;
    let file = open(path)?;
    let size = regular_size(&file.metadata()?, max_bytes)?;
    read_up_to(file, size, max_bytes)
}

/// The bytes of a file or a pipe, for a tool that may wait for them.
pub(super) fn read_stream(file: File, max_bytes: usize) -> io::Result<Vec<u8>> {
    let metadata = file.metadata()?;
    let size = if metadata.file_type().is_fifo() { 0 } else { regular_size(&metadata, max_bytes)? };
    read_up_to(file, size, max_bytes)
}

/// The error for input that is longer than `max_bytes`.
pub(super) fn too_large(max_bytes: usize) -> io::Error {
    io::Error::other(format!("larger than the limit of {max_bytes} bytes"))
}

fn open(path: &Path) -> io::Result<File> {
    File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)
}

fn read_up_to(file: File, expected_bytes: usize, max_bytes: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(expected_bytes)?;
    file.take(max_bytes as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > max_bytes { Err(too_large(max_bytes)) } else { Ok(bytes) }
}

fn regular_size(metadata: &Metadata, max_bytes: usize) -> io::Result<usize> {
    let what = match metadata.file_type() {
        kind if kind.is_file() => {
            let size = usize::try_from(metadata.len()).ok();
            return size.filter(|&size| size <= max_bytes).ok_or_else(|| too_large(max_bytes));
        }
        kind if kind.is_dir() => "a directory",
        kind if kind.is_fifo() => "a FIFO",
        kind if kind.is_socket() => "a socket",
        _ => "a device",
    };
    Err(io::Error::other(format!("is {what}, not a regular file")))
}
