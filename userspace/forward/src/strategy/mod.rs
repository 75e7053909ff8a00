//! Strategies: which next hops an Interest goes to.

mod adaptive;

pub(crate) use self::adaptive::Measurements;
use crate::pit::{Id, Pit, Upstream};
use crate::{Face, MILLI, Nanos};

/// An Interest that repeats a pending one within this time is held back. The time doubles with each
/// retransmission, up to the maximum.
const FIRST_SUPPRESSION: Nanos = 10 * MILLI;
const MAX_SUPPRESSION: Nanos = 250 * MILLI;

/// How Interests under a prefix are forwarded. As a number it is the id in the strategy table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Strategy {
    /// To the cheapest next hop; a retransmission to the next.
    #[default]
    BestRoute,
    /// To all next hops.
    Multicast,
    /// To any one next hop.
    Random,
    /// To the next hop with the shortest round trip that still answers, with a probe now and then.
    Adaptive,
}

impl Strategy {
    /// Every strategy, in the order of their numbers.
    pub const ALL: [Self; 4] = [Self::BestRoute, Self::Multicast, Self::Random, Self::Adaptive];
}

/// What a strategy wants done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decision {
    Forward(Face),
    /// An earlier Interest is still on its way.
    Wait,
    /// No next hop can take it.
    Reject,
}

/// What a strategy can see.
pub(crate) struct Pending<'a> {
    pub(crate) pit: &'a Pit,
    pub(crate) id: Id,
    pub(crate) now: Nanos,
}

impl Pending<'_> {
    #[inline(always)]
    fn upstream(&self, face: Face) -> Option<&Upstream> {
        self.pit.upstreams(self.id).find(|upstream| upstream.face == face)
    }

    /// When the Interest was last sent, if an answer may still come.
    #[inline(always)]
    pub(crate) fn last_sent(&self) -> Option<Nanos> {
        let awaited = self.pit.upstreams(self.id).filter(|upstream| upstream.is_awaited(self.now));
        awaited.map(|upstream| upstream.sent).max()
    }

    /// Whether the Interest went to `face` too recently to go again.
    pub(crate) fn holds_back(&self, face: Face) -> bool {
        self.upstream(face).is_some_and(|up| up.is_awaited(self.now) && self.suppresses(up.sent))
    }

    fn suppresses(&self, sent: Nanos) -> bool {
        self.now < sent + MAX_SUPPRESSION.min(FIRST_SUPPRESSION << self.pit.retransmissions(self.id).min(8))
    }
}

impl Upstream {
    #[inline(always)]
    pub(crate) fn is_awaited(&self, now: Nanos) -> bool {
        self.expiry > now && self.nack.is_none()
    }
}

/// A new Interest goes to the first of `hops`. A retransmission goes to the first that is unused, or
/// else to the one used longest ago.
#[inline(always)]
pub(crate) fn best_route(pending: &Pending<'_>, mut hops: impl Iterator<Item = Face>) -> Decision {
    if pending.last_sent().is_none() {
        return hops.next().map_or(Decision::Reject, Decision::Forward);
    }
    best_ranked(pending, hops, |_| ())
}

/// As `best_route`, but among equals the lowest `rank` goes before the order of `hops`.
pub(crate) fn best_ranked<R: Ord>(
    pending: &Pending<'_>,
    hops: impl Iterator<Item = Face>,
    rank: impl Fn(Face) -> R,
) -> Decision {
    let used = |face| pending.upstream(face).filter(|up| up.expiry > pending.now).map(|up| up.sent);
    match pending.last_sent() {
        Some(sent) if pending.suppresses(sent) => Decision::Wait,
        sent => {
            let best = hops.min_by_key(|&face| (used(face), rank(face)));
            best.map_or(if sent.is_some() { Decision::Wait } else { Decision::Reject }, Decision::Forward)
        }
    }
}
