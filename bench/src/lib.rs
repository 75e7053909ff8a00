//! What the benchmarks in `src/bin` share. Each prints Markdown tables.

pub mod nfd;
pub mod replay;

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use nfx::routes::RouteList;
use nfx::table::generate::{Generator, Style};
use nfx_wire::NameBuf;

/// One MiB.
pub const MIB: f64 = (1 << 20) as f64;

/// The result of `work`, and the seconds that it took.
pub fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

/// The routes of `file`, or else a million generated ones of about the same shape as real host names.
pub fn routes_or_generated(file: Option<&Path>) -> Result<RouteList> {
    let generator =
        Generator { routes: 1_000_000, style: Style::Words, length: 22, covered: 7, hops: 256, seed: 1 };
    file.map_or_else(|| Ok(generated(generator)), RouteList::read)
}

/// All routes of `generator`.
pub fn generated(generator: Generator) -> RouteList {
    let (mut list, mut name) = (RouteList::default(), NameBuf::default());
    for index in 0..generator.routes {
        let hop = generator.route(index, &mut name);
        list.push(name.as_name(), &format!("hop{hop}"), 0, index as usize + 1);
    }
    list
}

/// A program that was built beside this one.
pub fn sibling(program: &str) -> Result<PathBuf> {
    let path = std::env::current_exe()?.with_file_name(program);
    anyhow::ensure!(path.exists(), "{} is missing: run scripts/bench", path.display());
    Ok(path)
}
