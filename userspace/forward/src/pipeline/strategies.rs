//! Carrying out the strategies other than best-route, and feeding the adaptive one.

use nfx_fib::Match;
use nfx_wire::Interest;

use super::interest::{Attempt, eligible};
use super::{Run, onward_header};
use crate::pit::{Id, Upstream};
use crate::strategy::{self, Decision, Pending};
use crate::{Face, Io, Strategy};

/// A route's prefix is looked for among this many components.
const MAX_NAMESPACE_DEPTH: usize = 8;

impl<I: Io> Run<'_, I> {
    /// Sends copies where the strategy wants several, and decides on the packet itself.
    #[inline(never)]
    pub(super) fn decide(&mut self, strategy: Strategy, attempt: &Attempt<'_>, route: Match) -> Decision {
        let Attempt { id, interest, about, .. } = *attempt;
        let mut hops = eligible(self.next_hops(interest, route), interest, about.face, self.shared);
        let pending = Pending { pit: &self.tables.pit, id, now: self.now };
        match strategy {
            Strategy::BestRoute => strategy::best_route(&pending, hops),
            Strategy::Random => {
                let start = self.tables.rng.usize(..hops.clone().count().max(1));
                strategy::best_route(&pending, hops.clone().skip(start).chain(hops.take(start)))
            }
            Strategy::Multicast => {
                let mut decision =
                    if pending.last_sent().is_some() { Decision::Wait } else { Decision::Reject };
                while let Some(face) =
                    hops.find(|&face| !Pending { pit: &self.tables.pit, id, now: self.now }.holds_back(face))
                {
                    if let Decision::Forward(earlier) =
                        std::mem::replace(&mut decision, Decision::Forward(face))
                    {
                        self.send_copy(attempt, earlier, attempt.nonce);
                    }
                }
                decision
            }
            Strategy::Adaptive => self.decide_adaptively(attempt, route, hops),
        }
    }

    fn decide_adaptively(
        &mut self,
        attempt: &Attempt<'_>,
        route: Match,
        hops: impl Iterator<Item = Face> + Clone,
    ) -> Decision {
        let (namespace, now) = (self.namespace(attempt.interest, route), self.now);
        self.tables.pit.set_namespace(attempt.id, namespace);
        let (pending, measurements) =
            (Pending { pit: &self.tables.pit, id: attempt.id, now }, &mut self.tables.measurements);
        let is_new = pending.last_sent().is_none();
        let decision =
            strategy::best_ranked(&pending, hops.clone(), |face| measurements.rank(namespace, face, now));
        let Decision::Forward(best) = decision else { return decision };
        measurements.sent(namespace, best, now);
        if is_new && let Some(other) = measurements.probe(namespace, hops.filter(|&face| face != best), now) {
            measurements.sent(namespace, other, now);
            // With the same nonce, the later of the two would be taken for a loop where their paths meet.
            let nonce = self.tables.rng.u32(..);
            self.send_copy(attempt, other, nonce);
        }
        decision
    }

    /// Stands for the route's prefix: the hash of the shortest prefix that gets the same answer.
    fn namespace(&self, interest: &Interest<'_>, route: Match) -> u64 {
        let name = interest.hints().next().unwrap_or(interest.name());
        let (mut prefixes, mut found) =
            ([&[][..]; MAX_NAMESPACE_DEPTH + 1], [Match::NONE; MAX_NAMESPACE_DEPTH + 1]);
        let count = 1 + prefixes[1..]
            .iter_mut()
            .zip(name.prefixes())
            .map(|(slot, prefix)| *slot = prefix.as_bytes())
            .count();
        let prefixes = prefixes.get(..count).unwrap_or_default();
        self.views.routes.lookup_batch(prefixes, &mut found);
        let shortest = prefixes.iter().zip(found).find(|&(_, found)| found == route && !interest.has_hint());
        self.tables
            .hasher
            .bytes(shortest.map(|(prefix, _)| prefix).or(prefixes.last()).copied().unwrap_or_default())
            | 1
    }

    fn send_copy(&mut self, attempt: &Attempt<'_>, face: Face, nonce: u32) {
        if !self.note_upstream(&Attempt { nonce, ..*attempt }, face) {
            return;
        }
        let header = onward_header(attempt.about.face, face, attempt.about.header.congestion_mark);
        if let Some(wire) = self.tables.scratch.get_mut(..attempt.interest.wire().len()) {
            wire.copy_from_slice(attempt.interest.wire());
            attempt.interest.layout().set_nonce(wire, nonce);
            self.io.send(face, &header, wire);
        }
    }

    /// Data from `from` has satisfied an entry of the adaptive strategy.
    #[inline(never)]
    pub(super) fn measure(&mut self, id: Id, from: Face) {
        let namespace = self.tables.pit.namespace(id);
        for &Upstream { face, sent, .. } in self.tables.pit.upstreams(id).filter(|up| up.nack.is_none()) {
            // Data for an Interest sent to the group may come from any neighbour on that port.
            let port = |face: Face| face.as_ethernet().map(|(port, _)| port);
            if face == from || (face.is_multi_access() && port(face) == port(from)) {
                self.tables.measurements.answered(namespace, face, sent, self.now);
            } else {
                self.tables.measurements.overtaken(namespace, face, sent, self.now);
            }
        }
    }
}
