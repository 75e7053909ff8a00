//! One worker's queues, frames and outgoing mail: the [`Io`] that its forwarder runs on.

use std::ops::Range;
use std::sync::Arc;

use nfx_forward::link::{Fragmenter, Marker, Piece};
use nfx_forward::{Arrival, Dropped, Face, Io, Mac, Nanos, Packet, Shared};
use nfx_wire::MAX_PACKET;
use nfx_wire::lp::Header;
use nfx_wire::tlv::Cursor;

use super::exchange::{PARCEL, Parcel, parcel};
use super::hub::Hub;
use super::{ETHERNET_HEADER, Frame, Letter, Queue, Station};

/// A worker keeps between one and two times this many free frames, and shares the rest.
pub(super) const RESERVE: usize = 4 * PARCEL;

/// With more frames than this waiting to be sent, a queue is long.
const LONG_QUEUE: usize = 256;

/// How a worker reaches a port.
#[derive(Clone, Copy)]
pub(super) enum Way {
    /// Through its own queue with this index.
    Queue(usize),
    /// Through the worker with this number.
    Worker(usize),
}

pub(super) struct Links<Q> {
    pub(super) number: usize,
    pub(super) hub: Arc<Hub>,
    shared: Arc<Shared>,
    /// Each queue with its port.
    pub(super) queues: Vec<(u8, Q)>,
    /// By port; `None` for an interface that is absent.
    ways: Vec<Option<(Station, Way)>>,
    free: Vec<Frame>,
    spare: Parcel<Frame>,
    fragmenter: Fragmenter,
    /// What the forwarder will be given next: frames from one port, or packets from the mailbox.
    received: Parcel<Frame>,
    source: (u8, Station),
    handed: Parcel<Packet<Frame>>,
    to_send: Parcel<(u8, Frame)>,
    /// By worker.
    outboxes: Vec<Outbox>,
    /// A bit for each outbox that is not empty.
    unposted: u64,
    /// How many more packets the forwarder may take from the gateway in this batch.
    from_gateway: usize,
    has_letters: bool,
    /// The time, while frames are to be copied for `nfx dump`.
    tapping: Option<Nanos>,
    /// Whether a queue had more than a batch to receive in this turn.
    is_behind: bool,
    /// For each of `queues`.
    markers: Vec<Marker>,
    /// A bit for each port whose next packet gets a congestion mark.
    to_mark: u128,
}

struct Outbox {
    packets: Parcel<Packet<Frame>>,
    frames: Parcel<(u8, Frame)>,
}

impl<Q: Queue> Links<Q> {
    pub(super) fn new(
        number: usize,
        hub: Arc<Hub>,
        shared: Arc<Shared>,
        queues: Vec<(u8, Q)>,
        ways: Vec<Option<Way>>,
    ) -> Self {
        Self {
            number,
            markers: vec![Marker::default(); queues.len()],
            queues,
            ways: hub.stations.iter().zip(ways).map(|(station, way)| station.zip(way)).collect(),
            free: Vec::with_capacity(hub.total_frames),
            spare: parcel(),
            fragmenter: Fragmenter::new(number as u8),
            received: parcel(),
            source: (0, Station { address: Mac::default(), mtu: 0 }),
            handed: parcel(),
            to_send: parcel(),
            outboxes: hub.mailboxes.iter().map(|_| Outbox { packets: parcel(), frames: parcel() }).collect(),
            unposted: 0,
            from_gateway: 0,
            has_letters: false,
            tapping: None,
            is_behind: false,
            to_mark: 0,
            hub,
            shared,
        }
    }

    #[inline]
    pub(super) fn begin_turn(&mut self, now: Nanos) {
        (self.tapping, self.is_behind) = (self.hub.lobby.tap.is_on().then_some(now), false);
    }

    /// Lets the forwarder take a batch from the gateway. Returns whether there is any.
    #[inline]
    pub(super) fn poll_inbox(&mut self) -> bool {
        self.from_gateway = self.hub.lobby.seats[self.number].inbox.len().min(PARCEL);
        self.from_gateway > 0
    }

    /// Takes a batch from one queue for the forwarder. Returns whether there was any.
    #[inline]
    pub(super) fn poll_queue(&mut self, index: usize) -> bool {
        let Some((port, queue)) = self.queues.get_mut(index) else { return false };
        queue.receive(&mut self.received);
        if self.received.is_empty() {
            queue.poke(self.hub.busy_poll);
        } else if let Some(Some((station, _))) = self.ways.get(usize::from(*port)) {
            self.source = (*port, *station);
            self.received.iter().for_each(|frame| nfx_forward::prefetch_packet(frame.packet()));
            self.is_behind |= self.received.len() == PARCEL;
            if let Some(now) = self.tapping {
                self.received
                    .iter()
                    .for_each(|frame| self.hub.lobby.tap.record(now, *port, false, frame.packet()));
            }
        }
        !self.received.is_empty()
    }

    /// Takes a parcel from the mailbox for the forwarder. Returns whether there was any.
    #[inline]
    pub(super) fn poll_mailbox(&mut self) -> bool {
        let found = self.hub.mailboxes[self.number].packets.collect(&mut self.handed);
        self.handed.iter().for_each(Packet::prefetch);
        found
    }

    /// Queues the frames that other workers have left to this one. Returns whether there were any.
    #[inline]
    pub(super) fn send_for_others(&mut self) -> bool {
        let found = self.hub.mailboxes[self.number].frames.collect(&mut self.to_send);
        while let Some((port, frame)) = self.to_send.pop_front() {
            self.transmit(port, frame);
        }
        found
    }

    /// Posts what is in the outboxes. Returns whether everything went.
    #[inline]
    pub(super) fn post(&mut self) -> bool {
        let mut left = self.unposted;
        while left != 0 {
            self.post_to(left.trailing_zeros() as usize);
            left &= left - 1;
        }
        self.unposted == 0
    }

    fn post_to(&mut self, worker: usize) {
        let (Some(outbox), Some(mailbox)) = (self.outboxes.get_mut(worker), self.hub.mailboxes.get(worker))
        else {
            return;
        };
        let packets_went = outbox.packets.is_empty() || mailbox.packets.post(&mut outbox.packets);
        let frames_went = outbox.frames.is_empty() || mailbox.frames.post(&mut outbox.frames);
        self.unposted &= !(u64::from(packets_went && frames_went) << worker);
        self.hub.lobby.seats[worker].bell.ring();
    }

    /// Sends what is queued, gives the queues frames to receive into, and shares what is left.
    #[inline]
    pub(super) fn flush(&mut self, now: Nanos) {
        if std::mem::take(&mut self.has_letters) {
            self.hub.lobby.gateway_bell.ring();
        }
        for ((port, queue), marker) in self.queues.iter_mut().zip(&mut self.markers) {
            queue.flush(&mut self.free);
            let is_long = self.is_behind || queue.held().sending > LONG_QUEUE;
            self.to_mark |= u128::from(marker.observe(is_long, Marker::INTERVAL, now)) << (*port % 128);
        }
        for index in 0..self.queues.len() {
            self.queues[index].1.refill(&mut self.free);
            while self.free.is_empty() && self.restock() {
                self.queues[index].1.refill(&mut self.free);
            }
        }
        while self.free.len() >= 2 * RESERVE {
            self.spare.extend(self.free.drain(self.free.len() - PARCEL..));
            self.hub.frames.post(&mut self.spare);
        }
        let [free, receiving, sending] = &*self.hub.mailboxes[self.number].ledger;
        free.set(self.free.len() as u64);
        receiving.set(self.queues.iter().map(|(_, queue)| queue.held().receiving as u64).sum());
        sending.set(self.frames_being_sent() as u64);
    }

    pub(super) fn frames_being_sent(&self) -> usize {
        self.queues.iter().map(|(_, queue)| queue.held().sending).sum()
    }

    pub(super) fn add_frames(&mut self, frames: impl IntoIterator<Item = Frame>) {
        self.free.extend(frames);
    }

    /// Closes the queues and gives up every buffer.
    pub(super) fn into_frames(self) -> impl Iterator<Item = Frame> {
        let mail = self.outboxes.into_iter().flat_map(|Outbox { packets, frames }| {
            packets.into_iter().map(Packet::into_buffer).chain(frames.into_iter().map(|(_, frame)| frame))
        });
        self.free.into_iter().chain(mail)
    }

    fn restock(&mut self) -> bool {
        let found = self.hub.frames.collect(&mut self.spare);
        self.free.extend(self.spare.drain(..));
        found
    }

    #[inline(always)]
    fn count(&self, reason: Dropped) {
        self.shared.counters(self.number)[reason].add(1);
    }

    #[cold]
    fn discard(&mut self, frame: Frame, reason: Dropped) {
        self.count(reason);
        self.release(frame);
    }

    #[inline(always)]
    fn destination(&self, face: Face) -> Option<(u8, Mac, Station)> {
        let (port, address) = face.as_ethernet()?;
        self.ways.get(usize::from(port))?.map(|(station, _)| (port, address, station))
    }

    #[inline(always)]
    fn transmit(&mut self, port: u8, frame: Frame) {
        let refused = match self.ways.get(usize::from(port)) {
            Some(&Some((_, Way::Queue(index)))) if index < self.queues.len() => {
                if let Some(now) = self.tapping {
                    self.hub.lobby.tap.record(now, port, true, frame.packet());
                }
                self.queues[index].1.push(frame).err()
            }
            Some(&Some((_, Way::Worker(worker)))) => {
                self.mail(worker, (port, frame), |outbox| &mut outbox.frames).map(|(_, frame)| frame)
            }
            _ => Some(frame),
        };
        if let Some(frame) = refused {
            self.discard(frame, Dropped::SendFull);
        }
    }

    /// Leaves a packet in a large buffer to the gateway.
    fn write_letter(&mut self, face: Face, header: &Header, buffer: Option<Frame>, place: Range<usize>) {
        self.has_letters = true;
        match buffer.map(|buffer| self.hub.lobby.post(Letter { face, header: *header, buffer, place })) {
            Some(true) => {}
            Some(false) => self.count(Dropped::SendFull),
            None => self.count(Dropped::NoBuffer),
        }
    }

    /// Puts `item` in an outbox, or gives it back if both that and the mailbox are full.
    #[inline(always)]
    fn mail<T>(&mut self, worker: usize, item: T, tray: impl Fn(&mut Outbox) -> &mut Parcel<T>) -> Option<T> {
        if self.outboxes.get_mut(worker).is_some_and(|outbox| tray(outbox).len() == PARCEL) {
            self.post_to(worker);
        }
        let Some(parcel) = self.outboxes.get_mut(worker).map(tray).filter(|parcel| parcel.len() < PARCEL)
        else {
            return Some(item);
        };
        parcel.push_back(item);
        self.unposted |= 1 << worker;
        None
    }
}

impl<Q: Queue> Io for Links<Q> {
    type Buffer = Frame;

    #[inline(always)]
    fn receive(&mut self) -> Option<Arrival<Frame>> {
        while let Some(frame) = self.received.pop_front() {
            let (port, station) = self.source;
            let place = ETHERNET_HEADER as u16..frame.packet().len() as u16;
            match station.peer(frame.packet()) {
                Some(peer) => {
                    return Some(Arrival::Link { face: Face::ethernet(port, peer), buffer: frame, place });
                }
                None => self.discard(frame, Dropped::NotForUs),
            }
        }
        if let Some(left) = self.from_gateway.checked_sub(1) {
            self.from_gateway = left;
            let (face, buffer) = self.hub.lobby.seats[self.number].inbox.pop()?;
            return Some(Arrival::Link { face, place: 0..buffer.packet().len() as u16, buffer });
        }
        self.handed.pop_front().map(Arrival::Handed)
    }

    fn send(&mut self, face: Face, header: &Header, packet: &[u8]) {
        if face.as_ethernet().is_none() {
            return self.write_letter(face, header, self.hub.lobby.copy(packet), 0..packet.len());
        }
        let Some((port, to, station)) = self.destination(face) else { return self.count(Dropped::FaceDown) };
        let (mut header, bit) = (*header, 1 << (port % 128));
        header.congestion_mark |= self.to_mark & bit != 0;
        self.to_mark &= !bit;
        let pieces = self.fragmenter.split(&header, packet, station.mtu);
        while self.free.len() < pieces.len() {
            if !self.restock() {
                return self.count(Dropped::NoBuffer);
            }
        }
        for piece in pieces {
            if let Some(mut frame) = self.free.pop() {
                station.write(&mut frame, to, &piece);
                self.transmit(port, frame);
            }
        }
    }

    #[inline(always)]
    fn relay(&mut self, face: Face, header: &Header, mut buffer: Frame, packet: Range<usize>) {
        let wire = buffer.as_ref().get(packet.clone()).unwrap_or_default();
        let mut room = [0; 96];
        let mut link_header = Cursor::new(&mut room);
        Piece::whole(header, wire).emit_header(&mut link_header);
        match (self.destination(face), link_header.finish()) {
            (Some((port, to, station)), Some(link_header))
                if !is_large(&buffer)
                    && link_header.len() + wire.len() <= station.mtu
                    && self.to_mark >> (port % 128) & 1 == 0 =>
            {
                station.rewrite(&mut buffer, to, link_header, packet);
                self.transmit(port, buffer);
            }
            _ if is_large(&buffer) && face.as_ethernet().is_none() => {
                self.write_letter(face, header, Some(buffer), packet)
            }
            _ => {
                self.send(face, header, wire);
                self.release(buffer);
            }
        }
    }

    #[inline(always)]
    fn hand_over(&mut self, worker: usize, packet: Packet<Frame>) {
        if let Some(packet) = self.mail(worker, packet, |outbox| &mut outbox.packets) {
            self.discard(packet.into_buffer(), Dropped::HandOverFull);
        }
    }

    #[inline(always)]
    fn release(&mut self, buffer: Frame) {
        if is_large(&buffer) {
            self.hub.lobby.release(buffer);
        } else {
            self.free.push(buffer);
        }
    }

    fn large_buffer(&mut self) -> Option<Frame> {
        self.hub.lobby.large_buffer()
    }

    #[inline(always)]
    fn end_of(&mut self, stage: nfx_forward::Stage) {
        Q::end_of(stage);
    }
}

/// Whether the frame is from the heap and not from the UMEM.
#[inline(always)]
pub(super) fn is_large(frame: &Frame) -> bool {
    frame.capacity() >= MAX_PACKET
}
