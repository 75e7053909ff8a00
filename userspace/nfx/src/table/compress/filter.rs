//! NameFilter, and how often it is wrong.

use nfx_compress::{DefaultRoute, Entry, NameFilter};
use nfx_wire::NameBuf;
use serde::Serialize;

use super::compressor::consert;
use crate::table::file::Prefix;
use crate::table::workload::add_suffix;

const SAMPLES: usize = 200_000;

#[derive(Serialize)]
pub struct Filtered {
    #[serde(skip)]
    pub filter: NameFilter,
    /// The routes, or CONSERT's entries.
    #[serde(skip)]
    pub entries: usize,
    pub bytes: usize,
    pub names_tried: usize,
    pub names_misrouted: usize,
    pub error_rate: f64,
}

impl Filtered {
    /// Of the names that are tried, half lie under a route and half beside one.
    pub fn new(routes: &[(Prefix, u32)], after_consert: bool) -> Self {
        let mut exact = consert(routes, DefaultRoute::Merged);
        let (filter, entries) = if after_consert {
            exact.compress();
            (NameFilter::new(|add| exact.for_each_entry(add)), exact.entries())
        } else {
            let fill = NameFilter::new(|add| exact.for_each_route(|name, hop| add(name, Entry::Route(hop))));
            (fill, routes.len())
        };
        let (mut rng, mut name) = (fastrand::Rng::with_seed(1), NameBuf::default());
        let is_wrong = |sample: &usize| {
            let route = rng.choice(routes).map(|(prefix, _)| prefix.name()).unwrap_or_default();
            let above = route.prefixes().take_while(|above| *above != route).last().unwrap_or_default();
            name.set(if sample.is_multiple_of(2) { route } else { above });
            add_suffix(&mut rng, &mut name);
            filter.lookup(name.as_name()) != exact.lookup(name.as_name())
        };
        let wrong = (0..SAMPLES).filter(is_wrong).count();
        let (bytes, error_rate) = (filter.bytes(), wrong as f64 / SAMPLES as f64);
        Self { filter, entries, bytes, names_tried: SAMPLES, names_misrouted: wrong, error_rate }
    }
}

impl std::fmt::Display for Filtered {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { bytes, names_tried, names_misrouted, error_rate, .. } = self;
        let percent = 100.0 * error_rate;
        write!(
            out,
            "NameFilter: {bytes} bytes; error rate {percent:.4}% ({names_misrouted} of {names_tried} names)"
        )
    }
}
