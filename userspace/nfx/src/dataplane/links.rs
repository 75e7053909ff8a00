//! One worker's queues, frames and outgoing mail: the [`Io`] that its forwarder runs on.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use nfx_forward::link::{Fragmenter, Marker, Piece};
use nfx_forward::{Arrival, Dropped, Face, Io, Mac, Nanos, Packet, Shared, prefetch_head, prefetch_packet};
use nfx_wire::MAX_PACKET;
use nfx_wire::lp::Header;
use nfx_wire::tlv::Cursor;

use super::exchange::{PARCEL, Parcel, parcel};
use super::hub::Hub;
use super::outboxes::Outboxes;
use super::{ETHERNET_HEADER, Frame, Letter, Queue, Station};

/// A worker keeps between one and two times this many free frames, and shares the rest.
pub(super) const RESERVE: usize = 4 * PARCEL;

/// How many frames ahead their bytes are prefetched. A processor drops prefetches that come in a burst.
const AHEAD: usize = 8;
/// A worker with fewer parcels than this in its mailbox will soon be idle.
const HUNGRY: usize = 8;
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
    /// Frames, with their ports, that wait for the forwarder.
    received: VecDeque<(u8, Frame)>,
    /// Packets from other workers that wait for it.
    handed: Parcel<Packet<Frame>>,
    /// Empty, except while they are being sorted.
    unsorted: Parcel<(u8, Frame)>,
    pub(super) outboxes: Outboxes,
    /// Which of the other workers was last considered as a helper.
    last_asked: usize,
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
            received: VecDeque::with_capacity(3 * PARCEL),
            handed: parcel(),
            unsorted: parcel(),
            outboxes: Outboxes::new(hub.clone()),
            last_asked: 0,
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

    /// Takes a batch from one queue, and passes on the frames that belong to other workers. Returns
    /// its size.
    #[inline]
    pub(super) fn poll_queue(&mut self, index: usize) -> usize {
        let Some(&mut (port, ref mut queue)) = self.queues.get_mut(index) else { return 0 };
        let is_alone = self.hub.mailboxes.len() == 1;
        let list = if is_alone { &mut self.received } else { &mut self.unsorted };
        let before = list.len();
        queue.receive(|frame| list.push_back((port, frame)));
        let count = list.len() - before;
        if count == 0 {
            queue.poke(self.hub.busy_poll);
        }
        self.is_behind |= count == PARCEL;
        if let Some(now) = self.tapping {
            let new = list.iter().skip(before);
            new.for_each(|(_, frame)| self.hub.lobby.tap.record(now, port, false, frame.packet()));
        }
        if is_alone {
            return count;
        }
        if count == PARCEL
            && let Some(helper) = self.find_helper()
        {
            self.outboxes.pass_on(helper, &mut self.unsorted);
        }
        self.sort();
        count
    }

    /// Another worker that is about to run out of frames, and so can sort a batch for this one.
    #[inline]
    fn find_helper(&mut self) -> Option<usize> {
        let workers = self.hub.mailboxes.len();
        self.last_asked = (self.last_asked + 1) % (workers - 1);
        let helper = (self.number + 1 + self.last_asked) % workers;
        let is_hungry = |worker: usize| {
            let mailbox = &self.hub.mailboxes[worker];
            mailbox.received.parcels() + mailbox.unread.parcels() < HUNGRY
        };
        // Part of the batch comes back, so there must be room here too.
        (is_hungry(helper) && is_hungry(self.number)).then_some(helper)
    }

    /// Passes each unsorted frame to its owner.
    #[inline]
    fn sort(&mut self) {
        let prefetch = |(_, frame): &(u8, Frame)| prefetch_head(frame.packet());
        self.unsorted.iter().take(AHEAD).for_each(prefetch);
        while let Some((port, frame)) = self.unsorted.pop_front() {
            self.unsorted.get(AHEAD - 1).map(prefetch);
            let owner = frame.packet().get(ETHERNET_HEADER..).and_then(|link| self.shared.likely_owner(link));
            let kept = match owner.filter(|&worker| worker != self.number) {
                Some(worker) => self.outboxes.put(worker, (port, frame), |outbox| &mut outbox.received),
                None => Some((port, frame)),
            };
            self.received.extend(kept);
        }
    }

    /// Takes a parcel of each kind from the mailbox. Returns whether there was any.
    #[inline]
    pub(super) fn poll_mailbox(&mut self) -> bool {
        let mut found = self.hub.mailboxes[self.number].frames.collect(&mut self.unsorted);
        while let Some((port, frame)) = self.unsorted.pop_front() {
            self.transmit(port, frame);
        }
        found |= self.hub.mailboxes[self.number].received.collect(&mut self.unsorted);
        while let Some(arrival) = self.unsorted.pop_front() {
            self.received.push_back(arrival);
        }
        found |= self.hub.mailboxes[self.number].unread.collect(&mut self.unsorted);
        self.sort();
        if self.handed.is_empty() {
            found |= self.hub.mailboxes[self.number].packets.collect(&mut self.handed);
            self.handed.iter().for_each(Packet::prefetch);
        }
        found
    }

    /// How many arrivals wait for the forwarder.
    #[inline]
    pub(super) fn waiting(&self) -> usize {
        self.received.len() + self.handed.len() + self.from_gateway
    }

    /// Starts loading the first frames that wait. `receive` keeps as far ahead.
    #[inline]
    pub(super) fn prefetch(&self) {
        self.received.iter().take(AHEAD).for_each(|(_, frame)| prefetch_packet(frame.packet()));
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
        self.free.into_iter().chain(self.outboxes.into_frames())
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
                self.outboxes.put(worker, (port, frame), |outbox| &mut outbox.frames).map(|(_, frame)| frame)
            }
            _ => Some(frame),
        };
        if let Some(frame) = refused {
            self.discard(frame, Dropped::SendFull);
        }
    }

    /// Whether `buffer` itself can be sent on `port`, with a link packet of `size` bytes.
    #[inline(always)]
    fn goes_as_it_is(&self, buffer: &Frame, size: usize, port: u8, station: Station) -> bool {
        !is_large(buffer)
            && size <= station.mtu
            && (self.to_mark == 0 || self.to_mark >> (port % 128) & 1 == 0)
    }

    /// Relays a packet that came or goes with a link header, or that leaves its buffer.
    #[inline(never)]
    fn relay_otherwise(&mut self, face: Face, header: &Header, mut buffer: Frame, packet: Range<usize>) {
        let wire = buffer.as_ref().get(packet.clone()).unwrap_or_default();
        let mut room = [0; 96];
        let mut link_header = Cursor::new(&mut room);
        Piece::whole(header, wire).emit_header(&mut link_header);
        match (self.destination(face), link_header.finish()) {
            (Some((port, to, station)), Some(link_header))
                if self.goes_as_it_is(&buffer, link_header.len() + wire.len(), port, station) =>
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

    /// Leaves a packet in a large buffer to the gateway.
    fn write_letter(&mut self, face: Face, header: &Header, buffer: Option<Frame>, place: Range<usize>) {
        self.has_letters = true;
        match buffer.map(|buffer| self.hub.lobby.post(Letter { face, header: *header, buffer, place })) {
            Some(true) => {}
            Some(false) => self.count(Dropped::SendFull),
            None => self.count(Dropped::NoBuffer),
        }
    }
}

impl<Q: Queue> Io for Links<Q> {
    type Buffer = Frame;

    #[inline(always)]
    fn receive(&mut self) -> Option<Arrival<Frame>> {
        while let Some((port, frame)) = self.received.pop_front() {
            self.received.get(AHEAD - 1).inspect(|(_, ahead)| prefetch_packet(ahead.packet()));
            let place = ETHERNET_HEADER as u16..frame.packet().len() as u16;
            match self.ways.get(usize::from(port)).and_then(|way| way.as_ref()?.0.face(port, frame.packet()))
            {
                Some(face) => return Some(Arrival::Link { face, buffer: frame, place }),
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
        match self.destination(face) {
            Some((port, to, station))
                if header.is_empty()
                    && packet.start == ETHERNET_HEADER
                    && self.goes_as_it_is(&buffer, packet.len(), port, station) =>
            {
                station.finish(&mut buffer, to, packet.len());
                self.transmit(port, buffer);
            }
            _ => self.relay_otherwise(face, header, buffer, packet),
        }
    }

    #[inline(always)]
    fn hand_over(&mut self, worker: usize, packet: Packet<Frame>) {
        if let Some(packet) = self.outboxes.put(worker, packet, |outbox| &mut outbox.packets) {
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
