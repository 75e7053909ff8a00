//! The kernel in plain Rust, for any processor.

use std::array::from_fn;

use super::{Kernel, LANES, first_lanes};
use crate::store::Place;

#[derive(Clone, Copy)]
pub(crate) struct Portable;

impl Kernel for Portable {
    type Vector = [u8; LANES];

    #[inline(always)]
    fn window(self, bytes: &[u8]) -> Self::Vector {
        let mut window = [0; LANES];
        let Some(last) = bytes.len().checked_sub(8) else {
            window[..8].copy_from_slice(
                &bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)).to_le_bytes(),
            );
            return window;
        };
        // A word that would run past the end is read from earlier and shifted, which spares a `memcpy`.
        for (word, start) in window.as_chunks_mut().0.iter_mut().zip((0..).step_by(8)) {
            let from = last.min(start);
            let read = bytes[from..].first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes));
            *word = read.wrapping_shr(8 * (start - from) as u32).to_le_bytes();
        }
        window
    }

    #[inline(always)]
    fn load(self, place: Place<'_>, offset: u16) -> Self::Vector {
        let mut vector = [0; LANES];
        for (word, index) in vector.as_chunks_mut().0.iter_mut().zip(0..) {
            *word = place.u64(offset.wrapping_add(8 * index)).to_le_bytes();
        }
        vector
    }

    #[inline(always)]
    fn splat(self, word: u32) -> Self::Vector {
        from_fn(|lane| word.to_le_bytes()[lane % 4])
    }

    #[inline(always)]
    fn words(self, vector: Self::Vector, length: usize) -> [u64; 4] {
        let (words, masks) = (vector.as_chunks().0, first_lanes(length).as_chunks().0);
        from_fn(|index| u64::from_le_bytes(words[index]) & u64::from_le_bytes(masks[index]))
    }

    #[inline(always)]
    fn equal(self, a: Self::Vector, b: Self::Vector) -> u32 {
        self.top_bits(from_fn(|lane| if a[lane] == b[lane] { 0xff } else { 0 }))
    }

    #[inline(always)]
    fn top_bits(self, vector: Self::Vector) -> u32 {
        // The multiplication gathers a word's eight top bits in its highest byte.
        let gather =
            |word: u64| ((word & 0x8080_8080_8080_8080).wrapping_mul(0x0002_0408_1020_4081) >> 56) as u8;
        u32::from_le_bytes(self.words(vector, LANES).map(gather))
    }

    #[inline(always)]
    fn sum(self, vector: Self::Vector, count: usize) -> u32 {
        vector.iter().zip(first_lanes(count)).map(|(lane, mask)| u32::from(lane & mask)).sum()
    }

    #[inline(always)]
    fn descend(self, nodes: Self::Vector, leaves: Self::Vector, count: u32, key: Self::Vector) -> u32 {
        let (mut leaf, mut lane) = (0, 1);
        while lane < count as usize {
            let node = nodes[lane % LANES];
            let right = key[usize::from(leaves[lane % LANES]) % LANES] & 0x80 >> (node & 7) != 0;
            leaf = if right { lane } else { leaf };
            lane = 1 + if right { lane } else { lane.max((node >> 3).into()) };
        }
        leaf as u32
    }
}
