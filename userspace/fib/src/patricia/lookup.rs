//! The batch lookup. Each stage runs over all names that are still going and prefetches for the
//! next, so the cache misses of different names overlap.

use std::hint::select_unpredictable as select;

use super::Side;
use crate::bucket::{Found, Hasher, NONE, TableRoot, first_component};
use crate::shortcuts::{ShortcutRoot, Start};
use crate::simd::Kernel;
use crate::store::Words;
use crate::view::{AHEAD, BATCH, Match};

/// One published state of a trie.
#[derive(Clone, Copy)]
pub(crate) struct Root {
    pub(super) hasher: Hasher,
    /// The table in which lookups start.
    pub(super) side: Side,
    pub(super) default: u32,
    pub(super) tables: [TableRoot; 2],
    pub(super) shortcuts: ShortcutRoot,
}

/// A name on its way down.
#[derive(Clone, Copy, Default)]
struct Lane<'a> {
    rest: &'a [u8],
    parent: u32,
    /// The name's place in the batch.
    index: u32,
}

/// A list that grows without a branch: the entry is always written, and counted only if wanted.
struct Lanes<'a> {
    lanes: [Lane<'a>; BATCH],
    count: usize,
}

impl<'a> Lanes<'a> {
    #[inline(always)]
    fn new() -> Self {
        Self { lanes: [Lane::default(); BATCH], count: 0 }
    }

    #[inline(always)]
    fn push_if(&mut self, wanted: bool, lane: Lane<'a>) {
        self.lanes[self.count % BATCH] = lane;
        self.count += usize::from(wanted);
    }
}

impl Root {
    /// `names` and `results` have the same length, at most [`BATCH`].
    #[inline(always)]
    pub(crate) fn lookup<K: Kernel>(
        &self,
        kernel: K,
        words: Words<'_>,
        names: &[&[u8]],
        results: &mut [Match; BATCH],
    ) {
        let (mut flat, mut exact) = (Lanes::new(), Lanes::new());
        let first = if self.side == Side::Flat { &mut flat } else { &mut exact };
        first.count = names.len();
        self.shortcuts.walk(
            words,
            names,
            #[inline(always)]
            |at, Start { rest, parent, .. }| {
                first.lanes[at % BATCH] = Lane { rest, parent, index: at as u32 }
            },
        );
        results.fill(Match(self.default));
        let mut step = Step {
            kernel,
            words,
            root: self,
            buckets: [0; BATCH],
            taken: [0; BATCH],
            found: [Found::default(); BATCH],
            results,
        };
        while flat.count > 0 {
            step.flat(&mut flat, &mut exact);
        }
        while exact.count > 0 {
            step.exact(&mut exact);
        }
    }
}

/// Takes every lane one component further.
struct Step<'a, K> {
    kernel: K,
    words: Words<'a>,
    root: &'a Root,
    /// For each lane a directory slot, and then the bucket that it points to.
    buckets: [u32; BATCH],
    /// The size of the component that each lane hashed.
    taken: [u32; BATCH],
    found: [Found; BATCH],
    results: &'a mut [Match; BATCH],
}

impl<K: Kernel> Step<'_, K> {
    /// Finds each lane's leaf, and empties the list for those that go on. Returns the count.
    #[inline(always)]
    fn search<const TOKENS: bool>(&mut self, list: &mut Lanes<'_>) -> usize {
        let count = std::mem::take(&mut list.count).min(BATCH);
        let (kernel, words, hasher) = (self.kernel, self.words, self.root.hasher);
        let table = self.root.tables[usize::from(TOKENS)];
        for (at, lane) in list.lanes[..count].iter().enumerate() {
            let length = first_component(lane.rest);
            self.buckets[at] =
                table.slot(words, hasher.hash(kernel, lane.rest, length).wrapping_add(lane.parent));
            self.taken[at] = length as u32;
        }
        for at in 0..count + AHEAD {
            if at < count {
                self.buckets[at] = TableRoot::follow(words, self.buckets[at], if TOKENS { 65 } else { 60 });
                if TOKENS {
                    // The vector of token lengths may end here.
                    words.prefetch(self.buckets[at] as usize * 4 + 96);
                }
            }
            if let Some(at) = at.checked_sub(AHEAD) {
                let at = at % BATCH;
                self.found[at] =
                    Found::search::<K, TOKENS>(kernel, words, self.buckets[at], list.lanes[at].rest);
                if TOKENS {
                    self.found[at].prefetch_token(words);
                }
            }
        }
        count
    }

    /// Records a route if the leaf has one, and gives the lane as it would go on below the leaf.
    #[inline(always)]
    fn accept<'a>(&mut self, at: usize, lane: Lane<'a>, valid: bool) -> (bool, Lane<'a>) {
        let Found { value, link, .. } = self.found[at];
        let result = &mut self.results[lane.index as usize % BATCH];
        result.0 = select(valid & (value != NONE), value, result.0);
        let rest = &lane.rest[lane.rest.len().min(self.taken[at] as usize)..];
        (valid & (link != NONE) & !rest.is_empty(), Lane { rest, parent: link, index: lane.index })
    }

    #[inline(always)]
    fn flat<'a>(&mut self, flat: &mut Lanes<'a>, exact: &mut Lanes<'a>) {
        for at in 0..self.search::<false>(flat) {
            let (goes_on, lane) = self.accept(at, flat.lanes[at], true);
            flat.push_if(goes_on & (self.found[at].value == NONE), lane);
            exact.push_if(goes_on & (self.found[at].value != NONE), lane);
        }
    }

    #[inline(always)]
    fn exact(&mut self, list: &mut Lanes<'_>) {
        for at in 0..self.search::<true>(list) {
            let lane = list.lanes[at];
            let (goes_on, lane) =
                self.accept(at, lane, self.found[at].matches(self.kernel, self.words, lane.rest));
            list.push_if(goes_on, lane);
        }
    }
}
