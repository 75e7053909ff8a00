//! The link service: fragmentation, reassembly and congestion marks.

use nfx_wire::lp::{Header, Part};
use nfx_wire::tlv::{Element, Sink, Size, read_header};
use nfx_wire::{MAX_PACKET, kind};

use crate::hash::scale;
use crate::{Counters, Dropped, Face, MILLI, Nanos};

/// The smallest MTU that leaves room for payload beside the largest link header.
pub const MIN_MTU: usize = 128;
const MAX_FRAGMENTS: usize = 400;
const TIMEOUT: Nanos = 500 * MILLI;
const PARTIALS: usize = 256;
/// A packet may use any of this many neighbouring slots; if all are taken, the oldest makes way.
const WAYS: usize = 8;

/// The value of the name at the start of an Interest or Data, if all of it is there. Nothing is checked.
#[inline(always)]
pub fn name_in(packet: &[u8]) -> Option<&[u8]> {
    let header = if let [..253, ..253, ..] = packet { 2 } else { read_header(packet).ok()?.1 };
    Some(Element::split(packet.get(header..)?).ok()?.0.of_kind(kind::NAME).ok()?.value)
}

/// One link packet, ready to be written.
#[derive(Clone, Copy)]
pub struct Piece<'a> {
    header: Option<&'a Header>,
    part: Option<Part>,
    payload: &'a [u8],
}

impl<'a> Piece<'a> {
    /// All of `packet`. It goes bare if `header` has no fields.
    #[inline]
    pub fn whole(header: &'a Header, packet: &'a [u8]) -> Self {
        Self { header: Some(header).filter(|header| !header.is_empty()), part: None, payload: packet }
    }

    /// Writes what comes before the payload.
    #[inline]
    pub fn emit_header(&self, out: &mut impl Sink) {
        if self.header.is_some() || self.part.is_some() {
            self.header.unwrap_or(&Header::default()).emit(self.part, self.payload.len(), out);
        }
    }

    /// Writes the link packet.
    #[inline]
    pub fn emit(&self, out: &mut impl Sink) {
        self.emit_header(out);
        out.put(self.payload);
    }

    /// The size of the link packet.
    #[inline]
    pub fn size(&self) -> usize {
        let mut size = Size::default();
        self.emit(&mut size);
        size.0
    }
}

/// Cuts packets to a link's MTU.
pub struct Fragmenter {
    next_sequence: u64,
}

impl Fragmenter {
    /// Senders that share a link each need a different `number`, which keeps their sequences apart.
    pub fn new(number: u8) -> Self {
        Self { next_sequence: u64::from(number) << 56 }
    }

    /// The link packets for `packet`, each of at most `mtu` bytes. `mtu` is at least [`MIN_MTU`].
    #[inline]
    pub fn split<'a>(
        &mut self,
        header: &'a Header,
        packet: &'a [u8],
        mtu: usize,
    ) -> impl ExactSizeIterator<Item = Piece<'a>> + use<'a> {
        let (whole, first_sequence) = (Piece::whole(header, packet), self.next_sequence);
        let room = if whole.size() <= mtu {
            packet.len()
        } else {
            let longest = Piece { part: Some(Part { first_sequence, index: 256, count: 257 }), ..whole };
            mtu.saturating_sub(longest.size() - packet.len())
        };
        let chunks = packet.chunks(room.max(1));
        let count = chunks.len() as u16;
        self.next_sequence = first_sequence.wrapping_add(if count > 1 { count.into() } else { 0 });
        chunks.enumerate().map(move |(index, payload)| Piece {
            header: whole.header.filter(|_| index == 0),
            part: (count > 1).then_some(Part { first_sequence, index: index as u16, count }),
            payload,
        })
    }
}

/// Decides when to set a congestion mark, in the manner of CoDel: once a queue has stayed long for an
/// interval, and then ever more often until it is short again.
#[derive(Clone, Copy, Default)]
pub struct Marker {
    /// When the next mark is due; 0 while the queue is short.
    due: Nanos,
    marks: u32,
}

impl Marker {
    /// NFD's default interval.
    pub const INTERVAL: Nanos = 100 * MILLI;

    /// Notes whether the queue is long, and returns whether to mark a packet.
    #[inline]
    pub fn observe(&mut self, is_long: bool, interval: Nanos, now: Nanos) -> bool {
        if !is_long {
            *self = Self::default();
        } else if self.due == 0 {
            self.due = now.saturating_add(interval);
        } else if now >= self.due {
            self.marks = self.marks.saturating_add(1);
            self.due = now.saturating_add((interval as f64 / (f64::from(self.marks) + 1.0).sqrt()) as Nanos);
            return true;
        }
        false
    }
}

/// A packet of which some fragments have come.
#[derive(Clone)]
struct Partial {
    face: Face,
    first_sequence: u64,
    /// 0 while the slot is free.
    expiry: Nanos,
    count: u16,
    missing: u16,
    length: u16,
    header: Header,
    /// Where each fragment starts and ends in `bytes`, which has them in the order that they came.
    places: [(u16, u16); MAX_FRAGMENTS],
    bytes: [u8; MAX_PACKET],
}

impl Partial {
    /// Writes the fragments in their order.
    fn emit(&self, out: &mut impl Sink) {
        for &(start, end) in self.places.iter().take(self.count.into()) {
            out.put(self.bytes.get(start.into()..end.into()).unwrap_or_default());
        }
    }

    fn add(&mut self, part: Part, header: &Header, payload: &[u8]) -> Option<()> {
        let place = self.places.get_mut(usize::from(part.index)).filter(|place| place.1 == 0)?;
        let (start, end) = (usize::from(self.length), usize::from(self.length) + payload.len());
        self.bytes.get_mut(start..end).filter(|_| part.count == self.count)?.copy_from_slice(payload);
        (*place, self.length, self.missing) = ((start as u16, end as u16), end as u16, self.missing - 1);
        if part.index == 0 {
            self.header = *header;
        }
        Some(())
    }
}

/// Puts fragments together again.
pub struct Reassembler(Vec<Partial>);

impl Default for Reassembler {
    fn default() -> Self {
        let (face, header) = Default::default();
        let (places, bytes) = ([(0, 0); MAX_FRAGMENTS], [0; MAX_PACKET]);
        let partial = Partial {
            face,
            first_sequence: 0,
            expiry: 0,
            count: 0,
            missing: 0,
            length: 0,
            header,
            places,
            bytes,
        };
        Self(vec![partial; PARTIALS])
    }
}

/// One fragment as it arrived. Its payload is not empty.
#[derive(Clone, Copy)]
pub struct Fragment<'a> {
    /// Where it came from.
    pub face: Face,
    /// Its place in the packet.
    pub part: Part,
    /// Its link fields.
    pub header: &'a Header,
    /// Its bytes.
    pub payload: &'a [u8],
}

impl Reassembler {
    /// Takes in a fragment. If that completes its packet, writes the packet and returns its header.
    /// `hash` is the same for all fragments of a packet.
    pub fn add(
        &mut self,
        fragment: Fragment<'_>,
        hash: u64,
        now: Nanos,
        counters: &Counters,
        out: &mut impl Sink,
    ) -> Option<Header> {
        let Fragment { face, part, header, payload } = fragment;
        if usize::from(part.count) > MAX_FRAGMENTS {
            counters[Dropped::BadFragment].add(1);
            return None;
        }
        let is_it = |slot: &Partial| {
            slot.expiry > now && (slot.face, slot.first_sequence) == (face, part.first_sequence)
        };
        let slots = self.0.iter_mut().skip(scale(hash, PARTIALS - WAYS + 1)).take(WAYS);
        let slot = slots.min_by_key(|slot| (!is_it(slot), slot.expiry))?;
        if !is_it(slot) {
            counters[Dropped::Incomplete].add((slot.expiry != 0).into());
            (slot.face, slot.first_sequence, slot.expiry) = (face, part.first_sequence, now + TIMEOUT);
            (slot.count, slot.missing, slot.length) = (part.count, part.count, 0);
            slot.places.iter_mut().take(part.count.into()).for_each(|place| *place = (0, 0));
        }
        if slot.add(part, header, payload).is_none() {
            counters[Dropped::BadFragment].add(1);
        }
        (slot.missing == 0).then(|| {
            slot.expiry = 0;
            slot.emit(out);
            slot.header
        })
    }
}

#[cfg(test)]
mod tests {
    use nfx_wire::lp::{self, Token};

    use super::*;

    #[test]
    fn marks_start_after_an_interval_speed_up_and_stop_with_the_queue() {
        let mut marker = Marker::default();
        let is_long = |time: &u64| !(300..310).contains(time);
        let marks: Vec<_> =
            (1..450).filter(|time| marker.observe(is_long(time), Marker::INTERVAL, time * MILLI)).collect();
        assert_eq!(marks, [101, 172, 230, 280, 410]);
    }

    #[test]
    fn any_packet_survives_any_mtu_in_any_order() {
        let (mut rng, counters) = (fastrand::Rng::with_seed(1), Counters::default());
        let (mut fragmenter, mut reassembler) =
            (Fragmenter { next_sequence: u64::MAX - 50 }, Reassembler::default());
        for _ in 0..500 {
            let (packet, mtu): (Vec<u8>, _) =
                ((0..rng.usize(1501..=MAX_PACKET)).map(|_| rng.u8(..)).collect(), rng.usize(MIN_MTU..1500));
            let mut header = Header::default();
            header.token = Token::new(&packet[..rng.usize(..=32)]).unwrap_or_default();
            let encode = |piece: Piece<'_>| {
                let mut frame = Vec::new();
                piece.emit(&mut frame);
                frame
            };
            let mut frames: Vec<_> = fragmenter.split(&header, &packet, mtu).map(encode).collect();
            rng.shuffle(&mut frames);
            frames.insert(0, frames[0].clone());
            let (mut whole, mut found) = (Vec::new(), None);
            for frame in &frames {
                assert!(frame.len() <= mtu && found.is_none());
                let link = lp::Packet::parse(frame).unwrap();
                let fragment = Fragment {
                    face: Face(2),
                    part: link.part.unwrap(),
                    header: &link.header,
                    payload: link.payload,
                };
                found = reassembler.add(fragment, 0, 1, &counters, &mut whole);
            }
            assert_eq!((found, whole), (Some(header), packet));
        }
        assert_eq!((counters[Dropped::BadFragment].get(), counters[Dropped::Incomplete].get()), (500, 0));
    }
}
