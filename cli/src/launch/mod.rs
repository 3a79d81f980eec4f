//! Starting a program under the library, for `run` and `compare`.

mod embedded;
mod library;
mod program;
mod settings;

use std::ffi::{OsStr, OsString};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

pub use library::Library;
pub use settings::{Settings, engine_from_environment};

/// Variables to set.
pub type Environment = Vec<(&'static str, OsString)>;

/// The program on the command line.
#[derive(Clone, clap::Args)]
pub struct Program {
    /// Go ahead although the library cannot be loaded into PROGRAM, for a launcher whose children can take it
    #[arg(long)]
    force: bool,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM", value_hint = clap::ValueHint::CommandWithArguments)]
    words: Vec<OsString>,
}

static INHERITED_IGNORING_SIGPIPE: AtomicBool = AtomicBool::new(false);

/// Rust's runtime ignores `SIGPIPE` before `main`, and forgets what it found. systemd, for one, starts services with it
/// ignored, and they would die of a closed socket if it came back as the default.
#[ctor::ctor(unsafe)]
fn remember_sigpipe() {
    INHERITED_IGNORING_SIGPIPE.store(is_ignored(libc::SIGPIPE), Relaxed);
}

/// Whether this process ignores `signal`.
pub fn is_ignored(signal: libc::c_int) -> bool {
    // SAFETY: zeroes are a valid `sigaction`, and without a new action the call only reads.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_IGN
    }
}

impl Program {
    /// Refuses a program that is not there, or that would silently run without the library.
    pub fn check(&self) -> anyhow::Result<()> {
        program::check(self.name(), self.force)
    }

    pub fn name(&self) -> &OsStr {
        &self.words[0]
    }

    /// Replaces each word that is text by what `change` makes of it.
    pub fn rewrite(&mut self, mut change: impl FnMut(&str) -> String) {
        for word in &mut self.words {
            if let Some(text) = word.to_str() {
                *word = change(text).into();
            }
        }
    }

    /// The command, with the signal dispositions that the tool itself was given.
    pub fn command(&self) -> Command {
        let mut command = Command::new(self.name());
        command.args(&self.words[1..]);
        if INHERITED_IGNORING_SIGPIPE.load(Relaxed) {
            // SAFETY: `signal` is allowed between fork and exec.
            unsafe {
                command.pre_exec(|| {
                    libc::signal(libc::SIGPIPE, libc::SIG_IGN);
                    Ok(())
                });
            }
        }
        command
    }

    /// What to type into a shell to run the program with `environment`.
    pub fn line(&self, environment: &Environment) -> String {
        let variables = environment.iter().map(|(name, value)| format!("{name}={}", quote(value)));
        variables.chain(self.words.iter().map(|word| quote(word))).collect::<Vec<_>>().join(" ")
    }
}

fn quote(word: &OsStr) -> String {
    let word = word.to_string_lossy();
    shlex::try_quote(&word).expect("an argument holds no NUL").into_owned()
}

/// The value of a variable, unless it is blank, which the library takes for unset.
pub fn variable(name: &str) -> Option<OsString> {
    std::env::var_os(name).filter(|value| !value.as_encoded_bytes().trim_ascii().is_empty())
}
