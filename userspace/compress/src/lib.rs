//! Smaller route tables that forward exactly as before, and stay small under updates.
//!
//! | type | for |
//! |---|---|
//! | [`Consert`] | name prefixes, by components |
//! | [`AdaptedTable`] | lookups in the entries that [`Consert`] gives |
//! | [`CompressedFib`] | a [`nfx_fib::Fib`] that is kept compressed while it is in use |
//! | [`BitTable`] | bit prefixes, with ORTC or EAR |
//! | [`compress_characters`] | CONSERT on a character trie, for comparison |
//! | [`NameFilter`] | two stages of Bloom filters, which can misroute |
//!
//! A next hop is any number up to [`MAX_HOP`], or [`DROP`]. To keep a set of next hops whole, give
//! each set a number. Nothing here recurses, so a prefix may be of any depth.

mod bits;
mod characters;
mod consert;
mod live;
mod name_filter;

pub use bits::{Algorithm, BitTable};
pub use characters::compress_characters;
pub use consert::{AdaptedTable, Consert, Entry};
pub use live::{CompressedFib, Status};
pub use name_filter::NameFilter;

/// The next hop of what has no route. As an entry it is a hole in a shorter route.
pub const DROP: u32 = u32::MAX;
/// Stands for the default route's next hop under [`DefaultRoute::RootPort`].
const PORT: u32 = u32::MAX - 1;
/// In place of a next hop: the prefix has no route of its own.
const ABSENT: u32 = u32::MAX - 2;
/// The highest next hop.
pub const MAX_HOP: u32 = u32::MAX - 3;

/// How a table treats its default route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DefaultRoute {
    /// Like any other. This gives the smallest table, but changing it reworks the whole table.
    Merged,
    /// EAR's root-port rule: it is kept aside and merged with nothing, so changing it costs O(1).
    RootPort,
}

/// What lies above the root of a trie.
#[derive(Clone, Copy)]
struct Top {
    /// What the root inherits: [`DROP`] or [`PORT`].
    hop: u32,
    /// The default route that [`PORT`] stands for.
    port: u32,
}

impl Top {
    fn new(default: DefaultRoute) -> Self {
        Self { hop: if default == DefaultRoute::Merged { DROP } else { PORT }, port: ABSENT }
    }

    fn resolve(self, hop: u32) -> u32 {
        match (hop, self.port) {
            (PORT, ABSENT) => DROP,
            (PORT, port) => port,
            _ => hop,
        }
    }

    /// Whether the empty prefix has an entry, if the root has elected `elected`.
    fn has_entry(self, elected: u32) -> bool {
        self.resolve(elected) != DROP
    }
}

/// `hop` as it is stored.
fn stored(hop: Option<u32>) -> u32 {
    assert!(hop.is_none_or(|hop| hop <= MAX_HOP || hop == DROP), "a next hop is at most MAX_HOP, or DROP");
    hop.unwrap_or(ABSENT)
}

fn given(hop: u32) -> Option<u32> {
    (hop != ABSENT).then_some(hop)
}

/// The next hop at a prefix whose own is `hop`.
fn or_inherited(hop: u32, above: u32) -> u32 {
    if hop == ABSENT { above } else { hop }
}
