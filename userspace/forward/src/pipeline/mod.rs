//! The forwarder: each stage runs over a whole batch, so that cache misses overlap.

mod data;
mod ingress;
mod interest;
mod nack;
mod strategies;

use std::sync::Arc;

use nfx_fib::Match;
use nfx_wire::lp::Header;
use nfx_wire::{Interest, MAX_PACKET};

use crate::cache::Cache;
use crate::dead_nonces::DeadNonces;
use crate::hash::Hasher;
use crate::link::Reassembler;
use crate::packet::Kind;
use crate::pit::{Id, Pit};
use crate::strategy::Measurements;
use crate::traffic::FaceTable;
use crate::unknown::UnknownPrefixes;
use crate::{Arrival, Counters, Dropped, Event, Face, Gauge, Io, MILLI, Nanos, Packet, Shared, Stage, Views};

/// The most packets that one call of [`Forwarder::process`] takes.
pub const BATCH: usize = 64;
/// How many packets ahead a PIT entry is prefetched again.
const AHEAD: usize = 4;
const SWEEP_INTERVAL: Nanos = 10 * MILLI;
/// A sweep stops after about this many entries, and goes on with the next batch.
const SWEEP_BUDGET: usize = 2 * BATCH;

/// One worker's share of a forwarder.
pub struct Forwarder<B> {
    shared: Arc<Shared>,
    tables: Tables,
    batch: Vec<Packet<B>>,
    fates: Vec<Fate>,
}

/// What a worker owns.
struct Tables {
    worker: usize,
    hasher: Hasher,
    pit: Pit,
    cache: Cache,
    dead_nonces: DeadNonces,
    unknown: UnknownPrefixes,
    reassembler: Reassembler,
    measurements: Measurements,
    rng: fastrand::Rng,
    salt: u64,
    next_sweep: Nanos,
    scratch: Box<[u8; MAX_PACKET]>,
}

/// Everything that the pipelines need during one batch.
struct Run<'a, I> {
    tables: &'a mut Tables,
    shared: &'a Shared,
    counters: &'a Counters,
    meter: Meter<'a>,
    views: &'a Views<'a>,
    io: &'a mut I,
    now: Nanos,
}

/// Counts packets that come in and go out.
#[derive(Clone, Copy)]
struct Meter<'a> {
    counters: &'a Counters,
    faces: &'a FaceTable,
    now: Nanos,
}

impl Meter<'_> {
    #[inline(always)]
    fn count(self, event: Event, face: Face, bytes: usize) {
        self.counters[event].add(1);
        self.faces.count(face, event, bytes, self.now);
    }
}

/// What becomes of a packet's buffer.
#[derive(Clone, Copy)]
enum Fate {
    Release,
    /// To this face, with the link fields that the packet has been given.
    Relay(Face),
    /// On to the next worker of its tour.
    Travel,
}

impl<B: AsRef<[u8]> + AsMut<[u8]>> Forwarder<B> {
    /// Allocates the tables of worker number `worker`. Call it on that worker's core.
    pub fn new(shared: Arc<Shared>, worker: usize) -> Self {
        let (config, hasher) = (&shared.config, shared.hasher);
        let pit_entries = config.pit_entries.div_ceil(config.workers);
        let tables = Tables {
            worker,
            hasher,
            pit: Pit::new(pit_entries),
            cache: Cache::new(config.cache_bytes / config.workers, hasher),
            dead_nonces: DeadNonces::new(pit_entries.max(1024)),
            unknown: UnknownPrefixes::new(),
            reassembler: Reassembler::default(),
            measurements: Measurements::new(),
            rng: config
                .seed
                .map_or_else(fastrand::Rng::new, |seed| fastrand::Rng::with_seed(!seed ^ worker as u64)),
            salt: hasher.bytes(b"shares"),
            next_sweep: 0,
            scratch: Box::new([0; MAX_PACKET]),
        };
        Self { shared, tables, batch: Vec::with_capacity(BATCH), fates: Vec::with_capacity(BATCH) }
    }

    /// Whether [`Forwarder::process`] has work to do in an empty batch.
    pub fn has_work(&self) -> bool {
        self.tables.cache.has_spare_work()
            || self.tables.cache.has_work(&self.shared.cache, self.tables.worker)
    }

    /// When [`Forwarder::process`] should run again even if no packet comes.
    pub fn next_timer(&self) -> Option<Nanos> {
        if self.has_work() {
            return Some(0);
        }
        self.tables.pit.next_due().map(|due| due.max(self.tables.next_sweep))
    }

    /// Takes up to [`BATCH`] arrivals from `io`, forwards them, and returns how many there were.
    pub fn process<I: Io<Buffer = B>>(&mut self, now: Nanos, views: &Views<'_>, io: &mut I) -> usize {
        let (shared, tables) = (&*self.shared, &mut self.tables);
        tables.cache.follow(&shared.cache, tables.worker);
        if !views.routes.is_exact() {
            tables.unknown.refresh(&shared.review, tables.worker, &tables.hasher, views.routes.version());
        }
        let counters = shared.counters(tables.worker);
        let meter = Meter { counters, faces: &shared.faces[tables.worker], now };
        let mut run = Run { counters, meter, tables, shared, views, io, now };
        run.sweep();
        let arrivals = run.gather(&mut self.batch);
        if !self.batch.is_empty() {
            run.io.end_of(Stage::Parse);
            let routes = run.look_ahead(&self.batch);
            run.io.end_of(Stage::Routes);
            for (place, route) in routes.into_iter().enumerate().take(self.batch.len()) {
                // Some of the prefetches that came in a burst were dropped.
                if let Some(ahead) =
                    self.batch.get(place + AHEAD).filter(|ahead| matches!(ahead.about.kind, Kind::Data(_)))
                {
                    run.tables.pit.prefetch_entry(ahead.about.hash);
                }
                self.fates.extend(self.batch.get_mut(place).map(|packet| run.forward(packet, route)));
            }
            run.io.end_of(Stage::Tables);
            run.dispose_all(&mut self.batch, &mut self.fates);
            run.io.end_of(Stage::Encode);
        }
        run.tables.cache.catch_up(arrivals == 0, now);
        run.counters[Gauge::PitEntries].set(run.tables.pit.len() as u64);
        run.counters[Gauge::CacheEntries].set(run.tables.cache.entries() as u64);
        run.counters[Gauge::CacheBytes].set(run.tables.cache.bytes() as u64);
        arrivals
    }
}

impl<I: Io> Run<'_, I> {
    /// Parses arrivals. Those for this worker join `batch`, and their table slots are prefetched.
    #[inline(always)]
    fn gather(&mut self, batch: &mut Vec<Packet<I::Buffer>>) -> usize {
        for arrivals in 0..BATCH {
            match self.io.receive() {
                None => return arrivals,
                Some(Arrival::Handed(packet)) => batch.push(packet),
                Some(Arrival::Link { face, buffer, place }) => {
                    if !self.on_link_packet(face, buffer, place, batch) {
                        continue;
                    }
                }
            }
            match batch.last() {
                Some(packet) if self.is_ready(packet) => {
                    self.tables.pit.prefetch_index(packet.about.hash);
                    self.tables.cache.prefetch(packet.about.hash);
                }
                _ => {
                    let diverted = batch.pop().and_then(|packet| self.divert(packet));
                    batch.extend(diverted);
                }
            }
        }
        BATCH
    }

    /// Whether the packet is whole, and at the right worker.
    #[inline(always)]
    fn is_ready(&self, packet: &Packet<I::Buffer>) -> bool {
        self.next_stop(packet) == self.tables.worker && !matches!(packet.about.kind, Kind::Fragment(_))
    }

    /// Hands the packet over or reassembles it. Returns it if it is then ready.
    #[inline(never)]
    fn divert(&mut self, mut packet: Packet<I::Buffer>) -> Option<Packet<I::Buffer>> {
        while self.next_stop(&packet) == self.tables.worker {
            let Kind::Fragment(part) = packet.about.kind else { return Some(packet) };
            packet = self.on_fragment(packet, part)?;
        }
        self.dispose(packet, Fate::Travel);
        None
    }

    /// Looks up the routes of all Interests, while the PIT entries of the others are fetched.
    #[inline(always)]
    fn look_ahead(&self, batch: &[Packet<I::Buffer>]) -> [Match; BATCH] {
        let (mut names, mut places, mut count) = ([&[][..]; BATCH], [0; BATCH], 0);
        for (place, packet) in batch.iter().enumerate() {
            if let Kind::Interest(layout) = packet.about.kind {
                let interest = layout.view(packet.wire());
                let key = self.tables.nonce_key(packet.about.hash, interest.nonce().unwrap_or(0));
                self.tables.dead_nonces.prefetch(key, self.now);
                (names[count % BATCH], places[count % BATCH]) = (interest.name().as_bytes(), place);
                self.tables.pit.prefetch_free(count);
                self.tables.cache.prefetch_record(packet.about.hash);
                count += 1;
            } else {
                self.tables.pit.prefetch_entry(packet.about.hash);
            }
        }
        let (mut found, mut routes) = ([Match::NONE; BATCH], [Match::NONE; BATCH]);
        self.views.routes.lookup_batch(&names[..count.min(BATCH)], &mut found);
        places.iter().zip(found).take(count).for_each(|(place, route)| routes[place % BATCH] = route);
        routes
    }

    #[inline(always)]
    fn forward(&mut self, packet: &mut Packet<I::Buffer>, route: Match) -> Fate {
        let Packet { buffer, about } = packet;
        let wire = buffer.as_ref().get(about.place()).unwrap_or_default();
        let is_visiting = about.tour != 0;
        about.tour &= !(1 << self.tables.worker);
        match about.kind {
            Kind::Interest(layout) if is_visiting => {
                if self.serve_from_cache(&layout.view(wire), about) {
                    Fate::Release
                } else {
                    Fate::Travel
                }
            }
            Kind::Interest(layout) => self.on_interest(&layout.view(wire), about, route),
            Kind::Data(layout) => self.on_data(&layout.view(wire), about, is_visiting),
            Kind::Nack(layout) => self.on_nack(&layout.view(wire), about),
            Kind::Fragment(_) => Fate::Release,
        }
    }

    /// This worker if the tour includes it, else any other of the tour, and last the owner.
    #[inline(always)]
    fn next_stop(&self, packet: &Packet<I::Buffer>) -> usize {
        match packet.about.tour {
            0 => self.shared.owner(packet.about.hash),
            tour if tour >> self.tables.worker & 1 == 1 => self.tables.worker,
            tour => tour.trailing_zeros() as usize,
        }
    }

    #[inline(always)]
    fn dispose_all(&mut self, batch: &mut Vec<Packet<I::Buffer>>, fates: &mut Vec<Fate>) {
        let mut packets = batch.drain(..);
        for fate in fates.drain(..) {
            // Most packets go on bare. Then only the buffer is moved out, and not the whole packet.
            let bare = packets.as_slice().first().filter(|packet| packet.about.header.is_empty());
            if let (Fate::Relay(face), Some(place)) = (fate, bare.map(|packet| packet.about.place())) {
                let Some(Packet { buffer, .. }) = packets.next() else { return };
                self.io.relay(face, &Header::default(), buffer, place);
            } else if let Some(packet) = packets.next() {
                self.dispose(packet, fate);
            }
        }
    }

    #[inline(always)]
    fn dispose(&mut self, packet: Packet<I::Buffer>, fate: Fate) {
        match fate {
            Fate::Release => self.io.release(packet.buffer),
            Fate::Relay(face) => {
                self.io.relay(face, &packet.about.header, packet.buffer, packet.about.place())
            }
            Fate::Travel => {
                self.counters[Event::HandedOver].add(1);
                self.io.hand_over(self.next_stop(&packet), packet);
            }
        }
    }

    #[inline(always)]
    fn drop_packet(&self, reason: Dropped) -> Fate {
        self.counters[reason].add(1);
        Fate::Release
    }

    #[inline(always)]
    fn sweep(&mut self) {
        if self.now < self.tables.next_sweep {
            return;
        }
        let mut swept = 0;
        while swept < SWEEP_BUDGET || !self.tables.pit.is_between_groups() {
            let Some(id) = self.tables.pit.next_expired(self.now) else {
                self.tables.next_sweep = self.now + SWEEP_INTERVAL;
                return;
            };
            self.give_up(id);
            swept += 1;
        }
    }

    /// A live entry with `key` whose Interest passes `test`.
    #[inline(always)]
    fn find_pending(&mut self, key: u64, test: impl Fn(&Interest<'_>) -> bool) -> Option<Id> {
        loop {
            let id = self.tables.pit.find(key, &test)?;
            if !self.tables.pit.has_expired(id, self.now) {
                return Some(id);
            }
            self.give_up(id);
        }
    }

    /// Ends an entry that got no Data.
    fn give_up(&mut self, id: Id) {
        let interest = self.tables.pit.interest(id);
        if !self.views.routes.is_exact()
            && !interest.has_hint()
            && self.tables.pit.upstreams(id).next().is_some()
        {
            self.shared.review.report(interest.name(), self.now);
        }
        self.counters[Event::Unsatisfied].add(1);
        self.bury_nonces(id);
        self.close(id);
    }

    /// Remembers the nonces that the entry sent, in case they come back.
    fn bury_nonces(&mut self, id: Id) {
        for upstream in self.tables.pit.upstreams(id) {
            let key = self.tables.nonce_key(self.tables.pit.key(id), upstream.nonce);
            self.tables.dead_nonces.insert(key, self.now);
        }
    }

    #[inline(always)]
    fn close(&mut self, id: Id) {
        if self.tables.pit.is_watched(id) {
            self.watch(id, -1);
        }
        self.tables.pit.remove(id);
    }

    /// Tells all workers that an entry which Data of another name can satisfy has come or gone.
    #[inline(never)]
    fn watch(&self, id: Id, change: i32) {
        let interest = self.tables.pit.interest(id);
        if let (stem, Some(_)) = interest.stem_and_digest() {
            self.shared.watch.add(!self.tables.hasher.bytes(stem.as_bytes()), change);
        } else if interest.can_be_prefix() {
            self.shared.watch.add(self.tables.pit.key(id), change);
        }
    }
}

impl Tables {
    /// The PIT key of a name whose stem hashes to `hash`.
    #[inline(always)]
    fn pit_key(&self, hash: u64, digest: Option<&[u8; 32]>) -> u64 {
        digest.map_or(hash, |digest| self.hasher.mix(hash, self.hasher.bytes(digest)))
    }

    #[inline(always)]
    fn nonce_key(&self, pit_key: u64, nonce: u32) -> u64 {
        self.hasher.mix(pit_key, nonce.into())
    }
}

/// The link fields that go on with a packet from `from` to `to`.
#[inline(always)]
fn onward_header(from: Face, to: Face, congestion_mark: bool) -> Header {
    let mut header = Header::default();
    (header.congestion_mark, header.incoming_face) =
        (congestion_mark, if to.is_local() { from.0 } else { 0 });
    header
}

/// Whether two Interests share a PIT entry.
#[inline(always)]
fn same_request(a: &Interest<'_>, b: &Interest<'_>) -> bool {
    a.name() == b.name() && a.can_be_prefix() == b.can_be_prefix() && a.must_be_fresh() == b.must_be_fresh()
}
