//! A compressed FIB against a plain table, with updates in the middle of recompressions.

mod support;

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use nfx_compress::CompressedFib;
use nfx_fib::{Coverage, Engine, Error, Fib, MAX_HOPS, NextHop};
use nfx_wire::NameBuf;
use support::{all_names, longest_match, name, pick};

type Model = BTreeMap<NameBuf, Vec<NextHop>>;

fn hops(ids: impl IntoIterator<Item = u64>) -> Vec<NextHop> {
    ids.into_iter().map(|id| NextHop { cost: 0, id }).collect()
}

fn set(table: &mut CompressedFib, prefix: &NameBuf, hops: &[NextHop]) -> Result<(), Error> {
    table.edit(prefix.as_name(), |old| hops.clone_into(old))
}

fn assert_forwards(table: &mut CompressedFib, model: &Model, probes: &[NameBuf]) {
    table.publish();
    let mut reader = table.fib().reader();
    let view = reader.view();
    for probe in probes.iter().map(NameBuf::as_name) {
        let (expected, found) =
            (longest_match(model, probe), view.lookup(probe.as_bytes()).collect::<Vec<_>>());
        if view.is_exact() || expected.is_some() {
            assert_eq!(found, expected.cloned().unwrap_or_default(), "{} {probe}", table.fib().engine());
        }
        assert_eq!(matches!(table.fib().coverage(probe), Coverage::Route(_)), expected.is_some());
    }
}

/// The routes are listed as given, and the FIB has just those that differ from the route above them.
fn assert_lists(table: &CompressedFib, model: &Model, probes: &[NameBuf]) {
    let (mut listed, mut stored, mut plain) = (Model::new(), Model::new(), Fib::new(Engine::Patricia.into()));
    table.for_each(|prefix, hops| _ = listed.insert(prefix.to_buf(), hops.to_vec()));
    table.fib().for_each(|prefix, hops| _ = stored.insert(prefix.to_buf(), hops.to_vec()));
    assert_eq!((&listed, table.stats().routes), (model, model.len()));
    listed.retain(|prefix, hops| {
        let above = prefix.as_name().prefixes().filter(|above| *above != prefix.as_name());
        above.filter_map(|above| model.get(&above.to_buf())).last() != Some(hops)
    });
    assert_eq!(stored, listed);
    model.iter().for_each(|(prefix, hops)| plain.edit(prefix.as_name(), |old| hops.clone_into(old)).unwrap());
    for probe in probes.iter().map(NameBuf::as_name) {
        assert_eq!((table.get(probe), table.coverage(probe)), (plain.get(probe), plain.coverage(probe)));
    }
}

fn churn(engine: Engine, seed: u64, width: usize, updates: usize) -> CompressedFib {
    let (prefixes, probes) = (all_names(width, 3), all_names(width + 1, 3));
    let (mut rng, mut model, mut table) =
        (Rng::with_seed(seed), Model::new(), CompressedFib::new(engine.into()));
    for update in 0..updates {
        // The popular hop changes, and now and then most routes go.
        let (prefix, era) = (pick(&mut rng, &prefixes), (update * 6 / updates) as u64);
        let new = match rng.u64(..10) {
            roll if roll < 2 || (era == 3 && roll < 8) => hops([]),
            2 | 3 => hops([rng.u64(..3), 9]),
            _ => hops([era]),
        };
        table.warm([prefix.as_name()].into_iter());
        set(&mut table, prefix, &new).unwrap();
        _ = if new.is_empty() { model.remove(prefix) } else { model.insert(prefix.clone(), new) };
        if rng.bool() {
            table.work(Duration::ZERO);
        }
        let mut some: Vec<_> = (0..20).map(|_| pick(&mut rng, &probes).clone()).collect();
        some.push(prefix.clone());
        assert_forwards(
            &mut table,
            &model,
            if probes.len() < 200 || update % 500 == 0 { &probes } else { &some },
        );
    }
    assert_lists(&table, &model, &probes);
    table
}

#[test]
fn every_engine_forwards_as_before_after_every_update() {
    for &engine in Engine::ALL {
        (0..6).for_each(|seed| _ = churn(engine, seed, 4, 300));
        let status = churn(engine, 1, 11, 5000).status();
        assert!(status.stored < status.routes);
        assert_eq!(status.members > 0 && status.recompressions > 3, engine == Engine::Nce, "{status:?}");
    }
}

#[test]
fn sparse_tables_stay_right_while_routes_come_to_nest_and_cease_to() {
    let (prefixes, mut rng) = (all_names(3, 4), Rng::with_seed(1));
    for &engine in Engine::ALL.iter().cycle().take(60) {
        let (mut table, mut model) = (CompressedFib::new(engine.into()), Model::new());
        for _ in 0..80 {
            let (prefix, new) = match rng.choice(model.keys()).filter(|_| rng.u8(..3) == 0) {
                Some(old) => (old.clone(), hops([])),
                None => (rng.choice(&prefixes).unwrap().clone(), hops(rng.u64(..3)..2)),
            };
            set(&mut table, &prefix, &new).unwrap();
            _ = if new.is_empty() { model.remove(&prefix) } else { model.insert(prefix, new) };
            assert_forwards(&mut table, &model, &prefixes);
            assert_lists(&table, &model, &prefixes);
        }
    }
}

#[test]
fn nce_elects_anew_when_the_table_has_grown_and_holds_members_in_fewer_bytes() {
    let (mut table, mut model) = (CompressedFib::new(Engine::Nce.into()), Model::new());
    for (hop, range) in [(1, 0..1000), (2, 1000..4000)] {
        for prefix in range.clone().map(|number| name(&format!("/a/{number}"))) {
            set(&mut table, &prefix, &hops([hop])).unwrap();
            model.insert(prefix, hops([hop]));
        }
        table.publish();
        let (bytes, mut slices) = (table.stats().bytes, 0);
        while table.has_work() {
            table.work(Duration::ZERO);
            slices += 1;
        }
        let probes: Vec<_> = (0..4100).map(|number| name(&format!("/a/{number}/x"))).collect();
        assert_forwards(&mut table, &model, &probes);
        assert_eq!(table.status().members, range.len());
        assert!(slices > 10 && table.stats().bytes < bytes);
    }
    model.keys().for_each(|prefix| set(&mut table, prefix, &[]).unwrap());
    assert_eq!((table.status().stored, table.status().members), (0, 0));
}

#[test]
fn a_refused_update_changes_nothing() {
    for &engine in Engine::ALL {
        let mut table = CompressedFib::new(engine.into());
        set(&mut table, &name("/a"), &hops([1])).unwrap();
        for uri in ["/a", "/a/b", "/b/c"] {
            assert_eq!(set(&mut table, &name(uri), &hops(0..=MAX_HOPS as u64)), Err(Error::TooManyHops));
        }
        let mut long = NameBuf::default();
        long.push(&[0; nfx_wire::MAX_PACKET]);
        assert_eq!(set(&mut table, &long, &hops([1])), Err(Error::PrefixTooLong));
        assert_lists(&table, &Model::from([(name("/a"), hops([1]))]), &[name("/a"), name("/b")]);
    }
}
