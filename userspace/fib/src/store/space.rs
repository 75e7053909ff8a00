//! Which words of the arena, or lines of a pool, are free.
//!
//! Blocks are small and come in a few hundred sizes, so each size has a list of its own. Free
//! neighbours are merged only now and then, which keeps every single operation to a push or a pop.

use std::collections::BTreeSet;

/// Free blocks shorter than this many words are listed by exact size.
const SIZES: usize = 512;

/// A run of words. The default is the empty block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Block {
    pub(crate) at: u32,
    pub(crate) words: u32,
}

pub(super) struct Space {
    small: Vec<Vec<u32>>,
    /// A bit for each list in `small` that is not empty.
    stocked: [u64; SIZES / 64],
    /// (words, at)
    large: BTreeSet<(u32, u32)>,
    top: usize,
    free: usize,
    free_blocks: usize,
    /// Blocks freed since the last merge.
    unmerged: usize,
}

impl Default for Space {
    fn default() -> Self {
        Self::new(0)
    }
}

impl Space {
    /// The first `reserved` words are never handed out.
    pub(super) fn new(reserved: usize) -> Self {
        Self {
            small: vec![Vec::new(); SIZES],
            stocked: [0; _],
            large: BTreeSet::new(),
            top: reserved,
            free: 0,
            free_blocks: 0,
            unmerged: 0,
        }
    }

    /// One past the last word in use.
    pub(super) fn top(&self) -> usize {
        self.top
    }

    pub(super) fn used(&self) -> usize {
        self.top - self.free
    }

    /// Finds room for `words`, raising the top only if no free block will do. The block may be up to
    /// `extra` words longer, where the rest would be a sliver that nobody asks for.
    pub(super) fn allocate(&mut self, words: u32, extra: u32) -> Block {
        let mut found = self.take(words, extra);
        if found.is_none() && self.merge_pays() {
            self.merge();
            found = self.take(words, extra);
        }
        found.unwrap_or_else(|| {
            let at = self.top as u32;
            self.top += words as usize;
            Block { at, words }
        })
    }

    /// Where the next block of `words` is likely to go.
    pub(super) fn next_of_size(&self, words: u32) -> Option<usize> {
        self.small.get(words as usize)?.last().map(|&at| at as usize)
    }

    pub(super) fn release(&mut self, block: Block) {
        self.list(block);
        self.unmerged += 1;
    }

    /// Merges free neighbours if much is free, which may lower the top.
    pub(super) fn tidy(&mut self) {
        if self.free > self.top / 4 && self.merge_pays() {
            self.merge();
        }
    }

    /// A merge sorts all free blocks, so it waits until as many releases have paid for it.
    fn merge_pays(&self) -> bool {
        self.unmerged > self.free_blocks / 2 && self.free > self.top / 16
    }

    fn take(&mut self, words: u32, extra: u32) -> Option<Block> {
        let block = self.take_small(words as usize).or_else(|| {
            let &(words, at) = self.large.range((words, 0)..).next()?;
            self.large.remove(&(words, at));
            Some(Block { at, words })
        })?;
        self.free -= block.words as usize;
        self.free_blocks -= 1;
        if block.words - words <= extra {
            return Some(block);
        }
        self.list(Block { at: block.at + words, words: block.words - words });
        Some(Block { at: block.at, words })
    }

    fn take_small(&mut self, least: usize) -> Option<Block> {
        let size = (least / 64..SIZES / 64).find_map(|index| {
            let bits = self.stocked[index] & !0 << least.saturating_sub(index * 64);
            (bits != 0).then(|| index * 64 + bits.trailing_zeros() as usize)
        })?;
        let at = self.small[size].pop()?;
        if self.small[size].is_empty() {
            self.stocked[size / 64] &= !(1 << (size % 64));
        }
        Some(Block { at, words: size as u32 })
    }

    fn list(&mut self, block: Block) {
        let size = block.words as usize;
        match size {
            0 => return,
            1..SIZES => {
                self.small[size].push(block.at);
                self.stocked[size / 64] |= 1 << (size % 64);
            }
            _ => _ = self.large.insert((block.words, block.at)),
        }
        self.free += size;
        self.free_blocks += 1;
    }

    fn merge(&mut self) {
        let old = std::mem::replace(self, Self::new(self.top));
        let small = old
            .small
            .into_iter()
            .zip(0..)
            .flat_map(|(list, words)| list.into_iter().map(move |at| (words, at)));
        let mut blocks: Vec<Block> = small.chain(old.large).map(|(words, at)| Block { at, words }).collect();
        blocks.sort_unstable_by_key(|block| block.at);
        blocks.dedup_by(|next, block| {
            let touches = block.at + block.words == next.at;
            block.words += if touches { next.words } else { 0 };
            touches
        });
        if let Some(last) = blocks.pop_if(|last| (last.at + last.words) as usize == self.top) {
            self.top = last.at as usize;
        }
        // Lists are popped from the end: low addresses go first, so that the top can come down.
        blocks.into_iter().rev().for_each(|block| self.list(block));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_never_overlap_and_all_space_comes_back() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut space, mut live, mut taken) = (Space::new(4), Vec::new(), vec![false; 1 << 21]);
        for step in 0..50_000 {
            let grow = live.len() < 1000;
            let block = if grow {
                // The sizes drift, so that freed blocks stop fitting.
                let words = rng.u32(1..10) + step / 80;
                let block = space.allocate(words, step % 4);
                assert!((words..=words + step % 4).contains(&block.words));
                live.push(block);
                block
            } else {
                let block = live.swap_remove(rng.usize(..live.len()));
                space.release(block);
                block
            };
            let words = &mut taken[block.at as usize..][..block.words as usize];
            assert!(block.at >= 4 && words.iter().all(|&word| word != grow));
            words.fill(grow);
        }
        assert!(space.top() < space.used() * 2, "{} words for {}", space.top(), space.used());
        live.into_iter().for_each(|block| space.release(block));
        space.tidy();
        assert_eq!((space.top(), space.used()), (4, 4));
    }
}
