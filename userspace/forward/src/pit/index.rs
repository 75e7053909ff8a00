//! From a hash to PIT entries: open addressing, at most half full.

use crate::memory::{prefetch, table};

/// A slot is the high half of the hash, then the entry's number plus one. Zero is empty.
pub(super) struct Index {
    /// Its length is a power of two, so that a place needs a mask and no check.
    slots: Vec<u64>,
}

impl Index {
    pub(super) fn new(entries: usize) -> Self {
        Self { slots: table(0, (2 * entries).next_power_of_two()) }
    }

    #[inline(always)]
    fn mask(&self) -> usize {
        self.slots.len() - 1
    }

    #[inline(always)]
    fn home(&self, hash: u64) -> usize {
        (hash >> 32) as usize & self.mask()
    }

    #[inline(always)]
    fn get(&self, at: usize) -> u64 {
        self.slots[at & self.mask()]
    }

    #[inline(always)]
    fn set(&mut self, at: usize, slot: u64) {
        let mask = self.mask();
        self.slots[at & mask] = slot;
    }

    /// The occupied slots from `start` on, with their places.
    #[inline(always)]
    fn run(&self, start: usize) -> impl Iterator<Item = (usize, u64)> {
        (start..).map(|at| (at, self.get(at))).take_while(|&(_, slot)| slot != 0)
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, hash: u64) {
        self.slots.get(self.home(hash)).map(prefetch);
    }

    /// The entries that may have `hash`.
    #[inline(always)]
    pub(super) fn candidates(&self, hash: u64) -> impl Iterator<Item = u32> {
        self.run(self.home(hash))
            .filter(move |(_, slot)| slot >> 32 == hash >> 32)
            .map(|(_, slot)| slot as u32 - 1)
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, hash: u64, entry: u32) {
        let home = self.home(hash);
        self.set(home + self.run(home).count(), slot(hash, entry));
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, hash: u64, entry: u32) {
        let Some((mut hole, _)) = self.run(self.home(hash)).find(|&(_, other)| other == slot(hash, entry))
        else {
            return;
        };
        // Later slots move back into the hole unless that would put them before their home.
        for at in hole + 1.. {
            let slot = self.get(at);
            if slot == 0 {
                break;
            }
            if at.wrapping_sub(self.home(slot)) & self.mask() >= at - hole {
                self.set(hole, slot);
                hole = at;
            }
        }
        self.set(hole, 0);
    }
}

#[inline(always)]
fn slot(hash: u64, entry: u32) -> u64 {
    hash & !0 << 32 | u64::from(entry + 1)
}
