//! `nfx table compress`

mod compressor;
mod filter;
mod replay;

use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use clap::ValueEnum;
use nfx_compress::{CompressedFib, DROP, DefaultRoute, compress_characters};
use nfx_fib::{Engine, Fib};
use serde::Serialize;

pub use self::compressor::{BitTables, Compressor, consert};
pub use self::filter::Filtered;
pub use self::replay::{Replay, Trace};
use super::file::{HopSets, Prefix, Space, Syntax, Table};
use crate::routes::WARM;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Algorithm {
    /// The smallest table of names, by components
    Consert,
    /// The smallest table of bit prefixes
    Ortc,
    /// As small as ortc, without keeping sets of candidates
    Ear,
    /// Nearly as small as ear, without second elections
    EarSlow,
    /// Nearly as small as ear-slow, with elections only among the original nodes
    EarFast,
    /// CONSERT on a character trie, for comparison
    ConsertCharacter,
    /// CONSERT on a binary trie, which is ortc
    ConsertBinary,
    /// Bloom filters, which can misroute
    Namefilter,
    /// consert, and then namefilter
    ConsertNamefilter,
}

impl Algorithm {
    fn on_bits(self) -> Option<nfx_compress::Algorithm> {
        match self {
            Self::Ortc | Self::ConsertBinary => Some(nfx_compress::Algorithm::Ortc),
            Self::Ear => Some(nfx_compress::Algorithm::Ear),
            Self::EarSlow => Some(nfx_compress::Algorithm::EarSlow),
            Self::EarFast => Some(nfx_compress::Algorithm::EarFast),
            _ => None,
        }
    }

    pub fn is_filter(self) -> bool {
        matches!(self, Self::Namefilter | Self::ConsertNamefilter)
    }
}

impl std::fmt::Display for Algorithm {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.pad(self.to_possible_value().expect("none is skipped").get_name())
    }
}

/// What to keep of a prefix's next hops.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Keep {
    /// The whole set, with its costs
    All,
    /// One of the cheapest
    Best,
    /// Any one, whichever makes the table smallest (consert only)
    Any,
}

impl Keep {
    /// For each set, the sets of one hop that may stand for it.
    fn choices(self, hops: &mut HopSets) -> Vec<Vec<u32>> {
        let sets = 0..hops.limit();
        let choices = |set| {
            let set = hops.get(set).to_vec();
            let allowed = set.iter().filter(|hop| self == Self::Any || hop.cost == set[0].cost);
            allowed.map(|&hop| hops.single(hop)).collect()
        };
        sets.map(choices).collect()
    }
}

pub struct Plan {
    pub algorithm: Algorithm,
    pub keep: Keep,
    pub trace: Option<Trace>,
}

impl From<Algorithm> for Plan {
    fn from(algorithm: Algorithm) -> Self {
        Self { algorithm, keep: Keep::All, trace: None }
    }
}

#[derive(Serialize)]
pub struct Summary {
    pub algorithm: Algorithm,
    pub entries_before: usize,
    pub entries_after: usize,
    /// The entries that say there is no route.
    pub holes: usize,
    /// Building the trie and compressing it.
    pub seconds: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub working_bytes: Option<usize>,
    #[serde(flatten)]
    pub sets: Option<Sets>,
    #[serde(flatten)]
    pub fib: Option<FibBytes>,
    #[serde(flatten)]
    pub filter: Option<Filtered>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replay: Option<Replay>,
}

/// CONSERT's `#`, which are among the entries, and the members of S_v, which are not.
#[derive(Serialize)]
pub struct Sets {
    pub else_entries: usize,
    pub set_members: usize,
}

/// All that a lookup may touch, in a FIB without and with compression.
#[derive(Serialize)]
pub struct FibBytes {
    pub engine: &'static str,
    pub bytes_before: usize,
    pub bytes_after: usize,
}

impl Plan {
    fn check(&self, table: &Table) -> Result<()> {
        let Self { algorithm, keep, ref trace } = *self;
        let updates_addresses =
            trace.iter().flat_map(|trace| trace.updates.first()).any(|(prefix, _)| prefix.space.is_ip());
        let is_for_bits = algorithm.on_bits().is_some();
        match table.syntax() {
            Syntax::Consert => {
                bail!("this table is compressed already: give the routes that it was made from")
            }
            Syntax::Names if !updates_addresses => {}
            _ => ensure!(
                is_for_bits,
                "{algorithm} is for names: for bit prefixes use ortc, ear, ear-slow or ear-fast"
            ),
        }
        let is_consert = algorithm == Algorithm::Consert;
        ensure!(trace.is_none() || is_consert || is_for_bits, "{algorithm} cannot take updates");
        ensure!(
            keep != Keep::Any || (is_consert && trace.is_none()),
            "--hops any needs consert, and no --updates"
        );
        Ok(())
    }

    /// Replaces the routes of `table` by the compressed ones. A filter leaves them, and is in the summary.
    pub fn run(mut self, table: &mut Table) -> Result<Summary> {
        self.check(table)?;
        let (algorithm, start) = (self.algorithm, Instant::now());
        let choices = self.narrow(table);
        let (entries_before, (working_bytes, sets, fib, filter, replay)) =
            (table.routes.len(), Default::default());
        let mut summary = Summary {
            algorithm,
            entries_before,
            entries_after: 0,
            holes: 0,
            seconds: 0.0,
            working_bytes,
            sets,
            fib,
            filter,
            replay,
        };
        if let Some(mut compressor) = self.compressor(&table.routes, choices) {
            summary.seconds = start.elapsed().as_secs_f64();
            if let Some(trace) = self.trace {
                summary.replay = Some(trace.replay(&mut *compressor));
                summary.entries_before = compressor.routes();
            }
            (summary.entries_after, summary.working_bytes) =
                (compressor.entries(), Some(compressor.heap_bytes()));
            table.routes = compressor.export();
        } else if algorithm.is_filter() {
            let filter = Filtered::new(&table.routes, algorithm == Algorithm::ConsertNamefilter);
            (summary.entries_after, summary.filter) = (filter.entries, Some(filter));
            summary.seconds = start.elapsed().as_secs_f64();
        } else {
            let (routes, mut entries) =
                (table.routes.iter().map(|(prefix, hop)| (&prefix.bytes[..], *hop)), Vec::new());
            compress_characters(routes, |bytes, hop| entries.push((Prefix::whole(Space::Bits, bytes), hop)));
            (summary.entries_after, summary.seconds) = (entries.len(), start.elapsed().as_secs_f64());
            table.routes = entries;
        }
        let set_members = table.count(Space::Member);
        summary.holes = table.routes.iter().filter(|(_, hop)| *hop == DROP).count() - set_members;
        summary.sets = (algorithm == Algorithm::Consert)
            .then(|| Sets { else_entries: table.count(Space::Other), set_members });
        Ok(summary)
    }

    /// Cuts each set down to one hop if that is wanted, or returns the choices if CONSERT can make them.
    fn narrow(&mut self, table: &mut Table) -> Option<Vec<Vec<u32>>> {
        let choices = (self.keep != Keep::All).then(|| self.keep.choices(&mut table.hops))?;
        if self.algorithm == Algorithm::Consert && self.trace.is_none() {
            return Some(choices);
        }
        let updates =
            self.trace.iter_mut().flat_map(|trace| &mut trace.updates).filter_map(|(_, set)| set.as_mut());
        let sets = table.routes.iter_mut().map(|(_, set)| set).chain(updates);
        sets.filter(|set| **set != DROP).for_each(|set| *set = choices[*set as usize][0]);
        None
    }

    fn compressor(
        &self,
        routes: &[(Prefix, u32)],
        choices: Option<Vec<Vec<u32>>>,
    ) -> Option<Box<dyn Compressor>> {
        let default = if self.trace.is_some() { DefaultRoute::RootPort } else { DefaultRoute::Merged };
        if self.algorithm != Algorithm::Consert {
            return Some(Box::new(BitTables::new(self.algorithm.on_bits()?, default, routes)));
        }
        let mut table = consert(routes, default);
        match choices {
            Some(choices) => table = table.compress_to_any(&choices),
            None => table.compress(),
        }
        Some(Box::new(table))
    }
}

/// The routes of `table`, which are names, in a published FIB.
pub fn plain_fib(table: &Table, engine: Engine) -> Result<Fib> {
    let mut fib = Fib::new(engine.into());
    fib.reserve(table.routes.len());
    for routes in table.routes.chunks(WARM) {
        fib.warm(routes.iter().map(|(prefix, _)| prefix.name()));
        routes.iter().try_for_each(|(prefix, set)| {
            fib.edit(prefix.name(), |hops| hops.extend(table.hops.get(*set)))
        })?;
    }
    fib.publish();
    Ok(fib)
}

/// The same as `nfx run --compress consert` would hold them.
pub fn compressed_fib(table: &Table, engine: Engine) -> Result<CompressedFib> {
    let mut fib = CompressedFib::new(engine.into());
    fib.reserve(table.routes.len());
    for (prefix, set) in &table.routes {
        fib.edit(prefix.name(), |hops| hops.extend(table.hops.get(*set)))?;
    }
    while fib.has_work() {
        fib.work(Duration::MAX);
    }
    fib.publish();
    Ok(fib)
}

impl FibBytes {
    pub fn measure(table: &Table, engine: Engine) -> Result<Self> {
        let bytes_before = plain_fib(table, engine)?.stats().bytes;
        Ok(Self {
            engine: engine.name(),
            bytes_before,
            bytes_after: compressed_fib(table, engine)?.stats().bytes,
        })
    }
}
