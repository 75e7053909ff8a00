//! Counters for each face, made on demand.
//!
//! Forwarding never depends on this table. When a face finds no room, its packets are counted under
//! [`Face::default`], until a face that has been silent for ten minutes makes way.

use crate::hash::scale;
use crate::{Counter, Event, Face, MILLI, Nanos};

const SETS: usize = 512;
const WAYS: usize = 8;
const IDLE: Nanos = 600_000 * MILLI;

/// What one face has carried. Bytes are those of Interests and Data, without link headers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// Interests, Data and Nacks in, then out, as the first six [`Event`]s.
    pub packets: [u64; 6],
    /// In, then out.
    pub bytes: [u64; 2],
    /// When it last carried anything.
    pub last_used: Nanos,
}

impl Traffic {
    /// Adds the counts of `other`.
    pub fn add(&mut self, other: &Self) {
        let pairs = self.packets.iter_mut().zip(other.packets).chain(self.bytes.iter_mut().zip(other.bytes));
        pairs.for_each(|(sum, count)| *sum += count);
        self.last_used = self.last_used.max(other.last_used);
    }
}

#[derive(Default)]
struct Entry {
    face: Counter,
    last_used: Counter,
    packets: [Counter; 6],
    bytes: [Counter; 2],
}

/// One worker's table.
pub(crate) struct FaceTable {
    sets: Box<[[Entry; WAYS]]>,
    others: Entry,
    salt: u64,
}

impl FaceTable {
    pub(crate) fn new(salt: u64) -> Self {
        Self {
            sets: (0..SETS).map(|_| Default::default()).collect(),
            others: Entry::default(),
            salt: salt | 1,
        }
    }

    #[inline(always)]
    pub(crate) fn count(&self, face: Face, event: Event, bytes: usize, now: Nanos) {
        let Some(set) = self.sets.get(scale(face.0.wrapping_mul(self.salt), SETS)) else { return };
        let entry =
            set.iter().find(|entry| entry.face.get() == face.0).unwrap_or_else(|| self.admit(set, face, now));
        entry.packets[event as usize % 6].add(1);
        entry.bytes[event as usize % 6 / 3].add(bytes as u64);
        entry.last_used.set(now);
    }

    #[cold]
    fn admit<'a>(&'a self, set: &'a [Entry; WAYS], face: Face, now: Nanos) -> &'a Entry {
        let free = set.iter().find(|entry| entry.face.get() == 0 || entry.last_used.get() + IDLE < now);
        let Some(entry) = free else { return &self.others };
        entry.packets.iter().chain(&entry.bytes).for_each(|count| count.set(0));
        entry.face.set(face.0);
        entry
    }

    pub(crate) fn read(&self) -> impl Iterator<Item = (Face, Traffic)> {
        self.sets.iter().flatten().chain([&self.others]).filter(|entry| entry.last_used.get() != 0).map(
            |entry| {
                let (packets, bytes) =
                    (entry.packets.each_ref().map(Counter::get), entry.bytes.each_ref().map(Counter::get));
                (Face(entry.face.get()), Traffic { packets, bytes, last_used: entry.last_used.get() })
            },
        )
    }
}
