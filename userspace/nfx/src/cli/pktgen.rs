//! `nfx pktgen`

use std::fs::File;
use std::io::{BufWriter, Write, stdout};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::{ArgGroup, Args, value_parser};
use nfx_forward::{Mac, Nanos};
use nfx_wire::NameBuf;
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::dataplane::cores;
use crate::pktgen::{Generator, Load, Names, Pace, Producer, Report, write_interests};
use crate::routes::RouteList;
use crate::xdp::Interface;

#[derive(Args)]
#[command(group = ArgGroup::new("role").required(true).multiple(true))]
pub(super) struct Pktgen {
    /// Send Interests on this interface, to a MAC address or else to the multicast group
    #[arg(long, group = "role", value_name = "IFACE[@MAC]", value_parser = destination)]
    consume: Option<(String, Mac)>,
    /// Answer Interests on this interface
    #[arg(long, group = "role", value_name = "IFACE")]
    produce: Option<String>,
    /// Draw the names' prefixes from this route file
    #[arg(long, value_name = "FILE", requires = "consume")]
    routes: Option<PathBuf>,
    /// Draw them by Zipf's law with this exponent, the first route being the most popular
    #[arg(long, value_name = "EXPONENT", requires = "routes", value_parser = positive)]
    zipf: Option<f64>,
    /// Generate all names under this prefix
    #[arg(long, value_name = "NAME", default_value = "/pktgen", conflicts_with = "routes")]
    prefix: NameBuf,
    /// Send this many Interests a second, whatever comes back
    #[arg(long, requires = "consume", value_parser = positive)]
    rate: Option<f64>,
    /// Without --rate, keep this many Interests outstanding
    #[arg(long, value_name = "N", default_value_t = 256, conflicts_with = "rate", value_parser = value_parser!(u64).range(1..=1 << 20))]
    window: u64,
    /// Stop after this many Interests
    #[arg(long, value_name = "N", requires = "consume", value_parser = value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Stop after this many seconds [default: 10, unless --count is given]
    #[arg(long, value_name = "SECONDS", value_parser = positive)]
    duration: Option<f64>,
    /// The Interests' lifetime, after which they count as lost
    #[arg(long, value_name = "MS", default_value_t = 1000, value_parser = value_parser!(u64).range(1..=60_000))]
    lifetime: u64,
    /// The bytes of content in each Data
    #[arg(long, value_name = "BYTES", default_value_t = 100, value_parser = value_parser!(u16).range(..=8600))]
    payload: u16,
    /// Compute each Data's SHA-256 signature, which is otherwise zeros
    #[arg(long)]
    sign: bool,
    /// Search for the highest rate that loses nothing, in trials of --duration
    #[arg(long, requires = "consume", conflicts_with_all = ["rate", "window", "count"])]
    search: bool,
    /// The loss that the search accepts
    #[arg(long, value_name = "PERCENT", default_value_t = 0.0, requires = "search")]
    max_loss: f64,
    /// Send nothing, but write the Interests to a capture file for another generator to replay
    #[arg(long, value_name = "FILE", requires = "consume", conflicts_with_all = ["produce", "search"])]
    pcap: Option<PathBuf>,
    /// Pin the generator to this core
    #[arg(long, value_name = "N")]
    core: Option<usize>,
    /// Print the final report as JSON
    #[arg(long)]
    json: bool,
}

fn destination(text: &str) -> Result<(String, Mac)> {
    let Some((interface, address)) = text.split_once('@') else { return Ok((text.into(), Mac::GROUP)) };
    Ok((interface.into(), Mac::parse(address).context("expected a MAC address such as 02:00:00:00:00:07")?))
}

fn positive(text: &str) -> Result<f64> {
    text.parse()
        .ok()
        .filter(|number: &f64| number.is_finite() && *number > 0.0)
        .context("expected a number above 0")
}

impl Pktgen {
    pub(super) fn run(self) -> Result<()> {
        let names = match &self.routes {
            Some(file) => Names::drawn_from(&RouteList::read(file)?.prefixes, self.zipf)?,
            None => Names::under(self.prefix.as_name())?,
        };
        let seconds = self.duration.unwrap_or(if self.count.is_some() { f64::INFINITY } else { 10.0 });
        let load = Load {
            pace: self.rate.map_or(Pace::Window(self.window), Pace::Rate),
            count: self.count.unwrap_or(u64::MAX),
            duration: (seconds * 1e9) as Nanos,
            lifetime_ms: self.lifetime,
        };
        if let (Some(path), Some((interface, to))) = (&self.pcap, &self.consume) {
            let from = (&Interface::find(interface)?).into();
            let file = File::create(path).with_context(|| format!("cannot create {}", path.display()))?;
            let count = write_interests(&names, load, from, *to, BufWriter::new(file))?;
            return Ok(writeln!(stdout(), "wrote {count} Interests to {}", path.display())?);
        }
        if let Some(core) = self.core {
            cores::pin(cores::choose(1, Some(&[core]), &cores::allowed(), &[])?[0])?;
        }
        let produce = self.produce.clone().map(|name| (name, Producer::new(self.payload.into(), self.sign)));
        let mut generator = Generator::open(self.consume.clone(), produce)?;
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register(signal, generator.stop.clone())?;
        }
        let report = if self.search {
            let tried = |rate: f64, report: &Report, passed| {
                eprintln!("{rate:.0}/s {}: {report}", if passed { "holds" } else { "fails" })
            };
            let start = generator.run(&names, load, |_| ()).exchanges_per_second;
            generator.search(&names, load, start, self.max_loss / 100.0, tried).context("no rate held")?
        } else {
            generator.run(&names, load, |second| eprintln!("{second}"))
        };
        self.print(&report)?;
        ensure!(
            self.consume.is_none() || report.data > 0,
            "no Interest got Data: is there a route, and a producer?"
        );
        Ok(())
    }

    fn print(&self, report: &Report) -> Result<()> {
        let mut out = stdout().lock();
        if self.json {
            return Ok(writeln!(out, "{:#}", serde_json::to_value(report)?)?);
        }
        let Report { seconds, interests, data, nacks, timeouts, late, unexpected, produced, .. } = report;
        writeln!(
            out,
            "in {seconds:.2} s: {interests} Interests, {data} Data, {nacks} Nacks, {timeouts} timeouts, {late} late, {unexpected} unexpected; {produced} produced"
        )?;
        Ok(writeln!(out, "{report}")?)
    }
}
