//! ORTC and EAR against a plain table and against brute force.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use nfx_compress::Algorithm::{self, Ear, EarFast, EarSlow, Ortc};
use nfx_compress::{BitTable, DROP, DefaultRoute};

const ALGORITHMS: [Algorithm; 4] = [Ortc, Ear, EarSlow, EarFast];
const HOPS: [u32; 5] = [DROP, 0, 1, 2, 3];

/// Prefixes of one-byte addresses.
type Model = BTreeMap<(u8, u32), u32>;

fn masked(address: u8, bits: u32) -> (u8, u32) {
    (address & (0xff00u16 >> bits) as u8, bits)
}

/// The next hop of each of the 256 addresses.
fn forwarding(model: &Model) -> [u32; 256] {
    let mut hops = [DROP; 256];
    // A prefix sorts before those under it.
    model.iter().for_each(|(&(start, bits), &hop)| hops[start.into()..][..256 >> bits].fill(hop));
    hops
}

fn build(algorithm: Algorithm, default: DefaultRoute, model: &Model) -> BitTable<[u8; 1]> {
    BitTable::new(algorithm, default, model.iter().map(|(&(key, bits), &hop)| ([key], bits, hop)))
}

fn entries(table: &BitTable<[u8; 1]>) -> Model {
    let mut entries = Model::new();
    table.for_each_entry(|key, bits, hop| {
        let prefix = (key.first().copied().unwrap_or(0), bits);
        assert_eq!((masked(prefix.0, bits), entries.insert(prefix, hop)), (prefix, None));
    });
    assert_eq!(table.entries(), entries.len());
    entries
}

/// The fewest entries for a block of addresses, for each inherited hop: tries every hop at every prefix.
fn brute_force(block: &[u32]) -> [usize; 5] {
    if let [only] = block {
        return HOPS.map(|inherited| usize::from(inherited != *only));
    }
    let (left, right) = (brute_force(&block[..block.len() / 2]), brute_force(&block[block.len() / 2..]));
    let with = |inherited: usize, hop: usize| usize::from(hop != inherited) + left[hop] + right[hop];
    std::array::from_fn(|inherited| (0..5).map(|hop| with(inherited, hop)).min().unwrap())
}

fn assert_compresses(model: &Model) {
    let expected = forwarding(model);
    let optimum = brute_force(&expected)[0];
    for algorithm in ALGORITHMS {
        let entries = entries(&build(algorithm, DefaultRoute::Merged, model));
        assert_eq!(forwarding(&entries), expected, "{algorithm:?} {model:?}");
        let most = if matches!(algorithm, Ortc | Ear) { optimum } else { model.len() };
        assert!((optimum..=most).contains(&entries.len()), "{algorithm:?} {model:?} {entries:?}");
    }
}

fn random_prefix(rng: &mut Rng, longest: u32) -> (u8, u32) {
    masked(rng.u8(..), rng.u32(..=longest).max(rng.u32(..=longest)))
}

#[test]
fn every_table_of_two_bits_is_right_and_ortc_and_ear_are_minimal() {
    let prefixes = [(0, 0), (0, 1), (128, 1), (0, 2), (64, 2), (128, 2), (192, 2)];
    for code in 0..1 << 14 {
        let routes = (0..7).filter_map(|at| Some((prefixes[at], *HOPS[..3].get(code >> (2 * at) & 3)?)));
        assert_compresses(&routes.collect());
    }
}

#[test]
fn random_tables_are_right_and_ortc_and_ear_are_minimal() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..4000 {
        let (longest, count, hops) = (rng.u32(3..=8), rng.usize(..150), rng.usize(2..=5));
        assert_compresses(
            &(0..count).map(|_| (random_prefix(&mut rng, longest), HOPS[rng.usize(..hops)])).collect(),
        );
    }
}

#[test]
fn forwarding_is_unchanged_after_every_update() {
    for (seed, algorithm) in (0..96).zip(ALGORITHMS.into_iter().cycle()) {
        let (mut rng, mut model) = (Rng::with_seed(seed), Model::new());
        let default = rng.choice([DefaultRoute::Merged, DefaultRoute::RootPort]).unwrap();
        let (mut table, longest) = (build(algorithm, default, &model), rng.u32(3..=8));
        for _ in 0..400 {
            let (prefix, hop) = (random_prefix(&mut rng, longest), HOPS.get(rng.usize(..9)).copied());
            let old = match hop {
                Some(hop) => model.insert(prefix, hop),
                None => model.remove(&prefix),
            };
            // Bits past the prefix's length must not matter.
            let key = prefix.0 | (rng.u16(..256) >> prefix.1) as u8;
            assert_eq!((table.set(&[key], prefix.1, hop), table.routes()), (old, model.len()));
            if rng.u8(..50) == 0 {
                table.compress();
            }
            let expected = forwarding(&model);
            assert_eq!(forwarding(&entries(&table)), expected, "{algorithm:?} {seed}");
            assert_eq!(table.lookup(&[key]), expected[usize::from(key)]);
        }
        model.keys().for_each(|&(key, bits)| _ = table.set(&[key], bits, None));
        assert_eq!(table.entries(), 0);
    }
}

#[test]
fn a_root_port_change_alters_only_the_entries_that_stand_for_it() {
    let model = Model::from([((0, 2), 1), ((64, 3), 1), ((96, 4), 1), ((192, 2), 2)]);
    for algorithm in ALGORITHMS {
        let mut table = build(algorithm, DefaultRoute::RootPort, &model);
        let before = entries(&table);
        table.set(&[0], 0, Some(1));
        let filled = before.iter().map(|(&prefix, &hop)| (prefix, if hop == DROP { 1 } else { hop }));
        assert_eq!(entries(&table), filled.chain([((0, 0), 1)]).collect());
        table.set(&[0], 0, None);
        assert_eq!(entries(&table), before);
    }
}

#[test]
fn thousands_of_nested_prefixes_need_no_stack() {
    let deep = || {
        // Each route leaves a run of ones at another place and has a hop of its own: no election succeeds.
        let key = |ones: u32| (0..512).map(move |at| (0xff00u16 >> ones.saturating_sub(8 * at).min(8)) as u8);
        let routes: Vec<(Arc<[u8]>, _, _)> =
            (0..3000).map(|ones| (key(ones).collect(), ones + 1, ones)).collect();
        for algorithm in ALGORITHMS {
            let table = BitTable::new(algorithm, DefaultRoute::Merged, routes.clone());
            assert_eq!((table.entries(), table.lookup(&routes[2999].0)), (3000, 2999));
        }
    };
    std::thread::Builder::new().stack_size(64 << 10).spawn(deep).unwrap().join().unwrap();
}
