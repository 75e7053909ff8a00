//! The Interest pipeline, at the worker that owns the name.

use nfx_fib::{Hops, Match};
use nfx_wire::lp::{Header, NackReason};
use nfx_wire::{Interest, Name};

use super::{Fate, Run, onward_header, same_request};
use crate::packet::About;
use crate::pit::{Downstream, Id, Upstream};
use crate::strategy::{self, Decision, Pending};
use crate::{Dropped, Event, Face, Io, MILLI, Nanos, Shared, Strategy};

/// A longer lifetime counts as this, so that no entry stays for days.
const MAX_LIFETIME_MS: u32 = 3_600_000;

/// An Interest that has its PIT entry and is looking for a way on.
#[derive(Clone, Copy)]
pub(super) struct Attempt<'a> {
    pub(super) id: Id,
    pub(super) interest: &'a Interest<'a>,
    pub(super) about: &'a About,
    pub(super) nonce: u32,
    pub(super) expiry: Nanos,
}

impl<'a, I: Io> Run<'a, I> {
    #[inline(always)]
    pub(super) fn on_interest(&mut self, interest: &Interest<'_>, about: &mut About, route: Match) -> Fate {
        let key = self.tables.pit_key(about.hash, interest.stem_and_digest().1);
        let nonce = interest.nonce().unwrap_or(0);
        let pending = self.find_pending(key, |other| same_request(interest, other));
        if self.has_looped(key, pending, nonce, about.face) {
            return self.refuse(about, Dropped::Loop, NackReason::Duplicate);
        }
        if pending.is_none() {
            if self.serve_from_cache(interest, about) {
                return Fate::Release;
            }
            self.counters[Event::CacheMiss].add(1);
            if self.is_known_to_lack_a_route(interest, about) {
                return self.refuse(about, Dropped::UnknownPrefix, NackReason::NoRoute);
            }
        }
        let expiry = self.now + Nanos::from(interest.lifetime_ms().min(MAX_LIFETIME_MS)) * MILLI;
        let downstream = Downstream { face: about.face, expiry, nonce, token: about.header.token };
        let id = pending.or_else(|| self.open(key, interest, about.face));
        let Some(id) = id.filter(|&id| self.tables.pit.set_downstream(id, downstream)) else {
            return self.refuse(about, Dropped::PitFull, NackReason::Congestion);
        };
        let attempt = Attempt { id, interest, about, nonce, expiry };
        match self.choose(&attempt, route) {
            Decision::Forward(face) => {
                if pending.is_some() {
                    self.tables.pit.count_retransmission(id);
                }
                if !self.note_upstream(&attempt, face) {
                    return Fate::Release;
                }
                about.header = onward_header(about.face, face, about.header.congestion_mark);
                Fate::Relay(face)
            }
            Decision::Wait => {
                self.counters[Event::Aggregated].add(1);
                Fate::Release
            }
            Decision::Reject => self.reject(id, interest.hop_limit(), about),
        }
    }

    #[inline(always)]
    fn choose(&mut self, attempt: &Attempt<'_>, route: Match) -> Decision {
        let Attempt { id, interest, about, .. } = *attempt;
        let strategy = self.strategy_for(interest.name());
        self.tables.pit.set_strategy(id, strategy);
        if about.header.next_hop_face != 0 {
            let wanted = std::iter::once(Face(about.header.next_hop_face));
            return eligible(wanted, interest, about.face, self.shared)
                .next()
                .map_or(Decision::Reject, Decision::Forward);
        }
        if strategy != Strategy::BestRoute {
            // Copies, so that the originals can stay in registers.
            return self.decide(strategy, &Attempt { interest: &{ *interest }, ..*attempt }, route);
        }
        let hops = eligible(self.next_hops(interest, route), interest, about.face, self.shared);
        strategy::best_route(&Pending { pit: &self.tables.pit, id, now: self.now }, hops)
    }

    #[inline(always)]
    fn strategy_for(&self, name: Name<'_>) -> Strategy {
        // Until someone chooses a strategy, nothing is looked up.
        let choice = (self.views.strategies.version() != 0)
            .then(|| self.views.strategies.lookup(name.as_bytes()).next());
        choice.flatten().and_then(|choice| Strategy::ALL.get(choice.id as usize).copied()).unwrap_or_default()
    }

    /// The same nonce from the same neighbour is a retransmission; from anywhere else it is a loop.
    #[inline(always)]
    fn has_looped(&self, key: u64, pending: Option<Id>, nonce: u32, from: Face) -> bool {
        let pit = &self.tables.pit;
        if let Some(id) = pending {
            let mut askers = pit.downstreams(id).filter(|down| down.nonce == nonce);
            if let Some(first) = askers.next() {
                return first.face != from || from.is_multi_access();
            }
            if pit.upstreams(id).any(|up| up.nonce == nonce) {
                return true;
            }
        }
        self.tables.dead_nonces.contains(self.tables.nonce_key(key, nonce), self.now)
    }

    #[inline(always)]
    pub(super) fn serve_from_cache(&mut self, interest: &Interest<'_>, about: &About) -> bool {
        let Some(data) = self.tables.cache.find(interest, about.hash, self.now) else { return false };
        let mut header = onward_header(Face::CACHE, about.face, false);
        header.token = about.header.token;
        self.io.send(about.face, &header, data);
        self.counters[Event::CacheHit].add(1);
        self.meter.count(Event::DataOut, about.face, data.len());
        true
    }

    #[inline(always)]
    fn is_known_to_lack_a_route(&self, interest: &Interest<'_>, about: &About) -> bool {
        let stem = interest.stem_and_digest().0;
        !interest.has_hint() && self.tables.unknown.covers(stem, about.hash, &self.tables.hasher, self.now)
    }

    #[inline(always)]
    fn open(&mut self, key: u64, interest: &Interest<'_>, face: Face) -> Option<Id> {
        let id = self.tables.pit.insert(key, interest, face, self.tables.salt)?;
        if self.tables.pit.is_watched(id) {
            self.watch(id, 1);
        }
        Some(id)
    }

    /// With a forwarding hint, the first delegation that has a route decides instead of the name.
    #[inline(always)]
    pub(super) fn next_hops(
        &self,
        interest: &Interest<'_>,
        route: Match,
    ) -> impl Iterator<Item = Face> + Clone + use<'a, I> {
        let routes = &self.views.routes;
        let hops = if interest.has_hint() {
            let mut found = interest
                .hints()
                .take(MAX_HINTS)
                .map(|hint| self.confirmed(hint, routes.lookup(hint.as_bytes())));
            found.find(|hops| hops.len() > 0).unwrap_or_else(|| routes.hops(Match::NONE))
        } else {
            self.confirmed(interest.name(), routes.hops(route))
        };
        hops.map(|hop| Face(hop.id))
    }

    /// Speculation must never deliver to an application. If `name` has any route, `hops` are exact;
    /// and if they include a local face, that route is in the table of local ones.
    #[inline(always)]
    fn confirmed(&self, name: Name<'_>, hops: Hops<'a>) -> Hops<'a> {
        let is_doubtful = !self.views.routes.is_exact() && hops.clone().any(|hop| Face(hop.id).is_local());
        if is_doubtful && self.views.local.lookup(name.as_bytes()).len() == 0 {
            self.views.routes.hops(Match::NONE)
        } else {
            hops
        }
    }

    /// Records that the Interest goes to `face`. Returns whether there was room.
    #[inline(always)]
    pub(super) fn note_upstream(&mut self, attempt: &Attempt<'_>, face: Face) -> bool {
        let Attempt { id, about, nonce, expiry, .. } = *attempt;
        let record = Upstream { face, sent: self.now, expiry, nonce, nack: None };
        if let Some(old) = self.tables.pit.upstream_mut(id, face) {
            // The earlier nonce may still be on its way round a loop.
            let earlier = std::mem::replace(old, record).nonce;
            self.tables.dead_nonces.insert(self.tables.nonce_key(self.tables.pit.key(id), earlier), self.now);
        } else if !self.tables.pit.add_upstream(id, record) {
            self.counters[Dropped::PitFull].add(1);
            return false;
        }
        self.meter.count(Event::InterestOut, record.face, about.place().len());
        true
    }

    /// No next hop can take the Interest, and none is awaited.
    fn reject(&mut self, id: Id, hop_limit: Option<u8>, about: &mut About) -> Fate {
        self.tables.pit.take_downstream(id, |down| down.face == about.face);
        if self.tables.pit.downstreams(id).next().is_none() {
            self.give_up(id);
        }
        if hop_limit == Some(0) {
            return self.drop_packet(Dropped::HopLimit);
        }
        self.refuse(about, Dropped::NoRoute, NackReason::NoRoute)
    }

    /// Sends the Interest back as a Nack. On a multi-access face, others may yet answer it.
    fn refuse(&self, about: &mut About, dropped: Dropped, reason: NackReason) -> Fate {
        self.counters[dropped].add(1);
        if about.face.is_multi_access() {
            return Fate::Release;
        }
        self.meter.count(Event::NackOut, about.face, about.place().len());
        let mut header = Header::default();
        (header.token, header.nack) = (about.header.token, Some(reason));
        about.header = header;
        Fate::Relay(about.face)
    }
}

/// Delegations after this many are not looked up, which bounds the work for one packet.
const MAX_HINTS: usize = 16;

/// The next hops that are up, and that the Interest's origin, scope and hop limit allow.
#[inline(always)]
pub(super) fn eligible<'a, H: Iterator<Item = Face> + Clone>(
    hops: H,
    interest: &Interest<'_>,
    from: Face,
    shared: &'a Shared,
) -> impl Iterator<Item = Face> + Clone + use<'a, H> {
    let name = interest.name();
    let stays_here = interest.hop_limit() == Some(0)
        || if from.is_local() { name.starts_with(Name::LOCALHOST) } else { name.starts_with(Name::LOCALHOP) };
    hops.filter(move |&face| face != from && (face.is_local() || !stays_here) && !shared.is_down(face))
}
