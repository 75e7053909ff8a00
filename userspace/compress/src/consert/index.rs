//! Finding nodes by hash, and free node numbers.

use prefetch_index::prefetch_index;

use super::pages::prefer_hugepages;

/// Node numbers by hash, with linear probing. Unlike the usual maps, it can be warmed.
pub(super) struct Index {
    /// A hash and a node. The root is never listed, so node 0 marks an empty slot.
    slots: Vec<[u32; 2]>,
    count: usize,
}

impl Index {
    pub(super) fn new() -> Self {
        Self { slots: vec![[0; 2]; 16], count: 0 }
    }

    fn wrap(&self, at: usize) -> usize {
        at & (self.slots.len() - 1)
    }

    pub(super) fn prefetch(&self, hash: u32) {
        prefetch_index(&self.slots, self.wrap(hash as usize));
    }

    /// The node in the slot where the search for `hash` starts.
    pub(super) fn first(&self, hash: u32) -> u32 {
        self.slots[self.wrap(hash as usize)][1]
    }

    /// The first slot from that of `hash` on that is empty or `wanted`.
    #[inline]
    fn probe(&self, hash: u32, wanted: impl Fn(u32) -> bool) -> usize {
        let mut at = self.wrap(hash as usize);
        while let [other, node @ (1..)] = self.slots[at]
            && !(other == hash && wanted(node))
        {
            at = self.wrap(at + 1);
        }
        at
    }

    #[inline]
    pub(super) fn find(&self, hash: u32, wanted: impl Fn(u32) -> bool) -> Option<u32> {
        Some(self.slots[self.probe(hash, wanted)][1]).filter(|&node| node != 0)
    }

    pub(super) fn reserve(&mut self, more: usize) {
        let needed = (self.count + more) * 3 / 2;
        if needed >= self.slots.len() {
            let slots = prefer_hugepages(vec![[0; 2]; (needed + 1).next_power_of_two()]);
            let old = std::mem::replace(&mut self.slots, slots);
            old.into_iter().filter(|slot| slot[1] != 0).for_each(|slot| self.place(slot));
        }
    }

    fn place(&mut self, slot: [u32; 2]) {
        let at = self.probe(slot[0], |_| false);
        self.slots[at] = slot;
    }

    pub(super) fn insert(&mut self, hash: u32, node: u32) {
        self.reserve(1);
        self.place([hash, node]);
        self.count += 1;
    }

    /// Closes the gap by moving later slots back, so that no tombstones gather.
    pub(super) fn remove(&mut self, hash: u32, node: u32) {
        let mut gap = self.probe(hash, |other| other == node);
        let mut at = self.wrap(gap + 1);
        while let slot @ [other, (1..)] = self.slots[at] {
            if self.wrap(at.wrapping_sub(other as usize)) >= self.wrap(at.wrapping_sub(gap)) {
                self.slots[gap] = slot;
                gap = at;
            }
            at = self.wrap(at + 1);
        }
        self.slots[gap] = [0; 2];
        self.count -= 1;
    }

    pub(super) fn heap_bytes(&self) -> usize {
        size_of_val(&*self.slots)
    }
}

/// A set of numbers as a tree of bitmaps, in which a bit says that a word below it is not zero.
#[derive(Default)]
pub(super) struct FreeSet([Vec<u64>; 6]);

impl FreeSet {
    pub(super) fn insert(&mut self, number: u32) {
        let mut at = number as usize;
        for level in &mut self.0 {
            if level.len() <= at / 64 {
                level.resize(at / 64 + 1, 0);
            }
            level[at / 64] |= 1 << (at % 64);
            at /= 64;
        }
    }

    /// The lowest number that is higher than `floor`.
    pub(super) fn above(&self, floor: u32) -> Option<u32> {
        let (mut at, mut height) = (floor as usize + 1, 0);
        loop {
            match self.0.get(height)?.get(at / 64)? >> (at % 64) {
                0 => (at, height) = (at / 64 + 1, height + 1),
                word => break at += word.trailing_zeros() as usize,
            }
        }
        let lowest = |at: usize, level: &Vec<u64>| at * 64 + level[at].trailing_zeros() as usize;
        Some(self.0[..height].iter().rfold(at, lowest) as u32)
    }

    /// Removes that number.
    pub(super) fn take_above(&mut self, floor: u32) -> Option<u32> {
        let number = self.above(floor)?;
        let mut at = number as usize;
        for level in &mut self.0 {
            level[at / 64] &= !(1 << (at % 64));
            at /= 64;
            if level[at] != 0 {
                break;
            }
        }
        Some(number)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.0.iter().map(|level| level.capacity() * 8).sum()
    }
}
