//! Which profile is in use, and why. The library and the tool both ask here.

use std::cell::OnceCell;
use std::ffi::{OsStr, OsString};
use std::fmt;
use std::path::{Path, PathBuf};

use super::{Detail, Profile, ProfileError, Shipped, Topology, identity, shipped};

/// Why a profile is in use. The first that applies wins.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    /// The user named this file.
    File(PathBuf),
    /// The user named this shipped profile.
    Named(&'static str),
    /// `numalock profile` saved it for this user.
    Saved(PathBuf),
    /// It is saved for all users, in `/etc/numalock`.
    System(PathBuf),
    /// This shipped profile matches the machine.
    Matched(&'static str),
    /// There is none, and sysfs alone describes the machine.
    Sysfs,
}

impl Source {
    /// One word for it, for JSON.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::File(_) => "file",
            Self::Named(_) => "named",
            Self::Saved(_) => "saved",
            Self::System(_) => "system",
            Self::Matched(_) => "matched",
            Self::Sysfs => "sysfs",
        }
    }

    /// The path or the shipped name.
    pub fn name(&self) -> Option<&OsStr> {
        match self {
            Self::File(path) | Self::Saved(path) | Self::System(path) => Some(path.as_os_str()),
            Self::Named(name) | Self::Matched(name) => Some(name.as_ref()),
            Self::Sysfs => None,
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => write!(out, "{}", path.display()),
            Self::Named(name) => write!(out, "{name} (shipped)"),
            Self::Saved(path) => write!(out, "{} (saved for this machine)", path.display()),
            Self::System(path) => write!(out, "{} (saved for all users of this machine)", path.display()),
            Self::Matched(name) => write!(out, "{name} (shipped, and matches this machine)"),
            Self::Sysfs => out.write_str("derived from sysfs (`numalock profile` measures a better one)"),
        }
    }
}

/// The profile in use.
#[derive(Debug)]
pub struct Resolved {
    /// The profile. Under [`Source::Sysfs`] it is empty.
    pub profile: Profile,
    /// Why this one.
    pub source: Source,
    /// This machine with the profile laid over it: what the engines see.
    pub topology: Topology,
    /// Why what the user named was passed over.
    pub refused: Option<ProfileError>,
    /// Why a saved profile was passed over.
    pub damaged: Vec<ProfileError>,
}

/// A machine, and the places that may hold its profile.
pub struct Host {
    sysfs: PathBuf,
    discovered: Topology,
    /// Asked for only when needed, since a hypervisor takes its time over `cpuid`.
    model: OnceCell<String>,
    user_directory: Option<PathBuf>,
    system_directory: PathBuf,
}

impl Host {
    /// This machine, for a program that may use `std::env`.
    pub fn discover() -> Host {
        Self::with_environment(|name| std::env::var_os(name))
    }

    /// This machine. `variable` reads `XDG_CONFIG_HOME` and `HOME`.
    pub fn with_environment(variable: impl Fn(&str) -> Option<OsString>) -> Host {
        // The XDG specification has relative paths ignored.
        let absolute = |name| variable(name).map(PathBuf::from).filter(|path| path.is_absolute());
        let config = absolute("XDG_CONFIG_HOME").or_else(|| Some(absolute("HOME")?.join(".config")));
        Host {
            sysfs: "/sys".into(),
            discovered: Topology::discover(),
            model: OnceCell::new(),
            user_directory: config.map(|config| config.join("numalock")),
            system_directory: "/etc/numalock".into(),
        }
    }

    /// Where this user's profile of this machine is saved, unless the user has no home.
    pub fn saved_path(&self) -> Option<PathBuf> {
        Some(self.user_directory.as_ref()?.join(self.file_name()))
    }

    /// Where all users' profile of this machine is saved.
    pub fn system_path(&self) -> PathBuf {
        self.system_directory.join(self.file_name())
    }

    /// Finds the profile in use. `named` is the value of `NUMALOCK_PROFILE`, or of a flag that overrides it.
    pub fn resolve(&self, named: Option<&OsStr>, detail: Detail) -> Resolved {
        let (mut refused, mut damaged) = (None, Vec::new());
        let found = named
            .filter(|name| !name.as_encoded_bytes().trim_ascii().is_empty())
            .and_then(|name| Profile::open(name, detail).map_err(|error| refused = Some(error)).ok())
            .or_else(|| self.saved(detail, &mut damaged))
            .or_else(|| self.matching());
        let topology = match &found {
            Some((profile, _)) => self.discovered.with_profile(profile),
            None => self.discovered.clone(),
        };
        let (profile, source) = found.unwrap_or((Profile::default(), Source::Sysfs));
        Resolved { profile, source, topology, refused, damaged }
    }

    fn model(&self) -> &str {
        self.model.get_or_init(|| identity::cpu_model().unwrap_or_else(|| "unknown".into()))
    }

    /// The machine's key. It outlasts a new host name, a container and CPUs going offline.
    fn file_name(&self) -> String {
        let cpus = identity::count_cpus(&self.sysfs, "present").unwrap_or(self.discovered.stops());
        format!("{}-{cpus}cpu-{}node.json", identity::slug(self.model()), self.discovered.nodes())
    }

    fn saved(&self, detail: Detail, damaged: &mut Vec<ProfileError>) -> Option<(Profile, Source)> {
        let mut look_in = |directory: &Path, source: fn(PathBuf) -> Source| {
            let path = directory.is_dir().then(|| directory.join(self.file_name()))?;
            match Profile::load_in(&path, detail) {
                Ok(profile) => return Some((profile, source(path))),
                // After `su` or `setpriv`, HOME may still be that of a user whose files are closed to us.
                Err(error) if error.is_not_found() || !path.exists() => {}
                Err(error) => damaged.push(error),
            }
            None
        };
        let own = self.user_directory.as_deref().and_then(|directory| look_in(directory, Source::Saved));
        own.or_else(|| look_in(&self.system_directory, Source::System))
    }

    fn matching(&self) -> Option<(Profile, Source)> {
        Shipped::ALL.iter().filter(|shipped| shipped.cpus == self.discovered.stops()).find_map(|shipped| {
            let profile = shipped.profile().ok()?;
            let threads = identity::count_cpus(&self.sysfs, "cpu0/topology/thread_siblings_list")?;
            shipped::describes(&profile, self.model(), &self.discovered, threads)
                .then_some((profile, Source::Matched(shipped.name)))
        })
    }
}

impl Profile {
    /// The shipped profile with this name, else the file at this path.
    pub fn open(name: &OsStr, detail: Detail) -> Result<(Profile, Source), ProfileError> {
        if let Some(shipped) = name.to_str().and_then(Shipped::named) {
            return Ok((shipped.profile()?, Source::Named(shipped.name)));
        }
        match Profile::load_in(Path::new(name), detail) {
            Ok(profile) => Ok((profile, Source::File(name.into()))),
            Err(error) if error.is_not_found() && !name.as_encoded_bytes().contains(&b'/') => {
                let names: Vec<_> = Shipped::ALL.iter().map(|shipped| shipped.name).collect();
                Err(error.because(format!("no such file, nor a shipped profile ({})", names.join(", "))))
            }
            Err(error) => Err(error),
        }
    }
}

#[cfg(test)]
mod tests;
