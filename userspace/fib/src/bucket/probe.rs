//! Searching a published bucket. The narrow path has no branch that depends on the key.

use std::hint::select_unpredictable as select;

use super::{GENERIC, HAS_LINK, HAS_VALUE, NONE, Size, WIDE, WIDE_LEAF};
use crate::simd::{Kernel, LANES, low_bits};
use crate::store::{DirectoryRoot, Words};

/// One published state of a table.
#[derive(Clone, Copy, Default)]
pub(crate) struct TableRoot {
    pub(crate) size: Size,
    pub(crate) directory: DirectoryRoot,
}

impl TableRoot {
    /// The directory word that points to the bucket of `home`. It is prefetched.
    #[inline(always)]
    pub(crate) fn slot(&self, words: Words<'_>, home: u32) -> u32 {
        let slot = self.directory.slot(words, self.size.bucket(home));
        words.prefetch(slot * 4);
        slot as u32
    }

    /// The bucket that `slot` points to. Its first `reach` bytes, at most 65, are prefetched.
    #[inline(always)]
    pub(crate) fn follow(words: Words<'_>, slot: u32, reach: usize) -> u32 {
        let bucket = words.get(slot as usize);
        words.prefetch(bucket as usize * 4);
        words.prefetch(bucket as usize * 4 + reach - 1);
        bucket
    }
}

/// The only leaf of a bucket that can match a name. Whether it does is up to [`Found::matches`].
#[derive(Clone, Copy, Default)]
pub(crate) struct Found {
    pub(crate) value: u32,
    pub(crate) link: u32,
    /// The token starts `token_offset` bytes after word `token_base`.
    token_base: u32,
    token_offset: u16,
    token_length: u16,
    /// The key is the token with the type of a generic component before it.
    generic: bool,
}

impl Found {
    /// Follows the bits of `name` down the trie of `bucket`.
    #[inline(always)]
    pub(crate) fn search<K: Kernel, const TOKENS: bool>(
        kernel: K,
        words: Words<'_>,
        bucket: u32,
        name: &[u8],
    ) -> Self {
        let place = words.place(bucket as usize);
        let header = place.u32(0) as u8;
        let (format, count) = (header >> 5, u16::from(header & 31) + 1);
        if format >= WIDE {
            return Self::search_wide(words, bucket, name);
        }
        let leaves = kernel.load(place, count);
        let leaf =
            kernel.descend(kernel.load(place, 0), leaves, count.into(), kernel.window(name)) as u16 & 31;
        let flags = place.u32(count + leaf) as u8;
        let value = place.u32(2 * count + (leaf << format)) & low_bits(8 << format);
        let lengths = 2 * count + (count << format);
        let links = lengths + if TOKENS { count } else { 0 };
        let linked = kernel.top_bits(leaves);
        let link_at = |leaf: u16| links + 4 * (linked & low_bits(leaf.into())).count_ones() as u16;
        let mut found = Self {
            value: select(flags & HAS_VALUE != 0, value, NONE),
            link: select(flags & HAS_LINK != 0, place.u32(link_at(leaf)), NONE),
            ..Self::default()
        };
        if TOKENS {
            found.token_base = bucket;
            found.token_offset = link_at(count) + kernel.sum(kernel.load(place, lengths), leaf.into()) as u16;
            found.token_length = place.u32(lengths + leaf) as u16 & 0xff;
            found.generic = flags & GENERIC != 0;
        }
        found
    }

    #[cold]
    #[inline(never)]
    fn search_wide(words: Words<'_>, bucket: u32, name: &[u8]) -> Self {
        let field =
            |leaf: u32, field: usize| words.get(bucket as usize + 2 + leaf as usize * WIDE_LEAF + field);
        let (mut leaf, mut node) = (0, 1);
        while node < words.get(bucket as usize + 1) {
            let bit = field(node, 0) as usize;
            if name.get(bit / 8).is_some_and(|byte| byte & 0x80 >> (bit % 8) != 0) {
                leaf = node;
            } else {
                node = node.max(field(node, 1));
            }
            node = node.saturating_add(1);
        }
        Self {
            value: field(leaf, 2),
            link: field(leaf, 3),
            token_base: bucket.wrapping_add(field(leaf, 4)),
            token_length: field(leaf, 5) as u16,
            ..Self::default()
        }
    }

    #[inline(always)]
    pub(crate) fn prefetch_token(&self, words: Words<'_>) {
        let start = self.token_base as usize * 4 + usize::from(self.token_offset);
        words.prefetch(start);
        words.prefetch(start + LANES - 1);
    }

    /// Whether `name` starts with the leaf's key.
    #[inline(always)]
    pub(crate) fn matches<K: Kernel>(&self, kernel: K, words: Words<'_>, name: &[u8]) -> bool {
        let place = words.place(self.token_base as usize);
        let (mut offset, mut length) = (self.token_offset, usize::from(self.token_length));
        let mut rest = name.get(usize::from(self.generic)..).unwrap_or_default();
        let is_generic = name.first() == Some(&(nfx_wire::kind::GENERIC as u8));
        let mut equal = (is_generic | !self.generic) & (length <= rest.len());
        loop {
            let different = !kernel.equal(kernel.load(place, offset), kernel.window(rest));
            equal &= different.trailing_zeros() as usize >= length.min(LANES);
            if length <= LANES {
                return equal;
            }
            rest = rest.get(LANES..).unwrap_or_default();
            (offset, length) = (offset.wrapping_add(LANES as u16), length - LANES);
        }
    }
}
