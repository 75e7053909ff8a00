//! The names that a consumer asks for.

use anyhow::{Result, ensure};
use nfx_wire::{MAX_PACKET, Name, NameBuf, NameList};

/// Prefixes are drawn beforehand and used in turn, so that sending reads memory in order.
const MIN_DRAWS: usize = 1 << 16;
const MAX_DRAWS: usize = 1 << 22;

/// Every name is new: a prefix, a component that marks the run, and a segment number.
pub struct Names(NameList);

impl Names {
    pub fn under(prefix: Name<'_>) -> Result<Self> {
        let mut list = NameList::default();
        list.push(prefix);
        Self::drawn_from(&list, None)
    }

    /// Draws uniformly, or with a Zipf `exponent` by which the first prefix is the most popular.
    pub fn drawn_from(prefixes: &NameList, exponent: Option<f64>) -> Result<Self> {
        ensure!(!prefixes.is_empty(), "there are no routes to draw names from");
        ensure!(
            prefixes.iter().all(|prefix| prefix.as_bytes().len() < MAX_PACKET - 128),
            "a prefix is too long to fit a packet"
        );
        let weights = (1..=prefixes.len()).map(|rank| (rank as f64).powf(-exponent.unwrap_or(0.0)));
        let cumulative: Vec<_> =
            weights.scan(0.0, |sum, weight| Some(*sum + weight).inspect(|next| *sum = *next)).collect();
        let (mut rng, mut drawn, last) =
            (fastrand::Rng::with_seed(1), NameList::default(), prefixes.len() - 1);
        for _ in 0..(2 * prefixes.len()).next_power_of_two().clamp(MIN_DRAWS, MAX_DRAWS) {
            let point = rng.f64() * cumulative[last];
            let index = if exponent.is_some() {
                cumulative.partition_point(|&sum| sum < point)
            } else {
                point as usize
            };
            drawn.push(prefixes.get(index.min(last)));
        }
        Ok(Self(drawn))
    }

    /// Writes name number `sequence` of the run `mark`.
    #[inline]
    pub fn write(&self, mark: u32, sequence: u64, name: &mut NameBuf) {
        name.set(self.0.get(sequence as usize & (self.0.len() - 1)));
        name.push(&mark.to_be_bytes());
        name.push_segment(sequence);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prefixes_are_drawn_uniformly_or_by_rank() {
        let mut prefixes = NameList::default();
        ["/a", "/b", "/c", "/d"]
            .iter()
            .for_each(|uri| prefixes.push(uri.parse::<NameBuf>().unwrap().as_name()));
        for (exponent, expected) in [(None, [0.25; 4]), (Some(1.0), [0.48, 0.24, 0.16, 0.12])] {
            let Names(drawn) = Names::drawn_from(&prefixes, exponent).unwrap();
            for (prefix, expected) in prefixes.iter().zip(expected) {
                let share = drawn.iter().filter(|name| *name == prefix).count() as f64 / drawn.len() as f64;
                assert!((share - expected).abs() < 0.01, "{prefix} has {share}");
            }
        }
    }
}
