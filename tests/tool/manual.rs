//! The manual as a reader follows it: its commands work when pasted, and its links, flags and sample files are real.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use numalock_tests::{checkout, process, product};

use crate::desk::Desk;

/// How the commands begin that are not run here, and why not.
const NOT_RUN: [(&str, &str); 8] = [
    ("sudo ", "it changes the machine"),
    ("cargo ", "install.rs builds and installs"),
    ("scripts/", "they build, test, or take minutes"),
    (".ci/run", "it runs this test"),
    ("bench-apps/run", "it has its own tests"),
    ("yardstick/", "they only measure"),
    ("NUMALOCK_TEST_LATENCIES=", "it needs other people's data"),
    ("./libmcs_", "it is LiTL's"),
];
/// The port of every server in the manual.
const PORT: &str = "11311";

struct Page {
    path: PathBuf,
    text: String,
}

impl Page {
    fn read(path: impl AsRef<Path>) -> Self {
        let path = checkout().join(path);
        let text = fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
        Self { path, text }
    }

    fn all() -> Vec<Self> {
        let docs = fs::read_dir(checkout().join("docs")).expect("list the docs");
        let paths = docs.map(|entry| entry.expect("list the docs").path());
        let pages = paths.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
        pages.chain(["README.md".into()]).map(Self::read).collect()
    }

    fn blocks(&self, language: &str) -> impl Iterator<Item = &str> {
        let fenced = self.text.split("```").skip(1).step_by(2);
        fenced.filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
    }

    fn prose(&self) -> String {
        self.text.split("```").step_by(2).collect()
    }

    fn commands(&self) -> Vec<String> {
        self.blocks("sh").collect::<String>().replace("\\\n", " ").lines().map(Into::into).collect()
    }

    /// As GitHub makes them from the headings.
    fn anchors(&self) -> Vec<String> {
        let anchor = |heading: &str| {
            let words = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
            words.chars().filter(|&letter| letter.is_alphanumeric() || "-_".contains(letter)).collect()
        };
        self.prose().lines().filter(|line| line.starts_with('#')).map(anchor).collect()
    }
}

/// What the manual expects its reader to have: a built checkout, a program, and a machine's latencies.
fn readers_desk() -> Desk {
    let desk = Desk::new();
    desk.output(r#"mkdir target; ln -s "${LIBRARY%/*}" target/release; cp "$BANK" PROGRAM"#);
    symlink(checkout().join("tests"), desk.path("tests")).expect("link to the tests");
    desk.write("box.csv", ",,,\n20,,,\n90,91,,\n92,90,21,\n");
    desk
}

/// The command with a port that is free, and with no more rounds than a comparison needs.
fn adapted(command: &str) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").expect("find a free port");
    let mut command =
        command.replace(PORT, &listener.local_addr().expect("read the port").port().to_string());
    if let Some((before, after)) = command.split_once("--runs ") {
        command = before.to_owned() + after.trim_start_matches(|letter: char| letter.is_ascii_digit());
    }
    command.replace("numalock compare", "numalock compare --runs 2")
}

fn is_run(command: &str) -> bool {
    !NOT_RUN.iter().any(|(start, _)| command.starts_with(start))
}

#[test]
fn each_pages_commands_work_in_order() {
    for page in Page::all() {
        let desk = readers_desk();
        let mut settings = String::from("PATH=$PWD:$PATH\n");
        for command in page.commands().iter().filter(|command| is_run(command)) {
            if command.split_once("='").is_some_and(|(name, _)| !name.contains(' '))
                && command.ends_with('\'')
            {
                settings += &format!("{command}\n");
                continue;
            }
            let mut shell = desk.command(&format!("{settings}{}", adapted(command)));
            // As if the library were installed.
            shell.env("LD_LIBRARY_PATH", product::library().with_file_name(""));
            let outcome = process::Running::start(&mut shell).finish_within(process::time_limit() * 3);
            let is_preloaded = !outcome.stderr.contains("cannot be preloaded");
            assert!(outcome.succeeded() && is_preloaded, "{}: {outcome}", page.path.display());
        }
    }
}

#[test]
fn the_scripts_that_are_not_run_exist_and_no_excuse_is_spare() {
    let commands: Vec<_> = Page::all().iter().flat_map(Page::commands).collect();
    for (start, reason) in NOT_RUN {
        assert!(
            commands.iter().any(|command| command.starts_with(start)),
            "nothing is left out since {reason}"
        );
    }
    let programs =
        commands.iter().filter(|command| !is_run(command)).filter_map(|line| line.split(' ').next());
    for script in programs.filter(|program| program.contains('/') && !program.starts_with("./")) {
        assert!(checkout().join(script).is_file(), "there is no {script}");
    }
}

#[test]
fn links_lead_somewhere() {
    for page in Page::all() {
        let prose = page.prose();
        let links = prose.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.starts_with("https://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.path.clone() } else { page.path.with_file_name(file) };
            let has_anchor = || anchor.is_empty() || Page::read(&target).anchors().contains(&anchor.into());
            assert!(target.exists() && has_anchor(), "{} links to {link}", page.path.display());
        }
    }
}

#[test]
fn the_flags_in_the_text_are_the_tools() {
    let help =
        Desk::new().output("for name in run report compare profile simulate; do numalock $name --help; done");
    for name in ["tool", "guide", "settings", "simulation", "litl"] {
        let prose = Page::read(format!("docs/{name}.md")).prose();
        for rest in prose.split("`--").skip(1) {
            let flag = format!("--{}", rest.split(['`', ' ']).next().unwrap_or_default());
            assert!(help.split([' ', ',', '\n']).any(|word| word == flag), "{name}.md has {flag}");
        }
    }
}

#[test]
fn the_sample_files_open() {
    let desk = Desk::new();
    for (page, reader) in [("docs/profiles.md", "profile show"), ("docs/statistics.md", "report")] {
        desk.write("sample.json", Page::read(page).blocks("json").next().expect("the page has a sample"));
        assert!(!desk.output(&format!("numalock {reader} sample.json")).is_empty());
    }
}
