//! The producer: answers every Interest.

use nfx_forward::Nanos;
use nfx_wire::lp::Header;
use nfx_wire::tlv::Cursor;
use nfx_wire::{DataBuilder, Interest, MAX_PACKET};

use super::{Endpoint, Tally};
use crate::dataplane::{Frame, Queue};

const FRESHNESS_MS: u64 = 10_000;

pub struct Producer {
    content: Vec<u8>,
    /// Whether to compute the signature, or leave it zero. Forwarders do not check it.
    sign: bool,
    wire: Box<[u8; MAX_PACKET]>,
}

impl Producer {
    pub fn new(payload: usize, sign: bool) -> Self {
        Self { content: (0..payload).map(|byte| byte as u8).collect(), sign, wire: Box::new([0; _]) }
    }

    /// The Data for an Interest, unless it would be too long.
    #[inline]
    pub fn answer(&mut self, interest: &Interest<'_>) -> Option<&[u8]> {
        let data = DataBuilder {
            name: interest.name(),
            freshness_ms: FRESHNESS_MS,
            content: &self.content,
            ..Default::default()
        };
        let mut out = Cursor::new(&mut self.wire[..]);
        if self.sign {
            data.emit(&mut out)
        } else {
            data.emit_with_signature(&[0; 32], &mut out)
        }
        out.finish().map(|wire| &*wire)
    }

    /// Returns whether anything was received.
    pub(super) fn turn<Q: Queue>(
        &mut self,
        end: &mut Endpoint<Q>,
        free: &mut Vec<Frame>,
        now: Nanos,
        tally: &mut Tally,
    ) -> bool {
        let busy = end.receive(free, now, |received, sender, free| {
            let interest = Interest::parse(received.packet).ok().filter(|_| received.header.nack.is_none());
            let mut header = Header::default();
            header.token = received.header.token;
            match interest.and_then(|interest| self.answer(&interest)) {
                Some(data) => tally.produced += u64::from(sender.send(received.peer, &header, data, free)),
                None => tally.unexpected += 1,
            }
        });
        end.sender.flush(free);
        busy
    }
}
