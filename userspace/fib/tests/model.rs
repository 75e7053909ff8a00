//! Every engine against a plain map of prefixes.

mod support;

use std::sync::atomic::{AtomicBool, Ordering};

use fastrand::Rng;
use nfx_fib::{Coverage, Engine, Error, Fib, MAX_HOPS, NextHop, build_frozen};
use nfx_wire::{Name, NameBuf};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use support::{Model, assert_agrees, probes, random_name, variants};

fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

fn hop(id: u64) -> NextHop {
    NextHop { id, cost: 0 }
}

/// Makes one random change to both, and returns the prefix.
fn change(rng: &mut Rng, fib: &mut Fib, model: &mut Model, width: u32, adding: f32) -> NameBuf {
    let depth = if rng.u8(..60) == 0 { 0 } else { rng.usize(1..5) };
    let mut prefix = random_name(rng, depth, width);
    let id = rng.u64(..3) * rng.u64(..u64::from(width));
    if rng.f32() < adding {
        let hop = NextHop { id, cost: rng.u64(..3) << 40 };
        fib.add(prefix.as_name(), hop).unwrap();
        let hops = model.entry(prefix.clone()).or_default();
        hops.retain(|other| other.id != id);
        hops.push(hop);
        hops.sort();
        return prefix;
    }
    if let Some((existing, _)) = model.range(prefix.clone()..).next().filter(|_| rng.u8(..8) > 0) {
        prefix = existing.clone();
    }
    let id = (rng.u8(..4) == 0).then_some(id);
    let mut hops = model.remove(&prefix).unwrap_or_default();
    let before = hops.len();
    hops.retain(|hop| id.is_some_and(|id| id != hop.id));
    assert_eq!(fib.remove(prefix.as_name(), id), hops.len() < before);
    if !hops.is_empty() {
        model.insert(prefix.clone(), hops);
    }
    prefix
}

fn assert_same_routes(rng: &mut Rng, fib: &Fib, model: &Model, width: u32) {
    let mut listed = Model::new();
    fib.for_each(|prefix, hops| assert!(listed.insert(prefix.to_buf(), hops.to_vec()).is_none()));
    assert_eq!((&listed, fib.len()), (model, model.len()));
    let names: Vec<_> = model.keys().flat_map(|prefix| probes(rng, prefix.as_name(), width)).collect();
    // Warming takes any names, routed or not, and changes no answer.
    fib.warm(names.iter().map(NameBuf::as_name).chain([Name::default()]));
    assert_agrees(&fib.reader().view(), model, &names);
    for name in names.iter().map(NameBuf::as_name) {
        let leads_to_routes = |prefix: Name<'_>| {
            model.range(prefix.to_buf()..).next().is_some_and(|(next, _)| next.as_name().starts_with(prefix))
        };
        let routed = [Name::default()].into_iter().chain(name.prefixes());
        let expected = match routed.filter(|prefix| model.contains_key(&prefix.to_buf())).last() {
            Some(prefix) => Coverage::Route(prefix),
            None => name
                .prefixes()
                .find(|prefix| !leads_to_routes(*prefix))
                .map_or(Coverage::AboveRoutes, Coverage::Unknown),
        };
        assert_eq!(fib.coverage(name), expected);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_update_leaves_the_reference_answers(seed: u64, width in prop::sample::select(&[2u32, 4, 13, 60][..])) {
        for options in variants(seed) {
            let (mut rng, mut fib, mut model) = (Rng::with_seed(seed), Fib::new(options), Model::new());
            let mut reader = fib.reader();
            for step in 0..600 {
                let prefix = change(&mut rng, &mut fib, &mut model, width, if step < 350 { 0.8 } else { 0.1 });
                fib.publish();
                assert_eq!(fib.get(prefix.as_name()), model.get(&prefix).map_or(&[][..], Vec::as_slice));
                assert_agrees(&reader.view(), &model, &probes(&mut rng, prefix.as_name(), width));
                if step % 100 == 99 {
                    assert_same_routes(&mut rng, &fib, &model, width);
                }
            }
        }
    }

    #[test]
    fn a_table_without_a_rib_gives_the_reference_answers(seed: u64, width in 2..3000u32, count in 0..1500usize) {
        let mut rng = Rng::with_seed(seed);
        let depths = usize::from(seed % 4 > 0)..5;
        let routes: Vec<_> = (0..count).map(|_| { let depth = rng.usize(depths.clone()); random_name(&mut rng, depth, width) }).collect();
        let model: Model = routes.iter().cloned().zip((0..).map(|id| vec![hop(id)])).collect();
        let names: Vec<_> = routes.iter().flat_map(|prefix| probes(&mut rng, prefix.as_name(), width)).collect();
        for options in variants(seed).filter(|options| options.engine != Engine::Nce) {
            let (mut reader, stats) = build_frozen(options, count as u32, |index, name| {
                name.set(routes[index as usize].as_name());
                hop(index.into())
            }).unwrap();
            assert_eq!(stats.routes, model.len());
            assert_agrees(&reader.view(), &model, &names);
        }
    }
}

#[test]
fn large_tables_grow_and_shrink_in_batches() {
    for options in variants(2).filter(|options| !options.portable) {
        let (mut rng, mut fib, mut model) = (Rng::with_seed(2), Fib::new(options), Model::new());
        for (adding, width) in [(0.95, 100_000), (0.9, 40), (0.5, 300), (0.02, 300)] {
            for _ in 0..20_000 {
                change(&mut rng, &mut fib, &mut model, width, adding);
                if rng.u16(..500) == 0 {
                    fib.publish();
                }
                // A default route would keep dual-patricia exact, and moves the whole table each time.
                if model.remove(&NameBuf::default()).is_some() {
                    fib.remove(NameBuf::default().as_name(), None);
                }
            }
            fib.publish();
            assert_same_routes(&mut rng, &fib, &model, width);
        }
        model.keys().for_each(|prefix| assert!(fib.remove(prefix.as_name(), None)));
        fib.publish();
        assert!(fib.stats().bytes < 2000, "{:?} leaks: {:?}", options.engine, fib.stats());
    }
}

#[test]
fn a_view_stands_still_while_the_table_changes() {
    for options in variants(3) {
        let (mut rng, mut fib, mut model) = (Rng::with_seed(3), Fib::new(options), Model::new());
        (0..500).for_each(|_| _ = change(&mut rng, &mut fib, &mut model, 12, 0.9));
        fib.publish();
        let (mut reader, then) = (fib.reader(), model.clone());
        let view = reader.view();
        for _ in 0..3000 {
            change(&mut rng, &mut fib, &mut model, 12, 0.5);
            fib.publish();
        }
        drop(fib);
        assert_agrees(&view, &then, &then.keys().cloned().collect::<Vec<_>>());
    }
}

#[test]
fn running_readers_see_whole_publications_only() {
    for options in variants(4) {
        // The history is made twice: first to learn what each version holds.
        let history = |fib: &mut Fib, published: &mut dyn FnMut(&Fib, &Model)| {
            let (mut rng, mut model) = (Rng::with_seed(4), Model::new());
            for _ in 0..1500 {
                (0..5).for_each(|_| _ = change(&mut rng, fib, &mut model, 5, 0.5));
                fib.publish();
                published(fib, &model);
            }
        };
        let mut versions = vec![Model::new()];
        history(&mut Fib::new(options), &mut |fib, model| {
            versions.resize(fib.reader().view().version() as usize + 1, model.clone());
        });
        let (mut fib, done) = (Fib::new(options), AtomicBool::new(false));
        std::thread::scope(|scope| {
            for seed in 0..2 {
                let (mut reader, versions, done) = (fib.reader(), &versions, &done);
                scope.spawn(move || {
                    let mut rng = Rng::with_seed(seed);
                    while !done.load(Ordering::Relaxed) {
                        let names: Vec<_> = (0..70).map(|_| random_name(&mut rng, 5, 5)).collect();
                        let view = reader.view();
                        assert_agrees(&view, &versions[view.version() as usize], &names);
                    }
                });
            }
            history(&mut fib, &mut |_, _| ());
            done.store(true, Ordering::Relaxed);
        });
    }
}

#[test]
fn replaced_memory_is_reused_beside_an_idle_reader() {
    for options in variants(5) {
        let mut fib = Fib::new(options);
        let mut idle = fib.reader();
        drop(idle.view());
        let route = |number: u64| name(&format!("/t{}/n{number}/www", number % 7));
        (0..5000).for_each(|number| fib.add(route(number).as_name(), hop(number % 9)).unwrap());
        fib.publish();
        let fresh = fib.stats().arena_bytes;
        for number in 0..20_000 {
            fib.remove(route(number).as_name(), None);
            fib.add(route(number + 5000).as_name(), hop(number % 9)).unwrap();
            fib.publish();
        }
        assert!(fib.stats().arena_bytes < fresh * 5 / 4 + 32768, "{fresh} bytes grew to {:?}", fib.stats());
    }
}

#[test]
fn there_can_be_more_next_hops_than_two_bytes_count() {
    for options in variants(6) {
        let model: Model = (0..70_000).map(|id| (name(&format!("/a/{id}")), vec![hop(id)])).collect();
        let mut fib = Fib::new(options);
        model.iter().for_each(|(prefix, hops)| fib.add(prefix.as_name(), hops[0]).unwrap());
        fib.publish();
        assert_agrees(&fib.reader().view(), &model, &model.keys().cloned().collect::<Vec<_>>());
    }
}

#[test]
fn names_can_be_thousands_of_components_deep() {
    for options in variants(7) {
        let deep = |depth: usize| name(&"/...".repeat(depth));
        let model: Model = [4400, 4399, 2000, 1].map(|depth| (deep(depth), vec![hop(depth as u64)])).into();
        let mut fib = Fib::new(options);
        model.iter().rev().for_each(|(prefix, hops)| fib.add(prefix.as_name(), hops[0]).unwrap());
        fib.publish();
        assert_agrees(&fib.reader().view(), &model, &[4400, 4399, 4398, 2000, 1999].map(deep));
        let mut too_long = deep(4400);
        too_long.push(b"");
        assert_eq!(fib.add(too_long.as_name(), hop(1)), Err(Error::PrefixTooLong));
    }
}

#[test]
fn one_hop_too_many_changes_nothing() {
    let (mut fib, prefix) = (Fib::new(Engine::Patricia.into()), name("/a"));
    (0..MAX_HOPS as u64).for_each(|id| fib.add(prefix.as_name(), hop(id)).unwrap());
    assert_eq!(fib.add(prefix.as_name(), hop(999)), Err(Error::TooManyHops));
    assert_eq!(fib.get(prefix.as_name()).len(), MAX_HOPS);
}

#[test]
fn broken_names_get_stored_hops_or_none() {
    for options in variants(8) {
        let (mut rng, mut fib, mut model) = (Rng::with_seed(8), Fib::new(options), Model::new());
        (0..500).for_each(|_| _ = change(&mut rng, &mut fib, &mut model, 12, 0.9));
        fib.publish();
        let mut reader = fib.reader();
        for _ in 0..5000 {
            let mut wire = random_name(&mut rng, 4, 12).as_name().as_bytes().to_vec();
            let at = rng.usize(..wire.len());
            wire[at] = rng.u8(250..);
            wire.truncate(rng.usize(at..=wire.len()));
            let hops: Vec<_> = reader.view().lookup(&wire).collect();
            assert!(hops.is_empty() || model.values().any(|stored| *stored == hops));
        }
    }
}

#[test]
fn the_flat_set_does_not_grow_with_the_length_of_names() {
    let flat_bytes = |padding: usize| {
        let (mut rng, mut fib) = (Rng::with_seed(9), Fib::new(Engine::DualPatricia.into()));
        for _ in 0..20_000 {
            let prefix = name(&format!("/com/{:08x}{}", rng.u32(..), "x".repeat(padding)));
            fib.add(prefix.as_name(), hop(1)).unwrap();
        }
        fib.publish();
        fib.stats().flat_bytes
    };
    assert!(flat_bytes(0).abs_diff(flat_bytes(200)) < flat_bytes(0) / 8);
}
