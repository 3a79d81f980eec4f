//! The public contract: the environment variables, the statistics file and the shape of the shared object.

mod c_api;
mod claims;
mod crowd;
mod fixture;
mod guest;
mod host;
mod layout;
mod linkage;
mod misuse;
mod secure_execution;
mod settings;
mod statistics;
mod verbose;
mod waiting;

use std::process::ExitCode;

use libtest_mimic::{Arguments, Trial};
use numalock_tests::product;

fn main() -> ExitCode {
    let arguments = Arguments::from_args();
    let engines = product::engines();
    let mut tests = settings::trials(&engines);
    tests.extend(statistics::trials(&engines));
    tests.extend(layout::trials());
    tests.extend(claims::trials());
    tests.extend(guest::trials());
    tests.extend(verbose::trials());
    tests.extend(linkage::trials());
    tests.extend(c_api::trials());
    tests.extend(crowd::trials());
    tests.extend(waiting::trials());
    tests.push(misuse::trial());
    tests.push(secure_execution::trial());
    libtest_mimic::run(&arguments, tests).exit_code()
}

/// A test that fails by panicking.
fn test(name: impl Into<String>, body: impl FnOnce() + Send + 'static) -> Trial {
    Trial::test(name, || {
        body();
        Ok(())
    })
}
