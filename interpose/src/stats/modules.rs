//! The `modules` of the file, found without `malloc` or the loader's lock.

use core::ffi::CStr;
use core::fmt::{Result, Write};
use core::ops::Range;

use numalock_stats::maps::{self, FIRST_PAGE};
use rustix::fs::OFlags;
use rustix::io::{pread, read};

use super::descriptor::{self, Descriptor};
use super::destination::{PathBuffer, is_regular};
use super::output::{Text, characters};

/// Bytes of `maps` read at a time: more than a line with the longest path.
const LINES: usize = 8 << 10;
/// Bytes for the list that is kept for later: enough for about 400 modules.
const KEPT: usize = 64 << 10;

/// Zeroes are a valid one, with no list kept.
pub struct Modules {
    reader: Reader,
    kept: Text<KEPT>,
}

struct Reader {
    lines: [u8; LINES],
    file: File,
}

/// The file whose mappings are being read.
struct File {
    /// With a NUL after `length` bytes.
    path: PathBuffer,
    length: usize,
    range: Range<u64>,
    has_code: bool,
    first_page: [u8; FIRST_PAGE as usize],
}

fn open_maps() -> Option<Descriptor> {
    // Not `self`, which is empty once the main thread has ended.
    descriptor::open(c"/proc/thread-self/maps", OFlags::RDONLY).ok()
}

impl Modules {
    /// Keeps the present list, for a process that may be unable to read `/proc` by the time it exits.
    pub fn keep(&mut self) {
        if let Some(maps) = open_maps() {
            self.kept.clear();
            _ = self.reader.write(&maps, &mut self.kept);
        }
    }

    /// Writes the items of the list.
    pub fn write(&mut self, out: &mut dyn Write) -> Result {
        if let Some(maps) = open_maps() {
            return self.reader.write(&maps, out);
        }
        // The last item may not have fitted. Braces in paths are escaped.
        let kept = self.kept.as_str();
        out.write_str(kept.rfind('}').map_or("", |last| &kept[..=last]))
    }
}

impl Reader {
    #[inline(never)]
    fn write(&mut self, maps: &Descriptor, out: &mut dyn Write) -> Result {
        let (mut filled, mut separator) = (0, "");
        (self.file.length, self.file.has_code) = (0, false);
        while let Ok(count @ 1..) = read(maps, &mut self.lines[filled..]) {
            filled += count;
            let whole =
                self.lines[..filled].iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1);
            for line in self.lines[..whole].split(|&byte| byte == b'\n') {
                let Some((range, permissions, path)) = maps::parse_line(line) else { continue };
                if path != self.file.path() {
                    self.file.write(out, &mut separator)?;
                    self.file.begin(path, range.start);
                }
                self.file.range.end = range.end;
                self.file.has_code |= permissions.contains('x');
            }
            self.lines.copy_within(whole..filled, 0);
            filled -= whole;
        }
        self.file.write(out, &mut separator)
    }
}

impl File {
    fn path(&self) -> &[u8] {
        &self.path[..self.length]
    }

    fn begin(&mut self, path: &[u8], start: u64) {
        self.length = path.len().min(self.path.len() - 1);
        self.path[..self.length].copy_from_slice(&path[..self.length]);
        self.path[self.length] = 0;
        (self.range.start, self.has_code) = (start, false);
    }

    /// It is read from the file, since another thread may unmap the copy in memory.
    #[inline(never)]
    fn build_id(&mut self) -> Option<&[u8]> {
        let path = CStr::from_bytes_until_nul(&self.path).ok()?;
        rustix::fs::stat(path).ok().filter(is_regular)?;
        let length = pread(descriptor::open(path, OFlags::RDONLY).ok()?, &mut self.first_page, 0).ok()?;
        maps::build_id_in(&self.first_page[..length]).filter(|id| !id.is_empty())
    }

    #[inline(never)]
    fn write(&mut self, out: &mut dyn Write, separator: &mut &str) -> Result {
        if !self.has_code {
            return Ok(());
        }
        out.write_str(core::mem::replace(separator, ","))?;
        out.write_str("{\"path\":\"")?;
        for character in characters(self.path()) {
            match character {
                '"' | '\\' | '}' | ..' ' => write!(out, "\\u{:04x}", u32::from(character))?,
                _ => out.write_char(character)?,
            }
        }
        write!(out, "\",\"start\":\"{:#x}\",\"end\":\"{:#x}", self.range.start, self.range.end)?;
        if let Some(id) = self.build_id() {
            out.write_str("\",\"build_id\":\"")?;
            id.iter().try_for_each(|byte| write!(out, "{byte:02x}"))?;
        }
        out.write_str("\"}")
    }
}
