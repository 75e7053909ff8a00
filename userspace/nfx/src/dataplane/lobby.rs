//! Where the workers meet the other threads. It outlives any set of interfaces.

use std::io;
use std::ops::Range;

use crossbeam_queue::ArrayQueue;
use nfx_forward::Face;
use nfx_wire::MAX_PACKET;
use nfx_wire::lp::Header;

use super::bell::Bell;
use super::{Frame, Tap};

/// A packet with the longest link header.
pub const LARGE_BUFFER: usize = MAX_PACKET + 160;
/// Packets that can wait for the gateway.
const LETTERS: usize = 4096;
/// Packets from the gateway that can wait for each worker. Few enough that whatever they cause fits
/// the letters, so that a fast application is slowed down and loses nothing.
const INBOX: usize = 256;
/// Large buffers for each worker, for the packets that it reassembles and those in its mailbox.
const OWN_BUFFERS: usize = 1024;

/// A packet for a face on a socket.
pub struct Letter {
    pub face: Face,
    pub header: Header,
    pub buffer: Frame,
    pub place: Range<usize>,
}

impl Letter {
    pub fn packet(&self) -> &[u8] {
        self.buffer.as_ref().get(self.place.clone()).unwrap_or_default()
    }
}

pub(super) struct Seat {
    pub(super) inbox: ArrayQueue<(Face, Frame)>,
    pub(super) bell: Bell,
}

pub struct Lobby {
    /// By worker.
    pub(super) seats: Vec<Seat>,
    letters: ArrayQueue<Letter>,
    pub gateway_bell: Bell,
    /// Buffers that were used lately, and so are in memory and perhaps in the cache; then all others.
    large: [ArrayQueue<Frame>; 2],
    pub tap: Tap,
}

impl Lobby {
    pub fn new(workers: usize) -> io::Result<Self> {
        let seats = (0..workers).map(|_| Ok(Seat { inbox: ArrayQueue::new(INBOX), bell: Bell::new()? }));
        let buffers = LETTERS + workers * (INBOX + OWN_BUFFERS);
        let large = [buffers; 2].map(ArrayQueue::new);
        Frame::from_heap(buffers, LARGE_BUFFER).for_each(|frame| _ = large[1].push(frame));
        let (seats, letters) = (seats.collect::<io::Result<_>>()?, ArrayQueue::new(LETTERS));
        Ok(Self { seats, letters, gateway_bell: Bell::new()?, large, tap: Tap::default() })
    }

    pub(super) fn large_buffer(&self) -> Option<Frame> {
        self.large.iter().find_map(ArrayQueue::pop)
    }

    /// Takes back a large buffer.
    pub fn release(&self, buffer: Frame) {
        _ = self.large[0].push(buffer);
    }

    /// A large buffer that holds `packet`.
    pub(super) fn copy(&self, packet: &[u8]) -> Option<Frame> {
        let mut buffer = self.large_buffer()?;
        buffer.as_mut().iter_mut().zip(packet).for_each(|(to, from)| *to = *from);
        buffer.set_len(packet.len());
        Some(buffer)
    }

    /// Gives a link packet from a socket to a worker, if there is room. Follow with `ring_workers`.
    pub fn deliver(&self, face: Face, packet: &[u8]) -> bool {
        let inbox = &self.seats[(face.0 >> 1) as usize % self.seats.len()].inbox;
        let buffer =
            (!inbox.is_full() && self.letters.len() < LETTERS / 2).then(|| self.copy(packet)).flatten();
        buffer.is_some_and(|buffer| {
            inbox.push((face, buffer)).map_err(|(_, buffer)| self.release(buffer)).is_ok()
        })
    }

    /// Wakes the workers that have packets from the gateway.
    pub fn ring_workers(&self) {
        self.seats.iter().filter(|seat| !seat.inbox.is_empty()).for_each(|seat| seat.bell.ring());
    }

    pub fn ring_all(&self) {
        self.seats.iter().for_each(|seat| seat.bell.ring());
    }

    /// Returns whether there was room.
    pub(super) fn post(&self, letter: Letter) -> bool {
        self.letters.push(letter).map_err(|letter| self.release(letter.buffer)).is_ok()
    }

    pub fn next_letter(&self) -> Option<Letter> {
        self.letters.pop()
    }

    pub fn has_letters(&self) -> bool {
        !self.letters.is_empty()
    }

    pub fn letters(&self) -> usize {
        self.letters.len()
    }
}
