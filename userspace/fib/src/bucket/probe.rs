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
    token: Token,
}

/// From the top: the byte at which a token starts, its length (16 bits), and whether the key is the
/// token with the type of a generic component before it. One word keeps a `Found` in registers.
#[derive(Clone, Copy, Default)]
struct Token(u64);

impl Token {
    #[inline(always)]
    fn new(start: u64, length: u32, generic: bool) -> Self {
        Self(start << 17 | u64::from(length) << 1 | u64::from(generic))
    }

    #[inline(always)]
    fn start(self) -> usize {
        (self.0 >> 17) as usize
    }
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
        let header = place.u32(0) & 0xff;
        let (format, count) = (header >> 5, (header & 31) + 1);
        if format >= WIDE.into() {
            let leaf = wide_leaf(words, bucket, name);
            let token = Token::new(
                4 * (u64::from(bucket) + u64::from(words.get(leaf + 4))),
                words.get(leaf + 5),
                false,
            );
            return Self { value: words.get(leaf + 2), link: words.get(leaf + 3), token };
        }
        let read = |offset: u32| place.u32(offset as u16);
        let leaves = kernel.load(place, count as u16);
        let leaf = kernel.descend(kernel.load(place, 0), leaves, count, kernel.window(name)) & 31;
        let flags = read(count + leaf) as u8;
        let value = read(2 * count + (leaf << format)) & low_bits(8 << format);
        let lengths = 2 * count + (count << format);
        let links = lengths + if TOKENS { count } else { 0 };
        let linked = kernel.top_bits(leaves);
        let link_at = |leaf: u32| links + 4 * (linked & low_bits(leaf)).count_ones();
        let mut token = Token::default();
        if TOKENS {
            let offset = link_at(count) + kernel.sum(kernel.load(place, lengths as u16), leaf as usize);
            token = Token::new(
                4 * u64::from(bucket) + u64::from(offset),
                read(lengths + leaf) & 0xff,
                flags & GENERIC != 0,
            );
        }
        let value = select(flags & HAS_VALUE != 0, value, NONE);
        Self { value, link: select(flags & HAS_LINK != 0, read(link_at(leaf)), NONE), token }
    }

    #[inline(always)]
    pub(crate) fn prefetch_token(&self, words: Words<'_>) {
        words.prefetch(self.token.start());
        words.prefetch(self.token.start() + LANES - 1);
    }

    /// Whether `name` starts with the leaf's key.
    #[inline(always)]
    pub(crate) fn matches<K: Kernel>(&self, kernel: K, words: Words<'_>, name: &[u8]) -> bool {
        let (place, mut offset) = (words.place(self.token.start() / 4), self.token.start() as u16 % 4);
        let (mut length, generic) = (usize::from((self.token.0 >> 1) as u16), self.token.0 & 1 != 0);
        let [first, ..] = *name else { return false };
        let mut rest = &name[usize::from(generic)..];
        let mut equal = ((first == nfx_wire::kind::GENERIC as u8) | !generic) & (length <= rest.len());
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

/// The word at which the leaf for `name` starts in a wide bucket.
#[cold]
#[inline(never)]
fn wide_leaf(words: Words<'_>, bucket: u32, name: &[u8]) -> usize {
    let start = |leaf: u32| bucket as usize + 2 + leaf as usize * WIDE_LEAF;
    let (mut leaf, mut node) = (0, 1);
    while node < words.get(bucket as usize + 1) {
        let bit = words.get(start(node)) as usize;
        if name.get(bit / 8).is_some_and(|byte| byte & 0x80 >> (bit % 8) != 0) {
            leaf = node;
        } else {
            node = node.max(words.get(start(node) + 1));
        }
        node = node.saturating_add(1);
    }
    start(leaf)
}
