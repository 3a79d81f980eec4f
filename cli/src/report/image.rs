//! One executable or shared library on disk: its symbols, its debug information and its unwind tables.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};

use addr2line::gimli::{self, UnwindSection};
use addr2line::{Loader, demangle_auto};
use object::{Architecture, Object, ObjectSection, ObjectSegment, ObjectSymbol, ReadCache, SymbolKind};

/// Where distributions install debug information, by build id or by path.
const DEBUG_FILES: &str = "usr/lib/debug";

type Elf<'data> = object::File<'data, &'data ReadCache<File>>;

/// A function, and a place in it.
#[derive(Default)]
pub struct Source {
    pub function: Option<String>,
    pub file: Option<String>,
    pub line: Option<u32>,
}

/// Addresses here are the file's own, as `addr2line` and `nm` have them.
pub struct Image {
    /// What its segments take in memory.
    pub extent: Range<u64>,
    /// Whether it has only the symbols that it exports.
    pub is_stripped: bool,
    /// By address.
    symbols: Vec<(Range<u64>, String)>,
    debug: Option<Loader>,
    /// The address and bytes of `.eh_frame`, on x86-64.
    unwind: Option<(u64, Vec<u8>)>,
}

fn with_elf<T>(path: &Path, read: impl FnOnce(&Elf) -> T) -> Option<T> {
    let data = ReadCache::new(File::open(Some(path).filter(|path| path.is_file())?).ok()?);
    Some(read(&Elf::parse(&data).ok()?))
}

fn symbols(elf: &Elf) -> Vec<(Range<u64>, String)> {
    let all = elf.symbols().chain(elf.dynamic_symbols());
    let mut symbols: Vec<(Range<u64>, String)> = all
        .filter(|symbol| {
            symbol.is_definition() && matches!(symbol.kind(), SymbolKind::Text | SymbolKind::Data)
        })
        .filter_map(|symbol| {
            Some((symbol.address()..symbol.address().checked_add(symbol.size())?, symbol.name().ok()?.into()))
        })
        .filter(|(range, _): &(Range<u64>, _)| !range.is_empty())
        .collect();
    symbols.sort_by_key(|(range, _)| range.start);
    symbols.dedup_by_key(|(range, _)| range.start);
    symbols
}

/// A C name is left alone: to the demangler, `m` is `unsigned long`.
fn demangle(name: &str) -> String {
    if name.starts_with("_Z") || name.starts_with("_R") {
        demangle_auto(name.into(), None).into()
    } else {
        name.into()
    }
}

/// The file that `.gnu_debuglink` names, in one of the places where gdb looks for it. `path` is below `root`.
fn linked_file(elf: &Elf, path: &Path, root: &Path) -> Option<PathBuf> {
    let (name, checksum) = elf.gnu_debuglink().ok()??;
    let (name, directory) = (str::from_utf8(name).ok()?, path.parent()?);
    let places = [directory.into(), directory.join(".debug"), Path::new(DEBUG_FILES).join(directory)];
    let is_right = |file: &PathBuf| {
        file.is_file() && std::fs::read(file).is_ok_and(|bytes| crc32fast::hash(&bytes) == checksum)
    };
    places.into_iter().map(|place| root.join(place).join(name)).find(is_right)
}

impl Image {
    /// Opens `path` below `root`, and its separate debug file, which `build_id` or a link leads to.
    pub fn open(path: &Path, root: &Path, build_id: Option<&str>) -> Option<Self> {
        let separate = build_id.and_then(|id| id.split_at_checked(2));
        let separate =
            separate.map(|(head, tail)| root.join(format!("{DEBUG_FILES}/.build-id/{head}/{tail}.debug")));
        let separate = separate.filter(|path| path.is_file());
        let relative = path.strip_prefix("/").unwrap_or(path);
        let path = &root.join(relative);
        with_elf(path, |elf| {
            let separate = separate.or_else(|| linked_file(elf, relative, root));
            let start = elf
                .segments()
                .map(|segment| segment.address().saturating_sub(segment.file_range().0))
                .next()?;
            let end = elf.segments().map(|segment| segment.address().saturating_add(segment.size())).max()?;
            let unwind =
                elf.section_by_name(".eh_frame").filter(|_| elf.architecture() == Architecture::X86_64);
            Some(Self {
                extent: start..end,
                is_stripped: separate.is_none() && elf.symbol_table().is_none(),
                symbols: separate
                    .as_deref()
                    .and_then(|path| with_elf(path, symbols))
                    .unwrap_or_else(|| symbols(elf)),
                debug: Loader::new(separate.as_deref().unwrap_or(path)).ok(),
                unwind: unwind.and_then(|section| Some((section.address(), section.data().ok()?.into()))),
            })
        })?
    }

    /// The function or variable that holds `address`, and how far into it that is.
    pub fn symbol(&self, address: u64) -> Option<(String, u64)> {
        let (range, name) =
            self.symbols[..self.symbols.partition_point(|(range, _)| range.start <= address)].last()?;
        range.contains(&address).then(|| (demangle(name), address - range.start))
    }

    /// The function at `address` and those that it is inlined into, innermost first. There is always one.
    pub fn sources(&self, address: u64) -> Vec<Source> {
        let mut sources = Vec::new();
        if let Some(mut frames) = self.debug.as_ref().and_then(|debug| debug.find_frames(address).ok()) {
            while let Ok(Some(frame)) = frames.next() {
                let (file, line) =
                    frame.location.map_or((None, None), |place| (place.file.map(Into::into), place.line));
                let function = frame.function.and_then(|name| Some(demangle(&name.raw_name().ok()?)));
                sources.push(Source { function, file, line });
            }
        }
        // Debug information gives a C++ function of internal linkage no more than its last name; its symbol is whole.
        let outermost = sources.pop().unwrap_or_default();
        let symbol = self.symbol(address).map(|(name, _)| name);
        let function = match (outermost.function, symbol) {
            (Some(name), Some(symbol)) if !name.contains("::") && symbol.contains('(') => Some(symbol),
            (name, symbol) => name.or(symbol),
        };
        sources.push(Source { function, ..outermost });
        sources
    }

    /// Whether the code at `address` keeps a frame pointer, so that the next return address in a recorded stack is
    /// really its caller's. Only on x86-64 is it usual not to.
    pub fn keeps_frame_pointer(&self, address: u64) -> bool {
        let Some((start, bytes)) = &self.unwind else { return true };
        let (section, mut context) =
            (gimli::EhFrame::new(bytes, gimli::LittleEndian), gimli::UnwindContext::new());
        let bases = gimli::BaseAddresses::default().set_eh_frame(*start);
        let row =
            section.unwind_info_for_address(&bases, &mut context, address, gimli::EhFrame::cie_from_offset);
        row.is_ok_and(|row| {
            matches!(row.cfa(), gimli::CfaRule::RegisterAndOffset { register: gimli::X86_64::RBP, .. })
        })
    }
}
