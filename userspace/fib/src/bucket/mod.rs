//! A hash table whose buckets are small binary Patricia tries. All engines are built from it.
//!
//! A key is a run of name components below a *parent*, which has a small id. Its *home* is the hash
//! of its first component plus that id, and the low bits of the home choose the bucket. There are
//! always more buckets than parent ids, so one component lands in a different bucket for each
//! parent. Hence no key stores its parent, and a match in the bucket is still exact.
//!
//! No key of a bucket is a prefix of another. Leaves are in key order, and node `i` is the node that
//! parts leaf `i - 1` from leaf `i`. This is a single-address layout: a node stores the bit that it
//! tests and one address, the last leaf of its right subtree. Everything else follows from position.
//!
//! A **narrow** bucket of `n` ≤ 32 leaves is these arrays, end to end:
//!
//! | bytes | content |
//! |---|---|
//! | `n` | nodes: address (5 bits), bit in the byte (3 bits). Lane 0: format (3 bits), `n - 1` (5 bits) |
//! | `n` | leaves: three flags, then the byte that the lane's node tests (5 bits) |
//! | `n`, `2n` or `4n` | values, as wide as the bucket's largest needs |
//! | `n` | token lengths, unless the table is speculative |
//! | 4 each | the links of those leaves that have one |
//! | | tokens: the keys, without the type byte of a generic first component |
//!
//! A bucket that does not fit these limits is **wide**: the format byte and `n` in a word each,
//! [`WIDE_LEAF`] words for each leaf, then the whole keys, each padded to a word.

mod encode;
mod hash;
mod probe;
mod table;

pub(crate) use encode::{Encoder, Entry};
pub(crate) use hash::{Hasher, Size, first_component};
pub(crate) use probe::{Found, TableRoot};
pub(crate) use table::{Position, Table};

/// No value, or no link.
pub(crate) const NONE: u32 = u32::MAX;
/// Keys for each bucket, on average. Before a bucket splits it has up to twice as many.
pub(crate) const LOAD: usize = 14;

const HAS_LINK: u8 = 0x80;
const HAS_VALUE: u8 = 0x40;
const GENERIC: u8 = 0x20;
/// The formats 0 to 2 are narrow, with values of 1, 2 and 4 bytes.
const WIDE: u8 = 3;
/// The tested bit, the address, the value, the link, the token's word in the bucket, its length.
const WIDE_LEAF: usize = 6;

/// What a bucket holds for one key.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Leaf<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) home: u32,
    pub(crate) value: u32,
    pub(crate) link: u32,
}
