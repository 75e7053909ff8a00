//! Memory for the writer alone. An update touches a few scattered lines of it, and on the heap's
//! small pages each would also miss the TLB.

use super::Block;
use super::private::Private;
use super::space::Space;

/// The unit of a block here: a cache line.
const LINE: usize = 64;

#[derive(Default)]
pub(crate) struct Pool {
    bytes: Private,
    space: Space,
    /// The most lines in use since the mapping last shrank.
    peak: usize,
}

impl Pool {
    /// The bytes from `block` on. At least a line follows any block.
    #[inline]
    pub(crate) fn from(&self, block: Block) -> &[u8] {
        &self.bytes.get()[block.at as usize * LINE..]
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, block: Block) -> &mut [u8] {
        &mut self.bytes.get_mut()[block.at as usize * LINE..][..block.words as usize * LINE]
    }

    /// A block for `length` bytes that starts with the first `kept` of `old`. That is `old` itself
    /// unless it is too small or much too large.
    #[inline]
    pub(crate) fn fit(&mut self, old: Block, kept: usize, length: usize) -> Block {
        let lines = length.div_ceil(LINE) as u32;
        if (lines..=lines + lines / 16 + 2).contains(&old.words) {
            return old;
        }
        let words = lines + u32::from(kept > 0 && lines > old.words);
        let new = if words == 0 { Block::default() } else { self.space.allocate(words, 0) };
        self.peak = self.peak.max(self.space.top());
        if (self.peak + 1) * LINE > self.bytes.get().len() {
            self.bytes.resize(2 * self.peak * LINE);
        }
        let start = old.at as usize * LINE;
        self.bytes.get_mut().copy_within(start..start + kept, new.at as usize * LINE);
        self.release(old);
        new
    }

    pub(crate) fn release(&mut self, block: Block) {
        self.space.release(block);
    }

    /// Gives memory back if most of it is free.
    pub(crate) fn tidy(&mut self) {
        self.space.tidy();
        if self.space.top() < self.peak / 2 {
            self.peak = self.space.top();
            self.bytes.resize((self.peak + 1) * LINE);
        }
    }

    pub(crate) fn peak_bytes(&self) -> usize {
        self.peak * LINE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_hold_what_vectors_hold_and_the_memory_comes_back() {
        let (mut rng, mut pool) = (fastrand::Rng::with_seed(1), Pool::default());
        let mut model = vec![(Block::default(), Vec::new()); 2000];
        for step in 0..20_000 {
            let (block, bytes) = &mut model[rng.usize(..2000)];
            let length = rng.usize(..5000);
            let kept = rng.usize(..=length.min(bytes.len()));
            *block = pool.fit(*block, kept, length);
            pool.get_mut(*block)[kept..length].fill(step as u8);
            bytes.truncate(kept);
            bytes.resize(length, step as u8);
            pool.tidy();
        }
        for (block, bytes) in &model {
            assert_eq!(&pool.from(*block)[..bytes.len() + LINE][..bytes.len()], bytes);
        }
        assert!(pool.peak_bytes() > 4 << 20);
        model.into_iter().for_each(|(block, _)| pool.release(block));
        pool.tidy();
        assert_eq!(pool.peak_bytes(), 0);
    }
}
