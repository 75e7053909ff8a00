//! Ethernet framing.

use std::hint::select_unpredictable as select;
use std::ops::Range;

use nfx_common::ETHERTYPE;
use nfx_forward::link::Piece;
use nfx_forward::{Face, Mac};
use nfx_wire::tlv::Cursor;

use super::Frame;

pub const HEADER: usize = 14;
const MIN_FRAME: usize = 60;
/// At least as many zeros as any frame needs. Every buffer has room for them after a short packet.
const PADDING: usize = 48;

/// Our end of a link.
#[derive(Clone, Copy, Debug)]
pub struct Station {
    pub address: Mac,
    pub mtu: usize,
}

impl Station {
    /// The face on `port` that `frame` came on: its sender's, or the group's if it was sent to the
    /// group. `None` if the frame is not for us.
    #[inline(always)]
    pub fn face(&self, port: u8, frame: &[u8]) -> Option<Face> {
        let header: &[u8; HEADER] = frame.first_chunk()?;
        let [to, from] =
            [header.first_chunk()?, header.last_chunk()?].map(|at| u64::from_be_bytes(*at) >> 16);
        let peer = if to == self.address.number() {
            Some(from).filter(|_| header[6] & 1 == 0)
        } else {
            Some(to).filter(|&to| to == Mac::GROUP.number() && from != self.address.number())
        };
        peer.map(|peer| Face::on_port(port, peer))
    }

    /// Makes `frame` a copy of `piece`, which fits the MTU.
    #[inline(always)]
    pub fn write(&self, frame: &mut Frame, to: Mac, piece: &Piece<'_>) {
        let mut out = Cursor::new(frame.as_mut().get_mut(HEADER..).unwrap_or_default());
        piece.emit(&mut out);
        let size = out.finish().map_or(0, |written| written.len());
        self.finish(frame, to, size);
    }

    /// Frames the packet that lies at `packet` in `frame`, behind `link_header`. The packet moves only
    /// if the link header has another size than the one that it came with.
    #[inline(always)]
    pub fn rewrite(&self, frame: &mut Frame, to: Mac, link_header: &[u8], packet: Range<usize>) {
        let (bytes, start) = (frame.as_mut(), HEADER + link_header.len());
        let size = link_header.len() + packet.len();
        if packet.start != start && packet.start <= packet.end && packet.end.max(HEADER + size) <= bytes.len()
        {
            bytes.copy_within(packet, start);
        }
        if let Some(room) = bytes.get_mut(HEADER..start).filter(|room| !room.is_empty()) {
            room.copy_from_slice(link_header);
        }
        self.finish(frame, to, size);
    }

    /// Adds the Ethernet header before `size` bytes, and zeros after them up to the shortest frame.
    #[inline(always)]
    pub fn finish(&self, frame: &mut Frame, to: Mac, size: usize) {
        if let Some(header) = frame.as_mut().first_chunk_mut::<HEADER>() {
            header[..6].copy_from_slice(&to.0);
            header[6..12].copy_from_slice(&self.address.0);
            header[12..].copy_from_slice(&ETHERTYPE.to_be_bytes());
        }
        // About as many Interests need padding as not, so a branch here would often be guessed wrong.
        let after = frame.as_mut().get_mut(HEADER + size..).and_then(<[u8]>::first_chunk_mut::<PADDING>);
        if let Some(after) = after {
            *select(HEADER + size < MIN_FRAME, after, &mut [0; _]) = [0; _];
        }
        frame.set_len(MIN_FRAME.max(HEADER + size));
    }
}
