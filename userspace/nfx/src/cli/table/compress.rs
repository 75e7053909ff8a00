//! `nfx table compress`

use std::io::{Write, stderr};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use nfx_fib::Engine;

use crate::cli::{engine_parser, size};
use crate::routes::read_text;
use crate::table::compress::{Algorithm, FibBytes, Keep, Plan, Replay, Summary, Trace};
use crate::table::file::{Syntax, Table};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    /// What `nfx table lookup` reads
    Table,
    /// Commands for `ip -batch`
    IpBatch,
}

#[derive(Args)]
pub(in crate::cli) struct Compress {
    /// A route file of names or of IPv4 and IPv6 prefixes, or what `ip route show` prints; - for standard input
    file: PathBuf,
    #[arg(long, value_enum)]
    algorithm: Algorithm,
    /// What to keep of a prefix's next hops
    #[arg(long, value_enum, default_value_t = Keep::All)]
    hops: Keep,
    /// How to write the table
    #[arg(long, value_enum, default_value_t = Format::Table)]
    format: Format,
    /// The kernel table that the ip-batch commands fill [default: main]
    #[arg(long, value_name = "ID")]
    ip_table: Option<u32>,
    /// The lookup structure whose real bytes consert reports
    #[arg(long, default_value = "nce", value_parser = engine_parser())]
    engine: Engine,
    /// Then replay this trace: lines of `A PREFIX NEXTHOP [COST]` and `W PREFIX`, or of add and del
    #[arg(long, value_name = "FILE")]
    updates: Option<PathBuf>,
    /// Recompress when updates have made the table this much larger
    #[arg(long, value_name = "PERCENT", default_value_t = 5.0, requires = "updates")]
    threshold: f64,
    /// Print a summary in JSON in place of the table
    #[arg(long, conflicts_with = "format")]
    json: bool,
}

impl Compress {
    pub(super) fn run(self, out: &mut impl Write) -> Result<()> {
        let Self { algorithm, format, engine, threshold, .. } = self;
        ensure!(threshold >= 0.0, "--threshold is a percentage from 0 up");
        ensure!(self.ip_table.is_none() || format == Format::IpBatch, "--ip-table needs --format ip-batch");
        ensure!(format == Format::Table || !algorithm.is_filter(), "{algorithm} makes no table to write");
        let is_piped = |path: &PathBuf| path.as_os_str() == "-";
        ensure!(
            !is_piped(&self.file) || !self.updates.iter().any(is_piped),
            "only one file can be standard input"
        );
        let mut table = Table::read(&self.file)?;
        let trace =
            self.updates.map(|path| Trace::parse(&read_text(&path)?, &mut table, threshold)).transpose()?;
        // A FIB holds whole sets, and is measured before any update.
        let has_fib = algorithm == Algorithm::Consert && self.hops == Keep::All && trace.is_none();
        let fib = (has_fib && table.syntax() == Syntax::Names)
            .then(|| FibBytes::measure(&table, engine))
            .transpose()?;
        let summary = Summary { fib, ..Plan { algorithm, keep: self.hops, trace }.run(&mut table)? };
        if self.json {
            return Ok(writeln!(out, "{:#}", serde_json::to_value(summary)?)?);
        } else if algorithm.is_filter() {
            return describe(&summary, out);
        }
        match format {
            Format::Table => table.write(out)?,
            Format::IpBatch => table.write_ip_batch(self.ip_table, out)?,
        }
        out.flush()?;
        describe(&summary, &mut stderr())
    }
}

fn describe(summary: &Summary, out: &mut impl Write) -> Result<()> {
    let Summary { algorithm, entries_before: before, entries_after: after, holes, seconds, .. } = *summary;
    let saved = 100.0 * (before as f64 - after as f64) / before.max(1) as f64;
    writeln!(
        out,
        "{algorithm}: {before} entries to {after} ({saved:.1}% fewer, {holes} holes) in {seconds:.2} s"
    )?;
    if let Some(sets) = &summary.sets {
        writeln!(
            out,
            "{} entries are `else`; their sets have {} members more",
            sets.else_entries, sets.set_members
        )?;
    }
    if let Some(FibBytes { engine, bytes_before, bytes_after }) = summary.fib {
        writeln!(
            out,
            "real size with {engine}: {} to {}",
            size(bytes_before as u64),
            size(bytes_after as u64)
        )?;
    }
    if let Some(filter) = &summary.filter {
        writeln!(out, "{filter}")?;
    }
    summary.replay.iter().try_for_each(|replay| describe_replay(replay, out))
}

fn describe_replay(replay: &Replay, out: &mut impl Write) -> Result<()> {
    let Replay {
        updates,
        time_to_fresh_mean_ns: mean,
        time_to_fresh_p99_ns: p99,
        time_to_fresh_max_ns: max,
        ..
    } = replay;
    writeln!(
        out,
        "{updates} updates; time to fresh: mean {mean:.0} ns, 99th percentile {p99} ns, longest {max} ns"
    )?;
    let Replay {
        entries_at_start: start, entries_at_peak: peak, entries_at_end: end, growth_percent, ..
    } = replay;
    writeln!(out, "growth {growth_percent:+.2}%: {start} entries to {end}, at most {peak}")?;
    Ok(writeln!(out, "{} recompressions in {:.2} s", replay.recompressions, replay.recompression_seconds)?)
}
