//! What the library, which collects statistics, and the tool, which shows them, must agree on.
//!
//! The library counts in a [`tally`]. That becomes the text of a [`recording::Recording`] in the library at exit, or in the
//! tool, which finds the tally of a running process through its [`anchor`]. Older libraries count in a [`table`] of a
//! fixed size, which the tool reads too.

pub mod anchor;
pub mod format;
pub mod histogram;
pub mod maps;
pub mod recording;
mod snapshot;
pub mod table;
pub mod tally;
