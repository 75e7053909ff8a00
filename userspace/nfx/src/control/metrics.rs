//! Prometheus metrics. The thread that serves them is just another client of the control socket.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde_json::Value;

use super::client::{Client, items};

/// A client that is slower than this is cut off. A few of them hold up no other.
const PATIENCE: Duration = Duration::from_secs(2);
const THREADS: usize = 4;
/// Only the busiest faces get series of their own, so that a flood of addresses cannot swell a scrape.
const MAX_FACES: usize = 256;

const GAUGES: [(&str, &str); 12] = [
    ("uptime_seconds", "/uptime_seconds"),
    ("fib_routes", "/fib/routes"),
    ("fib_bytes", "/fib/bytes"),
    ("rib_bytes", "/fib/rib_bytes"),
    ("pit_entries", "/pit/entries"),
    ("pit_capacity", "/pit/capacity"),
    ("cache_entries", "/cache/entries"),
    ("cache_bytes", "/cache/bytes"),
    ("cache_capacity_bytes", "/cache/capacity_bytes"),
    ("frames", "/frames/total"),
    ("free_frames", "/frames/free"),
    ("store_bytes", "/store/bytes"),
];

pub fn serve(listener: TcpListener, control: PathBuf) -> Result<()> {
    let shared = Arc::new((listener, control));
    for shared in std::iter::repeat_n(shared, THREADS) {
        std::thread::Builder::new().name("nfx-metrics".into()).spawn(move || {
            crate::privileges::drop_all();
            for stream in shared.0.incoming() {
                if let Err(error) = stream.map_err(Into::into).and_then(|stream| answer(stream, &shared.1)) {
                    tracing::debug!("a scrape failed: {error:#}");
                    std::thread::sleep(Duration::from_millis(10));
                }
            }
        })?;
    }
    Ok(())
}

fn answer(mut stream: TcpStream, control: &Path) -> Result<()> {
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    let (mut request, mut part) = (Vec::new(), [0; 4096]);
    for _ in 0..4 {
        let count = stream.read(&mut part)?;
        request.extend_from_slice(&part[..count]);
        if count == 0 || request.windows(4).any(|end| end == b"\r\n\r\n") {
            break;
        }
    }
    let (status, body) = match request.split(|byte| b" ?".contains(byte)).take(2).collect::<Vec<_>>()[..] {
        [b"GET", b"/metrics" | b"/"] => ("200 OK", render(&Client::connect(control)?.ask_json("stats")?)),
        _ => ("404 Not Found", "the metrics are at /metrics\n".into()),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4\r\nConnection: close\r\nContent-Length: {}",
        body.len()
    );
    Ok(stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes())?)
}

/// The lines of each metric, by name.
#[derive(Default)]
struct Metrics(BTreeMap<String, String>);

impl Metrics {
    fn add(&mut self, name: &str, labels: &[(&str, &str)], value: &Value) {
        let escaped = |text: &str| text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
        let labels: Vec<_> =
            labels.iter().map(|(label, text)| format!("{label}=\"{}\"", escaped(text))).collect();
        let labels = if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
        _ = writeln!(self.0.entry(name.into()).or_default(), "nfx_{name}{labels} {value}");
    }
}

fn numbers(object: &Value) -> impl Iterator<Item = (&str, &Value)> {
    object
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(_, value)| value.is_number())
        .map(|(key, value)| (key.as_str(), value))
}

fn render(status: &Value) -> String {
    let mut metrics = Metrics::default();
    GAUGES.iter().for_each(|(name, pointer)| {
        status.pointer(pointer).into_iter().for_each(|value| metrics.add(name, &[], value))
    });
    metrics.add("fib_updates_total", &[], &status["fib"]["updates"]);
    numbers(&status["counters"]).for_each(|(name, value)| metrics.add(&format!("{name}_total"), &[], value));
    numbers(&status["drops"])
        .for_each(|(reason, value)| metrics.add("drops_total", &[("reason", reason)], value));
    for (worker, number) in items(&status["workers"]).iter().zip(0..) {
        for (name, value) in numbers(worker).filter(|(name, _)| !["core", "pit_entries"].contains(name)) {
            metrics.add(&format!("worker_{name}_total"), &[("worker", &number.to_string())], value);
        }
    }
    for port in items(&status["interfaces"]) {
        let interface = ("interface", port["name"].as_str().unwrap_or_default());
        numbers(&port["xdp"]).for_each(|(verdict, value)| {
            metrics.add("xdp_frames_total", &[interface, ("verdict", verdict)], value)
        });
        numbers(&port["ring_drops"]).for_each(|(reason, value)| {
            metrics.add("ring_drops_total", &[interface, ("reason", reason)], value)
        });
    }
    for face in super::client::busiest(&status["faces"]).into_iter().take(MAX_FACES) {
        let labels = [("face", face["name"].as_str().unwrap_or_default()), ("id", &face["id"].to_string())];
        numbers(face)
            .filter(|(name, _)| *name != "id")
            .for_each(|(name, value)| metrics.add(&format!("face_{name}_total"), &labels, value));
    }
    let kind = |name: &str| if name.ends_with("_total") { "counter" } else { "gauge" };
    metrics.0.into_iter().map(|(name, lines)| format!("# TYPE nfx_{name} {}\n{lines}", kind(&name))).collect()
}
