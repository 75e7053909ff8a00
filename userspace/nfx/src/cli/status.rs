//! `nfx status`

use std::io::{Write, stdout};

use anyhow::Result;
use clap::Args;
use serde_json::Value;

use super::Control;
use crate::control::client::{busiest, items, number, text};

/// The text form lists only the busiest faces.
const FACES_SHOWN: usize = 20;

#[derive(Args)]
pub(super) struct Status {
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    control: Control,
}

fn size(value: &Value) -> String {
    super::size(number(value))
}

/// The counters of an object that are not zero, as `name 3, other 5`.
fn nonzero(counters: &Value) -> String {
    let counters = counters.as_object().into_iter().flatten().filter(|(_, count)| number(count) > 0);
    let list: Vec<_> = counters.map(|(name, count)| format!("{name} {count}")).collect();
    if list.is_empty() { "none".into() } else { list.join(", ") }
}

impl Status {
    pub(super) fn run(self) -> Result<()> {
        let (status, mut out): (Value, _) = (self.control.connect()?.ask_json("stats")?, stdout().lock());
        if self.json { Ok(writeln!(out, "{status:#}")?) } else { print(&status, &mut out) }
    }
}

fn print(status: &Value, out: &mut impl Write) -> Result<()> {
    let [fib, pit, cache, frames] = ["fib", "pit", "cache", "frames"].map(|part| &status[part]);
    let uptime = status["uptime_seconds"].as_f64().unwrap_or_default();
    let cores: Vec<_> = items(&status["workers"]).iter().map(|worker| number(&worker["core"])).collect();
    writeln!(out, "nfx {}, up {uptime:.0} s, workers on cores {cores:?}", text(&status["version"]))?;
    let (engine, pages, bytes, rib) =
        (text(&fib["engine"]), text(&fib["pages"]), size(&fib["bytes"]), size(&fib["rib_bytes"]));
    writeln!(out, "FIB       {engine}, {} routes, {bytes} on {pages} pages; RIB {rib}", fib["routes"])?;
    writeln!(out, "PIT       {} of {} entries", pit["entries"], pit["capacity"])?;
    writeln!(
        out,
        "cache     {} packets, {} of {}",
        cache["entries"],
        size(&cache["bytes"]),
        size(&cache["capacity_bytes"])
    )?;
    let [total, free, receiving, sending] =
        ["total", "free", "receiving", "sending"].map(|part| &frames[part]);
    let pages = text(&frames["pages"]);
    writeln!(
        out,
        "frames    {total} on {pages} pages: {free} free, {receiving} receiving, {sending} sending"
    )?;
    writeln!(out, "packets   {}", nonzero(&status["counters"]))?;
    writeln!(out, "drops     {}", nonzero(&status["drops"]))?;
    for port in items(&status["interfaces"]) {
        let (name, address, mode) = (text(&port["name"]), text(&port["address"]), text(&port["xdp_mode"]));
        let copy = if port["zero_copy"] == true { "zero-copy" } else { "copy" };
        writeln!(
            out,
            "{name:<9} {address}, {mode} XDP, {copy} mode, {} queue(s), MTU {}",
            port["queues"], port["mtu"]
        )?;
        writeln!(
            out,
            "          XDP: {}; ring drops: {}",
            nonzero(&port["xdp"]),
            nonzero(&port["ring_drops"])
        )?;
    }
    let lists = [
        ("listening", &status["listening"], ""),
        ("down", &status["interfaces_down"], ""),
        ("absent", &status["store"]["absent_interfaces"], "; stored routes to them are kept"),
    ];
    for (title, list, note) in lists.into_iter().filter(|(_, list, _)| !items(list).is_empty()) {
        writeln!(out, "{title:<9} {}{note}", items(list).iter().map(text).collect::<Vec<_>>().join(", "))?;
    }
    print_faces(&busiest(&status["faces"]), out)
}

fn print_faces(faces: &[&Value], out: &mut impl Write) -> Result<()> {
    if !faces.is_empty() {
        writeln!(
            out,
            "\n{:<32} {:>23} {:>23} {:>17}",
            "face", "Interests in/out", "Data in/out", "Nacks in/out"
        )?;
    }
    for face in faces.iter().take(FACES_SHOWN) {
        let [interests, data, nacks] = ["interests", "data", "nacks"]
            .map(|kind| format!("{}/{}", face[format!("{kind}_in")], face[format!("{kind}_out")]));
        writeln!(out, "{:<32} {interests:>23} {data:>23} {nacks:>17}", text(&face["name"]))?;
    }
    if faces.len() > FACES_SHOWN {
        writeln!(out, "and {} more: see --json", faces.len() - FACES_SHOWN)?;
    }
    Ok(())
}
