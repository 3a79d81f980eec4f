//! From the addresses of one process to names.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::fmt;
use std::path::Path;
use std::rc::Rc;

use numalock_stats::format::{Address, Module};
use numalock_stats::maps;
use serde::Serialize;

use super::image::Image;
use super::place::{Place, short_name};
use crate::terminal;

/// Characters in a function's name, beyond which it is shown without its parameters.
const LONGEST_NAME: usize = 60;
/// How the files begin whose code starts threads and programs.
const RUNTIME_FILES: [&str; 4] = ["libc.so", "libc-", "libpthread", "libstdc++"];
/// How the standard libraries' lock wrappers begin. Nobody wants to hear that `std::mutex::lock` took the lock.
const WRAPPER_NAMES: [&str; 5] = ["std::", "__gthread_", "__glibcxx_", "__gnu_cxx::", "boost::"];
/// Where their source is.
const WRAPPER_FILES: [&str; 2] = ["/c++/", "/include/boost/"];

/// A place in the program.
#[derive(Clone, Default, PartialEq, Eq, Hash, Serialize)]
pub struct Frame {
    pub function: Option<String>,
    pub file: Option<String>,
    pub line: Option<u32>,
    /// `MODULE+OFFSET`, for `addr2line`, where there is no line.
    pub address: Option<String>,
    /// Whether it is in the C or C++ library.
    #[serde(skip)]
    pub is_runtime: bool,
}

impl Frame {
    /// The function, or else the address.
    pub fn name(&self) -> String {
        self.function.clone().unwrap_or_else(|| self.to_string())
    }

    /// The same without parameters.
    pub fn short(&self) -> String {
        self.function.as_deref().map_or_else(|| self.to_string(), short_name)
    }

    fn is_wrapper(&self) -> bool {
        match (&self.file, &self.function) {
            (Some(file), _) => {
                file.contains("/include/") && WRAPPER_FILES.iter().any(|part| file.contains(part))
            }
            (None, Some(name)) => WRAPPER_NAMES.iter().any(|start| short_name(name).starts_with(start)),
            (None, None) => false,
        }
    }
}

pub fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

fn is_runtime(module: &Module) -> bool {
    RUNTIME_FILES.iter().any(|start| file_name(&module.path).starts_with(start))
}

impl fmt::Display for Frame {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = match (&self.file, self.line) {
            (Some(file), Some(line)) => format!("{}:{line}", file_name(file)),
            _ => file_name(self.address.as_deref().unwrap_or("unknown")).into(),
        };
        match &self.function {
            Some(function) if function.len() > LONGEST_NAME => {
                write!(out, "{} ({place})", short_name(function))
            }
            Some(function) => write!(out, "{function} ({place})"),
            None => out.write_str(&place),
        }
    }
}

/// The files of one process, each opened when first needed.
pub struct Symbols<'a> {
    root: &'a Path,
    modules: Vec<(&'a Module, OnceCell<Option<Image>>)>,
    /// For each return address: its frames, and whether the next address in a stack can be believed.
    calls: RefCell<HashMap<Address, (Vec<Frame>, bool)>>,
    stacks: RefCell<HashMap<Vec<Address>, Named>>,
    /// Whether stacks were followed by frame pointers that the code may not have kept, as the first release did.
    are_stacks_guessed: bool,
}

/// A stack's frames, and the place that they stand for.
type Named = (Rc<[Frame]>, Rc<Place>);

impl<'a> Symbols<'a> {
    pub fn new(modules: &'a [Module], root: &'a Path, are_stacks_guessed: bool) -> Self {
        let mut modules: Vec<_> = modules.iter().map(|module| (module, OnceCell::new())).collect();
        modules.sort_by_key(|(module, _)| module.start);
        Self { root, modules, calls: RefCell::default(), stacks: RefCell::default(), are_stacks_guessed }
    }

    /// The nearest module that starts below `address`. Its zeroed variables lie beyond its `end`.
    fn below(&self, address: Address) -> Option<&(&'a Module, OnceCell<Option<Image>>)> {
        self.modules.iter().rfind(|(module, _)| module.start <= address)
    }

    fn open(&self, module: &Module) -> Option<Image> {
        let path = self.root.join(module.path.trim_start_matches('/'));
        let name = terminal::printable(&module.path);
        if !path.is_file() {
            terminal::warn(format_args!("{name} is not there to take names from"));
            return None;
        }
        if module.build_id.is_some() && maps::build_id(&path) != module.build_id {
            terminal::warn(format_args!("{name} has changed since it ran, so its names are left out"));
            return None;
        }
        Image::open(Path::new(&module.path), self.root, module.build_id.as_deref())
    }

    /// The image that holds `address`, and the address in that file's own terms.
    fn locate(&self, address: Address) -> Option<(&Image, u64)> {
        let (module, image) = self.below(address)?;
        let image = image.get_or_init(|| self.open(module)).as_ref()?;
        let own = (address.0 - module.start.0).checked_add(image.extent.start)?;
        image.extent.contains(&own).then_some((image, own))
    }

    /// The global variable that the lock at `address` is or lies in, and how far into it. Without symbols, that is
    /// `FILE+OFFSET`.
    pub fn variable(&self, address: Address) -> Option<(String, u64)> {
        let (image, own) = self.locate(address)?;
        let (module, _) = self.below(address)?;
        Some(image.symbol(own).unwrap_or_else(|| (format!("{}+{own:#x}", file_name(&module.path)), 0)))
    }

    /// The variable, or else the address.
    pub fn lock_name(&self, address: Address) -> String {
        match self.variable(address) {
            Some((name, 0)) => name,
            Some((name, offset)) => format!("{name}+{offset:#x}"),
            None => address.to_string(),
        }
    }

    /// The files that were asked for names and have no symbol table, besides the C and C++ libraries.
    pub fn stripped_files(&self) -> Vec<&'a str> {
        let is_stripped = |image: &OnceCell<Option<Image>>| {
            image.get().and_then(Option::as_ref).is_some_and(|it| it.is_stripped)
        };
        let stripped =
            self.modules.iter().filter(|(module, image)| is_stripped(image) && !is_runtime(module));
        stripped.map(|(module, _)| file_name(&module.path)).collect()
    }

    /// The program's frames in a recorded stack, innermost first.
    pub fn frames(&self, stack: &[Address]) -> Rc<[Frame]> {
        self.named(stack).0
    }

    pub fn place(&self, stack: &[Address]) -> Rc<Place> {
        self.named(stack).1
    }

    fn named(&self, stack: &[Address]) -> Named {
        if let Some(named) = self.stacks.borrow().get(stack) {
            return named.clone();
        }
        let frames = self.resolve(stack);
        let named: Named = (frames.as_slice().into(), Place::new(&frames).into());
        self.stacks.borrow_mut().insert(stack.into(), named.clone());
        named
    }

    fn resolve(&self, stack: &[Address]) -> Vec<Frame> {
        let (mut frames, mut calls) = (Vec::new(), self.calls.borrow_mut());
        for &address in stack {
            let (found, is_next_sound) = calls.entry(address).or_insert_with(|| self.call(address));
            frames.extend_from_slice(found);
            if !*is_next_sound {
                break;
            }
        }
        let is_own = |frame: &Frame| !frame.is_wrapper() && !frame.is_runtime;
        // The libraries' frames are noise between the program's own, but all there is of a lock inside them.
        if let Some(first) = frames.iter().position(is_own) {
            frames.drain(..first);
            frames.retain(|frame| !frame.is_wrapper());
        } else if let Some(last) = frames.iter().rposition(|frame| !frame.is_runtime) {
            frames.drain(..last);
        }
        frames
    }

    fn call(&self, returns_to: Address) -> (Vec<Frame>, bool) {
        // The instruction after a call may belong to the next line, or the next function.
        let call = Address(returns_to.0.saturating_sub(1));
        let located = self.locate(call);
        let address = match self.below(call).filter(|(module, _)| call < module.end) {
            Some((module, _)) => {
                format!("{}+{:#x}", module.path, located.map_or(call.0 - module.start.0, |(_, own)| own))
            }
            None => call.to_string(),
        };
        let sources = located.map_or_else(|| vec![Default::default()], |(image, own)| image.sources(own));
        let frames = sources.into_iter().map(|source| Frame {
            address: (source.file.is_none() || source.line.is_none()).then(|| address.clone()),
            function: source.function,
            file: source.file,
            line: source.line,
            is_runtime: self.below(call).is_some_and(|(module, _)| is_runtime(module)),
        });
        (
            frames.collect(),
            !self.are_stacks_guessed || located.is_some_and(|(image, own)| image.keeps_frame_pointer(own)),
        )
    }
}
