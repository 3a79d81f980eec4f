//! JSON values that know where they stand in their document, so that a message can point at them.
//!
//! A value stays unparsed text until it is asked for. Unknown keys therefore cost only a scan, and no depth
//! of nesting uses any stack.

use std::collections::BTreeMap;
use std::fmt::Display;

use serde_json::value::RawValue;

use super::ProfileError;

/// Most characters of a value that a message quotes: enough to recognise it, and the message still fits a
/// line.
const MAX_QUOTED_CHARS: usize = 32;

/// One well-formed value.
#[derive(Clone, Copy)]
pub(super) struct Value<'a> {
    document: &'a str,
    /// A slice of `document`.
    text: &'a str,
    /// The key it is found under, for messages; empty for the document itself.
    key: &'static str,
}

/// The members of an object that have not been taken yet. Of a repeated key, the last counts.
pub(super) struct Object<'a> {
    document: &'a str,
    members: BTreeMap<String, &'a RawValue>,
}

impl<'a> Value<'a> {
    /// Checks the syntax of a whole document.
    pub fn parse(document: &'a str) -> Result<Self, ProfileError> {
        match serde_json::from_str::<&RawValue>(document) {
            Ok(raw) => Ok(Value { document, text: raw.get(), key: "" }),
            Err(error) => Err(syntax_error(document, &error)),
        }
    }

    pub fn object(self) -> Result<Object<'a>, ProfileError> {
        let members = serde_json::from_str(self.text).map_err(|_| self.expected("an object"))?;
        Ok(Object { document: self.document, members })
    }

    /// The items of a list. `what` describes the list to someone who wrote something else.
    pub fn list(self, what: &str) -> Result<impl Iterator<Item = Value<'a>> + use<'a>, ProfileError> {
        let items: Vec<&RawValue> = serde_json::from_str(self.text).map_err(|_| self.expected(what))?;
        Ok(items.into_iter().map(move |item| Value { text: item.get(), ..self }))
    }

    pub fn number(self) -> Option<f64> {
        self.text.parse().ok().filter(|number: &f64| number.is_finite())
    }

    /// A whole number that is not negative, also when written `3.0`. A huge one saturates.
    pub fn whole_number(self) -> Option<u32> {
        self.number().filter(|number| *number >= 0.0 && number.fract() == 0.0).map(|number| number as u32)
    }

    pub fn string(self) -> Option<String> {
        serde_json::from_str(self.text).ok()
    }

    /// An error that points at this value.
    pub fn error(self, cause: impl Display) -> ProfileError {
        let offset = self.text.as_ptr().addr().wrapping_sub(self.document.as_ptr().addr());
        let separator = if self.key.is_empty() { "" } else { ": " };
        ProfileError::at(self.document, offset, format!("{}{separator}{cause}", self.key))
    }

    /// An error that says what should stand in place of this value.
    pub fn expected(self, what: impl Display) -> ProfileError {
        let quoted: String = self.text.chars().take_while(|&c| c != '\n').take(MAX_QUOTED_CHARS).collect();
        let more = if quoted.len() < self.text.len() { "..." } else { "" };
        self.error(format_args!("expected {what}, found {quoted}{more}"))
    }
}

impl<'a> Object<'a> {
    /// Takes a member out. One that is `null` counts as absent.
    pub fn take(&mut self, key: &'static str) -> Option<Value<'a>> {
        let text = self.members.remove(key)?.get();
        (text != "null").then_some(Value { document: self.document, text, key })
    }

    /// The keys that were not taken, sorted.
    pub fn other_keys(self) -> impl Iterator<Item = String> {
        self.members.into_keys()
    }
}

fn syntax_error(document: &str, error: &serde_json::Error) -> ProfileError {
    let content = document.trim_end();
    if content.is_empty() {
        return ProfileError::at(document, 0, "the file is empty".into());
    }
    // serde_json takes a number that is cut after its sign, point or exponent mark for a malformed one.
    let completed = || serde_json::from_str::<&RawValue>(&format!("{content}0")).is_err_and(|e| e.is_eof());
    if error.is_eof() || completed() {
        return ProfileError::at(
            document,
            content.len(),
            "the JSON ends early: is the file truncated?".into(),
        );
    }
    // serde_json counts columns in bytes, and appends the place to its message.
    let lines_before = document.split_inclusive('\n').take(error.line().saturating_sub(1));
    let offset = lines_before.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
    let message = error.to_string();
    let cause = match document.split_at_checked(offset) {
        Some((_, rest)) if rest.starts_with(['/', '#']) => "it cannot hold comments",
        Some((before, rest)) if before.trim_end().ends_with(',') && rest.starts_with([']', '}']) => {
            "a comma before this closing bracket"
        }
        _ => message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause),
    };
    ProfileError::at(document, offset, format!("invalid JSON: {cause}"))
}
