//! Deciding who gets which family of calls, and with which settings.

pub mod claims;
mod environment;
mod family;
mod layout;
pub mod route;
pub mod sanitizers;
pub mod settings;

pub use family::Family;
