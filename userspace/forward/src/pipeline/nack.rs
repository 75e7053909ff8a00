//! The Nack pipeline.

use nfx_wire::Interest;
use nfx_wire::lp::{Header, NackReason};

use super::{Fate, Run, same_request};
use crate::packet::About;
use crate::pit::Id;
use crate::{Dropped, Event, Face, Io, Strategy};

impl<I: Io> Run<'_, I> {
    #[inline(never)]
    pub(super) fn on_nack(&mut self, interest: &Interest<'_>, about: &About) -> Fate {
        let Some(id) = self.record_nack(interest, about) else { return self.drop_packet(Dropped::StrayNack) };
        let strategy = self.tables.pit.strategy(id);
        if strategy == Strategy::Adaptive && about.header.nack != Some(NackReason::Duplicate) {
            self.tables.measurements.refused(self.tables.pit.namespace(id), about.face);
        }
        let upstreams = self.tables.pit.upstreams(id);
        let reason = upstreams.clone().filter_map(|up| up.nack).min().unwrap_or(NackReason::Unspecified);
        let awaited = {
            let mut awaited = upstreams.filter(|up| up.is_awaited(self.now)).map(|up| up.face);
            (awaited.next(), awaited.next())
        };
        match awaited {
            // Multicast makes duplicates by design, and the Data may still come by the other way.
            _ if strategy == Strategy::Multicast
                && (awaited.0.is_some() || reason == NackReason::Duplicate) => {}
            (None, _) => {
                self.nack_downstreams(id, reason, |_| true);
                self.give_up(id);
            }
            // If the last hope is also waiting for us, neither would ever hear from the other.
            (Some(last), None) => self.nack_downstreams(id, reason, |face| face == last),
            _ => {}
        }
        Fate::Release
    }

    /// A Nack counts only from a point-to-point face, and for the nonce last sent there.
    fn record_nack(&mut self, interest: &Interest<'_>, about: &About) -> Option<Id> {
        let key = self.tables.pit_key(about.hash, interest.stem_and_digest().1);
        let id = self.find_pending(key, |other| same_request(interest, other))?;
        let upstream =
            self.tables.pit.upstream_mut(id, about.face).filter(|_| !about.face.is_multi_access())?;
        (Some(upstream.nonce) == interest.nonce()).then(|| upstream.nack = about.header.nack)?;
        Some(id)
    }

    /// Removes the chosen downstreams, and gives each its own nonce and token back in a Nack.
    fn nack_downstreams(&mut self, id: Id, reason: NackReason, chosen: impl Fn(Face) -> bool) {
        let interest = self.tables.pit.interest(id);
        let Some(wire) = self.tables.scratch.get_mut(..interest.wire().len()) else { return };
        wire.copy_from_slice(interest.wire());
        let layout = interest.layout();
        while let Some(down) = self.tables.pit.take_downstream(id, |down| chosen(down.face)) {
            if down.expiry > self.now && !down.face.is_multi_access() {
                let mut header = Header::default();
                (header.token, header.nack) = (down.token, Some(reason));
                layout.set_nonce(wire, down.nonce);
                self.io.send(down.face, &header, wire);
                self.meter.count(Event::NackOut, down.face, wire.len());
            }
        }
    }
}
