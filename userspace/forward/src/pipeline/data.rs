//! The Data pipeline.

use nfx_wire::lp::{Header, Token};
use nfx_wire::{Data, Interest};

use super::{Fate, Run, onward_header};
use crate::dead_nonces::LIFETIME_MS;
use crate::packet::About;
use crate::{Dropped, Event, Face, Io, Strategy};

/// One Data packet on its way to its downstreams.
struct Delivery<'a> {
    data: &'a Data<'a>,
    from: Face,
    /// The link fields for `held`.
    header: &'a mut Header,
    /// Each recipient is held back until the next one turns up, so that the last gets the buffer.
    held: Option<Face>,
    /// The first few faces that got it without a token, and need no second copy for another entry.
    served: [Face; 4],
    satisfied: bool,
}

impl Delivery<'_> {
    #[inline(always)]
    fn flush(&mut self, io: &mut impl Io) {
        if let Some(face) = self.held.take() {
            io.send(face, self.header, self.data.wire());
        }
    }

    /// Returns whether the face gets a packet.
    #[inline(always)]
    fn add(&mut self, face: Face, token: &Token, io: &mut impl Io) -> bool {
        if token.as_bytes().is_empty() {
            if self.satisfied && self.served.contains(&face) {
                return false;
            }
            self.served = [face, self.served[0], self.served[1], self.served[2]];
        }
        self.flush(io);
        *self.header = onward_header(self.from, face, self.header.congestion_mark);
        (self.held, self.header.token) = (Some(face), *token);
        true
    }
}

impl<I: Io> Run<'_, I> {
    /// A worker that is only visited looks for shorter names; the owner also for the name itself.
    #[inline(always)]
    pub(super) fn on_data(&mut self, data: &Data<'_>, about: &mut About, is_visiting: bool) -> Fate {
        let (header, from) = (&mut about.header, about.face);
        let mut delivery = Delivery { data, from, header, held: None, served: [from; 4], satisfied: false };
        if !is_visiting {
            self.satisfy(&mut delivery, about.hash, |interest| interest.name() == data.name());
        }
        if self.shared.watch.any() {
            self.satisfy_other_names(&mut delivery, about.hash, is_visiting);
        }
        about.solicited |= delivery.satisfied;
        if is_visiting {
            delivery.flush(self.io);
            return Fate::Travel;
        }
        if !about.solicited {
            return self.drop_packet(Dropped::Unsolicited);
        }
        self.tables.cache.insert(data, about.hash, self.now);
        delivery.held.map_or(Fate::Release, Fate::Relay)
    }

    /// Satisfies the Interests for a prefix of the name, and for its full name.
    #[inline(never)]
    fn satisfy_other_names(&mut self, delivery: &mut Delivery<'_>, hash: u64, is_visiting: bool) {
        let name = delivery.data.name();
        for (prefix, hash) in self.tables.hasher.proper_prefixes(name) {
            if self.shared.watch.has(hash) && self.shared.owner(hash) == self.tables.worker {
                self.satisfy(delivery, hash, |interest| {
                    interest.can_be_prefix() && interest.name() == prefix
                });
            }
        }
        if !is_visiting && self.shared.watch.has(!hash) {
            let digest = delivery.data.digest();
            let key = self.tables.pit_key(hash, Some(&digest));
            self.satisfy(delivery, key, |interest| interest.stem_and_digest() == (name, Some(&digest)));
        }
    }

    /// Ends every entry with `key` whose Interest passes `test`.
    #[inline(always)]
    fn satisfy(&mut self, delivery: &mut Delivery<'_>, key: u64, test: impl Fn(&Interest<'_>) -> bool) {
        while let Some(id) = self.find_pending(key, &test) {
            for down in self.tables.pit.downstreams(id) {
                if down.expiry > self.now
                    && down.face != delivery.from
                    && delivery.add(down.face, &down.token, self.io)
                {
                    self.meter.count(Event::DataOut, down.face, delivery.data.wire().len());
                }
            }
            // If the Interest loops back, the cache ends the loop, provided that it may answer.
            let goes_stale =
                self.tables.pit.interest(id).must_be_fresh() && delivery.data.freshness_ms() < LIFETIME_MS;
            if goes_stale || !self.tables.cache.keeps_data() {
                self.bury_nonces(id);
            }
            if self.tables.pit.strategy(id) == Strategy::Adaptive {
                self.measure(id, delivery.from);
            }
            self.counters[Event::Satisfied].add(1);
            delivery.satisfied = true;
            self.close(id);
        }
    }
}
