//! The experiments behind `docs/simulation.md`. `scripts/simulation` runs them, from the repository's root.

mod auto;
mod case;
mod costs;
mod fit;
mod host;
mod local;
mod page;
mod papers;
mod published;
mod rankings;
mod readers;
mod validation;
mod yardstick;

use std::path::Path;

use anyhow::{Result, bail};
use numalock_core::engines::{Descriptor, GLIBC};
use numalock_core::platform::Linux;

const USAGE: &str = "usage: study costs | yardstick LOCKBENCH LIBRARY | fit SAMPLES FOLDER \
                     | validation SAMPLES FOLDER | papers | readers FOLDER | auto FOLDER [MACHINE...]";

/// `glibc`, and the engines that are `wanted`.
fn locks(wanted: impl Fn(&Descriptor<Linux>) -> bool) -> Vec<&'static str> {
    let engines = Descriptor::<Linux>::ALL.iter().filter(|engine| wanted(engine));
    [GLIBC].into_iter().chain(engines.map(|engine| engine.name)).collect()
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["costs"] => costs::print(),
        ["yardstick", lockbench, library] => {
            for sample in yardstick::measure(Path::new(lockbench), Path::new(library))? {
                println!("{}", serde_json::to_string(&sample)?);
            }
        }
        ["fit", samples, folder] => {
            println!("{:#}", serde_json::json!(fit::search(samples, Path::new(folder))?))
        }
        ["validation", samples, folder] => {
            page::publish("validation", &validation::compare(samples, Path::new(folder))?)?;
            page::publish("rankings", &rankings::compare(Path::new(folder))?)?;
        }
        ["papers"] => page::publish_simulated("papers", &papers::compare()?)?,
        ["readers", folder] => page::publish_simulated("readers", &readers::rate(Path::new(folder))?)?,
        ["auto", folder, ref names @ ..] => {
            let names = if names.is_empty() { &auto::MACHINES } else { names };
            page::publish_simulated("auto", &auto::rate(Path::new(folder), names)?)?;
        }
        _ => bail!(USAGE),
    }
    Ok(())
}
