//! CONSERT, its variants and NameFilter against a plain table, and CONSERT against brute force.

mod support;

use std::collections::{BTreeMap, HashMap};

use fastrand::Rng;
use nfx_compress::{AdaptedTable, Consert, DROP, DefaultRoute, Entry, NameFilter, compress_characters};
use nfx_wire::NameBuf;
use support::{all_names, longest_match, name, pick};

fn build(routes: impl IntoIterator<Item = (NameBuf, u32)>) -> Consert {
    let mut table = Consert::new(DefaultRoute::Merged);
    routes.into_iter().for_each(|(prefix, hop)| _ = table.set(prefix.as_name(), Some(hop)));
    table
}

/// The entries alone, their number, and how many of them are `#`.
fn export(table: &Consert) -> (AdaptedTable, (usize, usize)) {
    let (mut adapted, mut entries, mut others) = (AdaptedTable::default(), 0, 0);
    table.for_each_entry(|prefix, entry| {
        adapted.insert(prefix, entry);
        entries += usize::from(matches!(entry, Entry::Route(_) | Entry::Other(_)));
        others += usize::from(matches!(entry, Entry::Other(_)));
    });
    assert_eq!(table.entries(), entries);
    (adapted, (entries, others))
}

#[test]
fn the_papers_table_goes_from_15_entries_to_10() {
    let text = "/google 4 /google/maps 1 /google/mail 3 /google/scholar 2 /google/news 2 /google/image 2 \
        /yahoo 2 /yahoo/sports/nfl 1 /yahoo/sports/nba 3 /yahoo/sports/nhl 3 /yahoo/sports/mlb 3 \
        /bing 4 /apple 4 /twitter 4 / 5";
    let words: Vec<_> = text.split(' ').collect();
    let mut table = build(words.chunks(2).map(|route| (name(route[0]), route[1].parse().unwrap())));
    assert_eq!(table.entries(), 15);
    table.compress();
    let (adapted, size) = export(&table);
    assert_eq!(size, (10, 3));
    for (uri, hop) in [("/google", 4), ("/google/news/x", 2), ("/yahoo/sports", 2), ("/bing", 4), ("/x", 5)] {
        assert_eq!(adapted.lookup(name(uri).as_name()), hop, "{uri}");
    }
}

#[test]
fn forwarding_is_unchanged_after_every_update() {
    let (prefixes, probes) = (all_names(4, 3), all_names(5, 3));
    for seed in 0..40 {
        let (mut rng, mut model) = (Rng::with_seed(seed), BTreeMap::new());
        let mut table = Consert::new([DefaultRoute::Merged, DefaultRoute::RootPort][seed as usize % 2]);
        for _ in 0..250 {
            let prefix = pick(&mut rng, &prefixes);
            let hop = rng.choice([None, None, Some(0), Some(0), Some(1), Some(2), Some(DROP)]).unwrap();
            let old = match hop {
                Some(hop) => model.insert(prefix.clone(), hop),
                None => model.remove(prefix),
            };
            assert_eq!(table.set(prefix.as_name(), hop), old);
            if rng.u8(..20) == 0 {
                table.compress();
            }
            let adapted = export(&table).0;
            for probe in probes.iter().map(NameBuf::as_name) {
                let expected = *longest_match(&model, probe).unwrap_or(&DROP);
                assert_eq!(
                    (adapted.lookup(probe), table.lookup(probe)),
                    (expected, expected),
                    "{seed} {probe}"
                );
            }
        }
        let mut routes = BTreeMap::new();
        table.for_each_route(|prefix, hop| _ = routes.insert(prefix.to_buf(), hop));
        assert_eq!((table.routes(), routes), (model.len(), model));
    }
}

const TREE: [(&str, usize); 7] =
    [("/", 0), ("/a", 0), ("/b", 0), ("/c", 0), ("/a/a", 1), ("/a/b", 1), ("/a/c", 1)];
const HOPS: [u32; 3] = [0, 1, DROP];

/// Tries every table on [`TREE`], and keeps the fewest entries and `#` for each way of forwarding.
fn brute_force() -> HashMap<[u32; 7], (usize, usize)> {
    let mut best = HashMap::new();
    'tables: for mut code in 0..17 * 17 * 5usize.pow(5) {
        let (mut answers, mut handed, mut listed, mut size) = ([DROP; 7], [DROP; 7], [true; 7], (0, 0));
        for (node, &(_, parent)) in TREE.iter().enumerate() {
            let forms = if node < 2 { 17 } else { 5 };
            let form = (code % forms).checked_sub(1);
            code /= forms;
            let Some(form) = form else {
                (answers[node], listed[node]) = (answers[parent], false);
                continue;
            };
            if !listed[parent] {
                continue 'tables;
            }
            let (route, other) = (HOPS.get(form % 4), (form / 4).checked_sub(1).map(|hop| HOPS[hop]));
            handed[node] = *route.unwrap_or(&handed[parent]);
            answers[node] = other.unwrap_or(handed[node]);
            size = (size.0 + route.iter().len() + other.iter().len(), size.1 + other.iter().len());
        }
        best.entry(answers).and_modify(|best: &mut (_, _)| *best = size.min(*best)).or_insert(size);
    }
    best
}

/// The routes on [`TREE`] with number `code`, each with one of three values.
fn table_number(code: usize, values: [u32; 3]) -> BTreeMap<NameBuf, u32> {
    (0..7).filter_map(|node| Some((name(TREE[node].0), *values.get(code >> (2 * node) & 3)?))).collect()
}

#[test]
fn every_small_table_gets_the_fewest_entries_and_then_the_fewest_others() {
    let (best, names) = (brute_force(), TREE.map(|(uri, _)| name(uri)));
    for code in 0..1 << 14 {
        let model = table_number(code, HOPS);
        let expected = names.each_ref().map(|name| *longest_match(&model, name.as_name()).unwrap_or(&DROP));
        let mut table = build(model);
        table.compress();
        let (adapted, size) = export(&table);
        assert_eq!(names.each_ref().map(|name| adapted.lookup(name.as_name())), expected, "{code}");
        assert_eq!(size, best[&expected], "{code}");
    }
}

#[test]
fn any_one_of_several_hops_gives_the_smallest_table_that_uses_only_those() {
    let (best, names) = (brute_force(), TREE.map(|(uri, _)| name(uri)));
    let sets = [vec![0], vec![1], vec![0, 1]];
    for code in (0..1 << 14).step_by(3) {
        let model = table_number(code, [0, 1, 2]);
        let allowed = names.each_ref().map(|name| longest_match(&model, name.as_name()));
        let allowed = allowed.map(|set| set.map_or(&[DROP][..], |&set| &sets[set as usize]));
        let is_allowed = |answers: &[u32; 7]| answers.iter().zip(allowed).all(|(hop, set)| set.contains(hop));
        let (adapted, size) = export(&build(model).compress_to_any(&sets));
        assert!(is_allowed(&names.each_ref().map(|name| adapted.lookup(name.as_name()))), "{code}");
        let smallest = best.iter().filter(|(answers, _)| is_allowed(answers)).map(|(_, size)| *size).min();
        assert_eq!(Some(size), smallest, "{code}");
    }
}

#[test]
fn a_root_port_change_leaves_all_other_entries_alone() {
    let mut table = Consert::new(DefaultRoute::RootPort);
    for (uri, hop) in [("/a", 1), ("/a/b", 2), ("/c", 2)] {
        table.set(name(uri).as_name(), Some(hop));
    }
    table.compress();
    for hop in [Some(1), Some(2), None] {
        table.set(name("/").as_name(), hop);
        assert_eq!(export(&table).1.0, 3 + hop.iter().len());
        assert_eq!(table.lookup(name("/d").as_name()), hop.unwrap_or(DROP));
    }
}

#[test]
fn a_name_thousands_of_components_deep_needs_no_stack() {
    let deep = || {
        let names: Vec<_> =
            (0..=4000).step_by(500).map(|depth| name(&format!("/a{}", "/...".repeat(depth)))).collect();
        let mut table = build(names.iter().cloned().zip(0..));
        table.compress();
        assert_eq!(export(&table).0.lookup(names[8].as_name()), 8);
        names.iter().for_each(|name| _ = table.set(name.as_name(), None));
        assert_eq!(table.entries(), 0);
    };
    std::thread::Builder::new().stack_size(64 << 10).spawn(deep).unwrap().join().unwrap();
}

#[test]
fn name_filter_is_nearly_always_right_alone_and_after_consert() {
    let (mut rng, prefixes, probes) = (Rng::with_seed(1), all_names(12, 3), all_names(13, 3));
    let model: BTreeMap<_, _> =
        (0..1500).map(|_| (pick(&mut rng, &prefixes).clone(), rng.u32(..4))).collect();
    let mut table = build(model.clone());
    table.compress();
    let alone = NameFilter::new(|add| table.for_each_route(|prefix, hop| add(prefix, Entry::Route(hop))));
    for filter in [alone, NameFilter::new(|add| table.for_each_entry(add))] {
        let is_wrong = |name: &&NameBuf| {
            filter.lookup(name.as_name()) != *longest_match(&model, name.as_name()).unwrap_or(&DROP)
        };
        assert!(probes.iter().filter(is_wrong).count() <= 2);
        assert!(filter.bytes() < 10 * model.len());
    }
}

#[test]
fn the_character_trie_forwards_alike_and_elects_only_in_crowded_nodes() {
    for (seed, width) in [(1, 20u8), (2, 255), (3, 255)] {
        let mut rng = Rng::with_seed(seed);
        let key =
            |rng: &mut Rng| [rng.u8(1..3), rng.u8(1..=width), rng.u8(1..3)][..rng.usize(1..=3)].to_vec();
        let model: BTreeMap<_, _> =
            (0..4000).map(|_| (key(&mut rng), rng.u32(..12).saturating_sub(9))).collect();
        let mut table = BTreeMap::new();
        let routes = model.iter().map(|(key, &hop)| (&key[..], hop));
        compress_characters(routes, |key, hop| assert_eq!(table.insert(key.to_vec(), hop), None));
        let find = |table: &BTreeMap<Vec<u8>, u32>, key: &[u8]| {
            (0..=key.len()).rev().find_map(|length| table.get(&key[..length]).copied()).unwrap_or(DROP)
        };
        for key in (0..4 * 256 * 4).map(|code: u32| [(code >> 10) as u8, (code >> 2) as u8, code as u8 & 3]) {
            assert_eq!(find(&table, &key), find(&model, &key));
        }
        assert!(table.len() < model.len());
    }
    let keys: Vec<_> = (1..=200).map(|byte| [byte]).collect();
    let mut entries = 0;
    compress_characters(keys.iter().map(|key| (&key[..], 7)), |_, _| entries += 1);
    assert_eq!(entries, 1 + 56);
}
