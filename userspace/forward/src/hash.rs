//! The keyed hash of names, which also gives all prefixes' hashes in one pass.

use nfx_wire::Name;

const BLOCK: usize = 16;

#[derive(Clone, Copy)]
pub(crate) struct Hasher([u64; 4]);

#[inline(always)]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

/// Maps `hash` evenly onto `0..length`, by its high bits.
#[inline(always)]
pub(crate) fn scale(hash: u64, length: usize) -> usize {
    ((u128::from(hash) * length as u128) >> 64) as usize
}

/// The blocks absorbed so far.
#[derive(Clone, Copy, Default)]
struct State {
    value: u64,
    length: usize,
}

impl Hasher {
    pub(crate) fn new(key: [u64; 4]) -> Self {
        Self(key)
    }

    #[inline(always)]
    fn absorb(&self, state: u64, block: u128) -> u64 {
        fold(block as u64 ^ self.0[0] ^ state, (block >> 64) as u64 ^ self.0[1])
    }

    /// Hashes `bytes`, of which `state` has absorbed a part. The last block overlaps the one before.
    #[inline(always)]
    fn resume(&self, state: &mut State, bytes: &[u8]) -> u64 {
        while let Some((block, [_, ..])) = bytes.get(state.length..).and_then(<[u8]>::split_first_chunk) {
            *state = State {
                value: self.absorb(state.value, u128::from_le_bytes(*block)),
                length: state.length + BLOCK,
            };
        }
        let last = bytes.last_chunk().map_or_else(|| short_block(bytes), |block| u128::from_le_bytes(*block));
        self.mix(self.absorb(state.value, last), bytes.len() as u64)
    }

    #[inline(always)]
    pub(crate) fn bytes(&self, bytes: &[u8]) -> u64 {
        self.resume(&mut State::default(), bytes)
    }

    /// The prefixes of `name` that are neither empty nor the name itself, shortest first.
    #[inline(always)]
    pub(crate) fn proper_prefixes<'a>(
        &self,
        name: Name<'a>,
    ) -> impl Iterator<Item = (Name<'a>, u64)> + use<'a> {
        let (hasher, mut state) = (*self, State::default());
        let proper =
            name.prefixes().take_while(move |prefix| prefix.as_bytes().len() < name.as_bytes().len());
        proper.map(move |prefix| (prefix, hasher.resume(&mut state, prefix.as_bytes())))
    }

    #[inline(always)]
    pub(crate) fn mix(&self, a: u64, b: u64) -> u64 {
        fold(a ^ self.0[2], b ^ self.0[3])
    }
}

/// Fewer than 16 bytes, as a block that tells them from all others of their length.
#[inline(always)]
fn short_block(bytes: &[u8]) -> u128 {
    if let (Some(first), Some(last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        u128::from(u64::from_le_bytes(*last)) << 64 | u128::from(u64::from_le_bytes(*first))
    } else if let (Some(first), Some(last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        u128::from(u32::from_le_bytes(*last)) << 64 | u128::from(u32::from_le_bytes(*first))
    } else {
        bytes.iter().fold(0, |block, &byte| block << 8 | u128::from(byte))
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use std::collections::HashSet;

    use nfx_wire::NameBuf;

    use super::*;

    pub(crate) fn hasher() -> Hasher {
        let mut rng = fastrand::Rng::with_seed(1);
        Hasher::new(std::array::from_fn(|_| rng.u64(..)))
    }

    #[test]
    fn a_prefix_hashes_alike_alone_and_inside_a_name() {
        let name: NameBuf = "/.../a/bcd/efghi/j/klmnopqrstuvwxyz0123456789/a/b/c/d".parse().unwrap();
        let prefixes: Vec<_> = hasher().proper_prefixes(name.as_name()).collect();
        assert_eq!(prefixes.len(), 9);
        assert!(prefixes.iter().all(|(prefix, hash)| *hash == hasher().bytes(prefix.as_bytes())));
    }

    #[test]
    fn every_byte_and_the_length_count() {
        let mut seen = HashSet::new();
        for length in 0..70 {
            for changed in 0..=length {
                let bytes: Vec<u8> = (0..length).map(|at| u8::from(at == changed)).collect();
                assert!(seen.insert(hasher().bytes(&bytes)));
            }
        }
    }
}
