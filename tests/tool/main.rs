//! The `numalock` command as its user meets it, and the statistics behind its reports.

mod browser;
mod collection;
mod compare;
mod culprits;
mod desk;
mod info;
mod install;
mod manual;
mod profile;
mod report;
mod run;
