//! `numalock profile`.

mod calibrate;
mod hardware;
mod heat_map;
mod hwloc;
mod latency;
mod measure;
mod pinned;
mod save;
mod summary;
mod typos;

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::ValueHint;
use numalock_core::machine::{Detail, Host, Latencies, Profile, ProfileError, Resolved, Source};

use self::hardware::Hardware;
use self::save::Destination;
pub use self::summary::outline;
use self::typos::warn_of_typos;
use crate::refusal::refusal;
use crate::terminal::{self, Sheet};

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Options {
    #[command(subcommand)]
    action: Option<Action>,
    /// Where to save the profile; - is standard output [default: where the library finds it]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Take the latencies from the output of `core-to-core-latency --csv`, and measure nothing
    #[arg(long, value_name = "FILE", requires = "output")]
    from_csv: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Summarise a profile, or draw its latencies
    Show(Show),
}

#[derive(clap::Args)]
struct Show {
    /// A profile's path, or a shipped profile's name [default: NUMALOCK_PROFILE, else this machine's]
    #[arg(value_hint = ValueHint::FilePath)]
    file: Option<OsString>,
    /// Draw the latencies in tour order, into OUT.svg or else to standard output
    #[arg(long, value_name = "OUT.svg", num_args = 0..=1, default_missing_value = "-")]
    svg: Option<PathBuf>,
}

pub fn run(options: &Options) -> Result<()> {
    match (&options.action, &options.from_csv, &options.output) {
        (Some(Action::Show(show)), ..) => show.run(),
        (None, Some(csv), Some(output)) => import(csv, output),
        (None, _, output) => survey(output.as_deref()),
    }
}

/// The profile with this name, else this machine's. `named_by` is the flag or the variable that gave the name.
pub fn in_use(name: Option<&OsStr>, named_by: Option<&str>, detail: Detail) -> Result<Resolved> {
    let resolved = Host::discover().resolve(name, detail);
    if let Some(error) = &resolved.refused {
        return Err(refusal(named_by.map_or_else(|| error.to_string(), |by| format!("{by}: {error}"))));
    }
    for error in &resolved.damaged {
        terminal::warn(format_args!("passing over a saved profile: {error}"));
    }
    warn_of_typos(&resolved.profile, &resolved.source);
    Ok(resolved)
}

/// The shipped profile with this name, else the file at this path.
pub fn open(name: &OsStr, detail: Detail) -> Result<(Profile, Source), ProfileError> {
    Profile::open(name, detail).inspect(|(profile, source)| warn_of_typos(profile, source))
}

/// Profiles the machine that hwloc sees.
fn survey(output: Option<&Path>) -> Result<()> {
    let hardware = Hardware::discover()?;
    let destination = match (output, &hardware.description) {
        (Some(path), _) => Destination::check(path)?,
        (None, None) => Destination::for_this_machine()?,
        (None, Some(description)) => {
            return Err(refusal(format!("{description} stands in for this machine: name a file with -o")));
        }
    };
    let profile = if hardware.is_measurable { measure::profile(&hardware)? } else { hardware.profile() };
    deliver(&profile, &destination)
}

fn import(csv: &Path, output: &Path) -> Result<()> {
    if save::is_same_file(csv.metadata(), output.metadata()) {
        return Err(refusal(format!("-o {} would replace the CSV file", output.display())));
    }
    let destination = Destination::check(output)?;
    let mut profile = Profile::from_latencies(&Latencies::load_csv(csv).map_err(refusal)?);
    profile.origin.measured.push("Latencies: imported from a CSV file.".into());
    profile.origin.derived.push(
        "Cores, domains, nodes and tour: from the latencies. Nodes are a guess, since no latency shows where \
         memory is."
            .into(),
    );
    calibrate::in_simulation(&mut profile);
    deliver(&profile, &destination)
}

fn deliver(profile: &Profile, destination: &Destination) -> Result<()> {
    let json = profile.to_json();
    destination.write(&json)?;
    match destination.path() {
        // Read back, so that the figures are rounded as `show` will find them.
        Some(path) => print(&summary::sheet("saved as", path.display(), &Profile::parse(json.as_bytes())?)),
        None => Ok(()),
    }
}

fn print(summary: &Sheet) -> Result<()> {
    Ok(write!(io::stdout(), "{summary}")?)
}

impl Show {
    fn run(&self) -> Result<()> {
        let picture = self.svg.as_deref().map(picture_destination).transpose()?;
        let (profile, source) = self.open()?;
        if let Some(picture) = &picture {
            if profile.cpus().is_empty() {
                return Err(refusal(format!(
                    "{source}: the profile names no CPU, so there is nothing to draw"
                )));
            }
            let name = source.name().and_then(|name| Path::new(name).file_name()).unwrap_or("sysfs".as_ref());
            picture.write(&heat_map::draw(&profile, &name.to_string_lossy()))?;
            if picture.path().is_none() {
                return Ok(());
            }
        }
        print(&summary::sheet("profile", source, &profile))
    }

    fn open(&self) -> Result<(Profile, Source)> {
        let name = self.file.clone().or_else(|| std::env::var_os("NUMALOCK_PROFILE"));
        let named_by = self.file.is_none().then_some("NUMALOCK_PROFILE");
        let Resolved { mut profile, source, topology, .. } = in_use(name.as_deref(), named_by, Detail::Full)?;
        if source == Source::Sysfs {
            profile.nodes = Some(topology.node_groups());
            profile.domains = Some(topology.domain_groups());
            profile.tsp_order = Some(topology.tour().to_vec());
        }
        Ok((profile, source))
    }
}

/// `show --svg box.json` must not draw over the profile.
fn picture_destination(path: &Path) -> Result<Destination> {
    let is_svg = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg"));
    let destination = Destination::check(path)?;
    if destination.path().is_some() && !is_svg {
        let path = path.display();
        return Err(refusal(format!(
            "--svg: {path} does not end in .svg; if it is the profile, put it first"
        )));
    }
    Ok(destination)
}
