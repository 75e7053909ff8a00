//! What the workers share for as long as their interfaces stay the same.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam_utils::CachePadded;
use nfx_forward::{Counter, Packet};
use serde::Serialize;

use super::exchange::{Exchange, PARCEL};
use super::{Frame, Lobby, Station};

/// Parcels that can wait for one worker. Those who find its mailbox full stop receiving, so overload
/// is dropped by the kernel before any work is spent on it.
pub(super) const MAILBOX: usize = 32;

pub(super) struct Mailbox {
    /// Frames, with their ports, that another worker has received and takes to be this one's.
    pub(super) received: Exchange<(u8, Frame)>,
    /// Whole batches that a busy worker has passed on for this one to sort.
    pub(super) unread: Exchange<(u8, Frame)>,
    /// Packets on a tour, or whose owner was guessed wrong.
    pub(super) packets: Exchange<Packet<Frame>>,
    /// Finished frames for a port on which their worker has no queue.
    pub(super) frames: Exchange<(u8, Frame)>,
    /// Where the worker's frames were after its last turn: free, receiving, sending.
    pub(super) ledger: CachePadded<[Counter; 3]>,
}

impl Mailbox {
    /// Whether a few more batches' worth would fit.
    pub(super) fn has_room(&self) -> bool {
        self.parcels().iter().all(|&parcels| parcels < MAILBOX - 8)
    }

    pub(super) fn has_mail(&self) -> bool {
        self.parcels() != [0; _]
    }

    fn parcels(&self) -> [usize; 4] {
        [self.received.parcels(), self.unread.parcels(), self.packets.parcels(), self.frames.parcels()]
    }
}

/// Where the UMEM's frames are. When nothing moves, the last three add up to the first.
#[derive(Serialize)]
pub struct Ledger {
    pub total: u64,
    pub free: u64,
    pub receiving: u64,
    pub sending: u64,
}

pub struct Hub {
    /// By port; `None` for an interface that is absent.
    pub(super) stations: Vec<Option<Station>>,
    pub(super) mailboxes: Vec<Mailbox>,
    /// Free frames, in whole parcels. They flow from the workers that send to those that receive.
    pub(super) frames: Exchange<Frame>,
    pub(super) total_frames: usize,
    pub(super) lobby: Arc<Lobby>,
    pub(super) busy_poll: bool,
    stopping: AtomicBool,
}

impl Hub {
    pub(super) fn new(
        stations: Vec<Option<Station>>,
        total_frames: usize,
        lobby: Arc<Lobby>,
        busy_poll: bool,
    ) -> Self {
        let mailbox = |_| Mailbox {
            received: Exchange::new(MAILBOX),
            unread: Exchange::new(MAILBOX),
            packets: Exchange::new(MAILBOX),
            frames: Exchange::new(MAILBOX),
            ledger: Default::default(),
        };
        let (mailboxes, frames) =
            (lobby.seats.iter().map(mailbox).collect(), Exchange::new(total_frames / PARCEL + 1));
        Self { stations, mailboxes, frames, total_frames, lobby, busy_poll, stopping: AtomicBool::new(false) }
    }

    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
        self.lobby.ring_all();
    }

    #[inline]
    pub(super) fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    pub fn ledger(&self) -> Ledger {
        let sum =
            |column: usize| self.mailboxes.iter().map(|mailbox| mailbox.ledger[column].get()).sum::<u64>();
        let free = sum(0) + (self.frames.parcels() * PARCEL) as u64;
        Ledger { total: self.total_frames as u64, free, receiving: sum(1), sending: sum(2) }
    }
}
