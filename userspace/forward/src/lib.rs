//! The forwarding core: PIT, cache, strategies and link service.
//!
//! This crate is internal to nfx and its interface may change in any release.
//!
//! It has no I/O, no clock and no threads. Each worker owns a [`Forwarder`] and drives it with the
//! time and an [`Io`]. After construction nothing here allocates, locks or panics.
//!
//! A name belongs to one worker, by its hash, so an Interest and its Data meet without any token.
//! Two kinds of packet also *tour* other workers first: Data visits those that have a CanBePrefix
//! Interest pending for one of its prefixes, and a CanBePrefix Interest visits every cache.

mod cache;
mod counters;
mod dead_nonces;
mod face;
mod hash;
pub mod link;
mod memory;
mod packet;
mod pipeline;
mod pit;
mod shared;
mod strategy;
mod traffic;
mod unknown;
mod views;

pub use cache::{CacheControl, Erasure};
pub use counters::{Counter, Counters, Dropped, Event, Gauge};
pub use face::{Face, Mac};
pub use memory::{prefetch_head, prefetch_packet, table};
pub use packet::{Arrival, Io, Packet, Stage};
pub use pipeline::{BATCH, Forwarder};
pub use shared::{Config, MAX_WORKERS, Shared};
pub use strategy::Strategy;
pub use traffic::Traffic;
pub use views::{Readers, Views};

/// A point in time, in nanoseconds since any fixed moment.
pub type Nanos = u64;

/// One millisecond.
pub const MILLI: Nanos = 1_000_000;
