//! Sets of next hops. Each distinct set is stored once, and the engines store its small id.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use crate::slab::Slab;
use crate::store::{Arena, Block, Directory, DirectoryRoot, Words};

/// A next hop. The order is by cost first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NextHop {
    /// Lower is preferred.
    pub cost: u64,
    /// Any number; the table only compares it.
    pub id: u64,
}

struct Set {
    hops: Box<[NextHop]>,
    routes: usize,
    block: Block,
}

/// The writer's side. In the arena a set is its count, then two words of cost and two of id a hop.
#[derive(Default)]
pub(crate) struct HopSets {
    sets: Slab<Set>,
    by_content: HashTable<u32>,
    hasher: DefaultHashBuilder,
    directory: Directory,
}

impl HopSets {
    pub(crate) fn get(&self, id: u32) -> &[NextHop] {
        &self.sets[id].hops
    }

    /// The id of `hops`, which must be sorted, with one more user.
    pub(crate) fn acquire(&mut self, hops: &[NextHop], arena: &mut Arena) -> u32 {
        let hash = self.hasher.hash_one(hops);
        if let Some(&id) = self.by_content.find(hash, |&id| *self.sets[id].hops == *hops) {
            self.sets[id].routes += 1;
            return id;
        }
        let mut bytes = (hops.len() as u32).to_le_bytes().to_vec();
        bytes.extend(hops.iter().flat_map(|hop| [hop.cost, hop.id]).flat_map(u64::to_le_bytes));
        let block = arena.store(&bytes);
        let id = self.sets.insert(Set { hops: hops.into(), routes: 1, block });
        self.by_content.insert_unique(hash, id, |&id| self.hasher.hash_one(&*self.sets[id].hops));
        self.directory.set(id as usize, block.at);
        id
    }

    /// The id may be used again at once: each published table has its own directory of sets.
    pub(crate) fn release(&mut self, id: u32, arena: &mut Arena) {
        self.sets[id].routes -= 1;
        if self.sets[id].routes == 0 {
            let set = self.sets.remove(id);
            if let Ok(entry) =
                self.by_content.find_entry(self.hasher.hash_one(&*set.hops), |&other| other == id)
            {
                entry.remove();
            }
            self.directory.set(id as usize, 0);
            arena.retire(set.block);
        }
    }

    pub(crate) fn commit(&mut self, arena: &mut Arena) -> DirectoryRoot {
        self.directory.commit(self.sets.limit(), arena)
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        let hops: usize = self.sets.values().map(|set| size_of_val(&*set.hops)).sum();
        hops + self.sets.heap_bytes() + self.by_content.allocation_size() + self.directory.heap_bytes()
    }
}

/// The next hops of a route, cheapest first.
#[derive(Clone)]
pub struct Hops<'a> {
    words: Words<'a>,
    at: usize,
    left: usize,
}

impl<'a> Hops<'a> {
    /// The set in the block at word `at`; 0 is the empty set.
    #[inline]
    pub(crate) fn new(words: Words<'a>, at: u32) -> Self {
        Self { words, at: at as usize + 1, left: words.get(at as usize) as usize }
    }
}

impl Iterator for Hops<'_> {
    type Item = NextHop;

    #[inline(always)]
    fn next(&mut self) -> Option<NextHop> {
        self.left = self.left.checked_sub(1)?;
        let number = |at| u64::from(self.words.get(at + 1)) << 32 | u64::from(self.words.get(at));
        let hop = NextHop { cost: number(self.at), id: number(self.at + 2) };
        self.at += 4;
        Some(hop)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl ExactSizeIterator for Hops<'_> {}
