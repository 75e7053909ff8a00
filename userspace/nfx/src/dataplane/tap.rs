//! Copies of frames for `nfx dump`. While it is off, a worker reads one flag in each turn.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, AtomicUsize};

use crossbeam_queue::ArrayQueue;
use nfx_forward::Nanos;
use nfx_forward::link::name_in;
use nfx_wire::{Name, lp};

use super::ETHERNET_HEADER;

const COPIES: usize = 4096;
const LONGEST_FRAME: usize = 4096;
/// The workers compare this much of the prefix, and leave the rest to the reader.
const FILTER: usize = 128;

pub struct Copy {
    pub time: Nanos,
    pub port: u8,
    pub is_outgoing: bool,
    pub frame: Vec<u8>,
}

/// The queues of full and of empty copies, made when the tap is first turned on.
type Queues = (ArrayQueue<Copy>, ArrayQueue<Vec<u8>>);

pub struct Tap {
    is_on: AtomicBool,
    prefix: [AtomicU8; FILTER],
    prefix_length: AtomicUsize,
    queues: OnceLock<Queues>,
    lost: AtomicU64,
}

impl Default for Tap {
    fn default() -> Self {
        let (is_on, prefix_length, queues, lost) = Default::default();
        Self { is_on, prefix: [const { AtomicU8::new(0) }; FILTER], prefix_length, queues, lost }
    }
}

impl Tap {
    #[inline]
    pub fn is_on(&self) -> bool {
        self.is_on.load(Acquire)
    }

    pub fn turn_on(&self, prefix: Name<'_>) {
        self.queues.get_or_init(|| {
            let empty = ArrayQueue::new(COPIES);
            (0..COPIES).for_each(|_| _ = empty.push(Vec::with_capacity(LONGEST_FRAME)));
            (ArrayQueue::new(COPIES), empty)
        });
        self.drain(|_| ());
        let kept =
            self.prefix.iter().zip(prefix.as_bytes()).map(|(to, from)| to.store(*from, Relaxed)).count();
        self.prefix_length.store(kept, Relaxed);
        self.is_on.store(true, Release);
    }

    pub fn turn_off(&self) {
        self.is_on.store(false, Relaxed);
    }

    /// Visits the waiting copies, and returns how many frames found no room since the last call.
    pub fn drain(&self, mut visit: impl FnMut(&Copy)) -> u64 {
        if let Some((full, empty)) = self.queues.get() {
            for copy in std::iter::from_fn(|| full.pop()).take(COPIES) {
                visit(&copy);
                _ = empty.push(copy.frame);
            }
        }
        self.lost.swap(0, Relaxed)
    }

    #[cold]
    pub(super) fn record(&self, time: Nanos, port: u8, is_outgoing: bool, frame: &[u8]) {
        let Some((full, empty)) = self.queues.get().filter(|_| self.may_match(frame)) else { return };
        let Some(mut copy) = empty.pop() else {
            self.lost.fetch_add(1, Relaxed);
            return;
        };
        copy.clear();
        copy.extend(frame.iter().take(LONGEST_FRAME));
        _ = full.push(Copy { time, port, is_outgoing, frame: copy });
    }

    /// A frame whose name is not in it, such as a later fragment, may match.
    fn may_match(&self, frame: &[u8]) -> bool {
        let link = lp::Packet::parse(frame.get(ETHERNET_HEADER..).unwrap_or_default()).ok();
        let name = link
            .filter(|link| link.part.is_none_or(|part| part.index == 0))
            .and_then(|link| name_in(link.payload));
        let prefix = self.prefix.iter().take(self.prefix_length.load(Relaxed)).map(|byte| byte.load(Relaxed));
        name.is_none_or(|name| name.iter().copied().take(prefix.len()).eq(prefix))
    }
}
