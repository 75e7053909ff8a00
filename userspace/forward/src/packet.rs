//! Packets in flight, and what a forwarder asks of its surroundings.

use std::ops::Range;

use nfx_wire::lp::{Header, Part};
use nfx_wire::{DataLayout, InterestLayout};

use crate::Face;

/// A worker's buffers, links and neighbours. No method may block.
pub trait Io {
    /// Holds one link packet. Every buffer that a forwarder gets comes back through exactly one of
    /// `relay`, `hand_over` and `release`.
    type Buffer: AsRef<[u8]> + AsMut<[u8]>;

    /// The next thing to work on.
    fn receive(&mut self) -> Option<Arrival<Self::Buffer>>;

    /// Sends a copy of a network packet.
    fn send(&mut self, face: Face, header: &Header, packet: &[u8]);

    /// Sends the network packet at `packet` in `buffer`, if possible without copying it.
    fn relay(&mut self, face: Face, header: &Header, buffer: Self::Buffer, packet: Range<usize>);

    /// Passes a packet to another worker, where it arrives as [`Arrival::Handed`].
    fn hand_over(&mut self, worker: usize, packet: Packet<Self::Buffer>);

    /// Takes back a buffer.
    fn release(&mut self, buffer: Self::Buffer);

    /// A buffer of at least [`nfx_wire::MAX_PACKET`] bytes.
    fn large_buffer(&mut self) -> Option<Self::Buffer>;

    /// Lets a benchmark time the stages.
    #[inline(always)]
    fn end_of(&mut self, _: Stage) {}
}

/// The stages that a batch goes through, in order.
#[derive(Clone, Copy)]
pub enum Stage {
    /// Receiving, parsing and hashing.
    Parse,
    /// The FIB, for Interests.
    Routes,
    /// The cache, the PIT and the strategy.
    Tables,
    /// Link headers and sending.
    Encode,
}

/// Work for a forwarder.
pub enum Arrival<B> {
    /// A link packet.
    Link {
        /// Where it came from.
        face: Face,
        /// What holds it.
        buffer: B,
        /// Where it lies in the buffer, with any padding.
        place: Range<u16>,
    },
    /// A packet that another worker has parsed.
    Handed(Packet<B>),
}

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Interest(InterestLayout),
    Nack(InterestLayout),
    Data(DataLayout),
    Fragment(Part),
}

/// A parsed packet with its buffer.
pub struct Packet<B> {
    pub(crate) buffer: B,
    pub(crate) about: About,
}

/// Everything about a packet but its bytes.
#[derive(Clone, Copy)]
pub(crate) struct About {
    pub(crate) start: u16,
    pub(crate) end: u16,
    pub(crate) kind: Kind,
    pub(crate) face: Face,
    pub(crate) header: Header,
    /// Of the name without its implicit digest; for a fragment, of its packet's identity.
    pub(crate) hash: u64,
    /// A bit for each worker, other than the owner, that has yet to see the packet.
    pub(crate) tour: u64,
    /// Whether the Data has satisfied an Interest on its tour.
    pub(crate) solicited: bool,
}

impl About {
    #[inline(always)]
    pub(crate) fn place(&self) -> Range<usize> {
        self.start.into()..self.end.into()
    }
}

impl<B: AsRef<[u8]>> Packet<B> {
    /// The network packet, or the fragment's payload.
    #[inline(always)]
    pub(crate) fn wire(&self) -> &[u8] {
        self.buffer.as_ref().get(self.about.place()).unwrap_or_default()
    }

    /// Starts loading the packet's name.
    #[inline(always)]
    pub fn prefetch(&self) {
        crate::prefetch_packet(self.wire());
    }

    /// Gives up the packet.
    pub fn into_buffer(self) -> B {
        self.buffer
    }
}
