//! The engines on generated tables of growing size, with 5% covered routes and 256 next hops.

use anyhow::{Result, ensure};
use clap::Parser;
use nfx::routes::WARM;
use nfx::table::generate::{Generator, Style};
use nfx::table::workload::Workload;
use nfx::table::{median, progress};
use nfx_bench::{MIB, timed};
use nfx_fib::{Engine, Fib, Match, NextHop, Pages, Reader, Stats, build_frozen};
use nfx_wire::NameBuf;

#[derive(Parser)]
struct Options {
    /// The sizes, in millions of routes; 100 takes about 16 GiB
    #[arg(long, value_delimiter = ',', default_value = "1,10")]
    millions: Vec<u32>,
    /// The engines to build at those sizes
    #[arg(long, value_delimiter = ',', default_values_t = Engine::ALL.to_vec())]
    engine: Vec<Engine>,
    /// Instead, stream this many million routes into dual-patricia with no RIB; 1000 takes 16 GiB
    #[arg(long, conflicts_with = "millions")]
    streamed: Option<u32>,
}

fn generator(millions: u32, length: u16) -> Generator {
    Generator { routes: millions * 1_000_000, style: Style::Words, length, covered: 5, hops: 256, seed: 1 }
}

fn route(generator: &Generator, index: u32, name: &mut NameBuf) -> NextHop {
    NextHop { id: generator.route(index, name).into(), cost: 0 }
}

fn build(generator: &Generator, options: nfx_fib::Options) -> Result<(Reader, Stats)> {
    let (mut fib, mut names, bar): (_, [NameBuf; WARM], _) =
        (Fib::new(options), Default::default(), progress("building", generator.routes.into()));
    fib.reserve(generator.routes as usize);
    for start in (0..generator.routes).step_by(WARM) {
        let hops: Vec<_> = (start..generator.routes)
            .zip(&mut names)
            .map(|(index, name)| route(generator, index, name))
            .collect();
        fib.warm(names.iter().map(NameBuf::as_name));
        names.iter().zip(hops).try_for_each(|(name, hop)| fib.add(name.as_name(), hop))?;
        bar.inc(WARM as u64);
    }
    fib.publish();
    Ok((fib.reader(), fib.stats()))
}

/// Millions of lookups a second in each table. Every answer is checked against the generator.
fn rates<const N: usize>(generator: &Generator, mut readers: [Reader; N]) -> Result<[f64; N]> {
    let workload = Workload::new(1 << 21, generator.routes, |index, name| _ = generator.route(index, name));
    let (mut found, mut name, mut rates) =
        (vec![Match::NONE; workload.drawn.len()], NameBuf::default(), [const { Vec::new() }; N]);
    for pass in 0..5 {
        for (reader, rates) in readers.iter_mut().zip(&mut rates) {
            let view = reader.view();
            rates.push(workload.rate(|| workload.pass(&view, &mut found)) / 1e6);
            let is_right =
                |(&index, &found): (&u32, &Match)| view.hops(found).eq([route(generator, index, &mut name)]);
            ensure!(
                pass > 0 || workload.drawn.iter().zip(&found).all(is_right),
                "a lookup gave a wrong next hop"
            );
        }
    }
    Ok(rates.map(median))
}

fn row(title: &str, generator: &Generator, build: impl FnOnce() -> Result<(Reader, Stats)>) -> Result<()> {
    let (built, seconds) = timed(build);
    let (reader, Stats { routes, bytes, rib_bytes, .. }) = built?;
    ensure!(routes == generator.routes as usize, "the table has {routes} routes");
    let ([rate], each) = (rates(generator, [reader])?, |bytes: usize| bytes as f64 / routes as f64);
    println!(
        "| {title} | {} | {:.1} | {:.1} | {:.0} | {seconds:.1} | {rate:.1} |",
        routes / 1_000_000,
        bytes as f64 / MIB,
        each(bytes),
        each(rib_bytes)
    );
    Ok(())
}

fn main() -> Result<()> {
    let options = Options::parse();
    println!(
        "| engine | M routes | MiB | bytes a route | RIB bytes a route | build seconds | M lookups/s |\n|---|---|---|---|---|---|---|"
    );
    if let Some(generator) =
        options.streamed.map(|millions| Generator { style: Style::Random, ..generator(millions, 38) })
    {
        let bar = progress("streaming", 3 * u64::from(generator.routes));
        let source = |index, name: &mut NameBuf| {
            if index % 65536 == 0 {
                bar.inc(65536);
            }
            route(&generator, index, name)
        };
        return row("dual-patricia, streamed", &generator, || {
            Ok(build_frozen(Engine::DualPatricia.into(), generator.routes, source)?)
        });
    }
    for generator in options.millions.iter().map(|&millions| generator(millions, 38)) {
        options
            .engine
            .iter()
            .try_for_each(|&engine| row(engine.name(), &generator, || build(&generator, engine.into())))?;
    }
    println!("\n| prefix bytes | flat set, MiB | patricia, MiB |\n|---|---|---|");
    for length in [20, 50, 200] {
        let [dual, exact] = [Engine::DualPatricia, Engine::Patricia]
            .map(|engine| build(&generator(1, length), engine.into()));
        println!(
            "| {length} | {:.2} | {:.1} |",
            dual?.1.flat_bytes as f64 / MIB,
            exact?.1.bytes as f64 / MIB
        );
    }
    println!("\n| patricia | M lookups/s on hugepages | on plain pages | gain |\n|---|---|---|---|");
    for generator in [1, 5].map(|millions| generator(millions, 38)) {
        let mut plain = nfx_fib::Options::default();
        plain.pages = Pages::Plain;
        let [huge, plain] =
            rates(&generator, [build(&generator, Default::default())?.0, build(&generator, plain)?.0])?;
        println!(
            "| {} M routes | {huge:.1} | {plain:.1} | {:.0}% |",
            generator.routes / 1_000_000,
            100.0 * (huge / plain - 1.0)
        );
    }
    Ok(())
}
