//! The reference model, and random names that are likely to collide.

use std::collections::BTreeMap;

use fastrand::Rng;
use nfx_fib::{Engine, Match, NextHop, Options, View};
use nfx_wire::tlv::Sink;
use nfx_wire::{Name, NameBuf};

pub type Model = BTreeMap<NameBuf, Vec<NextHop>>;

pub fn longest_match<'a>(model: &'a Model, name: Name<'_>) -> &'a [NextHop] {
    let prefixes = std::iter::once(Name::default()).chain(name.prefixes());
    prefixes.filter_map(|prefix| model.get(&prefix.to_buf())).last().map_or(&[], Vec::as_slice)
}

/// Every engine, with and without vector instructions.
pub fn variants(seed: u64) -> impl Iterator<Item = Options> {
    Engine::ALL.iter().flat_map(move |&engine| {
        [false, true].map(|portable| {
            let mut options = Options::from(engine);
            (options.portable, options.seed) = (portable, Some(seed));
            options
        })
    })
}

/// A name of `depth` components, each one of `width`. Some are empty, typed, or long with a late difference.
pub fn random_name(rng: &mut Rng, depth: usize, width: u32) -> NameBuf {
    let mut wire = Vec::new();
    for _ in 0..depth {
        let number = rng.u32(..width);
        match number % 16 {
            3 => wire.number(50, number.into()),
            5 => wire.element(8, &vec![0; number as usize / 16 % 40]),
            7 => wire.element(8, format!("{number:x>45}").as_bytes()),
            11 if number < 100 => wire.element(300, format!("{number:y>300}").as_bytes()),
            _ => wire.element(8, number.to_string().as_bytes()),
        }
    }
    Name::parse(&wire).unwrap().to_buf()
}

/// Names at, under, above and beside `prefix`.
pub fn probes(rng: &mut Rng, prefix: Name<'_>, width: u32) -> Vec<NameBuf> {
    let mut names: Vec<_> = prefix.prefixes().map(Name::to_buf).chain([NameBuf::default()]).collect();
    for index in 0..names.len() {
        let depth = rng.usize(1..3);
        names.push(names[index].clone());
        names[index].append(random_name(rng, depth, width).as_name());
    }
    names
}

pub fn assert_agrees(view: &View<'_>, model: &Model, names: &[NameBuf]) {
    let wires: Vec<_> = names.iter().map(|name| name.as_name().as_bytes()).collect();
    let mut results = vec![Match::NONE; names.len()];
    view.lookup_batch(&wires, &mut results);
    for (name, result) in names.iter().zip(results) {
        let expected = longest_match(model, name.as_name());
        if view.is_exact() || !expected.is_empty() {
            assert_eq!(view.hops(result).collect::<Vec<_>>(), expected, "{name}");
        }
    }
}
