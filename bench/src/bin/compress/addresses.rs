//! ORTC and EAR on IP tables, and under a trace of updates.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use nfx::routes::Text;
use nfx::table::compress::{BitTables, Compressor, Replay, Trace};
use nfx::table::file::{Prefix, Table};
use nfx::table::median;
use nfx_bench::timed;
use nfx_compress::{Algorithm, DefaultRoute};

use crate::{header, percent};

const ALGORITHMS: [(&str, Algorithm); 4] = [
    ("ortc", Algorithm::Ortc),
    ("ear", Algorithm::Ear),
    ("ear-slow", Algorithm::EarSlow),
    ("ear-fast", Algorithm::EarFast),
];
/// The growth in percent that starts a recompression.
const THRESHOLD: f64 = 0.1;

fn unpack(folder: &Path, name: &str) -> Result<String> {
    let path = folder.join(format!("{name}.txt.xz"));
    let output = Command::new("xz").arg("-dc").arg(&path).output().context("cannot run xz")?;
    ensure!(output.status.success(), "cannot unpack {}", path.display());
    Ok(String::from_utf8(output.stdout)?)
}

fn text(lines: String) -> Result<Text> {
    Text::decode("the benchmark's input".into(), lines.into_bytes())
}

/// Gives each line but a withdrawal one of 32 next hops: in three cases of four, that of its /16.
fn with_made_up_hops(lines: &str) -> Result<Text> {
    let (mut rng, mut out) = (Rng::with_seed(1), String::new());
    for line in lines.lines() {
        let block = u16::from_be_bytes(Prefix::parse_ip(line.rsplit(' ').next().unwrap_or(line))?.octets());
        let hop = if rng.u8(..4) > 0 { Rng::with_seed(block.into()).u8(..32) } else { rng.u8(..32) };
        if line.starts_with('W') { writeln!(out, "{line}") } else { writeln!(out, "{line} {hop}") }?;
    }
    text(out)
}

/// `count` lines of one of `starts` and a random prefix.
fn generated(count: usize, starts: &[&str]) -> String {
    let mut rng = Rng::with_seed(count as u64);
    let line = |_| {
        let (start, bits) = (starts[rng.usize(..starts.len())], rng.u32(16..=40).min(24));
        format!(
            "{start}{}/{bits}\n",
            std::net::Ipv4Addr::from(rng.u32(..1 << 26) >> (32 - bits) << (32 - bits))
        )
    };
    (0..count).map(line).collect()
}

fn sizes(title: &str, table: &Table) {
    let mut tables =
        ALGORITHMS.map(|(_, algorithm)| BitTables::new(algorithm, DefaultRoute::Merged, &table.routes));
    let passes: Vec<_> =
        (0..21).map(|_| tables.each_mut().map(|table| timed(|| table.compress()).1)).collect();
    let (routes, optimum, ortc_bytes) = (table.routes.len(), tables[0].entries(), tables[0].heap_bytes());
    for (at, ((name, _), table)) in ALGORITHMS.iter().zip(&tables).enumerate() {
        let (entries, time) = (table.entries(), 1e3 * median(passes.iter().map(|pass| pass[at]).collect()));
        let above = 100.0 * (entries - optimum) as f64 / routes as f64;
        let share = percent(median(passes.iter().map(|pass| pass[at] / pass[0]).collect()), 1.0);
        let memory = percent(table.heap_bytes() as f64, ortc_bytes as f64);
        println!(
            "| {title} | {routes} | {name} | {entries} | {above:.2}% | {time:.1} | {share} | {memory} |"
        );
    }
}

fn replay(prefixes: &str, updates: &str) -> Result<()> {
    let mut table = Table::parse(&with_made_up_hops(prefixes)?)?;
    let trace = Trace::parse(&with_made_up_hops(updates)?, &mut table, THRESHOLD)?;
    header(
        &format!("{} updates to {} routes", trace.updates.len(), table.routes.len()),
        "algorithm | time to fresh, mean | 99th percentile | entries at the start | at the end | growth | recompressions",
    );
    for (name, algorithm) in ALGORITHMS {
        let replay = trace.replay(&mut BitTables::new(algorithm, DefaultRoute::RootPort, &table.routes));
        let Replay { time_to_fresh_mean_ns: mean, time_to_fresh_p99_ns: p99, growth_percent, .. } = replay;
        let Replay { entries_at_start: start, entries_at_end: end, recompressions, .. } = replay;
        println!(
            "| {name} | {mean:.0} ns | {p99} ns | {start} | {end} | {growth_percent:.2}% | {recompressions} |"
        );
    }
    Ok(())
}

pub fn run(data: Option<&Path>) -> Result<()> {
    header(
        "ORTC and EAR",
        "table | routes | algorithm | entries | above the optimum | ms | time of ortc | memory of ortc",
    );
    let Some(data) = data else {
        let prefixes = generated(200_000, &[""]);
        sizes("generated", &Table::parse(&with_made_up_hops(&prefixes)?)?);
        return replay(&prefixes, &generated(300_000, &["A ", "A ", "W "]));
    };
    for name in ["ipv4-next-hops", "ipv6-origin-as"] {
        sizes(name, &Table::parse(&text(unpack(data, name)?)?)?);
    }
    replay(&unpack(data, "ipv4-ris-prefixes")?, &unpack(data, "ipv4-ris-updates")?)
}
