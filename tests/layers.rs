//! Each folder uses only those below it. `docs/architecture.md` has the picture.

use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};

/// From the bottom. Modules in one row may use each other only if the row says so with a `+`.
const CORE: &[&str] =
    &["machine", "+ platform memory word", "wait", "primitives", "queue", "delegate", "engines"];
const INTERPOSE: &[&str] = &["glibc", "startup", "delegation stats", "calls"];
/// The platform's handle on per-process and per-thread state.
const ACCEPTED: (&str, &str) = ("platform", "process");

fn may_use(layers: &[&str], user: &str, used: &str) -> bool {
    let row = |module| layers.iter().position(|row| row.split(' ').any(|name| name == module));
    let user_row = row(user).unwrap_or_else(|| panic!("the folder {user} is in no layer"));
    let is_below =
        |used_row| used_row < user_row || (used_row == user_row && layers[user_row].starts_with('+'));
    user == used || (user, used) == ACCEPTED || row(used).is_some_and(is_below)
}

/// The first name of each path in what follows `crate::`.
fn heads(tree: &TokenTree) -> Vec<String> {
    let TokenTree::Group(group) = tree else { return vec![tree.to_string()] };
    let tokens: Vec<_> = group.stream().into_iter().collect();
    tokens.split(|token| token.to_string() == ",").filter_map(|path| path.first()).flat_map(heads).collect()
}

/// The top-level modules that `source` names. It is in a module `depth` levels below the crate's root.
fn used_modules(source: TokenStream, depth: usize) -> Vec<String> {
    let tokens: Vec<_> = source.into_iter().collect();
    let is = |at: usize, text: &str| tokens.get(at).is_some_and(|token| token.to_string() == text);
    let mut used = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        let supers = (at..).step_by(3).take_while(|&at| is(at, "super") && is(at + 1, ":")).count();
        if let TokenTree::Group(group) = token {
            used.extend(used_modules(group.stream(), depth + usize::from(at >= 2 && is(at - 2, "mod"))));
        } else if is(at, "crate") && is(at + 1, ":") {
            used.extend(heads(&tokens[at + 3]));
        } else if supers == depth {
            used.extend(heads(&tokens[at + 3 * supers]));
        }
    }
    used
}

fn files(directory: &Path) -> Vec<PathBuf> {
    let paths = directory.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

fn check(source: &str, layers: &[&str]) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join(source);
    let (mut upward, mut imports) = (Vec::new(), 0);
    for file in files(&root) {
        let parts: Vec<_> =
            file.strip_prefix(&root).unwrap().iter().map(|part| part.to_str().unwrap()).collect();
        // The files at the top may use everything.
        let [folder, .., name] = parts[..] else { continue };
        let text = std::fs::read_to_string(&file).unwrap();
        let used = used_modules(text.parse().unwrap(), parts.len() - usize::from(name == "mod.rs"));
        imports += used.len();
        let forbidden = used.into_iter().filter(|used| !may_use(layers, folder, used));
        upward.extend(forbidden.map(|used| format!("{source}/{} uses {used}", parts.join("/"))));
    }
    assert!(imports > 0 && upward.is_empty(), "{upward:#?}");
}

#[test]
fn the_lock_crate_has_no_upward_import() {
    check("src", CORE);
}

#[test]
fn the_shared_library_has_no_upward_import() {
    check("interpose/src", INTERPOSE);
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    let source =
        "use crate::{word::Lock, engines::{Auto, Cst}}; pub(crate) fn f() { super::super::queue::acquire() }
        use super::Load; mod tests { use super::super::Waiter; use crate::sync; }";
    let used = used_modules(source.parse().unwrap(), 2);
    assert_eq!(used, ["word", "engines", "queue", "sync"]);
    assert_eq!(
        used.iter().map(|used| may_use(CORE, "wait", used)).collect::<Vec<_>>(),
        [true, false, false, false]
    );
    assert!(!may_use(INTERPOSE, "stats", "delegation"));
}
