//! The far end of a veth pair, on a packet socket.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use nfx_forward::link::{Fragment, Fragmenter, Reassembler};
use nfx_forward::{Counters, Face, Mac};
use nfx_wire::lp::{self, Header};
use nix::sys::socket::{AddressFamily, SockFlag, SockProtocol, SockType, bind, setsockopt, socket, sockopt};
use nix::sys::time::TimeVal;

use crate::{PATIENCE, mac, packets};

const NDN: [u8; 2] = [0x86, 0x24];

pub struct Neighbour {
    socket: File,
    pub from: Mac,
    pub to: Mac,
    peer: Mac,
    fragmenter: Fragmenter,
    reassembler: Reassembler,
}

/// A whole network packet.
#[derive(Debug)]
pub struct Heard {
    pub to: Mac,
    pub header: Header,
    pub packet: Vec<u8>,
}

impl Neighbour {
    /// Sits on `interface` and talks to `peer`, the pair's other end.
    pub fn new(interface: &str, peer: &str) -> Self {
        let socket =
            socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::EthAll)
                .unwrap();
        let mut addresses =
            nix::ifaddrs::getifaddrs().unwrap().filter(|entry| entry.interface_name == interface);
        bind(
            socket.as_raw_fd(),
            &addresses.find_map(|entry| entry.address?.as_link_addr().copied()).unwrap(),
        )
        .unwrap();
        setsockopt(&socket, sockopt::RcvBufForce, &(16 << 20)).unwrap();
        setsockopt(&socket, sockopt::ReceiveTimeout, &TimeVal::new(0, 10_000)).unwrap();
        let (fragmenter, reassembler) = (Fragmenter::new(0), Reassembler::default());
        Self {
            socket: socket.into(),
            from: mac(interface),
            to: mac(peer),
            peer: mac(peer),
            fragmenter,
            reassembler,
        }
    }

    pub fn send_frame(&mut self, ethertype: [u8; 2], payload: &[u8]) {
        let mut frame = [&self.to.0[..], &self.from.0, &ethertype, payload].concat();
        frame.resize(frame.len().max(60), 0);
        // A full ring at the other end is a loss like any other.
        _ = self.socket.write(&frame);
    }

    /// Sends a link packet, or a network packet in fragments if it is long.
    pub fn send(&mut self, packet: &[u8]) {
        packets::fragments(&mut self.fragmenter, packet).iter().for_each(|frame| self.send_frame(NDN, frame));
    }

    /// The next frame of `ethertype` that comes within `time`.
    pub fn frame(&mut self, ethertype: [u8; 2], time: Duration) -> Option<Vec<u8>> {
        let (deadline, mut frame) = (Instant::now() + time, [0; 4096]);
        while Instant::now() < deadline {
            if let Ok(length) = self.socket.read(&mut frame)
                && frame[12..14] == ethertype
                && frame[6..12] == self.peer.0
            {
                return Some(frame[..length].to_vec());
            }
        }
        None
    }

    pub fn poll(&mut self, time: Duration) -> Option<Heard> {
        loop {
            let frame = self.frame(NDN, time)?;
            assert!((60..=1514).contains(&frame.len()), "a frame of {} bytes", frame.len());
            let (to, link) = (Mac(frame[..6].try_into().unwrap()), lp::Packet::parse(&frame[14..]).unwrap());
            let Some(part) = link.part else {
                return Some(Heard { to, header: link.header, packet: link.payload.into() });
            };
            let (fragment, mut packet) =
                (Fragment { face: Face(2), part, header: &link.header, payload: link.payload }, Vec::new());
            if let Some(header) =
                self.reassembler.add(fragment, part.first_sequence, 1, &Counters::default(), &mut packet)
            {
                return Some(Heard { to, header, packet });
            }
        }
    }

    pub fn hear(&mut self) -> Heard {
        self.poll(PATIENCE).expect("no packet came")
    }

    /// Asks for `uri`, has `producer` answer with `size` bytes, and checks that both arrive unchanged.
    pub fn fetch(&mut self, producer: &mut Self, uri: &str, size: usize) {
        let (interest, data) = (packets::interest(uri), packets::data_with(uri, &vec![7; size], 0));
        self.send(&interest);
        assert_eq!(producer.hear().packet, interest, "{uri}");
        producer.send(&data);
        assert_eq!(self.hear().packet, data, "{uri}");
    }
}
