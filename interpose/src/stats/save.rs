//! Saving the statistics. The caller may be a handler that interrupted `malloc`, on a small stack, in a process with no
//! memory left, so all that saving needs is made ready at the start.

use core::fmt::{self, Write};
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io;
use std::os::fd::AsFd;

use numalock_core::platform::{Linux, Platform, system_call};
use numalock_stats::format::Setup;
use numalock_stats::recording::Left;
use numalock_stats::tally::Tally;
use rustix::io::Errno;

use super::descriptor::{Remembered, retry};
use super::destination::{Destination, Held, PathBuffer};
use super::file::{Heading, Merger};
use super::modules::Modules;
use super::output::{Output, PATIENCE, characters};
use super::{memory, signals};
use crate::startup::sanitizers;

/// Whatever would otherwise be on the stack or the heap. Zeroes are valid for all but `held`.
struct Workspace {
    held: Held,
    path: PathBuffer,
    merger: Merger,
    modules: Modules,
}

pub struct Saver {
    destination: Destination,
    run: String,
    coverage: u32,
    /// The keys that never change, as a JSON object, and the same without `run` and the braces.
    setup: String,
    fixed_keys: String,
    stderr: Option<Remembered>,
    /// It belongs to the thread that has set [`Tally::busy`].
    workspace: AtomicPtr<Workspace>,
}

impl Saver {
    pub fn new(
        destination: Destination,
        setup: &Setup,
        left: &[Left],
        unwatched: &[Left],
    ) -> io::Result<Self> {
        let (left_text, unwatched_text) = (serde_json::to_string(left)?, serde_json::to_string(unwatched)?);
        let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(&unwatched_text);
        let fixed_keys = format!(
            "\"engine\":{},\"program\":{},\"topology\":{},\"left_to_glibc\":{left_text},\"unwatched\":{unwatched_text}",
            serde_json::to_string(&setup.engine)?,
            serde_json::to_string(&setup.program)?,
            serde_json::to_string(&setup.topology)?,
        );
        let workspace = memory::map(size_of::<Workspace>())?.cast::<Workspace>();
        // SAFETY: the mapping is fresh, and large enough.
        unsafe { (&raw mut (*workspace).held).write(Held::default()) };
        Ok(Self {
            destination,
            run: setup.run.clone(),
            coverage: if unwatched.is_empty() { 0 } else { hash as u32 | 1 },
            setup: format!("{{\"run\":{},{fixed_keys}}}", serde_json::to_string(&setup.run)?),
            fixed_keys,
            stderr: Remembered::new(io::stderr().as_fd()).ok(),
            workspace: AtomicPtr::new(workspace),
        })
    }

    /// What is known of the process from its start, in JSON.
    pub fn setup(&self) -> &str {
        &self.setup
    }

    /// Makes sure of the file and of the names of the modules, while the process can still get at them.
    pub fn prepare(&self, tally: &Tally) {
        self.with_workspace(tally, |workspace| {
            // A failure shows at exit, if the file cannot be opened then either.
            _ = self.destination.hold(&mut workspace.held, &mut workspace.path);
            workspace.modules.keep();
        });
    }

    pub fn save(&self, tally: &Tally) {
        self.with_workspace(tally, |workspace| {
            // A signal may come during the exit.
            if tally.is_first_save()
                && let Err(error) = self.write(tally, workspace)
            {
                self.complain(error, workspace);
            }
        });
    }

    fn with_workspace(&self, tally: &Tally, work: impl FnOnce(&mut Workspace)) {
        signals::shielded(|| {
            let take = || tally.busy().compare_exchange(0, 1, Acquire, Relaxed).map_err(|_| Errno::BUSY);
            if retry(PATIENCE, &[Errno::BUSY], take).is_ok() {
                // SAFETY: the workspace stays mapped, and `busy` keeps every other thread out of it.
                let workspace = unsafe { &mut *self.workspace.load(Relaxed) };
                sanitizers::unchecked(|| work(workspace));
                tally.busy().store(0, Release);
            }
        });
    }

    #[inline(never)]
    fn write(&self, tally: &Tally, workspace: &mut Workspace) -> Result<(), Errno> {
        let Workspace { held, path, merger, modules } = workspace;
        let now = Linux::now();
        let file = self.destination.open(held, path)?;
        let heading = Heading { acquisitions: tally.acquisitions(), coverage: self.coverage, run: &self.run };
        merger.save(file.as_fd(), self.destination.is_stream(), &heading, &mut |out| {
            out.write_str(&self.fixed_keys)?;
            out.write_char(',')?;
            tally.write_keys(out, std::process::id(), now, &is_alive)?;
            out.write_str(",\"modules\":[")?;
            modules.write(out)?;
            out.write_char(']')
        })
    }

    /// One line on stderr, if descriptor 2 is still the file that it was at the start.
    #[inline(never)]
    fn complain(&self, error: Errno, workspace: &mut Workspace) {
        let Some(stderr) = self.stderr.as_ref().and_then(Remembered::get) else { return };
        let path = self.destination.path(&mut workspace.path).unwrap_or_default().to_bytes();
        let mut out = Output::new(stderr, None, &mut workspace.merger.buffer);
        let line = out.text(|out| {
            out.write_str("numalock: NUMALOCK_STATS: ")?;
            characters(path).try_for_each(|c| out.write_char(if c.is_control() { '?' } else { c }))?;
            write_cause(out, error)
        });
        _ = line.and_then(|()| out.flush());
    }
}

/// Whether this process has a thread with this id.
fn is_alive(thread: u32) -> bool {
    let arguments = [std::process::id() as usize, thread as usize, 0, 0, 0, 0];
    // SAFETY: signal zero is never sent.
    unsafe { system_call(libc::SYS_tgkill, arguments) != -libc::ESRCH as isize }
}

/// `strerror` may load a translation, which allocates.
fn write_cause(out: &mut dyn Write, error: Errno) -> fmt::Result {
    let cause: &dyn fmt::Display = match error {
        Errno::NOENT => &"No such file or directory",
        Errno::ACCESS => &"Permission denied",
        Errno::NOSPC => &"No space left on device",
        Errno::FBIG => &"File too large",
        Errno::MFILE | Errno::NFILE => &"Too many open files",
        Errno::NXIO => &"Nothing reads from it",
        Errno::AGAIN => &"Another process held it up for too long",
        Errno::BADF => &"The program has closed or reused the descriptor",
        _ => &error.kind(),
    };
    writeln!(out, ": {cause} (os error {})", error.raw_os_error())
}
