//! From the workers to sockets.

use std::io::ErrorKind;

use mio::net::UdpSocket;
use nfx_forward::link::Piece;
use nfx_forward::{BATCH, Dropped, Face};
use nfx_wire::MAX_PACKET;
use nfx_wire::lp::{Header, NackReason};

use super::thread::{Server, Transport};

/// What does not fit a face's queue is dropped, so a stuck reader costs only memory, and only this much.
const MAX_QUEUE: usize = 8 << 20;
/// When all queues together hold this much, only short ones may grow.
const MAX_TOTAL: usize = 256 << 20;
const SHORT_QUEUE: usize = 64 << 10;

impl Server {
    /// Queues what the workers have sent, then writes each stream once.
    pub(super) fn send_letters(&mut self) {
        self.send_paced();
        for _ in 0..4 * BATCH {
            let Some(letter) = self.desk.lobby.next_letter() else { break };
            self.send(letter.face, letter.header, letter.packet());
            self.desk.lobby.release(letter.buffer);
        }
        for face in std::mem::take(&mut self.unflushed) {
            let Some(Transport::Stream(stream)) = self.links.get_mut(&face).map(|link| &mut link.transport)
            else {
                continue;
            };
            let (before, outcome) = (stream.queued(), stream.flush());
            self.queued -= before - stream.queued();
            if let Err(error) = outcome {
                self.fail(face, &error);
            }
        }
    }

    pub(super) fn send(&mut self, face: Face, header: Header, packet: &[u8]) {
        if let Err(reason) = self.try_send(face, header, packet) {
            self.count(reason);
        }
    }

    fn try_send(&mut self, face: Face, mut header: Header, packet: &[u8]) -> Result<(), Dropped> {
        let link = self.links.get_mut(&face).ok_or(Dropped::FaceDown)?;
        let (settings, now) = (link.settings, self.now);
        let (before, upstream) = match &link.transport {
            Transport::Connecting(_) => return Err(Dropped::FaceDown),
            Transport::Stream(stream) => (stream.queued(), 0),
            // Unless a UDP face is paced, the only queue that can build is that from the workers.
            _ => (link.pacer.queued(), self.desk.lobby.letters() * packet.len()),
        };
        if before > if self.queued < MAX_TOTAL { MAX_QUEUE } else { SHORT_QUEUE } {
            return Err(Dropped::SendFull);
        }
        let is_long = before + upstream > settings.marking_threshold;
        header.congestion_mark |=
            settings.marking && link.marker.observe(is_long, settings.marking_interval, now);
        if let Transport::Stream(stream) = &mut link.transport {
            Piece::whole(&for_stream(header, packet, face, settings.local_fields), packet).emit(stream);
            self.queued += stream.queued() - before;
            self.unflushed.insert(face);
            return Ok(());
        }
        if self.repeats.note(face, packet, now) {
            link.pacer.on_loss(now);
        }
        self.fragmenter.split(&header, packet, settings.mtu).try_for_each(|piece| {
            self.datagram.clear();
            piece.emit(&mut self.datagram);
            if link.pacer.offer(&self.datagram, now) {
                return send_datagram(&link.transport, &self.listeners.udp, &self.datagram);
            }
            self.queued += self.datagram.len();
            self.paced.insert(face);
            Ok(())
        })
    }

    /// Sends the datagrams whose time has come.
    fn send_paced(&mut self) {
        let counters = self.shared.counters(self.shared.config().workers);
        self.paced.retain(|face| {
            let Some(link) = self.links.get_mut(face) else { return false };
            while link.pacer.release(&mut self.datagram, self.now) {
                self.queued -= self.datagram.len();
                if let Err(reason) = send_datagram(&link.transport, &self.listeners.udp, &self.datagram) {
                    counters[reason].add(1);
                }
            }
            link.pacer.queued() > 0
        });
    }
}

fn send_datagram(transport: &Transport, listening: &[UdpSocket], datagram: &[u8]) -> Result<(), Dropped> {
    let sent = match transport {
        Transport::SharedUdp(index, peer) => listening[*index].send_to(datagram, *peer),
        Transport::OwnUdp(socket, peer) => socket.send_to(datagram, *peer),
        Transport::Stream(_) | Transport::Connecting(_) => return Err(Dropped::FaceDown),
    };
    sent.map(drop).map_err(|error| {
        if error.kind() == ErrorKind::WouldBlock { Dropped::SendFull } else { Dropped::FaceDown }
    })
}

/// The link fields that the other end of a stream can take.
fn for_stream(mut header: Header, packet: &[u8], face: Face, local_fields: bool) -> Header {
    if !local_fields {
        header.incoming_face = 0;
    }
    // python-ndn fails on a Nack without a reason.
    if face.is_local() && header.nack == Some(NackReason::Unspecified) {
        header.nack = Some(NackReason::NoRoute);
    }
    // ndn-cxx drops the connection if link fields take a packet past the limit.
    if Piece::whole(&header, packet).size() > MAX_PACKET {
        (header.incoming_face, header.congestion_mark) = (0, false);
    }
    header
}
