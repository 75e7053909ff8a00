//! The reference model for names: a map, probed at every length.

use std::collections::BTreeMap;

use fastrand::Rng;
use nfx_wire::{Name, NameBuf};

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

pub fn longest_match<'a, T>(model: &'a BTreeMap<NameBuf, T>, name: Name<'_>) -> Option<&'a T> {
    let prefixes = std::iter::once(Name::default()).chain(name.prefixes());
    prefixes.filter_map(|prefix| model.get(&prefix.to_buf())).last()
}

/// Every name of up to `depth` components, each one of `width`. One of those is long.
pub fn all_names(width: usize, depth: usize) -> Vec<NameBuf> {
    let mut names = vec![NameBuf::default()];
    for above in 0..(0..depth as u32).map(|level| width.pow(level)).sum() {
        for letter in 0..width {
            let mut name = names[above].clone();
            name.push(&vec![b'a' + letter as u8; if letter == 1 { 30 } else { 1 }]);
            names.push(name);
        }
    }
    names
}

/// One of `names`, more likely a short one.
pub fn pick<'a>(rng: &mut Rng, names: &'a [NameBuf]) -> &'a NameBuf {
    let limit = rng.usize(1..=names.len());
    &names[rng.usize(..limit)]
}
