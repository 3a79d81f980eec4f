//! Each way to install, tried away from the checkout on a program with a contended lock.
//!
//! The builds are the real ones, but take the dependencies that are compiled already from this build's directory.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use numalock_tests::{checkout, process, product, target_dir};

use crate::desk::{Desk, assert_has, count, parse};

/// Makes a repository's name, which cargo gives to its own clones of it too, that of nothing else.
const REPOSITORY: &str = "numalock-install-test";

/// This architecture's tarball, and then any other packages.
static PACKAGES: LazyLock<Vec<PathBuf>> = LazyLock::new(|| {
    let mut command = process::command(checkout().join("scripts/package"));
    command.env("CARGO_TARGET_DIR", target_dir()).arg(target_dir().join("tmp/packages"));
    build(&mut command).lines().map(Into::into).collect()
});

/// The output of a command that compiles, and so has a longer time limit than others.
fn build(command: &mut Command) -> String {
    let outcome = process::Running::start(command).finish_within(process::time_limit() * 30);
    assert!(outcome.succeeded(), "{outcome}");
    outcome.stdout
}

/// A desk with a copy of the contended program.
fn desk() -> Desk {
    let desk = Desk::new();
    desk.output(r#"cp "$BANK" bank"#);
    desk
}

/// Checks that the library in `place` served the program whose statistics are in `s.json`, and that threads waited.
#[track_caller]
fn assert_contended(desk: &Desk, place: &Path) {
    let file = parse(&desk.read("s.json"));
    let mut modules =
        file["modules"].as_array().into_iter().flatten().filter_map(|module| module["path"].as_str());
    let library = modules.find(|path| path.ends_with("/libnumalock.so")).expect("the library is a module");
    assert!(Path::new(library).starts_with(place), "{library} is not in {}", place.display());
    assert_eq!((file["engine"].as_str(), count(&file["locks"][0]["acquisitions"])), (Some("mcs"), 200));
    assert!(count(&file["locks"][0]["contended"]) > 0, "{file}");
}

/// A repository of the checkout as it is now. Its path and dates are fixed, so that each run replaces the last one's
/// build instead of adding to it.
fn commit_checkout() -> PathBuf {
    let repository = target_dir().join("tmp").join(REPOSITORY);
    let script = r#"rm -rf "$GIT_DIR"; mkdir -p "$GIT_DIR"; git init -q --bare
        git --work-tree=. add -A; git --work-tree=. -c user.name=test -c user.email=test commit -qm Test"#;
    let mut command = process::command("sh");
    command
        .args(["-ec", script])
        .current_dir(checkout())
        .env("GIT_DIR", &repository)
        .env_remove("GIT_INDEX_FILE");
    command.envs(["GIT_AUTHOR_DATE", "GIT_COMMITTER_DATE"].map(|name| (name, "2000-01-01T00:00:00Z")));
    build(command.env("GIT_CONFIG_GLOBAL", "/dev/null"));
    repository
}

/// Deletes `repository`, and cargo's clone and checkout of it.
fn delete_sources(repository: &Path) {
    let script =
        r#"cargo=${CARGO_HOME:-$HOME/.cargo}/git; rm -r "$1" "$cargo/db/$0"-* "$cargo/checkouts/$0"-*"#;
    build(process::command("sh").args(["-ec", script, REPOSITORY]).arg(repository));
}

#[test]
fn cargo_install_gives_a_tool_that_carries_the_library() {
    let (desk, repository) = (desk(), commit_checkout());
    // The dependencies are to be compiled once, by this.
    product::library();
    let mut cargo = process::command(env!("CARGO"));
    cargo.args(["install", "--locked", "--git", &format!("file://{}", repository.display()), "numalock"]);
    cargo.arg("--root").arg(desk.path("cargo")).current_dir(desk.path(""));
    // The finished tool must not replace the one that the other tests are running.
    build(cargo.env("CARGO_BUILD_BUILD_DIR", target_dir()).env("CARGO_TARGET_DIR", desk.path("target")));
    delete_sources(&repository);

    let run = "cargo/bin/numalock run --lock mcs --stats s.json ./bank";
    desk.output(&format!("rm -r target; unset XDG_DATA_HOME; {run}"));
    assert_contended(&desk, &desk.path(".local/share/numalock"));
    assert_has(&desk.output("cargo/bin/numalock report s.json"), &["bank::ledger"]);

    desk.output(&format!("mkdir -m 777 open; XDG_DATA_HOME=$PWD/open {run}; rmdir open"));
    assert_contended(&desk, &desk.path("cargo/lib/numalock"));
}

#[test]
fn the_tarball_works_wherever_it_is_unpacked() {
    let desk = desk();
    desk.output(&format!("mkdir opt; tar -xf '{}' -C opt --strip-components=1", PACKAGES[0].display()));
    desk.output("opt/bin/numalock run --lock mcs --stats s.json ./bank");
    assert_contended(&desk, &desk.path("opt/lib"));

    desk.write("tickets.c", include_str!("../../examples/c/tickets.c"));
    let linked = desk.output(
        "export PKG_CONFIG_PATH=opt/lib/pkgconfig
        cc -pthread tickets.c $(pkg-config --cflags --libs numalock); LD_LIBRARY_PATH=opt/lib ./a.out",
    );
    assert_eq!(linked, "36000 tickets, adding up to 648018000\n");
    desk.output("opt/bin/numalock info --profile opt/share/numalock/profiles/opteron-6274.json");
    assert_has(
        &desk.output("cd opt/share; zcat man/man1/numalock-run.1.gz; cat bash-completion/*/numalock zsh/*/_numalock fish/*/numalock.fish"),
        &[".TH", "complete -F _numalock", "#compdef numalock", "complete -c numalock"],
    );
}

#[test]
fn only_profiling_needs_hwloc() {
    let desk = desk();
    desk.output(&format!("mkdir opt; tar -xf '{}' -C opt --strip-components=1", PACKAGES[0].display()));
    // The loader gives up at the first file of that name.
    let without = "mkdir -p broken; : >broken/libhwloc.so.15; LD_LIBRARY_PATH=broken opt/bin/numalock";
    desk.output(&format!("{without} run --lock mcs --stats s.json ./bank"));
    assert_contended(&desk, &desk.path("opt/lib"));
    let refusal = desk.output(&format!("{without} profile -o box.json 2>&1 || echo status $?"));
    assert_has(&refusal, &["needs hwloc 2", "libhwloc15", "status 2"]);
}

/// What a user does once the .deb is in place.
const SESSION: &str = r#"
    LD_PRELOAD=libnumalock.so NUMALOCK=mcs NUMALOCK_STATS=s.json ./bank
    numalock run --report ./bank 2>&1
    pkg-config --libs numalock

    LD_PRELOAD=libnumalock.so MEMCACHED_PORT_FILENAME=port memcached -u root -l 127.0.0.1 -p -1 -U 0 &
    until [ -s port ]; do kill -0 $!; sleep 0.01; done
    server=127.0.0.1:$(sed -n 's/^TCP INET: //p' port)
    echo kept by memcached > key; memccp --servers "$server" key; memccat --servers "$server" key
    grep -q /usr/lib/.*/libnumalock.so /proc/$!/maps
    kill -KILL $!
"#;

#[test]
fn after_the_deb_a_bare_name_preloads_the_library() {
    let desk = desk();
    let deb = PACKAGES.iter().find(|path| path.extension().is_some_and(|extension| extension == "deb"));
    let Some(deb) = deb else { return eprintln!("skipped: no .deb is built on this system") };
    desk.output(&format!("cp '{}' numalock.deb", deb.display()));
    let overlaid = format!(r#"unshare --mount sh -e "$FIXTURES/overlaid.sh" '{}'"#, checkout().display());
    let (output, root) = if desk.run(&format!("{overlaid} true")).succeeded() {
        let install = "PATH=/usr/sbin:/usr/bin:/sbin:/bin; dpkg --log=/dev/null --install numalock.deb";
        let remove = "dpkg --log=/dev/null --purge numalock; [ ! -e /usr/bin/numalock ]";
        desk.write("session", [install, SESSION, remove].concat());
        // The triggers of other packages may have warnings of their own.
        (desk.output(&format!("{overlaid} sh -e session 2>&1")), "/".into())
    } else {
        eprintln!("without the right to mount overlays, the .deb is unpacked and not installed");
        // The library has to be in a folder that the loader searches on a real system, such as libc's.
        let unpack = r#"dpkg-deb --extract numalock.deb root; lib=$PWD/root/usr/lib/$(cc -print-multiarch)
            export PATH="$PWD/root/usr/bin:$PATH" LD_LIBRARY_PATH="$lib" PKG_CONFIG_PATH="$lib/pkgconfig""#;
        (desk.output(&[unpack, SESSION].concat()), desk.path("root"))
    };
    assert_has(&output, &["bank::ledger", "-lnumalock", "kept by memcached"]);
    assert_contended(&desk, &root.join("usr/lib"));
}
