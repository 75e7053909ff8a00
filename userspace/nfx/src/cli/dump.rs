//! `nfx dump`

use std::fs::File;
use std::io::{BufWriter, Read, Write, stdout};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Args, value_parser};
use nfx_common::ETHERTYPE;
use nfx_wire::NameBuf;
use pcap_file::pcap::{PcapPacket, PcapWriter};
use serde_json::{Value, json};
use signal_hook::consts::{SIGINT, SIGTERM};

use super::Control;
use crate::control::client::{items, number, text};
use crate::dataplane::ETHERNET_HEADER;
use crate::dump::{Captured, Filter, describe, ethernet_path, read_file};

#[derive(Args)]
pub(super) struct Dump {
    /// Only packets under this prefix
    #[arg(default_value = "/")]
    prefix: NameBuf,
    /// Read a pcap or pcapng file, or - for standard input, and not the running nfx
    #[arg(long, short, value_name = "FILE")]
    read: Option<PathBuf>,
    /// Write a pcap file, or - for standard output, in the place of text
    #[arg(long, short, value_name = "FILE", conflicts_with = "json")]
    write: Option<PathBuf>,
    /// Stop after this many packets
    #[arg(long, short, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Print a line of JSON for each packet
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    control: Control,
}

fn open(path: &Path) -> Result<Box<dyn Read>> {
    Ok(if path == "-" { Box::new(std::io::stdin()) } else { Box::new(File::open(path)?) })
}

fn create(path: &Path) -> Result<PcapWriter<Box<dyn Write>>> {
    let file: Box<dyn Write> = if path == "-" { Box::new(stdout()) } else { Box::new(File::create(path)?) };
    Ok(PcapWriter::new(Box::new(BufWriter::new(file)) as _)?)
}

impl Dump {
    pub(super) fn run(self) -> Result<()> {
        let reading = |path: &Path| format!("cannot read {}", path.display());
        let input = self
            .read
            .as_deref()
            .map(|path| open(path).with_context(|| reading(path)).map(|file| (path, file)))
            .transpose()?;
        let file = self
            .write
            .as_deref()
            .map(|path| create(path).with_context(|| format!("cannot write {}", path.display())));
        let (mut file, mut filter, mut left) =
            (file.transpose()?, Filter::new(self.prefix.clone()), self.count.unwrap_or(u64::MAX));
        let mut visit = |captured: &Captured<'_>| {
            if filter.picks(captured) {
                file.as_mut().map_or_else(|| self.print(captured), |file| write(file, captured))?;
                left -= 1;
            }
            Ok(left > 0)
        };
        match input {
            Some((path, input)) => read_file(input, &mut visit).with_context(|| reading(path))?,
            None => self.follow(&mut visit)?,
        }
        Ok(file.map_or(Ok(()), |file| file.into_writer().flush())?)
    }

    fn follow(&self, visit: &mut impl FnMut(&Captured<'_>) -> Result<bool>) -> Result<()> {
        let (mut client, command, stop) =
            (self.control.connect()?, format!("dump {}", self.prefix), Arc::<AtomicBool>::default());
        [SIGINT, SIGTERM]
            .into_iter()
            .try_for_each(|signal| signal_hook::flag::register(signal, stop.clone()).map(drop))?;
        let mut reply: Value = client.ask_json(&command)?;
        tracing::info!("showing frames under {}", self.prefix);
        loop {
            if number(&reply["lost"]) > 0 {
                tracing::warn!("{} frames came too fast to be shown", reply["lost"]);
            }
            for copy in items(&reply["frames"]) {
                let (frame, direction) =
                    (hex::decode(text(&copy["hex"]))?, if copy["outgoing"] == true { "out" } else { "in " });
                let path = format!("{} {direction} {}", text(&copy["interface"]), ethernet_path(&frame));
                let (time, packet) = (
                    Duration::from_nanos(number(&copy["time_ns"])),
                    frame.get(ETHERNET_HEADER..).unwrap_or_default(),
                );
                if !visit(&Captured { time, path, packet, frame: Some(&frame) })? {
                    return Ok(());
                }
            }
            if stop.load(Ordering::Relaxed) {
                return Ok(());
            }
            std::thread::sleep(Duration::from_millis(10));
            reply = client.ask_json(&command)?;
        }
    }

    fn print(&self, captured: &Captured<'_>) -> Result<()> {
        let (fields, mut out) = (describe(captured.packet), stdout().lock());
        if self.json {
            let start =
                [("time".into(), json!(captured.time.as_secs_f64())), ("path".into(), json!(captured.path))];
            return Ok(writeln!(out, "{}", Value::Object(start.into_iter().chain(fields).collect()))?);
        }
        let words = fields.iter().map(|(key, value)| match (key.as_str(), value) {
            ("type" | "name", value) => text(value).into(),
            ("error", value) => format!("({})", text(value)),
            (_, Value::Bool(_)) => key.clone(),
            (_, value) => format!("{key}={}", value.to_string().trim_matches('"')),
        });
        let (time, words) = (captured.time, words.collect::<Vec<_>>().join(" "));
        Ok(writeln!(out, "{}.{:06} {} {words}", time.as_secs(), time.subsec_micros(), captured.path)?)
    }
}

/// A packet that came in no Ethernet frame gets one without addresses.
fn write(file: &mut PcapWriter<Box<dyn Write>>, captured: &Captured<'_>) -> Result<()> {
    let frame = captured
        .frame
        .map_or_else(|| [&[0; 12][..], &ETHERTYPE.to_be_bytes(), captured.packet].concat(), <[u8]>::to_vec);
    Ok(file.write_packet(&PcapPacket::new(captured.time, frame.len() as u32, &frame)).map(drop)?)
}
