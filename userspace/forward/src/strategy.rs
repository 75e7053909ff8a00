//! Strategies: which next hops an Interest goes to.

use crate::pit::{Id, Pit, Upstream};
use crate::{Face, MILLI, Nanos};

/// An Interest that repeats a pending one within this time is held back. The time doubles with each
/// retransmission, up to the maximum.
const FIRST_SUPPRESSION: Nanos = 10 * MILLI;
const MAX_SUPPRESSION: Nanos = 250 * MILLI;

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
    fn last_sent(&self) -> Option<Nanos> {
        let awaited = self.pit.upstreams(self.id).filter(|upstream| upstream.is_awaited(self.now));
        awaited.map(|upstream| upstream.sent).max()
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
    match pending.last_sent() {
        None => hops.next().map_or(Decision::Reject, Decision::Forward),
        Some(sent) if pending.suppresses(sent) => Decision::Wait,
        Some(_) => {
            let used =
                |face: &Face| pending.upstream(*face).filter(|up| up.expiry > pending.now).map(|up| up.sent);
            hops.min_by_key(used).map_or(Decision::Wait, Decision::Forward)
        }
    }
}
