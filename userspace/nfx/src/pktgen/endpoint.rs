//! An interface as the generator sees it: whole network packets in and out.

use std::collections::VecDeque;

use nfx_forward::link::{Fragment, Fragmenter, Reassembler};
use nfx_forward::{BATCH, Counters, Mac, Nanos};
use nfx_wire::MAX_PACKET;
use nfx_wire::lp::{self, Header};
use nfx_wire::tlv::Cursor;

use crate::dataplane::{ETHERNET_HEADER, Frame, Queue, Station};

/// The frames under way at which a consumer stops adding to them. Every ring holds more.
const BACKLOG: usize = 256;

pub struct Endpoint<Q> {
    pub(super) sender: Sender<Q>,
    received: VecDeque<Frame>,
    reassembler: Reassembler,
    counters: Counters,
    whole: Box<[u8; MAX_PACKET]>,
}

pub(super) struct Sender<Q> {
    station: Station,
    /// All receive; the first also sends.
    queues: Vec<Q>,
    fragmenter: Fragmenter,
}

/// A network packet that has arrived; an empty one if the frame was invalid.
pub(super) struct Received<'a> {
    pub(super) peer: Mac,
    pub(super) header: Header,
    pub(super) packet: &'a [u8],
}

impl<Q: Queue> Sender<Q> {
    pub(super) fn has_room(&self) -> bool {
        self.queues[0].held().sending < BACKLOG
    }

    /// Returns whether all of the packet was queued.
    #[inline]
    pub(super) fn send(&mut self, to: Mac, header: &Header, packet: &[u8], free: &mut Vec<Frame>) -> bool {
        self.fragmenter.split(header, packet, self.station.mtu).all(|piece| {
            free.pop().is_some_and(|mut frame| {
                self.station.write(&mut frame, to, &piece);
                self.queues[0].push(frame).map_err(|frame| free.push(frame)).is_ok()
            })
        })
    }

    pub(super) fn flush(&mut self, free: &mut Vec<Frame>) {
        self.queues[0].flush(free);
        self.queues.iter_mut().for_each(|queue| queue.refill(free));
    }
}

impl<Q: Queue> Endpoint<Q> {
    pub fn new(station: Station, queues: Vec<Q>, free: &mut Vec<Frame>) -> Self {
        // A neighbour may still hold fragments of an earlier run.
        let mut sender = Sender { station, queues, fragmenter: Fragmenter::new(fastrand::u8(..)) };
        sender.flush(free);
        let (reassembler, counters) = Default::default();
        Self {
            sender,
            received: VecDeque::with_capacity(BATCH),
            reassembler,
            counters,
            whole: Box::new([0; _]),
        }
    }

    /// Passes a batch from each queue to `handle`. Returns whether any frame came.
    #[inline]
    pub(super) fn receive(
        &mut self,
        free: &mut Vec<Frame>,
        now: Nanos,
        mut handle: impl FnMut(Received<'_>, &mut Sender<Q>, &mut Vec<Frame>),
    ) -> bool {
        let mut busy = false;
        for index in 0..self.sender.queues.len() {
            self.sender.queues[index].receive(|frame| self.received.push_back(frame));
            self.sender.queues[index].poke(false);
            self.received.iter().for_each(|frame| nfx_forward::prefetch_packet(frame.packet()));
            while let Some(frame) = self.received.pop_front() {
                busy = true;
                let link = lp::Packet::parse(frame.packet().get(ETHERNET_HEADER..).unwrap_or_default());
                let received = self.sender.station.face(0, frame.packet()).and_then(|face| {
                    let (_, peer) = face.as_ethernet()?;
                    let Ok(link) = link else {
                        return Some(Received { peer, header: Header::default(), packet: &[] });
                    };
                    let Some(part) = link.part else {
                        return (!link.payload.is_empty()).then_some(Received {
                            peer,
                            header: link.header,
                            packet: link.payload,
                        });
                    };
                    let fragment = Fragment { face, part, header: &link.header, payload: link.payload };
                    let (hash, mut out) = (
                        part.first_sequence.wrapping_mul(0x9e37_79b9_7f4a_7c15),
                        Cursor::new(&mut self.whole[..]),
                    );
                    let header = self.reassembler.add(fragment, hash, now, &self.counters, &mut out)?;
                    Some(Received { peer, header, packet: out.finish()? })
                });
                if let Some(received) = received {
                    handle(received, &mut self.sender, free);
                }
                free.push(frame);
            }
        }
        busy
    }
}
