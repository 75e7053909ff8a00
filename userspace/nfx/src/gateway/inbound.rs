//! From sockets to the workers.

use std::io;

use nfx_forward::{BATCH, Dropped, Face};
use nfx_wire::{Interest, lp};

use super::thread::{Server, Transport, UDP_LISTENER};
use super::{Endpoint, Notice, Peer, Protocol};

/// `/localhost/nfd`
pub const MANAGEMENT: &[u8] = b"\x08\x09localhost\x08\x03nfd";
/// An application with this many management requests waiting is not read.
const MAX_REQUESTS: usize = 16;

/// How reading from one socket went.
#[derive(PartialEq, Eq)]
enum Progress {
    Drained,
    /// There may be more.
    Moving,
    /// There is no room for what is there.
    Stalled,
}

impl Server {
    /// Gives each readable socket one turn. Returns whether any can go on at once.
    pub(super) fn read_all(&mut self) -> bool {
        let mut is_moving = false;
        for token in std::mem::take(&mut self.readable) {
            let face = Face(token as u64);
            let progress = match self.links.get(&face).map(|link| &link.transport) {
                Some(Transport::Stream(_)) => self.read_stream(face).unwrap_or_else(|error| {
                    self.fail(face, &error);
                    Progress::Drained
                }),
                _ => self.read_datagrams(token),
            };
            is_moving |= progress == Progress::Moving;
            self.readable.extend(Some(token).filter(|_| progress != Progress::Drained));
            self.desk.lobby.ring_workers();
        }
        is_moving
    }

    fn read_stream(&mut self, face: Face) -> io::Result<Progress> {
        let Some(link) = self.links.get_mut(&face) else { return Ok(Progress::Drained) };
        let Transport::Stream(stream) = &mut link.transport else { return Ok(Progress::Drained) };
        if stream.peek()?.is_none() && stream.readable {
            stream.fill()?;
        }
        let (mut refused, mut progress) = (0, Progress::Moving);
        for taken in 0..4 * BATCH {
            let Some(packet) = stream.peek()? else {
                progress = if stream.readable { Progress::Moving } else { Progress::Drained };
                break;
            };
            let own = lp::Packet::parse(packet).ok().filter(|_| face.is_local());
            let request =
                own.filter(|own| own.header.nack.is_none()).and_then(|own| management_interest(own.payload));
            let went = match (own, request) {
                (Some(own), _) if own.header.next_hop_face != 0 && !link.settings.local_fields => {
                    refused += 1;
                    true
                }
                (Some(own), Some(request)) => (link.requests < MAX_REQUESTS)
                    .then(|| {
                        link.requests += 1;
                        self.desk.notify(Notice::Request(face, own.header.token, request.into()));
                    })
                    .is_some(),
                _ => self.desk.lobby.deliver(face, packet),
            };
            if !went {
                progress = if taken == 0 { Progress::Stalled } else { Progress::Moving };
                break;
            }
            stream.consume(packet.len());
        }
        (0..refused).for_each(|_| self.count(Dropped::BadLink));
        Ok(progress)
    }

    fn read_datagrams(&mut self, token: usize) -> Progress {
        let mut buffer = [0; crate::dataplane::LARGE_BUFFER];
        for _ in 0..BATCH {
            let index = token.checked_sub(UDP_LISTENER);
            let (socket, peer) =
                match (index, self.links.get(&Face(token as u64)).map(|link| &link.transport)) {
                    (Some(index), _) => (&self.listeners.udp[index], None),
                    (_, Some(Transport::OwnUdp(socket, peer))) => (socket, Some(*peer)),
                    _ => return Progress::Drained,
                };
            let Ok((length, from)) = socket.recv_from(&mut buffer) else { return Progress::Drained };
            let face = match index {
                Some(index) => self
                    .udp_faces
                    .get(&from)
                    .copied()
                    .or_else(|| self.admit_caller(index, from, &buffer[..length])),
                None => (peer == Some(from)).then_some(Face(token as u64)),
            };
            let Some(face) = face else {
                self.count(Dropped::NotForUs);
                continue;
            };
            self.links.entry(face).and_modify(|link| link.last_heard = self.now);
            if !self.desk.lobby.deliver(face, &buffer[..length]) {
                // The others wait in the kernel's buffer.
                self.count(Dropped::HandOverFull);
                return Progress::Stalled;
            }
        }
        Progress::Moving
    }

    /// Stray datagrams that are not even a link packet make no face.
    fn admit_caller(&mut self, index: usize, address: std::net::SocketAddr, datagram: &[u8]) -> Option<Face> {
        lp::Packet::parse(datagram).ok()?;
        let own = self.listeners.udp[index].local_addr().ok()?;
        let [from, own] = [address, own].map(|address| Endpoint { protocol: Protocol::Udp, address });
        self.admit(
            Peer::Caller(from),
            from.to_string(),
            own.to_string(),
            Transport::SharedUdp(index, address),
        )
    }
}

fn management_interest(packet: &[u8]) -> Option<&[u8]> {
    let interest = Interest::parse(packet).ok()?;
    interest.name().as_bytes().starts_with(MANAGEMENT).then_some(interest.wire())
}
