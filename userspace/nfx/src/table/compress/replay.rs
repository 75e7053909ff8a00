//! Update traces, and what they do to a compressed table.

use std::time::Instant;

use anyhow::{Result, bail};
use hashbrown::HashMap;
use nfx_compress::DROP;
use serde::Serialize;

use super::Compressor;
use crate::routes::{Text, parse_cost, quoted};
use crate::table::file::{Prefix, Space, Table, for_each_statement};
use crate::table::timed;

pub struct Trace {
    /// Each prefix with its new set of next hops, if it has one.
    pub updates: Vec<(Prefix, Option<u32>)>,
    /// The growth since the last compression, in percent, that starts the next.
    pub threshold: f64,
}

#[derive(Default, Serialize)]
pub struct Replay {
    pub updates: usize,
    /// The time that one update takes, without the recompressions.
    pub time_to_fresh_mean_ns: f64,
    pub time_to_fresh_p99_ns: u64,
    pub time_to_fresh_max_ns: u64,
    pub entries_at_start: usize,
    pub entries_at_peak: usize,
    pub entries_at_end: usize,
    pub growth_percent: f64,
    pub recompressions: usize,
    pub recompression_seconds: f64,
}

impl Trace {
    /// `A` replaces a prefix's next hops and `W` withdraws them, as in BGP. `add` and `del` are those
    /// of the control socket.
    pub fn parse(text: &Text, table: &mut Table, threshold: f64) -> Result<Self> {
        let (mut updates, is_empty, has_addresses) = (Vec::new(), table.routes.is_empty(), table.is_ip());
        let (mut current, hops): (HashMap<_, _>, _) =
            (table.routes.iter().cloned().collect(), &mut table.hops);
        let mut is_ip = (!is_empty).then_some(has_addresses);
        for_each_statement(text, |words, _| {
            let unknown = || {
                format!(
                    "expected A or add PREFIX NEXTHOP [COST], W PREFIX or del PREFIX [NEXTHOP], found {}",
                    quoted(&words.join(" "))
                )
            };
            let [verb, prefix, ref rest @ ..] = *words else { bail!(unknown()) };
            let is_ip = *is_ip.get_or_insert_with(|| Prefix::parse_ip(prefix).is_ok());
            let prefix =
                if is_ip { Prefix::parse_ip(prefix) } else { Prefix::parse_name(Space::Name, prefix) }?;
            let old = hops.get(current.get(&prefix).copied().unwrap_or(DROP)).to_vec().into_iter();
            let new = match (verb, rest) {
                ("A" | "add", ["drop"]) if is_ip => Some(DROP),
                ("A" | "add", [label] | [label, _]) => {
                    let hop = hops.hop(label, parse_cost(rest.get(1).copied())?);
                    Some(hops.number(old.filter(|_| verb == "add").chain([hop]))?)
                }
                ("W" | "del", []) => None,
                ("del", [label]) => {
                    let gone = hops.hop(label, 0).id;
                    Some(hops.number(old.filter(|hop| hop.id != gone))?).filter(|&set| set != DROP)
                }
                _ => bail!(unknown()),
            };
            current.insert(prefix.clone(), new.unwrap_or(DROP));
            updates.push((prefix, new));
            Ok(())
        })?;
        Ok(Self { updates, threshold })
    }

    pub fn replay(&self, table: &mut dyn Compressor) -> Replay {
        let (start, mut times) = (table.entries(), Vec::with_capacity(self.updates.len()));
        let (mut report, mut least, mut peak) = (Replay::default(), start, start);
        for (prefix, hop) in &self.updates {
            let began = Instant::now();
            table.set(prefix, *hop);
            times.push(began.elapsed().as_nanos() as u64);
            (least, peak) = (least.min(table.entries()), peak.max(table.entries()));
            if table.entries() as f64 > least as f64 * (1.0 + self.threshold / 100.0) {
                report.recompression_seconds += timed(|| table.compress()).1;
                report.recompressions += 1;
                least = table.entries();
            }
        }
        times.sort_unstable();
        Replay {
            updates: times.len(),
            time_to_fresh_mean_ns: times.iter().sum::<u64>() as f64 / times.len().max(1) as f64,
            time_to_fresh_p99_ns: times.get(times.len() * 99 / 100).copied().unwrap_or(0),
            time_to_fresh_max_ns: times.last().copied().unwrap_or(0),
            entries_at_start: start,
            entries_at_peak: peak,
            entries_at_end: table.entries(),
            growth_percent: 100.0 * (table.entries() as f64 - start as f64) / start.max(1) as f64,
            ..report
        }
    }
}
