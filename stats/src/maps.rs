//! `/proc/PID/maps`: what is mapped where, which is all that the program records for naming addresses later.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;

use crate::format::{Address, Module};

/// Linkers put the build id in the first page of a file, so that core dumps include it.
pub const FIRST_PAGE: u64 = 4096;
/// The end of a build id's note header: the type `NT_GNU_BUILD_ID`, and the owner's name.
const BUILD_ID_NOTE: &[u8] = b"\x03\0\0\0GNU\0";

/// One mapping of a file.
#[derive(Debug)]
pub struct Mapping {
    /// Its addresses.
    pub range: Range<u64>,
    /// Such as `r-xp`.
    pub permissions: String,
    /// The file, followed by ` (deleted)` if it is gone.
    pub path: String,
}

/// The mappings of files in the process whose directory in `/proc` is `process`.
pub fn mappings(process: &Path) -> io::Result<Vec<Mapping>> {
    Ok(parse(&String::from_utf8_lossy(&std::fs::read(process.join("maps"))?)))
}

fn parse(maps: &str) -> Vec<Mapping> {
    let mapping = |line: &str| {
        let (range, permissions, path) = parse_line(line.as_bytes())?;
        Some(Mapping { range, permissions: permissions.into(), path: String::from_utf8_lossy(path).into() })
    };
    maps.lines().filter_map(mapping).collect()
}

/// The addresses, permissions and path in a line of `maps`, if it is of a file. It does not allocate.
pub fn parse_line(line: &[u8]) -> Option<(Range<u64>, &str, &[u8])> {
    let mut fields = line.splitn(6, |&byte| byte == b' ');
    let (start, end) = str::from_utf8(fields.next()?).ok()?.split_once('-')?;
    let range = u64::from_str_radix(start, 16).ok()?..u64::from_str_radix(end, 16).ok()?;
    let (permissions, path) = (str::from_utf8(fields.next()?).ok()?, fields.nth(3)?.trim_ascii_start());
    path.starts_with(b"/").then_some((range, permissions, path))
}

/// The files with code among `mappings`. `root` is that process's root directory.
pub fn modules(mappings: &[Mapping], root: &Path) -> Vec<Module> {
    let files = mappings.chunk_by(|one, next| one.path == next.path);
    let code = files.filter(|parts| parts.iter().any(|part| part.permissions.contains('x')));
    code.map(|parts| Module {
        path: parts[0].path.clone(),
        start: Address(parts[0].range.start),
        end: Address(parts[parts.len() - 1].range.end),
        build_id: build_id(&root.join(parts[0].path.trim_start_matches('/'))),
    })
    .collect()
}

/// The build id of an ELF file, in hexadecimal. It tells whether the file is still the one that ran.
pub fn build_id(path: &Path) -> Option<String> {
    let mut page = Vec::new();
    path.is_file().then(|| File::open(path)?.take(FIRST_PAGE).read_to_end(&mut page))?.ok()?;
    Some(build_id_in(&page)?.iter().map(|byte| format!("{byte:02x}")).collect())
}

/// The build id in the first page of an ELF file.
pub fn build_id_in(page: &[u8]) -> Option<&[u8]> {
    let note = page.windows(BUILD_ID_NOTE.len()).position(|bytes| bytes == BUILD_ID_NOTE)?;
    let length = u32::from_le_bytes(*page[..note].last_chunk()?) as usize;
    page[note + BUILD_ID_NOTE.len()..].get(..length)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_files_with_code_are_modules() {
        let maps = "\
1000-2000 r--p 00000000 fe:00 11       /opt/my app/server
2000-3000 r-xp 00001000 fe:00 11       /opt/my app/server
3000-5000 rw-p 00002000 fe:00 11       /opt/my app/server
5000-6000 rw-p 00000000 00:00 0 
6000-7000 rw-s 00000000 fe:00 12       /var/data
8000-9000 r-xp 00000000 00:00 0        [vdso]
";
        let server = Module {
            path: "/opt/my app/server".into(),
            start: Address(0x1000),
            end: Address(0x5000),
            build_id: None,
        };
        assert_eq!(modules(&parse(maps), Path::new("/nonexistent")), [server]);
    }
}
