//! Route table compression: the figures of docs/compression.md.

mod addresses;
mod live;
mod names;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, ValueEnum};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    Names,
    Live,
    Addresses,
}

/// Measures CONSERT, NameFilter, ORTC and EAR. What is not given as a file is generated.
#[derive(Parser)]
struct Arguments {
    /// A route file of about a million names
    #[arg(long, value_name = "FILE")]
    names: Option<PathBuf>,
    /// A folder with ipv4-next-hops, ipv6-origin-as, ipv4-ris-prefixes and ipv4-ris-updates, each .txt.xz
    #[arg(long, value_name = "FOLDER")]
    data: Option<PathBuf>,
    /// Run only these parts
    #[arg(long, value_enum, value_delimiter = ',')]
    only: Vec<Part>,
}

fn header(title: &str, columns: &str) {
    println!("\n### {title}\n\n| {columns} |\n|{}", "---|".repeat(columns.split('|').count()));
}

fn percent(part: f64, whole: f64) -> String {
    format!("{:.1}%", 100.0 * part / whole)
}

fn main() -> Result<()> {
    let Arguments { names, data, only } = Arguments::parse();
    let wanted = |part| only.is_empty() || only.contains(&part);
    let list = nfx_bench::routes_or_generated(names.as_deref())?;
    if wanted(Part::Names) {
        names::run(&list, if names.is_some() { "names file" } else { "flat" })?;
    }
    if wanted(Part::Live) {
        live::run(&list)?;
    }
    if wanted(Part::Addresses) {
        addresses::run(data.as_deref())?;
    }
    Ok(())
}
