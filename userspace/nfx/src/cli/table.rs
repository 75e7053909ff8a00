//! `nfx table`

mod compress;

use std::io::{BufWriter, Write, stdin, stdout};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::{Args, Subcommand, value_parser};
use nfx_fib::{Engine, Pages};
use nfx_wire::NameBuf;

use super::{engine_parser, size};
use crate::table::compress::Algorithm;
use crate::table::generate::{Generator, Style};
use crate::table::{bench, lookup, progress};

#[derive(Subcommand)]
pub(super) enum Table {
    /// Look up the names or addresses on standard input, one a line
    Lookup {
        /// The route file, in which any label can be a next hop, or a compressed table
        file: PathBuf,
        /// The lookup structure; dual-patricia may answer for names that have no route
        #[arg(long, default_value = "patricia", value_parser = engine_parser())]
        engine: Engine,
        /// Compress the table first
        #[arg(long, value_enum, value_name = "ALGORITHM")]
        compress: Option<Algorithm>,
    },
    /// Print the smallest table that forwards in the same way
    Compress(compress::Compress),
    /// Measure lookups on one core against a hash map, and check every answer
    Bench(Bench),
    /// Print a synthetic route file
    Gen(Gen),
}

#[derive(Args)]
pub(super) struct Bench {
    /// The route file; any label can be a next hop
    file: PathBuf,
    /// The engines to measure [default: all]
    #[arg(long, value_delimiter = ',', value_parser = engine_parser())]
    engine: Vec<Engine>,
    /// The names in the workload
    #[arg(long, value_name = "N", default_value_t = 1 << 21, value_parser = value_parser!(u32).range(1..))]
    names: u32,
    /// Timed passes over the workload; the median counts
    #[arg(long, value_name = "N", default_value_t = 7, value_parser = value_parser!(u32).range(1..))]
    passes: u32,
    /// Use no vector instructions
    #[arg(long)]
    portable: bool,
    /// Use no hugepages
    #[arg(long)]
    plain_pages: bool,
    /// Also measure a character trie, the NCE paper's baseline
    #[arg(long)]
    character_trie: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub(super) struct Gen {
    /// The number of routes
    #[arg(long, value_name = "N", default_value_t = 1_000_000)]
    routes: u32,
    #[arg(long, value_enum, default_value_t = Style::Words)]
    style: Style,
    /// The average length in bytes, on the wire, of a prefix that no other covers
    #[arg(long, value_name = "BYTES", default_value_t = 38, value_parser = value_parser!(u16).range(20..=200))]
    length: u16,
    /// The share of routes that lie under another, in percent
    #[arg(long, value_name = "PERCENT", default_value_t = 5, value_parser = value_parser!(u8).range(..=90))]
    covered: u8,
    /// The number of next hops
    #[arg(long, value_name = "N", default_value_t = 256, value_parser = value_parser!(u32).range(1..))]
    hops: u32,
    /// The same seed gives the same table
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

impl Table {
    pub(super) fn run(self) -> Result<()> {
        let mut out = BufWriter::new(stdout().lock());
        match self {
            Self::Lookup { file, engine, compress } => {
                ensure!(
                    file != std::path::Path::new("-"),
                    "standard input is for the names, so the table must be a file"
                );
                lookup::run(&file, engine, compress, stdin().lock(), &mut out)?;
            }
            Self::Compress(compress) => compress.run(&mut out)?,
            Self::Bench(bench) => bench.run(&mut out)?,
            Self::Gen(generate) => generate.run(&mut out)?,
        }
        Ok(out.flush()?)
    }
}

impl Bench {
    fn run(self, out: &mut impl Write) -> Result<()> {
        let engines = if self.engine.is_empty() { Engine::ALL } else { &self.engine };
        let engines = engines.iter().map(|&engine| {
            let mut options = nfx_fib::Options::from(engine);
            options.portable = self.portable;
            options.pages = if self.plain_pages { Pages::Plain } else { Pages::default() };
            options
        });
        let (names, passes) = (self.names as usize, self.passes as usize);
        let report = bench::run(
            &self.file,
            &bench::Plan { engines: engines.collect(), names, passes, character_trie: self.character_trie },
        )?;
        if self.json {
            return Ok(writeln!(out, "{:#}", serde_json::to_value(report)?)?);
        }
        writeln!(
            out,
            "{} routes, {names} names, median of {passes} passes; every answer checked",
            report.routes
        )?;
        writeln!(
            out,
            "{:<15} {:>11} {:>8} {:>11} {:>8} {:>11} {:>9}",
            "", "M lookups/s", "ratio", "size", "B/route", "RIB", "start-up"
        )?;
        let others = report.character_trie.iter().map(|trie| ("character trie", trie));
        let rows = [("baseline", &report.baseline)].into_iter().chain(others);
        for (name, row) in rows.chain(report.engines.iter().map(|(name, row)| (*name, row))) {
            let (rate, each) = (row.lookups_per_second / 1e6, row.bytes as f64 / report.routes as f64);
            let (bytes, rib) =
                (size(row.bytes as u64), row.rib_bytes.map_or("-".into(), |bytes| size(bytes as u64)));
            let (ratio, seconds) = (row.times_baseline, row.startup_seconds);
            writeln!(
                out,
                "{name:<15} {rate:>11.2} {ratio:>8.2} {bytes:>11} {each:>8.1} {rib:>11} {seconds:>7.2} s"
            )?;
        }
        Ok(())
    }
}

impl Gen {
    fn run(self, out: &mut impl Write) -> Result<()> {
        let Self { routes, style, length, covered, hops, seed } = self;
        let (generator, mut name) =
            (Generator { routes, style, length, covered, hops, seed }, NameBuf::default());
        let bar = progress("generating", routes.into());
        for index in 0..routes {
            let hop = generator.route(index, &mut name);
            writeln!(out, "{name} hop{hop}")?;
            if index % 4096 == 0 {
                bar.set_position(index.into());
            }
        }
        Ok(())
    }
}
