//! What CONSERT and NameFilter save on tables of names.

use anyhow::{Result, ensure};
use fastrand::Rng;
use nfx::routes::RouteList;
use nfx::table::compress::{Algorithm, Filtered, Plan, compressed_fib, plain_fib};
use nfx::table::file::{HopSets, Prefix, Space, Table};
use nfx::table::median;
use nfx::table::workload::Workload;
use nfx_bench::MIB;
use nfx_fib::{Engine, Match};
use nfx_wire::NameBuf;

use crate::{header, percent};

const ROUTES: usize = 1_000_000;
const NAMES: usize = 1 << 21;

/// A table grown as in section 5.2 of the CONSERT paper: prefixes get 1 to 19 children in turn.
///
/// The paper gives no figures for its next hops, but 10% of its routes repeat their parent's in the
/// limit case and 18% in the common case. Ten hops match that if they are equally likely, or if four
/// of them have 21% each.
fn expanded(is_common: bool) -> RouteList {
    let (mut rng, mut list, mut name) = (Rng::with_seed(1), RouteList::default(), NameBuf::default());
    for parent in 0..ROUTES {
        let children = if parent == 0 { 1000 } else { rng.usize(1..20) };
        for _ in 0..children.min(ROUTES - list.len()) {
            name.set(parent.checked_sub(1).map(|parent| list.prefixes.get(parent)).unwrap_or_default());
            name.push(&[(); 12].map(|()| rng.u8(b'a'..=b'z'))[..rng.usize(7..=12)]);
            let hop = match rng.u32(..100) {
                roll if !is_common => roll % 10,
                roll @ ..84 => roll % 4,
                _ => rng.u32(4..10),
            };
            list.push(name.as_name(), &format!("hop{hop}"), 0, 0);
        }
    }
    list
}

/// The last line of each prefix.
fn table(list: &RouteList) -> Table {
    let mut hops = HopSets::default();
    let labels = list.labels.texts.iter().map(|label| {
        let hop = hops.hop(label, 0);
        hops.single(hop).into()
    });
    let sets: Vec<u64> = labels.collect();
    let lines = (0..list.len()).rev().map(|line| list.route(line, &sets));
    let mut routes: Vec<_> =
        lines.map(|(name, hop)| (Prefix::whole(Space::Name, name.as_bytes()), hop.id as u32)).collect();
    routes.sort_by(|one, other| one.0.cmp(&other.0));
    routes.dedup_by(|one, other| one.0 == other.0);
    Table { routes, hops, from_ip_route: false }
}

fn entries(title: &str, table: &Table) -> Result<()> {
    let run = |algorithm| {
        Plan::from(algorithm).run(&mut Table { routes: table.routes.clone(), ..Table::default() })
    };
    let summaries =
        [run(Algorithm::Consert)?, run(Algorithm::ConsertCharacter)?, run(Algorithm::ConsertBinary)?];
    let (before, after) = (table.routes.len(), summaries[0].entries_after);
    let (others, members) =
        summaries[0].sets.as_ref().map_or((0, 0), |sets| (sets.else_entries, sets.set_members));
    let [components, characters, bits] =
        summaries.map(|summary| percent((before - summary.entries_after) as f64, before as f64));
    println!(
        "| {title} | {before} | {after} | {components} | {others} | {members} | {characters} | {bits} |"
    );
    Ok(())
}

fn engines(title: &str, table: &Table) -> Result<()> {
    let route = |index: u32, name: &mut NameBuf| name.set(table.routes[index as usize].0.name());
    let workload = Workload::new(NAMES, table.routes.len() as u32, route);
    for &engine in Engine::ALL {
        let (plain, compressed) = (plain_fib(table, engine)?, compressed_fib(table, engine)?);
        let mut readers = [plain.reader(), compressed.fib().reader()];
        let views = readers.each_mut().map(|reader| reader.view());
        let mut found = [vec![Match::NONE; NAMES], vec![Match::NONE; NAMES]];
        let mut pass = |side: usize| workload.rate(|| workload.pass(&views[side], &mut found[side]));
        let (rates, ratios): (Vec<_>, Vec<_>) =
            (0..5).map(|_| (pass(0), pass(1))).map(|(old, new)| (old, new / old)).unzip();
        let agree =
            found[0].iter().zip(&found[1]).all(|(&old, &new)| views[0].hops(old).eq(views[1].hops(new)));
        ensure!(agree, "compression changes an answer of {engine}");
        let [before, after] = [plain.stats().bytes, compressed.stats().bytes].map(|bytes| bytes as f64 / MIB);
        let (change, rate, ratio) = (percent(after - before, before), median(rates) / 1e6, median(ratios));
        println!("| {title} | {engine} | {before:.1} | {after:.1} | {change} | {rate:.1} | {ratio:.2} |");
    }
    Ok(())
}

pub fn run(list: &RouteList, title: &str) -> Result<()> {
    let tables =
        [("common", table(&expanded(true))), ("limit", table(&expanded(false))), (title, table(list))];
    header("Entries", "table | routes | entries | saved | `#` | S_v members | character trie | binary trie");
    tables.iter().try_for_each(|(title, table)| entries(title, table))?;
    header(
        "Real bytes and lookups",
        "table | engine | MiB plain | MiB compressed | change | M lookups/s plain | compressed / plain",
    );
    tables.iter().try_for_each(|(title, table)| engines(title, table))?;
    header("NameFilter", "table | after CONSERT | MiB | error rate");
    for (title, table) in [&tables[0], &tables[2]] {
        for (after_consert, answer) in [(false, "no"), (true, "yes")] {
            let Filtered { bytes, error_rate, .. } = Filtered::new(&table.routes, after_consert);
            println!("| {title} | {answer} | {:.2} | {:.4}% |", bytes as f64 / MIB, 100.0 * error_rate);
        }
    }
    Ok(())
}
