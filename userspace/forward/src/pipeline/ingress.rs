//! From a link packet to a parsed network packet that knows its worker. Any worker can do this.

use std::ops::Range;

use nfx_wire::lp::{self, Part};
use nfx_wire::tlv::Cursor;
use nfx_wire::{Data, Interest, Name, kind};

use super::Run;
use crate::link::Fragment;
use crate::packet::{About, Kind};
use crate::{Dropped, Event, Face, Io, Packet};

impl<I: Io> Run<'_, I> {
    /// Adds the packet to `batch` unless it is dropped. It is parsed in its place there, because moving
    /// fields that were just written stalls the processor.
    #[inline(always)]
    pub(super) fn on_link_packet(
        &mut self,
        face: Face,
        buffer: I::Buffer,
        Range { start, end }: Range<u16>,
        batch: &mut Vec<Packet<I::Buffer>>,
    ) -> bool {
        let (kind, header) = (Kind::Data(Default::default()), Default::default());
        let about = About { start, end, kind, face, header, hash: 0, tour: 0, solicited: false };
        batch.push(Packet { buffer, about });
        if batch.last_mut().is_some_and(|packet| self.check_link_packet(packet)) {
            return true;
        }
        batch.pop().into_iter().for_each(|packet| self.io.release(packet.buffer));
        false
    }

    #[inline(always)]
    fn check_link_packet(&mut self, packet: &mut Packet<I::Buffer>) -> bool {
        let is_bare =
            matches!(packet.wire().first().map(|&byte| byte.into()), Some(kind::INTEREST | kind::DATA));
        if !is_bare {
            let (bytes, about) = (packet.buffer.as_ref(), &mut packet.about);
            let link = match lp::Packet::parse(bytes.get(about.place()).unwrap_or_default()) {
                Ok(link) if !link.payload.is_empty() => link,
                idle_or_bad => {
                    self.counters[Dropped::BadLink].add(idle_or_bad.is_err().into());
                    return false;
                }
            };
            about.start = link.payload.as_ptr().addr().wrapping_sub(bytes.as_ptr().addr()) as u16;
            (about.end, about.header) = (about.start + link.payload.len() as u16, link.header);
            if let Some(part) = link.part {
                // Only the first fragment has the name, so fragments meet at a worker of their own.
                about.kind = Kind::Fragment(part);
                about.hash = self.tables.hasher.mix(about.face.0, part.first_sequence);
                return true;
            }
        }
        self.check_network_packet(packet)
    }

    #[inline(never)]
    pub(super) fn on_fragment(&mut self, packet: Packet<I::Buffer>, part: Part) -> Option<Packet<I::Buffer>> {
        let Some(mut buffer) = self.large_buffer() else {
            self.io.release(packet.buffer);
            return None;
        };
        let mut about = packet.about;
        let fragment = Fragment { face: about.face, part, header: &about.header, payload: packet.wire() };
        let mut out = Cursor::new(buffer.as_mut());
        let header = self.tables.reassembler.add(fragment, about.hash, self.now, self.counters, &mut out);
        let length = out.finish().map_or(0, |whole| whole.len());
        self.io.release(packet.buffer);
        let Some(header) = header else {
            self.io.release(buffer);
            return None;
        };
        self.counters[Event::Reassembled].add(1);
        (about.start, about.end, about.header) = (0, length as u16, header);
        let mut whole = Packet { buffer, about };
        if self.check_network_packet(&mut whole) {
            return Some(whole);
        }
        self.io.release(whole.buffer);
        None
    }

    fn large_buffer(&mut self) -> Option<I::Buffer> {
        let buffer = self.io.large_buffer();
        self.counters[Dropped::NoBuffer].add(buffer.is_none().into());
        buffer
    }

    #[inline(always)]
    fn check_network_packet(&mut self, packet: &mut Packet<I::Buffer>) -> bool {
        // The usual shapes have their own copy of the checks, in which most fall away.
        let usual = match packet.wire().first().map(|&byte| u32::from(byte)) {
            Some(kind::INTEREST) => self.check_interest(
                packet,
                #[inline(always)]
                |wire| Interest::parse_usual(wire),
            ),
            _ => self.check_data(
                packet,
                #[inline(always)]
                |wire| Data::parse_usual(wire),
            ),
        };
        let checked = match usual {
            Err(Dropped::BadInterest | Dropped::BadData) => self.check_unusual(packet),
            checked => checked,
        };
        checked.inspect_err(|&reason| self.counters[reason].add(1)).is_ok()
    }

    #[inline(never)]
    fn check_unusual(&mut self, packet: &mut Packet<I::Buffer>) -> Result<(), Dropped> {
        match packet.wire().first().map(|&byte| u32::from(byte)) {
            Some(kind::INTEREST) => self.check_interest(packet, |wire| Interest::parse(wire).ok()),
            Some(kind::DATA) => self.check_data(packet, |wire| Data::parse(wire).ok()),
            _ => Err(Dropped::UnknownType),
        }
    }

    #[inline(always)]
    fn check_interest(
        &mut self,
        packet: &mut Packet<I::Buffer>,
        parse: impl FnOnce(&[u8]) -> Option<Interest<'_>>,
    ) -> Result<(), Dropped> {
        let Packet { buffer, about } = packet;
        let wire = buffer.as_mut().get_mut(about.place()).unwrap_or_default();
        let interest = parse(wire).ok_or(Dropped::BadInterest)?;
        let (layout, (stem, digest)) = (interest.layout(), interest.stem_and_digest());
        about.end = about.start + interest.wire().len() as u16;
        about.hash = self.tables.hasher.bytes(stem.as_bytes());
        if about.header.nack.is_some() {
            self.meter.count(Event::NackIn, about.face, interest.wire().len());
            about.kind = Kind::Nack(layout);
            return Ok(());
        }
        self.meter.count(Event::InterestIn, about.face, interest.wire().len());
        about.kind = Kind::Interest(layout);
        check_scope(interest.name(), about.face)?;
        if about.header.next_hop_face != 0 && !about.face.is_local() {
            return Err(Dropped::BadLink);
        }
        if interest.can_be_prefix() && digest.is_none() && self.tables.cache.is_enabled() {
            about.tour =
                u64::MAX >> (64 - self.shared.config.workers) & !(1 << self.shared.owner(about.hash));
        }
        let has_arrived = interest.has_hint() && self.has_reached_a_hint(interest);
        let needs_amending = has_arrived || interest.nonce().is_none();
        if let Some(limit) = interest.hop_limit() {
            layout.set_hop_limit(wire, limit.checked_sub(1).ok_or(Dropped::HopLimit)?);
        }
        if needs_amending { self.amend(packet, !has_arrived) } else { Ok(()) }
    }

    fn has_reached_a_hint(&self, interest: Interest<'_>) -> bool {
        let regions = &self.shared.config.regions;
        interest.hints().any(|hint| regions.iter().any(|region| region.as_name().starts_with(hint)))
    }

    /// Moves an Interest to a new buffer, with a nonce and perhaps without its forwarding hint.
    #[cold]
    fn amend(&mut self, packet: &mut Packet<I::Buffer>, keep_hint: bool) -> Result<(), Dropped> {
        let Kind::Interest(layout) = packet.about.kind else { return Ok(()) };
        let mut buffer = self.io.large_buffer().ok_or(Dropped::NoBuffer)?;
        let mut out = Cursor::new(buffer.as_mut());
        layout.view(packet.wire()).emit_amended(self.tables.rng.u32(..), keep_hint, &mut out);
        let amended = out.finish().and_then(|wire| Interest::parse(wire).ok());
        let amended = amended.map(|interest| (interest.layout(), interest.wire().len() as u16));
        self.io.release(std::mem::replace(&mut packet.buffer, buffer));
        let (layout, end) = amended.ok_or(Dropped::BadInterest)?;
        (packet.about.kind, packet.about.start, packet.about.end) = (Kind::Interest(layout), 0, end);
        Ok(())
    }

    #[inline(always)]
    fn check_data(
        &mut self,
        packet: &mut Packet<I::Buffer>,
        parse: impl FnOnce(&[u8]) -> Option<Data<'_>>,
    ) -> Result<(), Dropped> {
        let Packet { buffer, about } = packet;
        let data = parse(buffer.as_ref().get(about.place()).unwrap_or_default()).ok_or(Dropped::BadData)?;
        if about.header.nack.is_some() {
            return Err(Dropped::BadLink);
        }
        self.meter.count(Event::DataIn, about.face, data.wire().len());
        check_scope(data.name(), about.face)?;
        (about.kind, about.end) = (Kind::Data(data.layout()), about.start + data.wire().len() as u16);
        about.hash = self.tables.hasher.bytes(data.name().as_bytes());
        if self.shared.config.workers > 1 && self.shared.watch.any() {
            let watched = self
                .tables
                .hasher
                .proper_prefixes(data.name())
                .filter(|(_, hash)| self.shared.watch.has(*hash));
            let tour = watched.fold(0, |tour, (_, hash)| tour | 1 << self.shared.owner(hash));
            about.tour = tour & !(1 << self.shared.owner(about.hash));
        }
        Ok(())
    }
}

#[inline(always)]
fn check_scope(name: Name<'_>, from: Face) -> Result<(), Dropped> {
    if name.starts_with(Name::LOCALHOST) && !from.is_local() { Err(Dropped::Scope) } else { Ok(()) }
}
