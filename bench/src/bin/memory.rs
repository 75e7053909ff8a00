//! What a packet costs nfx itself: the real worker loop, with the kernel taken out.

use std::path::PathBuf;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{Result, ensure};
use clap::Parser;
use nfx::control::Rib;
use nfx::dataplane::{cores, now};
use nfx::pktgen::{Names, Producer};
use nfx::routes::RouteList;
use nfx::table::baseline::PrefixMap;
use nfx::table::median;
use nfx::table::workload::Workload;
use nfx_bench::replay::{self, Bench, CONSUMER, STAGE_TIMES};
use nfx_bench::{routes_or_generated, timed};
use nfx_fib::Engine;
use nfx_forward::link::Piece;
use nfx_forward::{Config, Dropped, Event, Gauge};
use nfx_wire::lp::Header;
use nfx_wire::{Interest, InterestBuilder, NameBuf};

const PENDING: u64 = 100_000;
/// Interests in a pass. Their Data more than fills the cache.
const PASS: u64 = 400_000;

#[derive(Parser)]
struct Options {
    /// A route file; the default is a million generated routes
    routes: Option<PathBuf>,
    /// Timed passes of each case; the median counts
    #[arg(long, default_value_t = 7)]
    passes: usize,
    /// Only the cases whose title has this text
    #[arg(long, default_value = "")]
    only: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Traffic {
    /// Each Interest is new, and gets its Data when 100,000 more have come.
    Exchanges,
    /// The same, but one in a hundred has CanBePrefix, so the cache indexes prefixes as it goes.
    WithPrefixes,
    /// Interests for 100,000 names that are in the cache.
    Hits,
    /// Interests that nobody answers.
    Flood,
}

/// A forwarder and the traffic that it gets.
struct Case<'a, const TIMED: bool> {
    title: &'static str,
    bench: Bench<TIMED>,
    names: &'a Names,
    traffic: Traffic,
    asked: u64,
    answered: u64,
    /// Nanoseconds a packet, in each pass.
    costs: Vec<f64>,
}

impl<'a, const TIMED: bool> Case<'a, TIMED> {
    fn new(
        title: &'static str,
        rib: &Rib,
        names: &'a Names,
        traffic: Traffic,
        config: Config,
    ) -> Result<Self> {
        let mut case = Self {
            title,
            bench: Bench::new(rib, config)?,
            names,
            traffic,
            asked: 0,
            answered: 0,
            costs: Vec::new(),
        };
        match traffic {
            Traffic::Hits => case.write(PENDING, 0),
            _ => case.write(PASS + PENDING, PENDING),
        };
        case.run(0);
        Ok(case)
    }

    /// Adds `count` Interests, and the Data that leaves `pending` unanswered, in bursts of 1 to 32.
    fn write(&mut self, count: u64, pending: u64) -> u64 {
        let (mut rng, mut name, mut packet, mut producer) =
            (fastrand::Rng::with_seed(self.asked), NameBuf::default(), Vec::new(), Producer::new(100, false));
        let (mut wire, header, end) =
            (self.bench.wire.lock().expect("no worker is running"), Header::default(), self.asked + count);
        let (is_repeat, mut frames) = (self.traffic == Traffic::Hits && self.asked > 0, count);
        let mut interest = |sequence: u64, nonce: u32| {
            self.names.write(1, sequence, &mut name);
            packet.clear();
            InterestBuilder {
                name: name.as_name(),
                can_be_prefix: self.traffic == Traffic::WithPrefixes && sequence.is_multiple_of(100),
                nonce: Some(nonce),
                lifetime_ms: Some(60_000),
                ..Default::default()
            }
            .emit(&mut packet);
            packet.clone()
        };
        while self.asked < end {
            for _ in 0..rng.u64(1..=32).min(end - self.asked) {
                let sequence = if is_repeat { rng.u64(..PENDING) } else { self.asked };
                wire.push(CONSUMER, &Piece::whole(&header, &interest(sequence, rng.u32(..))));
                self.asked += 1;
            }
            while self.traffic != Traffic::Flood && !is_repeat && self.answered + pending < self.asked {
                let asked = interest(self.answered, 0);
                let data = Interest::parse(&asked)
                    .ok()
                    .and_then(|asked| producer.answer(&asked))
                    .expect("the Data fits");
                wire.push(replay::producer(self.answered % 256), &Piece::whole(&header, data));
                (self.answered, frames) = (self.answered + 1, frames + 1);
            }
        }
        frames
    }

    /// Runs each worker on a core of its own, from the `first` on, until all is forwarded. Returns the seconds.
    fn run(&mut self, first: usize) -> f64 {
        let (places, start) = (cores::allowed(), Barrier::new(self.bench.workers.len()));
        let (shared, frames, is_fed) =
            (&*self.bench.shared, self.asked + self.answered, AtomicBool::new(false));
        let work = |(number, worker): (usize, &mut nfx::dataplane::Worker<_>)| {
            cores::pin(*places.iter().rev().nth(first + number).expect("this takes two cores"))
                .expect("the core is allowed");
            start.wait();
            STAGE_TIMES[4].store(now(), Relaxed);
            timed(|| {
                // Only the first worker receives, so it is the one to say when all has come.
                while !is_fed.load(Relaxed) {
                    if !worker.turn(now())
                        && number == 0
                        && shared.total(Event::InterestIn) + shared.total(Event::DataIn) == frames
                    {
                        is_fed.store(true, Relaxed);
                    }
                }
            })
            .1
        };
        std::thread::scope(|scope| {
            let threads: Vec<_> = self
                .bench
                .workers
                .iter_mut()
                .enumerate()
                .map(|worker| scope.spawn(|| work(worker)))
                .collect();
            threads.into_iter().map(|thread| thread.join().expect("a worker died")).fold(0.0, f64::max)
        })
    }

    fn pass(&mut self) -> Result<()> {
        let frames = self.write(PASS, PENDING);
        let seconds = self.run(0);
        self.costs.push(seconds * 1e9 / frames as f64);
        let shared = &self.bench.shared;
        let drops: u64 = Dropped::ALL.iter().map(|&reason| shared.total(reason)).sum();
        let is_right = match self.traffic {
            Traffic::Exchanges | Traffic::WithPrefixes => {
                (drops, shared.total(Event::DataOut), shared.total(Gauge::PitEntries))
                    == (0, self.answered, PENDING)
            }
            Traffic::Hits => drops == 0 && shared.total(Event::CacheHit) > (self.asked - PENDING) / 100 * 99,
            Traffic::Flood => {
                drops == shared.total(Dropped::PitFull) && shared.total(Event::InterestIn) == self.asked
            }
        };
        ensure!(is_right, "{}: the forwarder did not do what the case is about ({drops} drops)", self.title);
        Ok(())
    }
}

/// What the machine's second core is worth: two forwarders that share nothing, at once and in turn.
fn gain_of_sharing_nothing(pair: &mut [Case<'_, false>; 2], passes: usize) -> f64 {
    let write =
        |pair: &mut [Case<'_, false>; 2]| pair.iter_mut().for_each(|case| _ = case.write(PASS, PENDING));
    let gains = (0..passes).map(|_| {
        write(pair);
        let in_turn: f64 = pair.iter_mut().map(|case| case.run(0)).sum();
        write(pair);
        let [left, right] = &mut *pair;
        in_turn
            / std::thread::scope(|scope| {
                let other = scope.spawn(|| right.run(1));
                left.run(0).max(other.join().expect("a worker died"))
            })
    });
    median(gains.collect())
}

/// The nanoseconds a packet of each stage.
fn stages(rib: &Rib, names: &Names, config: Config, passes: usize) -> Result<[f64; 4]> {
    let mut case = Case::<true>::new("stages", rib, names, Traffic::Exchanges, config)?;
    let passes = (0..passes).map(|_| {
        STAGE_TIMES.iter().for_each(|time| time.store(0, Relaxed));
        case.pass()
            .map(|()| [0, 1, 2, 3].map(|stage| STAGE_TIMES[stage].load(Relaxed) as f64 / (2 * PASS) as f64))
    });
    let passes = passes.collect::<Result<Vec<_>>>()?;
    Ok([0, 1, 2, 3].map(|stage| median(passes.iter().map(|pass| pass[stage]).collect())))
}

fn main() -> Result<()> {
    let options = Options::parse();
    let mut routes: RouteList = routes_or_generated(options.routes.as_deref())?;
    let (map, names, file) = (
        PrefixMap::new(&routes.prefixes),
        Names::drawn_from(&routes.prefixes, None)?,
        "/a/b".parse::<NameBuf>()?,
    );
    let workload = Workload::new(1 << 21, routes.len() as u32, |index, name| {
        name.set(routes.prefixes.get(index as usize))
    });
    routes.push(file.as_name(), "hop0", 0, 0);
    let (exact, speculative, one_file) = (
        replay::rib(&routes, Engine::Patricia)?,
        replay::rib(&routes, Engine::DualPatricia)?,
        Names::under(file.as_name())?,
    );
    let plans = [
        ("exchanges, one worker", &exact, &names, Traffic::Exchanges, 1),
        ("exchanges, two workers", &exact, &names, Traffic::Exchanges, 2),
        ("one file, one worker", &exact, &one_file, Traffic::Exchanges, 1),
        ("one file, two workers", &exact, &one_file, Traffic::Exchanges, 2),
        ("exchanges, dual-patricia", &speculative, &names, Traffic::Exchanges, 1),
        ("1% CanBePrefix", &exact, &names, Traffic::WithPrefixes, 1),
        ("cache hits", &exact, &names, Traffic::Hits, 1),
        ("unanswered flood", &exact, &names, Traffic::Flood, 1),
    ];
    let chosen = plans.into_iter().filter(|plan| plan.0.contains(&options.only));
    let cases = chosen.map(|(title, rib, names, traffic, workers)| {
        Case::<false>::new(title, rib, names, traffic, Config { workers, ..Config::default() })
    });
    let (mut cases, mut baseline, mut results) =
        (cases.collect::<Result<Vec<_>>>()?, Vec::new(), vec![0; workload.drawn.len()]);
    // The cases take turns, so that a change in the machine's speed meets them all alike.
    for _ in 0..options.passes {
        baseline.push(workload.rate(|| map.pass(&workload, &mut results)));
        cases.iter_mut().try_for_each(Case::pass)?;
    }
    let baseline = median(baseline);
    println!(
        "| case | ns a packet | M packets/s | times the baseline's lookups | times one worker |\n|---|---|---|---|---|"
    );
    println!("| the baseline's bare lookups | {:.0} | {:.2} | 1 | |", 1e9 / baseline, baseline / 1e6);
    for (index, case) in cases.iter().enumerate() {
        let alone = cases[..index].last().filter(|_| case.bench.workers.len() > 1);
        let gains = alone
            .map(|alone| median(alone.costs.iter().zip(&case.costs).map(|(one, two)| one / two).collect()));
        let (cost, gain) =
            (median(case.costs.clone()), gains.map(|gain| format!("{gain:.2}")).unwrap_or_default());
        println!(
            "| {} | {cost:.0} | {:.2} | {:.2} | {gain} |",
            case.title,
            1e3 / cost,
            1e9 / cost / baseline
        );
    }
    drop(cases);
    let separate = || Case::new("separate", &exact, &names, Traffic::Exchanges, Config::default());
    let ceiling = gain_of_sharing_nothing(&mut [separate()?, separate()?], options.passes);
    println!("\nTwo forwarders that share nothing give {ceiling:.2} times one.");
    let [parse, fib, tables, encode] = stages(&exact, &names, Config::default(), options.passes)?;
    println!(
        "\n| stage | ns a packet |\n|---|---|\n| receive, parse and hash | {parse:.0} |\n| FIB (Interests only), prefetching | {fib:.0} |"
    );
    println!("| cache, PIT and strategy | {tables:.0} |\n| encode and send | {encode:.0} |");
    Ok(())
}
