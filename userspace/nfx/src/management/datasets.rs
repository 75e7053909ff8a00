//! The status datasets. ndn-cxx insists on these fields, in this order.

use std::collections::BTreeSet;
use std::time::SystemTime;

use nfx_forward::{Event, Face, Gauge, MILLI, Mac};
use nfx_wire::kind;
use nfx_wire::tlv::{Element, Sink};

use super::codec::{
    COST, EXPIRATION, FACE_ID, FLAGS, Fields, LOCAL_URI, ORIGIN, PERSISTENCY, Parameters, Response, URI,
};
use super::faces::{Description, LINK_TYPE, SCOPE};
use super::{Management, Request, cache, strategies, unknown_verb};
use crate::control::{FIB_ONLY, Registered, Router, STATIC};
use crate::dataplane::now;

/// The type of an entry in most datasets, and of a record inside one.
const ENTRY: u32 = 128;
const RECORD: u32 = 129;
const CHANNEL: u32 = 130;
const FILTER: u32 = 150;
const URI_SCHEME: u32 = 131;
/// Interests, Data and Nacks in, then out, as the first six [`Event`]s.
const PACKET_COUNTERS: [u32; 6] = [144, 145, 151, 146, 147, 152];
const BYTE_COUNTERS: [u32; 2] = [148, 149];

impl Management {
    /// `rest` is what follows the verb in the name.
    pub(super) fn on_dataset(
        &mut self,
        router: &Router,
        request: &Request,
        verb: (&str, &str),
        rest: &[Element<'_>],
    ) -> Result<(), Response> {
        let (filter, rest) = rest
            .split_at_checked(usize::from(verb.1 == "query"))
            .ok_or(Response::error(400, "the filter is missing"))?;
        match rest {
            [] => {}
            [version, more @ ..] if version.kind == kind::VERSION => {
                let segment = more.first().map_or(Ok(0), Element::number)?;
                self.snapshots.resume(router, request, version.number()?, segment);
                return Ok(());
            }
            _ => return Err(unknown_verb()),
        }
        let content = match verb {
            ("rib" | "fib", "list") => {
                let make = || if verb.0 == "rib" { rib(router) } else { fib(router) };
                // Expiry times count down, so a RIB that has any is the same for a second at most.
                let second = router.routes.rib.next_expiry().map_or(0, |_| now() / (1000 * MILLI));
                self.snapshots.begin(router, request, Some(router.routes.rib.updates ^ second << 40), make);
                return Ok(());
            }
            ("faces", "list") => self.faces(router, &Parameters::parse(&[FILTER as u8, 0], FILTER)?)?,
            ("faces", "query") => self.faces(router, &Parameters::parse(filter[0].value, FILTER)?)?,
            ("faces", "channels") => channels(router),
            ("strategy-choice", "list") => {
                let choices = router.routes.rib.choices().into_iter();
                choices.fold(Fields::default(), |all, (prefix, strategy)| {
                    all.nested(ENTRY, strategies::choice(prefix.as_name(), strategy))
                })
            }
            ("cs", "info") => cache_info(router),
            ("status", "general") => general(router),
            _ => return Err(unknown_verb()),
        };
        self.snapshots.begin(router, request, None, || content.0);
        Ok(())
    }

    fn faces(&self, router: &Router, filter: &Parameters<'_>) -> Result<Fields, Response> {
        let (traffic, faces) = (router.plane.crew.shared.traffic(), &router.routes.faces);
        let groups = (0..faces.ports().len()).map(|port| Face::ethernet(port as u8, Mac::GROUP));
        let mut all: BTreeSet<_> = faces
            .gateway
            .registry()
            .faces
            .keys()
            .chain(traffic.keys())
            .chain(self.created.keys())
            .copied()
            .chain(groups)
            .collect();
        if let Some(id) = filter.number(FACE_ID)? {
            all = [Face(id)].into();
        }
        let mut dataset = Fields::default();
        for face in all.into_iter().filter_map(|face| self.describe(router, face)) {
            if passes(&face, filter)? {
                let carried = traffic.get(&face.face).copied().unwrap_or_default();
                let counters = PACKET_COUNTERS
                    .into_iter()
                    .zip(carried.packets)
                    .chain(BYTE_COUNTERS.into_iter().zip(carried.bytes));
                dataset = dataset.nested(
                    ENTRY,
                    face.identity()
                        .numbers(face.kind())
                        .numbers(face.tuning())
                        .numbers(counters)
                        .number(FLAGS, face.flags()),
                );
            }
        }
        Ok(dataset)
    }
}

fn passes(face: &Description, filter: &Parameters<'_>) -> Result<bool, nfx_wire::Error> {
    let has_scheme =
        |scheme: &str| [&face.remote, &face.local].iter().any(|uri| uri.split(':').next() == Some(scheme));
    let wanted = [filter.number(SCOPE)?, filter.number(PERSISTENCY)?, filter.number(LINK_TYPE)?];
    Ok(filter.text(URI_SCHEME)?.is_none_or(has_scheme)
        && filter.text(URI)?.is_none_or(|uri| uri == face.remote)
        && filter.text(LOCAL_URI)?.is_none_or(|uri| uri == face.local)
        && wanted
            .into_iter()
            .zip(face.kind())
            .all(|(wanted, (_, own))| wanted.is_none_or(|wanted| wanted == own)))
}

fn channels(router: &Router) -> Fields {
    let faces = &router.routes.faces;
    let uris = faces
        .gateway
        .channels
        .iter()
        .cloned()
        .chain(faces.ports().iter().map(|name| format!("dev://{name}")));
    uris.fold(Fields::default(), |all, uri| all.nested(CHANNEL, Fields::default().bytes(LOCAL_URI, uri)))
}

/// Writes the entries of a dataset that may have millions, without allocating for each.
#[derive(Default)]
struct Table {
    all: Vec<u8>,
    entry: Vec<u8>,
    record: Vec<u8>,
}

impl Table {
    /// A prefix without records is left out.
    fn add<const N: usize>(
        &mut self,
        prefix: nfx_wire::Name<'_>,
        records: impl Iterator<Item = [(u32, Option<u64>); N]>,
    ) {
        self.entry.clear();
        self.entry.element(kind::NAME, prefix.as_bytes());
        let bare = self.entry.len();
        for record in records {
            self.record.clear();
            record
                .into_iter()
                .filter_map(|(kind, number)| Some((kind, number?)))
                .for_each(|(kind, number)| self.record.number(kind, number));
            self.entry.element(RECORD, &self.record);
        }
        if self.entry.len() > bare {
            self.all.element(ENTRY, &self.entry);
        }
    }
}

fn rib(router: &Router) -> Vec<u8> {
    let (mut table, now) = (Table::default(), now());
    router.routes.rib.for_each(|prefix, plain, registered| {
        let plain = plain.iter().map(|hop| Registered {
            face: Face(hop.id),
            origin: STATIC,
            cost: hop.cost,
            flags: 0,
            expiry: None,
        });
        let routes = plain.chain(registered.iter().copied().filter(|route| route.origin != FIB_ONLY));
        table.add(
            prefix,
            routes.map(|Registered { face, origin, cost, flags, expiry }| {
                let left = expiry.map(|expiry| expiry.saturating_sub(now) / MILLI);
                [
                    (FACE_ID, Some(face.0)),
                    (ORIGIN, Some(origin)),
                    (COST, Some(cost)),
                    (FLAGS, Some(flags)),
                    (EXPIRATION, left),
                ]
            }),
        );
    });
    table.all
}

fn fib(router: &Router) -> Vec<u8> {
    let mut table = Table::default();
    router.routes.rib.table().for_each(|prefix, hops| {
        table.add(prefix, hops.iter().map(|hop| [(FACE_ID, Some(hop.id)), (COST, Some(hop.cost))]))
    });
    table.all
}

fn cache_info(router: &Router) -> Fields {
    const ENTRIES: u32 = 135;
    const HITS: u32 = 129;
    const MISSES: u32 = 130;
    let shared = &router.plane.crew.shared;
    let counts = [
        (ENTRIES, shared.total(Gauge::CacheEntries)),
        (HITS, shared.total(Event::CacheHit)),
        (MISSES, shared.total(Event::CacheMiss)),
    ];
    Fields::default().nested(ENTRY, cache::settings(&shared.cache).numbers(counts))
}

fn general(router: &Router) -> Fields {
    const VERSION: u32 = 128;
    const OUTCOMES: [(u32, Event); 2] = [(153, Event::Satisfied), (154, Event::Unsatisfied)];
    let shared = &router.plane.crew.shared;
    let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
    let start = time.saturating_sub(router.started.elapsed().as_millis() as u64);
    let (routes, pit, cache) = (
        router.routes.rib.table().stats().routes as u64,
        shared.total(Gauge::PitEntries),
        shared.total(Gauge::CacheEntries),
    );
    // From type 129: the two times, then the entries of the name tree, FIB, PIT, measurements and cache.
    let sizes = (129..).zip([start, time, 0, routes, pit, 0, cache]);
    let events = PACKET_COUNTERS.into_iter().zip(Event::ALL.iter().copied()).chain(OUTCOMES);
    let version = concat!("nfx ", env!("CARGO_PKG_VERSION"));
    Fields::default()
        .bytes(VERSION, version)
        .numbers(sizes)
        .numbers(events.map(|(kind, event)| (kind, shared.total(event))))
}
