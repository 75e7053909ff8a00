//! The whole path on veth: the generator on one core, and on another nfx, a bare reflector or NFD.

use std::cell::RefCell;
use std::fmt::Write;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{Context, Result};
use clap::Parser;
use nfx::dataplane::cores;
use nfx::pktgen::{Generator, Load, Names, Pace, Producer, Report};
use nfx::table::median;
use nfx_bench::{nfd, routes_or_generated, sibling};
use nfx_lab::{Lab, Process, mac, succeed, via};
use nfx_wire::NameList;

/// NFD takes minutes to load more.
const NFD_ROUTES: usize = 2000;
const MAX_LOSS: f64 = 0.001;

#[derive(Parser)]
struct Options {
    /// A route file; the default is a million generated routes
    routes: Option<PathBuf>,
    /// The length of each trial
    #[arg(long, default_value_t = 0.5)]
    seconds: f64,
}

/// A forwarder on two veth pairs of its own, with a generator at their other ends.
struct Subject {
    title: &'static str,
    process: Process,
    generator: RefCell<Generator>,
    names: Names,
    /// The closed loop's size. NFD's capture buffer takes less than a ring does.
    window: u64,
}

impl Subject {
    /// Only one forwarder at a time may have the core.
    fn with<T>(&self, payload: usize, work: impl FnOnce(&mut Generator) -> T) -> T {
        let mut generator = self.generator.borrow_mut();
        generator.answer_with(Producer::new(payload, false));
        self.process.signal(nfx_lab::Signal::SIGCONT);
        let outcome = work(&mut generator);
        self.process.signal(nfx_lab::Signal::SIGSTOP);
        outcome
    }
}

fn wire(lab: &Lab, letter: char) -> [String; 2] {
    [("0", "c"), ("1", "p")].map(|ends| {
        let [near, far] = <[_; 2]>::from(ends).map(|end| format!("{letter}{end}"));
        lab.veth(&near, &far, 1);
        via(&near, &far)
    })
}

fn subjects(lab: &Lab, prefixes: &NameList, core: usize) -> Result<Vec<Subject>> {
    let mut subjects = Vec::new();
    let mut add = |title, letter: char, process: Process, prefixes, window| {
        process.signal(nfx_lab::Signal::SIGSTOP);
        let [consumer, near, producer] = ["c", "0", "p"].map(|end| format!("{letter}{end}"));
        let generator =
            Generator::open(Some((consumer, mac(&near))), Some((producer, Producer::new(0, false))))?.into();
        Names::drawn_from(prefixes, None)
            .map(|names| subjects.push(Subject { title, process, generator, names, window }))
    };
    let mut reflector = Process::start(
        lab.command("", sibling("reflector")?).arg(core.to_string()).args(wire(lab, 'r')),
        lab.path("reflector.log"),
    );
    reflector.wait_for_log("ready");
    add("reflector", 'r', reflector, prefixes, 256)?;
    let [_, hop] = wire(lab, 'x');
    lab.write(
        "routes",
        prefixes.iter().fold(String::new(), |mut file, prefix| {
            writeln!(file, "{prefix} {hop}").map(|()| file).unwrap_or_default()
        }),
    );
    let nfx = lab.run(&format!("x0 x1 --routes routes --cores {core}")).process;
    let before = nfx.cpu_seconds();
    std::thread::sleep(std::time::Duration::from_secs(2));
    println!("Idle, nfx uses {:.3}% of a core.\n", (nfx.cpu_seconds() - before) / 2.0 * 100.0);
    add("nfx", 'x', nfx, prefixes, 256)?;
    let mut few = NameList::default();
    prefixes.iter().take(NFD_ROUTES).for_each(|prefix| few.push(prefix));
    if nfd::is_installed("nfd") {
        wire(lab, 'n');
        let process = nfd::start(lab, "nfd", nfd::ETHERNET, &format!("taskset -c {core}"));
        let face = nfd::create_face(lab, "nfd", &format!("ether://[{}] local dev://n1", mac("np")));
        lab.write(
            "nfdc.batch",
            few.iter()
                .map(|prefix| format!("route add prefix {prefix} nexthop {face}\n"))
                .collect::<String>(),
        );
        succeed(&mut nfd::tool(lab, "nfd", "nfdc --batch nfdc.batch"));
        add("NFD", 'n', process, &few, 32)?;
    } else {
        println!("NFD IS NOT MEASURED: `nfd` is not on PATH.\n");
    }
    Ok(subjects)
}

/// For each subject, the median of `measure` and of its ratio to the first subject's. They take turns, so
/// that a change in the machine's speed meets them all alike.
fn in_turns(subjects: &[Subject], turns: usize, measure: impl Fn(usize, &Subject) -> f64) -> Vec<(f64, f64)> {
    let turn = |_| subjects.iter().enumerate().map(|(index, subject)| measure(index, subject)).collect();
    let turns: Vec<Vec<f64>> = (0..turns).map(turn).collect();
    let of = |figure: &dyn Fn(&Vec<f64>) -> f64| median(turns.iter().map(figure).collect());
    (0..subjects.len()).map(|index| (of(&|turn| turn[index]), of(&|turn| turn[index] / turn[0]))).collect()
}

fn compare(subjects: &[Subject], payload: usize, load: Load) {
    let closed = in_turns(subjects, 5, |_, subject| {
        let pace = Pace::Window(subject.window / if payload > 1400 { 2 } else { 1 });
        let report =
            subject.with(payload, |generator| generator.run(&subject.names, Load { pace, ..load }, |_| ()));
        report.exchanges_per_second
    });
    let open = in_turns(subjects, 3, |index, subject| {
        let found = subject.with(payload, |generator| {
            generator.search(&subject.names, load, closed[index].0, MAX_LOSS, |_, _, _| ())
        });
        found.map_or(1.0, |report| report.exchanges_per_second)
    });
    for ((subject, closed), open) in subjects.iter().zip(closed).zip(open) {
        let latencies = [0.1, 0.5, 0.9].map(|part| {
            let load = Load { pace: Pace::Rate(part * open.0), ..load };
            let latency =
                subject.with(payload, |generator| generator.run(&subject.names, load, |_| ())).latency_us;
            format!("{:.0} / {:.0}", latency.p50, latency.p99)
        });
        let rates = [closed, open].map(|(rate, share)| format!("{rate:.0} ({:.0}%)", 100.0 * share));
        println!("| {payload} | {} | {} | {} |", subject.title, rates.join(" | "), latencies.join(" | "));
    }
}

/// One core cannot generate twice what another forwards, so busy loops take a share of the forwarder's.
fn overload(nfx: &Subject, core: usize, load: Load) {
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                cores::pin(core).expect("the core is allowed");
                while !is_done.load(Relaxed) {
                    std::hint::black_box(());
                }
            });
        }
        nfx.with(100, |generator| {
            let mut run = |pace| generator.run(&nfx.names, Load { pace, ..load }, |_| ());
            let rounds = [(); 5].map(|()| {
                let peak = run(Pace::Window(2000)).exchanges_per_second;
                (peak, run(Pace::Rate(2.0 * peak)), nfx.process.resident_kib())
            });
            let share = |of: fn(&Report) -> f64| median(rounds.iter().map(|(peak, report, _)| of(report) / peak).collect());
            let (offered, goodput) = (share(|report| report.interests_per_second), 100.0 * share(|report| report.exchanges_per_second));
            let (peak, growth) = (median(rounds.map(|round| round.0).into()), rounds[4].2 as i64 - rounds[0].2 as i64);
            println!("\nOn a shared core, nfx peaks at {peak:.0} exchanges/s. Offered {offered:.2} times that, its goodput is {goodput:.0}% of the peak, and its memory grows by {growth} KiB.");
        });
        is_done.store(true, Relaxed);
    });
}

fn main() -> Result<()> {
    let options = Options::parse();
    let (routes, lab) = (routes_or_generated(options.routes.as_deref())?, Lab::new(sibling("nfx")?));
    let [own, .., core] = cores::allowed()[..] else { anyhow::bail!("this takes two cores") };
    let subjects = subjects(&lab, &routes.prefixes, core)?;
    cores::pin(own)?;
    let load = Load {
        pace: Pace::Window(256),
        count: u64::MAX,
        duration: (options.seconds * 1e9) as u64,
        lifetime_ms: 200,
    };
    println!(
        "| content | forwarder | closed loop | under 0.1% loss | 10% load | 50% load | 90% load |\n|---|---|---|---|---|---|---|"
    );
    [100, 1200, 8000].into_iter().for_each(|payload| compare(&subjects, payload, load));
    overload(subjects.get(1).context("nfx is the second subject")?, core, load);
    Ok(())
}
