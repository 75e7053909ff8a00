//! Longest-prefix match on NDN names, in tables that are small, fast and changed under their readers.
//!
//! One thread owns a [`Fib`], changes it and publishes. Any number of threads look names up through
//! a [`Reader`] without ever waiting. The crate needs neither root nor a C toolchain.

mod bucket;
mod fib;
mod frozen;
mod hops;
mod nce;
mod patricia;
mod rcu;
mod shortcuts;
mod simd;
mod slab;
mod store;
mod view;
mod writer;

use std::str::FromStr;
use std::{fmt, sync};

pub use fib::{Coverage, Fib, MAX_HOPS};
pub use frozen::build_frozen;
pub use hops::{Hops, NextHop};
pub use store::Pages;
pub use view::{Match, Reader, View};

/// A lookup structure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// Tokenized binary Patricia: exact.
    #[default]
    Patricia,
    /// Speculative and tokenized Patricia. A name that has a route gets the exact answer; a name
    /// that has none may get any.
    DualPatricia,
    /// Name Component Encoding: exact.
    Nce,
}

impl Engine {
    /// Every engine.
    pub const ALL: &[Self] = &[Self::Patricia, Self::DualPatricia, Self::Nce];

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Patricia => "patricia",
            Self::DualPatricia => "dual-patricia",
            Self::Nce => "nce",
        }
    }

    /// Whether a name without a route is sure to get no next hop.
    pub fn is_exact(self) -> bool {
        self != Self::DualPatricia
    }
}

impl fmt::Display for Engine {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

impl FromStr for Engine {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::ALL.iter().copied().find(|engine| engine.name() == name).ok_or(Error::UnknownEngine)
    }
}

/// How to make a table. Start from an [`Engine`] with `into`.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The lookup structure.
    pub engine: Engine,
    /// The best kind of pages to try.
    pub pages: Pages,
    /// Use no vector instructions, even if the processor has them.
    pub portable: bool,
    /// The key of the hash, for repeatable tests. The default is a random one.
    pub seed: Option<u64>,
}

impl From<Engine> for Options {
    fn from(engine: Engine) -> Self {
        Self { engine, ..Self::default() }
    }
}

/// The size of a table.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Stats {
    /// The number of prefixes.
    pub routes: usize,
    /// Everything that a lookup may touch, the next hops included.
    pub bytes: usize,
    /// The part of `bytes` that is the speculative flat set.
    pub flat_bytes: usize,
    /// The most that the arena ever held, with its free and replaced blocks.
    pub arena_bytes: usize,
    /// What only the writer needs.
    pub rib_bytes: usize,
    /// The kind of pages behind the arena.
    pub pages: Pages,
    /// The instruction set of the lookups: `avx2` or `portable`.
    pub instructions: &'static str,
}

impl Stats {
    fn of(routes: usize, arena: &store::Arena, instructions: simd::Instructions) -> Self {
        Self {
            routes,
            bytes: arena.live_bytes(),
            flat_bytes: 0,
            arena_bytes: arena.peak_bytes(),
            rib_bytes: 0,
            pages: arena.memory().pages(),
            instructions: instructions.name(),
        }
    }
}

/// Why a table refused something.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error("the engines are patricia, dual-patricia and nce")]
    UnknownEngine,
    #[error("the prefix is longer than {} bytes", nfx_wire::MAX_PACKET)]
    PrefixTooLong,
    #[error("a prefix can have at most {MAX_HOPS} next hops")]
    TooManyHops,
    #[error("the table is full: it has reached 7 GiB")]
    Full,
    #[error("only patricia and dual-patricia can be built without a RIB")]
    NeedsRib,
}

/// What the allocator takes for a request of `bytes`, with glibc's header and rounding.
fn heap_size(bytes: usize) -> usize {
    if bytes == 0 { 0 } else { (bytes + 8).next_multiple_of(16).max(32) }
}
