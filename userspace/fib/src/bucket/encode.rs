//! From sorted leaves to a bucket's bytes.
//!
//! Every update ends here. The narrow form is therefore built in whole vectors that overlap, with
//! few branches that depend on the keys.

use std::array::from_fn;
use std::hint::select_unpredictable as select;
use std::ops::Range;

use super::{GENERIC, HAS_LINK, HAS_VALUE, NONE, WIDE, WIDE_LEAF};
use crate::simd::{LANES, first_lanes};

/// A leaf whose key is part of a text.
pub(crate) struct Entry {
    pub(crate) key: Range<usize>,
    pub(crate) value: u32,
    pub(crate) link: u32,
}

/// Buffers that are kept from one bucket to the next.
#[derive(Default)]
pub(crate) struct Encoder {
    entries: Vec<Entry>,
    bytes: Vec<u8>,
}

impl Encoder {
    /// How many bytes of any kind must follow the last key of a text.
    pub(crate) const SLACK: usize = LANES;

    /// `entries` are in key order, and no key is a prefix of another. No entries give no bytes.
    pub(crate) fn encode(
        &mut self,
        text: &[u8],
        entries: impl Iterator<Item = Entry>,
        tokens: bool,
    ) -> &[u8] {
        self.entries.clear();
        self.entries.extend(entries);
        self.bytes.clear();
        if !self.entries.is_empty() && !self.narrow(text, tokens) {
            self.wide(text, tokens);
        }
        &self.bytes
    }

    /// Returns whether the leaves fit this form.
    fn narrow(&mut self, text: &[u8], tokens: bool) -> bool {
        let (count, out) = (self.entries.len(), &mut self.bytes);
        let [mut bits, mut flags, mut lengths] = [[0; LANES]; 3];
        let [mut values, mut links] = [[0; LANES]; 2];
        let (mut linked, mut largest, mut before) = (0, 0, &[][..]);
        for (lane, entry) in self.entries.iter().enumerate().take(LANES) {
            let key = &text[entry.key.start..];
            let bit = if lane == 0 { 0 } else { first_difference(before, key) };
            let is_generic = key[0] == nfx_wire::kind::GENERIC as u8;
            let length = if tokens { entry.key.len() - usize::from(is_generic) } else { 0 };
            (bits[lane], lengths[lane], before) = (bit as u8, length as u8, key);
            largest |= bit as usize | length;
            flags[lane] = select(entry.link == NONE, 0, HAS_LINK)
                | select(entry.value == NONE, 0, HAS_VALUE)
                | select(is_generic, GENERIC, 0);
            values[lane] = select(entry.value == NONE, 0, entry.value);
            links[linked % LANES] = entry.link;
            linked += usize::from(entry.link != NONE);
        }
        if count > LANES || largest > u8::MAX.into() {
            return false;
        }
        let all = values.iter().fold(0, |all, value| all | value);
        let format = u8::from(all > 0xff) + u8::from(all > 0xffff);
        let last = last_leaves(&bits, count);
        let mut nodes: [u8; LANES] = from_fn(|lane| (last[lane] << 3) | (bits[lane] % 8));
        nodes[0] = format << 5 | (count - 1) as u8;
        append(out, &nodes, count);
        append(out, &from_fn::<_, LANES, _>(|lane| flags[lane] | (bits[lane] / 8)), count);
        match format {
            0 => append(out, &values.map(|value| value as u8), count),
            1 => append(out, values.map(|value| (value as u16).to_le_bytes()).as_flattened(), 2 * count),
            _ => append(out, values.map(u32::to_le_bytes).as_flattened(), 4 * count),
        }
        append(out, &lengths, if tokens { count } else { 0 });
        append(out, links.map(u32::to_le_bytes).as_flattened(), 4 * linked);
        for (entry, length) in self.entries.iter().zip(lengths.map(usize::from)).filter(|_| tokens) {
            let token = &text[entry.key.end - length..];
            if length <= LANES {
                append(out, &token[..LANES], length);
            } else {
                out.extend_from_slice(&token[..length]);
            }
        }
        true
    }

    #[cold]
    fn wide(&mut self, text: &[u8], tokens: bool) {
        let (entries, out) = (&self.entries, &mut self.bytes);
        let parting =
            |pair: &[Entry]| first_difference(&text[pair[0].key.start..], &text[pair[1].key.start..]);
        let bits: Vec<_> = std::iter::once(0).chain(entries.windows(2).map(parting)).collect();
        out.extend([u32::from(WIDE) << 5, entries.len() as u32].map(u32::to_le_bytes).as_flattened());
        let mut token_at = (2 + WIDE_LEAF * entries.len()) as u32;
        for (index, (entry, &bit)) in entries.iter().zip(&bits).enumerate() {
            let last = index + bits[index + 1..].iter().take_while(|&&next| next > bit).count();
            let length = entry.key.len() as u32;
            let words: [u32; WIDE_LEAF] = [bit, last as u32, entry.value, entry.link, token_at, length];
            out.extend(words.map(u32::to_le_bytes).as_flattened());
            token_at += length.div_ceil(4);
        }
        for entry in entries.iter().filter(|_| tokens) {
            out.extend_from_slice(&text[entry.key.clone()]);
            out.resize(out.len().next_multiple_of(4), 0);
        }
    }
}

/// Appends the first `length` of `bytes`. Copying them all, whose number is fixed, takes no branch.
#[inline(always)]
fn append(out: &mut Vec<u8>, bytes: &[u8], length: usize) {
    let end = out.len() + length;
    out.extend_from_slice(bytes);
    out.truncate(end);
}

/// The last leaf of each node's right subtree, which runs up to the next node that tests an earlier bit.
#[inline(always)]
fn last_leaves(bits: &[u8; LANES], count: usize) -> [u8; LANES] {
    let mut last = [count as u8 - 1; LANES];
    for next in (2..count.min(LANES)).rev() {
        let before = first_lanes(next);
        for lane in 0..LANES {
            let ends = before[lane] & u8::from(bits[next] <= bits[lane]).wrapping_neg();
            last[lane] = last[lane].min((next as u8 - 1) | !ends);
        }
    }
    last
}

/// Neither key is a prefix of the other, so what follows them does not matter.
#[inline(always)]
fn first_difference(a: &[u8], b: &[u8]) -> u32 {
    let pairs = a.as_chunks().0.iter().zip(b.as_chunks().0);
    let mut differences = pairs.map(|(a, b)| u64::from_be_bytes(*a) ^ u64::from_be_bytes(*b)).zip(0..);
    let (bits, word) = differences.find(|&(bits, _)| bits != 0).expect("the keys differ");
    64 * word + bits.leading_zeros()
}
