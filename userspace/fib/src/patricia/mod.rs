//! The two Patricia engines.
//!
//! The load-balancing hash covers the shortest prefix of a name that is not a *branch*. A prefix
//! is a branch if more than [`CROWD`] routes start with it, or if it leads to a route that has
//! routes below it. A branch is a leaf whose link says "take one more component"; the link is the
//! parent id of the keys below.
//!
//! `patricia` keeps all keys in the exact table, with their tokens. `dual-patricia` keeps keys that
//! have no route above them in the flat table, which has none. A flat leaf with both a value and a
//! link leads into the exact table, so most lookups never go there.

mod branches;
mod lookup;
mod stream;
mod trie;

pub(crate) use lookup::Root;
pub(crate) use stream::build;
pub(crate) use trie::Trie;

/// The most routes that may share a home. More would unbalance the buckets.
const CROWD: usize = 8;

/// Which of the two tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Side {
    Flat,
    Exact,
}

impl Side {
    /// The table for the keys below a leaf of this table that has `value`.
    fn below(self, value: u32) -> Self {
        if value == crate::bucket::NONE { self } else { Self::Exact }
    }
}
