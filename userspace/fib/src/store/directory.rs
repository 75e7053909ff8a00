//! An array of words in the arena that is copied on write, a page at a time.
//!
//! It is a radix tree of three levels, so that publishing a change copies about a kilobyte however
//! long the array is. The two upper levels are small enough to stay in the first-level cache.

use super::arena::ZEROS;
use super::{Arena, Block, Words};

const LEAF: usize = 64;
const MIDDLE: usize = 256;
const _: () = assert!(LEAF <= ZEROS && MIDDLE <= ZEROS, "an absent page must read as zeros");

/// The writer's side. Entries that were never set are zero, and zero pages take no room.
#[derive(Default)]
pub(crate) struct Directory {
    leaves: Level<LEAF>,
    middles: Level<MIDDLE>,
    top: Vec<u32>,
    top_block: Block,
}

#[derive(Default)]
struct Level<const PAGE: usize> {
    entries: Vec<u32>,
    /// Each page's block, and whether it is in `dirty`.
    pages: Vec<(Block, bool)>,
    dirty: Vec<u32>,
}

impl<const PAGE: usize> Level<PAGE> {
    fn cover(&mut self, length: usize) {
        if length > self.entries.len() {
            self.entries.resize(length.next_multiple_of(PAGE), 0);
            self.pages.resize(length.div_ceil(PAGE), Default::default());
        }
    }

    fn set(&mut self, index: usize, value: u32) {
        self.cover(index + 1);
        self.entries[index] = value;
        if !std::mem::replace(&mut self.pages[index / PAGE].1, true) {
            self.dirty.push((index / PAGE) as u32);
        }
    }

    /// Stores the changed pages and tells `moved` where each is now.
    fn commit(&mut self, arena: &mut Arena, mut moved: impl FnMut(usize, u32)) {
        for page in self.dirty.drain(..).map(|page| page as usize) {
            let entries = &self.entries.as_chunks::<PAGE>().0[page];
            arena.retire(self.pages[page].0);
            let block = if *entries == [0; PAGE] {
                Block::default()
            } else {
                arena.store(entries.map(u32::to_le_bytes).as_flattened())
            };
            self.pages[page] = (block, false);
            moved(page, block.at);
        }
    }

    fn heap_bytes(&self) -> usize {
        (self.entries.capacity() + self.dirty.capacity()) * 4
            + self.pages.capacity() * size_of::<(Block, bool)>()
    }
}

impl Directory {
    pub(crate) fn get(&self, index: usize) -> u32 {
        self.leaves.entries.get(index).copied().unwrap_or(0)
    }

    pub(crate) fn set(&mut self, index: usize, value: u32) {
        self.leaves.set(index, value);
    }

    /// Stores what changed. Readers may then ask for any index below `length`.
    pub(crate) fn commit(&mut self, length: usize, arena: &mut Arena) -> DirectoryRoot {
        self.leaves.commit(arena, |page, at| self.middles.set(page, at));
        let needed = length.div_ceil(LEAF * MIDDLE).max(self.middles.pages.len());
        if needed > self.top.len() || !self.middles.dirty.is_empty() {
            self.top.resize(needed.max(self.top.len()), 0);
            self.middles.commit(arena, |page, at| self.top[page] = at);
            arena.retire(self.top_block);
            self.top_block =
                arena.store(&self.top.iter().flat_map(|at| at.to_le_bytes()).collect::<Vec<_>>());
        }
        DirectoryRoot(self.top_block.at)
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.leaves.heap_bytes() + self.middles.heap_bytes()
    }
}

/// The reader's side: one published state of a [`Directory`].
#[derive(Clone, Copy, Default)]
pub(crate) struct DirectoryRoot(u32);

impl DirectoryRoot {
    /// The word that holds entry `index`, so that the caller can prefetch it.
    #[inline(always)]
    pub(crate) fn slot(self, words: Words<'_>, index: u32) -> usize {
        let index = index as usize;
        let middle = words.get(self.0 as usize + index / (LEAF * MIDDLE));
        words.get(middle as usize + index / LEAF % MIDDLE) as usize + index % LEAF
    }

    #[inline(always)]
    pub(crate) fn get(self, words: Words<'_>, index: u32) -> u32 {
        words.get(self.slot(words, index))
    }
}
