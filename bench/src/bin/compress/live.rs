//! How fast CONSERT compresses and takes updates, alone and in front of a FIB.

use anyhow::Result;
use nfx::control::RouteTable;
use nfx::routes::{RouteList, WARM};
use nfx::table::median;
use nfx_bench::{MIB, timed};
use nfx_compress::{Consert, DefaultRoute};
use nfx_fib::{Engine, NextHop};
use nfx_wire::{Name, NameList};

use crate::{header, percent};

const ROUNDS: usize = 9;
/// The routes that one round deletes, adds again and then changes.
const ROUND: usize = 32 << 10;
const PUBLISH_EVERY: usize = 1024;

/// Updates, laid end to end as a socket would bring them.
#[derive(Default)]
struct Updates {
    prefixes: NameList,
    hops: Vec<Option<u32>>,
}

impl Updates {
    fn load(list: &RouteList) -> Self {
        let ids = list.labels.sorted().1;
        let hops = (0..list.len()).map(|line| Some(list.route(line, &ids).1.id as u32)).collect();
        Self { prefixes: list.prefixes.clone(), hops }
    }

    fn round(&self, rng: &mut fastrand::Rng) -> Self {
        let mut lines: Vec<_> = (0..ROUND).map(|_| rng.usize(..self.hops.len())).collect();
        let mut round = Self::default();
        for deletes in [true, false, false] {
            rng.shuffle(&mut lines);
            for &line in &lines {
                round.prefixes.push(self.prefixes.get(line));
                round.hops.push(self.hops[rng.usize(..self.hops.len())].filter(|_| !deletes));
            }
        }
        round
    }

    /// The number of each batch's last update, and its updates.
    fn batches(
        &self,
    ) -> impl Iterator<Item = (usize, impl Iterator<Item = (Name<'_>, Option<u32>)> + Clone)> {
        let ranges = (0..self.hops.len()).step_by(WARM).map(|start| start..self.hops.len().min(start + WARM));
        ranges.map(|range| (range.end, range.map(|at| (self.prefixes.get(at), self.hops[at]))))
    }

    fn apply_alone(&self, table: &mut Consert) {
        for (_, batch) in self.batches() {
            table.warm(batch.clone().map(|(prefix, _)| prefix));
            batch.for_each(|(prefix, hop)| _ = table.set(prefix, hop));
        }
    }

    /// As the update thread does it.
    fn apply(&self, table: &mut RouteTable) -> Result<()> {
        for (done, batch) in self.batches() {
            edit(table, batch)?;
            if done.is_multiple_of(PUBLISH_EVERY) {
                table.work();
                table.publish();
            }
        }
        table.publish();
        Ok(())
    }

    fn parts(&self) -> Vec<Self> {
        let mut parts: Vec<_> = (0..self.hops.len().div_ceil(ROUND)).map(|_| Self::default()).collect();
        for (at, (prefix, hop)) in self.prefixes.iter().zip(&self.hops).enumerate() {
            parts[at / ROUND].prefixes.push(prefix);
            parts[at / ROUND].hops.push(*hop);
        }
        parts
    }
}

fn edit<'a>(
    table: &mut RouteTable,
    batch: impl Iterator<Item = (Name<'a>, Option<u32>)> + Clone,
) -> Result<()> {
    table.warm(batch.clone().map(|(prefix, _)| prefix));
    for (prefix, hop) in batch {
        table.edit(prefix, |hops| {
            hops.clear();
            hops.extend(hop.map(|id| NextHop { cost: 0, id: id.into() }));
        })?;
    }
    Ok(())
}

fn library(routes: &Updates, rounds: &[Updates]) {
    let mut table = Consert::new(DefaultRoute::RootPort);
    let mut build = || {
        table = Consert::new(DefaultRoute::RootPort);
        let building = timed(|| {
            table.reserve(routes.hops.len());
            routes.apply_alone(&mut table);
        });
        (building.1, timed(|| table.compress()).1)
    };
    let (building, passes): (Vec<_>, Vec<_>) = (0..3).map(|_| build()).unzip();
    let (building, passes) = (median(building), median(passes));
    let (mut singly, mut warmed) = (Vec::new(), Vec::new());
    for round in rounds {
        let rate = |seconds: f64| round.hops.len() as f64 / seconds / 1e6;
        if warmed.len() > singly.len() {
            let updates = round.prefixes.iter().zip(&round.hops);
            singly.push(rate(timed(|| updates.for_each(|(prefix, hop)| _ = table.set(prefix, *hop))).1));
        } else {
            warmed.push(rate(timed(|| round.apply_alone(&mut table)).1));
        }
    }
    header(
        "The library",
        "routes | building the trie | the three passes | M updates/s, singly | warmed 32 at a time",
    );
    let (routes, singly, warmed) = (routes.hops.len(), median(singly), median(warmed));
    println!("| {routes} | {building:.2} s | {passes:.2} s | {singly:.1} | {warmed:.1} |");
}

/// Gives both tables the same updates in turns. Returns the plain table's rate, and the share of it
/// that the compressed one keeps.
fn side_by_side(tables: &mut [RouteTable; 2], rounds: &[Updates]) -> Result<String> {
    let mut seconds = [0.0; 2];
    for round in rounds {
        for (table, seconds) in tables.iter_mut().zip(&mut seconds) {
            let (outcome, taken) = timed(|| round.apply(table));
            outcome.map(|()| *seconds += taken)?;
        }
    }
    let updates: usize = rounds.iter().map(|round| round.hops.len()).sum();
    Ok(format!("{:.2} | {}", updates as f64 / seconds[0] / 1e6, percent(seconds[0], seconds[1])))
}

fn in_front_of(engine: Engine, routes: &Updates, rounds: &[Updates]) -> Result<()> {
    let mut tables = [RouteTable::new, RouteTable::compressed].map(|new| new(engine.into()));
    let (filling, churn) = (side_by_side(&mut tables, &routes.parts())?, side_by_side(&mut tables, rounds)?);
    let [plain, compressed] = tables.map(|table| table.stats().rib_bytes as f64 / MIB);
    println!("| {engine} | {filling} | {churn} | {plain:.0} | {compressed:.0} |");
    Ok(())
}

fn recompression(routes: &Updates) -> Result<()> {
    let (mut table, mut slices) = (RouteTable::compressed(Engine::Nce.into()), Vec::new());
    routes.batches().try_for_each(|(_, batch)| edit(&mut table, batch))?;
    while table.has_background_work() {
        table.publish();
        slices.push(1e3 * timed(|| table.work()).1);
    }
    header("A full recompression with nce", "slices | median | longest");
    let longest = slices.iter().copied().fold(0.0, f64::max);
    println!("| {} | {:.1} ms | {longest:.1} ms |", slices.len(), median(slices));
    Ok(())
}

pub fn run(list: &RouteList) -> Result<()> {
    let (routes, mut rng) = (Updates::load(list), fastrand::Rng::with_seed(1));
    let rounds: Vec<_> = (0..ROUNDS).map(|_| routes.round(&mut rng)).collect();
    library(&routes, &rounds);
    header(
        "The update thread",
        "engine | filling, M/s plain | kept | churn, M/s plain | kept | RIB MiB plain | compressed",
    );
    Engine::ALL.iter().try_for_each(|&engine| in_front_of(engine, &routes, &rounds))?;
    recompression(&routes)
}
