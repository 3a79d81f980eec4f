//! Which frames of a stack say where a lock was taken.

use std::fmt;

use serde::Serialize;

use super::symbols::Frame;

/// Words in the name of a function that only locks for its caller, such as `InstrumentedMutex::Lock` or `item_lock`.
const LOCKING_WORDS: [&str; 14] = [
    "lock",
    "trylock",
    "rdlock",
    "wrlock",
    "unlock",
    "locker",
    "mutex",
    "rwlock",
    "guard",
    "acquire",
    "wait",
    "timedwait",
    "sem",
    "post",
];
/// Such functions that are looked past, one calling the other.
const MOST_WRAPPERS: usize = 4;

/// A function's name without its parameters and template arguments.
pub fn short_name(function: &str) -> String {
    let function = function.replace("(anonymous namespace)::", "");
    let (mut name, mut depth) = (String::new(), 0usize);
    for character in function.chars() {
        match character {
            '<' | '(' if name.ends_with("operator") => name.push(character),
            '<' | '(' => depth += 1,
            '>' | ')' if depth > 0 => depth -= 1,
            _ if depth == 0 => name.push(character),
            _ => {}
        }
    }
    // What is left beside it is a template's return type, or a qualifier.
    let mut words = name.split(' ').take_while(|word| !word.starts_with('['));
    let chief = words.clone().find(|word| word.contains("::")).or_else(|| words.by_ref().last());
    let is_plain = name == function;
    chief.filter(|chief| !is_plain && !chief.is_empty()).map_or(function.clone(), Into::into)
}

fn only_locks(frame: &Frame) -> bool {
    let name = frame.function.as_deref().map(short_name).unwrap_or_default();
    let (mut words, mut last) = (String::new(), '_');
    for character in name.rsplit("::").next().unwrap_or_default().chars() {
        words.extend((character.is_uppercase() && last.is_lowercase()).then_some('_'));
        words.push(character.to_ascii_lowercase());
        last = character;
    }
    words.split(|character: char| !character.is_alphanumeric()).any(|word| LOCKING_WORDS.contains(&word))
}

/// The function that wanted a lock, after any of the program's own wrappers that it went through. It is never empty.
#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
pub struct Place(Vec<Frame>);

impl Place {
    pub fn new(stack: &[Frame]) -> Self {
        let wrappers = stack.iter().take(MOST_WRAPPERS).take_while(|frame| only_locks(frame)).count();
        // A function that a thread starts in is nobody's wrapper, whatever it is called.
        let end =
            if stack.get(wrappers).is_some_and(|frame| !frame.is_runtime) { wrappers + 1 } else { wrappers };
        Self(if end == 0 { vec![stack.first().cloned().unwrap_or_default()] } else { stack[..end].into() })
    }

    pub fn depth(&self) -> usize {
        self.0.len()
    }

    /// For a sentence.
    pub fn function(&self) -> String {
        match &self.0[..] {
            [.., wrapper, function] => format!("{} (through {})", function.short(), wrapper.short()),
            frames => frames[0].short(),
        }
    }

    /// For a name.
    pub fn outermost(&self) -> String {
        self.0[self.0.len() - 1].short()
    }
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0[..] {
            [.., wrapper, function] => write!(out, "{function}, through {}", wrapper.short()),
            frames => frames[0].fmt(out),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_lose_their_parameters() {
        for (long, short) in [
            ("void bank::deposit<long>(long)", "bank::deposit"),
            ("db::(anonymous namespace)::Cache::Get(std::pair<int, int> const&) const", "db::Cache::Get"),
            ("int get<int>(int) [clone .cold]", "get"),
            ("main::{lambda()#1}::operator()() const", "main::{lambda#1}::operator()"),
            ("m", "m"),
        ] {
            assert_eq!(short_name(long), short);
        }
    }

    #[test]
    fn a_wrapper_is_known_by_a_whole_word() {
        let function = |names: &[&str]| {
            let frame = |name: &&str| Frame { function: Some((*name).into()), ..Frame::default() };
            Place::new(&names.iter().map(frame).collect::<Vec<_>>()).function()
        };
        assert_eq!(
            function(&["port::Mutex::Lock()", "MutexLock::MutexLock()", "Put", "main"]),
            "Put (through MutexLock::MutexLock)"
        );
        assert_eq!(function(&["read_block", "main"]), "read_block");
        assert_eq!(function(&["item_lock"]), "item_lock");
    }
}
