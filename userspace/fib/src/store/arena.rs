//! Immutable blocks in a mapping that grows.

use std::sync::Arc;

use super::private::out_of_memory;
use super::space::Space;
use super::{Block, Memory, Pages, Words};

/// The first words stay zero. Offset 0 thus reads as an empty bucket or an all-zero directory page.
pub(super) const ZEROS: usize = 256;
/// Offsets are 32-bit counts of words.
const MAX_WORDS: usize = u32::MAX as usize;

pub(crate) struct Arena {
    memory: Arc<Memory>,
    best_pages: Pages,
    space: Space,
    /// Blocks that the published table uses and the next one will not.
    retired: Vec<Block>,
    /// Words in `retired` and in earlier lists that have not come back.
    waiting: usize,
    peak: usize,
}

impl Arena {
    pub(crate) fn new(best_pages: Pages) -> Self {
        let memory = map(ZEROS, best_pages);
        Self { memory, best_pages, space: Space::new(ZEROS), retired: Vec::new(), waiting: 0, peak: ZEROS }
    }

    pub(crate) fn memory(&self) -> &Arc<Memory> {
        &self.memory
    }

    pub(crate) fn words(&self) -> Words<'_> {
        self.memory.words()
    }

    /// Bytes in blocks that are neither free nor retired.
    pub(crate) fn live_bytes(&self) -> usize {
        (self.space.used() - self.waiting) * 4
    }

    /// Bytes of the mapping that were ever written.
    pub(crate) fn peak_bytes(&self) -> usize {
        self.peak * 4
    }

    /// Makes room for `bytes` in all, to spare a large build its copies.
    pub(crate) fn reserve(&mut self, bytes: usize) {
        if bytes / 4 > self.memory.capacity() {
            self.move_to(bytes / 4);
        }
    }

    /// Offsets stay valid in the new mapping, and readers keep the old one until they let go of it.
    fn move_to(&mut self, words: usize) {
        let memory = map(words.min(MAX_WORDS), self.best_pages);
        memory.copy_from(&self.memory, self.peak);
        self.memory = memory;
    }

    /// The block may be a little longer than `bytes`.
    pub(crate) fn store(&mut self, bytes: &[u8]) -> Block {
        self.store_within(bytes, bytes.len() as u32 / 32)
    }

    /// For a caller that does not keep the block's length.
    pub(crate) fn store_exact(&mut self, bytes: &[u8]) -> Block {
        self.store_within(bytes, 0)
    }

    fn store_within(&mut self, bytes: &[u8], extra: u32) -> Block {
        if bytes.is_empty() {
            return Block::default();
        }
        let words = bytes.len().div_ceil(4) as u32;
        let block = self.space.allocate(words, extra);
        let top = self.space.top();
        assert!(top <= MAX_WORDS, "the FIB has outgrown its 16 GiB of address space");
        if top > self.memory.capacity() {
            self.move_to(top + top / 2);
        }
        self.peak = self.peak.max(top);
        self.memory.write(block.at, bytes);
        // A free block has been cold since it was replaced.
        if let Some(next) = self.space.next_of_size(words) {
            (0..bytes.len() + 60).step_by(64).for_each(|line| self.words().prefetch(4 * next + line));
        }
        block
    }

    /// Gives up a block that readers may still see.
    pub(crate) fn retire(&mut self, block: Block) {
        if block.words > 0 {
            self.waiting += block.words as usize;
            self.retired.push(block);
        }
    }

    /// Frees a block that was never published.
    pub(crate) fn discard(&mut self, block: Block) {
        self.space.release(block);
    }

    /// The blocks retired since the last call, to be passed to `recycle` after a grace period.
    pub(crate) fn take_retired(&mut self) -> Vec<Block> {
        std::mem::take(&mut self.retired)
    }

    pub(crate) fn recycle(&mut self, blocks: Vec<Block>) {
        for block in blocks {
            self.waiting -= block.words as usize;
            self.space.release(block);
        }
        self.space.tidy();
    }
}

fn map(words: usize, best: Pages) -> Arc<Memory> {
    Arc::new(Memory::new(words, best).unwrap_or_else(|_| out_of_memory(4 * words)))
}
