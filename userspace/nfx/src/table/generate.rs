//! Synthetic tables in the styles of the dual Patricia paper.
//!
//! A route is a function of its number, so any route of a table can be made without the others.

use fastrand::Rng;
use nfx_wire::NameBuf;

/// As many as the paper took from IANA's list.
const TOP_LEVEL_NAMES: u32 = 271;
const CONSONANTS: &[u8; 20] = b"bcdfghjklmnpqrstvwxz";
const VOWELS: &[u8; 5] = b"aeiou";

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Style {
    /// Pronounceable words under a top-level name
    Words,
    /// Random bytes under a top-level name
    Random,
}

#[derive(Clone, Copy)]
pub struct Generator {
    pub routes: u32,
    pub style: Style,
    /// The average size on the wire of a prefix that no other covers; 20 to 200.
    pub length: u16,
    /// The percentage of routes that lie under another; below 100.
    pub covered: u8,
    pub hops: u32,
    pub seed: u64,
}

impl Generator {
    fn rng(&self, index: u32) -> Rng {
        Rng::with_seed(Rng::with_seed(self.seed.rotate_left(32) ^ u64::from(index)).u64(..))
    }

    /// Route 0 is never covered, so that the others have something to lie under.
    fn is_covered(&self, index: u32, rng: &mut Rng) -> bool {
        rng.u8(..100) < self.covered && index > 0
    }

    /// Writes the prefix of route `index`, which no other route has, and returns its next hop.
    pub fn route(&self, index: u32, name: &mut NameBuf) -> u32 {
        let mut rng = self.rng(index);
        if self.is_covered(index, &mut rng) {
            let mut others = std::iter::repeat_with(|| rng.u32(..self.routes));
            self.route(
                others.find(|&other| !self.is_covered(other, &mut self.rng(other))).unwrap_or(0),
                name,
            );
            self.push_label(index, 10, &mut rng, name);
        } else {
            let top = rng.u32(..TOP_LEVEL_NAMES) as usize;
            name.set(Default::default());
            name.push(&[CONSONANTS[top % 20], VOWELS[top / 20 % 5], CONSONANTS[top / 100]]);
            let (middle, spread) = (usize::from(self.length) - 7, usize::from(self.length) / 6);
            self.push_label(index, rng.usize(middle - spread..=middle + spread), &mut rng, name);
        }
        rng.u32(..self.hops)
    }

    /// Appends a component of `length` bytes, at least 10, whose start spells a permutation of `index`.
    fn push_label(&self, index: u32, length: usize, rng: &mut Rng, name: &mut NameBuf) {
        let mix = |value: u32| (value ^ value >> 16).wrapping_mul(0x7feb_352d);
        let mut unique = mix(mix(index ^ self.seed as u32));
        let mut label = [0; 240];
        match self.style {
            Style::Random => {
                rng.fill(&mut label[..length.next_multiple_of(8)]);
                label[..4].copy_from_slice(&unique.to_be_bytes());
            }
            Style::Words => {
                for (place, syllable) in
                    label[..length.next_multiple_of(2)].as_chunks_mut().0.iter_mut().enumerate()
                {
                    let digit = if place < 5 { unique % 100 } else { rng.u32(..100) } as usize;
                    *syllable = [CONSONANTS[digit / 5], VOWELS[digit % 5]];
                    unique /= 100;
                }
            }
        }
        name.push(&label[..length]);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn tables_have_the_size_length_and_covered_share_that_were_asked_for() {
        for (style, length, covered) in [(Style::Words, 20, 5), (Style::Random, 200, 50)] {
            let generator = Generator { routes: 20_000, style, length, covered, hops: 7, seed: 3 };
            let mut name = NameBuf::default();
            let names: BTreeSet<_> =
                (0..20_000).map(|index| (generator.route(index, &mut name), name.clone()).1).collect();
            let has_cover = |name: &&NameBuf| {
                name.as_name().prefixes().filter(|prefix| names.contains(&prefix.to_buf())).count() > 1
            };
            let (under, flat): (Vec<_>, Vec<_>) = names.iter().partition(has_cover);
            let bytes: usize = flat.iter().map(|name| name.as_name().as_bytes().len()).sum();
            assert_eq!(names.len(), 20_000);
            assert!(under.len().abs_diff(200 * usize::from(covered)) < 200);
            assert!((bytes as f64 / flat.len() as f64 - f64::from(length)).abs() < 1.0);
        }
    }
}
