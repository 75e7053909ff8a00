//! The parts of the `nfx` command.
//!
//! They are public for the project's benchmarks and tests only, and may change in any release.
//! The libraries meant for others are `nfx-wire` and `nfx-fib`.
#![doc(hidden)]
#![allow(missing_docs, reason = "not a public interface")]

pub mod cli;
pub mod control;
pub mod dataplane;
pub mod dump;
pub mod gateway;
mod logging;
pub mod management;
pub mod pktgen;
mod privileges;
pub mod routes;
pub mod store;
mod sync;
pub mod table;
pub mod xdp;
