//! The tree of branches, which only the writer needs.

use std::hint::black_box;

use hashbrown::HashTable;

use super::Side;
use crate::bucket::NONE;
use crate::slab::Slab;

/// A branch, by the table that its keys are in and its id there. Id 0 is kept for the root.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Id {
    pub(super) side: Side,
    pub(super) number: u32,
}

pub(super) struct Branch {
    pub(super) parent: Id,
    pub(super) component: Box<[u8]>,
    /// The home of its own leaf, in the parent's table.
    pub(super) home: u32,
    pub(super) value: u32,
    /// The home of each key directly below, so that a subtree can be listed.
    homes: HashTable<u32>,
}

impl Branch {
    pub(super) fn new(parent: Id, component: &[u8], home: u32, value: u32) -> Self {
        Self { parent, component: component.into(), home, value, homes: HashTable::new() }
    }

    pub(super) fn note(&mut self, home: u32) {
        self.homes.insert_unique(spread(home), home, |&home| spread(home));
    }

    pub(super) fn forget(&mut self, home: u32) {
        if let Ok(entry) = self.homes.find_entry(spread(home), |&other| other == home) {
            entry.remove();
        }
        if self.homes.capacity() > 4 * self.homes.len() + 16 {
            self.homes.shrink_to_fit(|&home| spread(home));
        }
    }

    pub(super) fn has(&self, home: u32) -> bool {
        self.homes.find(spread(home), |&other| other == home).is_some()
    }

    pub(super) fn keys(&self) -> usize {
        self.homes.len()
    }

    pub(super) fn distinct_homes(&self) -> Vec<u32> {
        let mut homes: Vec<u32> = self.homes.iter().copied().collect();
        homes.sort_unstable();
        homes.dedup();
        homes
    }
}

/// A home is a hash already, but `HashTable` also wants the high bits.
fn spread(home: u32) -> u64 {
    u64::from(home).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

pub(super) struct Branches {
    sides: [Slab<Branch>; 2],
    by_home: HashTable<(u32, Id)>,
}

impl Branches {
    pub(super) fn new() -> Self {
        let sides = [Side::Flat, Side::Exact].map(|side| {
            let mut slab = Slab::default();
            slab.insert(Branch::new(Id { side, number: 0 }, &[], 0, NONE));
            slab
        });
        Self { sides, by_home: HashTable::new() }
    }

    pub(super) fn id_limit(&self, side: Side) -> usize {
        self.sides[side as usize].limit()
    }

    pub(super) fn child(&self, parent: Id, component: &[u8], home: u32) -> Option<Id> {
        let is_it = |&(other, id): &(u32, Id)| {
            other == home && self[id].parent == parent && *self[id].component == *component
        };
        self.by_home.find(spread(home), is_it).map(|&(_, id)| id)
    }

    /// Some branch at `home`, found without reading any branch.
    pub(super) fn likely_child(&self, home: u32) -> Option<Id> {
        self.by_home.find(spread(home), |&(other, _)| other == home).map(|&(_, id)| id)
    }

    /// Loads what `child` reads of these branches.
    pub(super) fn warm(&self, ids: impl Iterator<Item = Id> + Clone) {
        black_box(ids.clone().fold(0, |sum, id| sum ^ self[id].component.len() ^ self[id].keys()));
        black_box(ids.fold(0, |sum, id| sum ^ self[id].component.first().unwrap_or(&0)));
    }

    pub(super) fn insert(&mut self, branch: Branch) -> Id {
        let (side, home) = (branch.parent.side.below(branch.value), branch.home);
        let id = Id { side, number: self.sides[side as usize].insert(branch) };
        self.by_home.insert_unique(spread(home), (home, id), |&(home, _)| spread(home));
        id
    }

    pub(super) fn remove(&mut self, id: Id) -> Branch {
        let branch = self.sides[id.side as usize].remove(id.number);
        if let Ok(entry) = self.by_home.find_entry(spread(branch.home), |&(_, other)| other == id) {
            entry.remove();
        }
        branch
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let own = |branch: &Branch| {
            crate::heap_size(branch.component.len()) + crate::heap_size(branch.homes.allocation_size())
        };
        let sides = self.sides.iter().map(|slab| slab.heap_bytes() + slab.values().map(own).sum::<usize>());
        sides.sum::<usize>() + self.by_home.allocation_size()
    }
}

impl std::ops::Index<Id> for Branches {
    type Output = Branch;

    fn index(&self, id: Id) -> &Branch {
        &self.sides[id.side as usize][id.number]
    }
}

impl std::ops::IndexMut<Id> for Branches {
    fn index_mut(&mut self, id: Id) -> &mut Branch {
        &mut self.sides[id.side as usize][id.number]
    }
}
