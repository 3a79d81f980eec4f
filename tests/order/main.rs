//! The order of grants that defines each engine, on virtual topologies.

mod baselines;
mod cst;
mod delegation;
mod elision;
mod policies;
mod ron;
mod scene;
mod stage;
mod vote;
