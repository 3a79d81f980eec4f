//! The library stays out of the way of the loader, and of a child that borrows the program's memory.

use libtest_mimic::Trial;
use numalock_tests::process::run;
use numalock_tests::product;

use crate::host::Workshop;
use crate::test;

/// One engine that passes calls on, one that serves them, and one that also takes over threads and signals.
const ENGINES: &[&str] = &["glibc", "auto", "sanl"];

/// Between `vfork` and `exec`, `subprocess` resets every handler that it finds.
const SUBPROCESS: &str = "
import os, signal, subprocess, threading
signal.signal(signal.SIGSYS, lambda *_: print('handled'))
thread = threading.Thread()
thread.start()
thread.join()
subprocess.run(['true'], check=True)
os.kill(os.getpid(), signal.SIGSYS)
";

pub fn trials() -> Vec<Trial> {
    vec![
        test("guest::no_export_takes_the_loaders_lock", no_export_takes_the_loaders_lock),
        test("guest::cpython_keeps_its_handlers_across_subprocess", || {
            let outcome = run(product::preloaded("python3").env("NUMALOCK", "sanl").args(["-c", SUBPROCESS]));
            assert_eq!(outcome.clean_stdout(), "handled\n");
        }),
    ]
}

fn no_export_takes_the_loaders_lock() {
    let workshop = Workshop::new();
    let (host, plugin) = (workshop.host(&["-rdynamic"]), workshop.library("plugin.c", &[]));
    for engine in ENGINES {
        run(product::preloaded(&host).arg("load_plugin").env("NUMALOCK", engine).env("PLUGIN", &plugin))
            .clean_stdout();
    }
}
