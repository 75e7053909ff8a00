//! `nfx table bench`

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, ensure};
use nfx_fib::{Fib, Match, NextHop, Options};
use nfx_wire::Name;
use serde::Serialize;

use super::baseline::{CharacterTrie, PrefixMap};
use super::workload::Workload;
use super::{median, progress, timed};
use crate::routes::RouteList;

pub struct Plan {
    pub engines: Vec<Options>,
    pub names: usize,
    pub passes: usize,
    pub character_trie: bool,
}

#[derive(Serialize)]
pub struct Report {
    pub routes: usize,
    pub names: usize,
    pub passes: usize,
    pub baseline: Row,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub character_trie: Option<Row>,
    pub engines: BTreeMap<&'static str, Row>,
}

#[derive(Default, Serialize)]
pub struct Row {
    pub lookups_per_second: f64,
    pub times_baseline: f64,
    pub bytes: usize,
    /// Reading the file and building the table.
    pub startup_seconds: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rib_bytes: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pages: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub instructions: Option<&'static str>,
}

pub fn run(file: &Path, plan: &Plan) -> Result<Report> {
    let (list, reading) = timed(|| RouteList::read(file));
    let list = list?;
    ensure!(!list.is_empty(), "{} has no routes", file.display());
    let ids = list.labels.sorted().1;
    let bar = progress("measuring", ((1 + plan.passes) * (1 + plan.engines.len())) as u64);
    let (map, filling) = timed(|| PrefixMap::new(&list.prefixes));
    let trie = plan.character_trie.then(|| timed(|| CharacterTrie::new(&list.prefixes)));
    let mut fibs = Vec::new();
    for &options in &plan.engines {
        let mut fib = Fib::new(options);
        let (loaded, building) = timed(|| list.load(&ids, &mut fib).map(|()| fib.publish()));
        loaded.map(|()| fibs.push((fib, building, Vec::new())))?;
        bar.inc(1);
    }
    let hops = hops_by_line(&list, &ids, &map);
    // A prefix with several next hops is drawn no more often than any other.
    let distinct: Vec<_> = (0..list.len()).filter(|&line| !hops[line].is_empty()).collect();
    let route =
        |index: u32, name: &mut nfx_wire::NameBuf| name.set(list.prefixes.get(distinct[index as usize]));
    let workload = Workload::new(plan.names, distinct.len() as u32, route);
    let (mut expected, mut lines, mut found) =
        (vec![0; plan.names], vec![0; plan.names], vec![Match::NONE; plan.names]);
    let (mut map_rates, mut trie_rates) = (Vec::new(), Vec::new());
    // The passes take turns, so that a change in the machine's speed meets all tables alike.
    for pass in 0..plan.passes {
        map_rates.push(workload.rate(|| map.pass(&workload, &mut expected)));
        if let Some((trie, _)) = trie.as_ref().filter(|_| pass < 3) {
            trie_rates.push(workload.rate(|| trie.pass(&workload, &mut lines)));
            ensure!(lines == expected, "the character trie disagrees with the baseline");
        }
        for (fib, _, rates) in &mut fibs {
            let mut reader = fib.reader();
            let view = reader.view();
            rates.push(workload.rate(|| workload.pass(&view, &mut found)));
            for ((name, &line), &found) in workload.names().zip(&expected).zip(&found).filter(|_| pass == 0) {
                let is_right = view.hops(found).eq(hops[line as usize].iter().copied());
                ensure!(is_right, "{} gives {} a wrong next hop", fib.engine(), Name::parse(name)?);
            }
        }
        bar.inc(1 + fibs.len() as u64);
    }
    let base = median(map_rates.clone());
    let row = |rates, bytes, building: f64| {
        let lookups_per_second = median(rates);
        Row {
            lookups_per_second,
            times_baseline: lookups_per_second / base,
            bytes,
            startup_seconds: reading + building,
            ..Row::default()
        }
    };
    let engines = fibs.into_iter().map(|(fib, building, rates)| {
        let stats = fib.stats();
        let (rib_bytes, pages, instructions) =
            (Some(stats.rib_bytes), Some(stats.pages.to_string()), Some(stats.instructions));
        (fib.engine().name(), Row { rib_bytes, pages, instructions, ..row(rates, stats.bytes, building) })
    });
    Ok(Report {
        routes: map.prefixes(),
        names: plan.names,
        passes: plan.passes,
        baseline: row(map_rates, map.bytes(), filling),
        character_trie: trie.map(|(trie, building)| row(trie_rates, trie.bytes(), building)),
        engines: engines.collect(),
    })
}

/// The next hops of each prefix, at the number of its last line.
fn hops_by_line(list: &RouteList, ids: &[u64], map: &PrefixMap) -> Vec<Vec<NextHop>> {
    let mut hops = vec![Vec::<NextHop>::new(); list.len()];
    for (prefix, hop) in (0..list.len()).map(|line| list.route(line, ids)) {
        let hops = &mut hops[map.get(prefix.as_bytes()) as usize];
        hops.retain(|other| other.id != hop.id);
        hops.push(hop);
        hops.sort_unstable();
    }
    hops
}
