//! Captured frames: reading them, picking them by name, and putting them in words.

mod describe;
mod file;

use std::collections::VecDeque;
use std::time::Duration;

use nfx_wire::{Name, NameBuf, lp};

pub use self::describe::describe;
pub use self::file::{ethernet_path, read_file};
use nfx_forward::link::name_in;

/// How many fragmented packets are followed at once.
const MAX_PARTIAL: usize = 256;

/// An NDN packet from a capture.
pub struct Captured<'a> {
    /// Since 1970.
    pub time: Duration,
    /// The interface and direction, or the addresses.
    pub path: String,
    /// The link packet.
    pub packet: &'a [u8],
    /// The Ethernet frame, unless the packet came another way.
    pub frame: Option<&'a [u8]>,
}

/// Picks the packets under a prefix, with all their fragments.
pub struct Filter {
    prefix: NameBuf,
    /// The path and first sequence number of packets whose first fragment was picked.
    partial: VecDeque<(String, u64)>,
}

impl Filter {
    pub fn new(prefix: NameBuf) -> Self {
        Self { prefix, partial: VecDeque::new() }
    }

    pub fn picks(&mut self, captured: &Captured<'_>) -> bool {
        let prefix = self.prefix.as_name();
        if prefix.is_root() {
            return true;
        }
        let Ok(link) = lp::Packet::parse(captured.packet) else { return false };
        let key = link.part.map(|part| (captured.path.clone(), part.first_sequence));
        if link.part.is_some_and(|part| part.index > 0) {
            return key.is_some_and(|key| self.partial.contains(&key));
        }
        let is_picked = name_in(link.payload)
            .and_then(|name| Name::parse(name).ok())
            .is_some_and(|name| name.starts_with(prefix));
        self.partial.extend(key.filter(|_| is_picked));
        self.partial.drain(..self.partial.len().saturating_sub(MAX_PARTIAL));
        is_picked
    }
}
