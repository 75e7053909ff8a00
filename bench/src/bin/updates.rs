//! What route updates cost: their rate and latency through the socket, and their effect on lookups
//! and on memory.

use std::fmt::Write;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::Parser;
use nfx::dataplane::cores;
use nfx::routes::{RouteList, WARM};
use nfx::table::median;
use nfx::table::workload::Workload;
use nfx_bench::{routes_or_generated, sibling, timed};
use nfx_fib::{Engine, Fib, Match};
use nfx_lab::Lab;
use nfx_wire::{Name, NameBuf};

#[derive(Parser)]
struct Options {
    /// A route file; the default is a million generated routes
    routes: Option<PathBuf>,
}

/// `prefix` with its letters shifted `generation` places. Such a table has the same shape, but other names.
fn shifted(prefix: Name<'_>, generation: u8, name: &mut NameBuf) {
    name.set(Name::default());
    for component in prefix.components() {
        let shift = |byte: &u8| {
            if byte.is_ascii_lowercase() { b'a' + (byte - b'a' + generation) % 26 } else { *byte }
        };
        name.push(&component.value.iter().map(shift).collect::<Vec<_>>());
    }
}

/// Returns the updates a second, and the 50th and 99th percentile of a lone update in microseconds.
fn through_the_socket(lab: &Lab, routes: &RouteList, options: &str) -> Result<[f64; 3]> {
    let hop = |index: usize| format!("f0@02:00:00:00:00:{:02x}", routes.route(index, &NUMBERS).1.id % 256);
    let mut file = String::new();
    (0..routes.len())
        .try_for_each(|index| writeln!(file, "{} {}", routes.prefixes.get(index), hop(index)))?;
    lab.write("routes", file);
    _ = std::fs::remove_dir_all(lab.path("nfx.state"));
    let (mut nfx, mut rng) = (lab.run(&format!("f0 --routes routes {options}")), fastrand::Rng::with_seed(1));
    let mut order: Vec<_> = (0..routes.len()).collect();
    let mut rates = Vec::new();
    for _ in 0..5 {
        // Each round withdraws a tenth of the table in random order, and announces each route again a little later.
        rng.shuffle(&mut order);
        let (chosen, mut commands) = (&order[..routes.len() / 10], String::new());
        for part in chosen.chunks(5000) {
            part.iter().try_for_each(|&index| writeln!(commands, "del {}", routes.prefixes.get(index)))?;
            part.iter().try_for_each(|&index| {
                writeln!(commands, "add {} {}", routes.prefixes.get(index), hop(index))
            })?;
        }
        let (replies, seconds) = timed(|| nfx.pipeline(&commands));
        ensure!(
            replies.iter().all(|reply| reply == "ok"),
            "an update was refused: is a prefix in the file twice?"
        );
        rates.push(replies.len() as f64 / seconds);
    }
    let lone = order.iter().take(5000).flat_map(|&index| {
        [
            format!("del {}", routes.prefixes.get(index)),
            format!("add {} {}", routes.prefixes.get(index), hop(index)),
        ]
    });
    let mut waits: Vec<_> = lone
        .map(|command| {
            std::thread::sleep(Duration::from_micros(100));
            1e6 * timed(|| nfx.ok(&command)).1
        })
        .collect();
    waits.sort_by(f64::total_cmp);
    Ok([median(rates), waits[waits.len() / 2], waits[waits.len() * 99 / 100]])
}

static NUMBERS: std::sync::LazyLock<Vec<u64>> = std::sync::LazyLock::new(|| (0..1 << 20).collect());

/// The share of the lookup rate that is lost while another core publishes 10,000 lone updates a second.
fn lookups_lost(fib: &mut Fib, routes: &RouteList, workload: &Workload) -> Result<f64> {
    let (places, is_updating, is_done) =
        (cores::choose(2, None, &cores::allowed(), &[])?, AtomicBool::new(false), AtomicBool::new(false));
    let (mut reader, mut results) = (fib.reader(), vec![Match::NONE; workload.drawn.len()]);
    let update = || {
        let (mut due, mut rng) = (Instant::now(), fastrand::Rng::with_seed(1));
        while !is_done.load(Relaxed) {
            let (prefix, hop) = routes.route(rng.usize(..routes.len()), &NUMBERS);
            for is_back in [false, true] {
                // The thread wakes just as often in the passes without updates.
                due += Duration::from_micros(100);
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                match (is_back, is_updating.load(Relaxed)) {
                    (false, true) => _ = fib.remove(prefix, None),
                    (true, _) if fib.get(prefix).is_empty() => fib.add(prefix, hop)?,
                    _ => {}
                }
                fib.publish();
            }
        }
        anyhow::Ok(())
    };
    let look_up = || {
        let mut pass = |with_updates| {
            is_updating.store(with_updates, Relaxed);
            workload.rate(|| {
                workload.in_batches(&mut results, |names, results| reader.view().lookup_batch(names, results))
            })
        };
        let lost = median((0..11).map(|_| 1.0 - pass(true) / pass(false)).collect());
        is_done.store(true, Relaxed);
        lost
    };
    std::thread::scope(|scope| {
        scope.spawn(|| cores::pin(places[1]).and_then(|()| { update }()));
        scope
            .spawn(|| cores::pin(places[0]).map(|()| { look_up }()))
            .join()
            .expect("the lookups do not panic")
    })
}

/// Replaces every route ten times, publishing as often as the socket does. Returns how much more the
/// arena and the RIB then take than they did fresh.
fn turnover_growth(fib: &mut Fib, routes: &RouteList) -> Result<[f64; 2]> {
    let (fresh, mut names): (_, [NameBuf; WARM]) = (fib.stats(), Default::default());
    for generation in 0..10 {
        for start in (0..routes.len()).step_by(WARM / 2) {
            let indexes = start..routes.len().min(start + WARM / 2);
            for (index, pair) in indexes.clone().zip(names.as_chunks_mut::<2>().0) {
                (0..2).for_each(|side| {
                    shifted(routes.prefixes.get(index), generation + side, &mut pair[usize::from(side)])
                });
            }
            fib.warm(names.iter().map(NameBuf::as_name));
            for (index, [old, new]) in indexes.zip(names.as_chunks().0) {
                fib.remove(old.as_name(), None);
                fib.add(new.as_name(), routes.route(index, &NUMBERS).1)?;
            }
            if start % 512 == 0 {
                fib.publish();
            }
        }
    }
    fib.publish();
    let worn = fib.stats();
    ensure!(worn.routes > fresh.routes / 100 * 99, "the turnovers have lost routes");
    Ok([
        worn.arena_bytes as f64 / fresh.arena_bytes as f64 - 1.0,
        worn.rib_bytes as f64 / fresh.rib_bytes as f64 - 1.0,
    ])
}

fn main() -> Result<()> {
    let (routes, lab) = (routes_or_generated(Options::parse().routes.as_deref())?, Lab::new(sibling("nfx")?));
    let workload = Workload::new(1 << 21, routes.len() as u32, |index, name| {
        name.set(routes.prefixes.get(index as usize))
    });
    lab.veth("f0", "p0", 1);
    println!(
        "| engine | updates/s | with `--compress consert` | lone update, p50 / p99 µs | lookups lost | arena growth | RIB growth |\n|---|---|---|---|---|---|---|"
    );
    for &engine in Engine::ALL {
        let [rate, p50, p99] = through_the_socket(&lab, &routes, &format!("--engine {engine}"))?;
        let [compressed, ..] =
            through_the_socket(&lab, &routes, &format!("--engine {engine} --compress consert"))?;
        let fresh = || {
            let mut fib = Fib::new(engine.into());
            routes.load(&NUMBERS, &mut fib).map(|()| fib.publish()).map(|()| fib)
        };
        let lost = 100.0 * lookups_lost(&mut fresh()?, &routes, &workload)?;
        let [arena, rib] = turnover_growth(&mut fresh()?, &routes)?.map(|growth| 100.0 * growth);
        let kept = 100.0 * compressed / rate;
        println!(
            "| {engine} | {rate:.0} | {compressed:.0} ({kept:.0}%) | {p50:.0} / {p99:.0} | {lost:.1}% | {arena:.0}% | {rib:.0}% |"
        );
    }
    Ok(())
}
