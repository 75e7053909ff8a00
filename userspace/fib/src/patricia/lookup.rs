//! The batch lookup. Each stage runs over all names that are still going and prefetches for the
//! next, so the cache misses of different names overlap.

use std::hint::select_unpredictable as select;

use super::Side;
use crate::bucket::{Found, Hasher, NONE, TableRoot, first_component};
use crate::simd::Kernel;
use crate::store::Words;
use crate::view::{BATCH, Match};

/// One published state of a trie.
#[derive(Clone, Copy)]
pub(crate) struct Root {
    pub(super) hasher: Hasher,
    /// The table in which lookups start.
    pub(super) side: Side,
    pub(super) default: u32,
    pub(super) tables: [TableRoot; 2],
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
        for (&rest, index) in names.iter().zip(0..) {
            first.push_if(!rest.is_empty(), Lane { rest, parent: 0, index });
        }
        results.fill(Match(self.default));
        let mut step = Step { kernel, words, root: self, buckets: [0; BATCH], taken: [0; BATCH], results };
        while flat.count > 0 {
            step.flat(&mut flat, &mut exact);
        }
        let mut found = [Found::default(); BATCH];
        while exact.count > 0 {
            step.exact(&mut exact, &mut found);
        }
    }
}

/// Takes every lane one component further.
struct Step<'a, K> {
    kernel: K,
    words: Words<'a>,
    root: &'a Root,
    buckets: [u32; BATCH],
    /// The size of the component that each lane hashed.
    taken: [u32; BATCH],
    results: &'a mut [Match; BATCH],
}

impl<K: Kernel> Step<'_, K> {
    /// Finds the bucket of each lane, and empties the list for those that go on. Returns the count.
    #[inline(always)]
    fn locate(&mut self, side: Side, list: &mut Lanes<'_>) -> usize {
        let count = std::mem::take(&mut list.count).min(BATCH);
        let (hasher, table) = (self.root.hasher, self.root.tables[side as usize]);
        for (at, lane) in list.lanes[..count].iter().enumerate() {
            let length = first_component(lane.rest);
            let home = hasher.hash(self.kernel, lane.rest, length).wrapping_add(lane.parent);
            (self.buckets[at], self.taken[at]) = (table.slot(self.words, home), length as u32);
        }
        for bucket in &mut self.buckets[..count] {
            *bucket = TableRoot::follow(self.words, *bucket, 64);
        }
        count
    }

    /// Records a route if `found` has one, and gives the lane as it would go on below the leaf.
    #[inline(always)]
    fn accept<'a>(&mut self, at: usize, lane: Lane<'a>, found: &Found, valid: bool) -> (bool, Lane<'a>) {
        let result = &mut self.results[lane.index as usize % BATCH];
        result.0 = select(valid & (found.value != NONE), found.value, result.0);
        let rest = lane.rest.get(self.taken[at] as usize..).unwrap_or_default();
        (
            valid & (found.link != NONE) & !rest.is_empty(),
            Lane { rest, parent: found.link, index: lane.index },
        )
    }

    #[inline(always)]
    fn flat<'a>(&mut self, flat: &mut Lanes<'a>, exact: &mut Lanes<'a>) {
        for at in 0..self.locate(Side::Flat, flat) {
            let lane = flat.lanes[at];
            let found = Found::search::<K, false>(self.kernel, self.words, self.buckets[at], lane.rest);
            let (goes_on, lane) = self.accept(at, lane, &found, true);
            flat.push_if(goes_on & (found.value == NONE), lane);
            exact.push_if(goes_on & (found.value != NONE), lane);
        }
    }

    #[inline(always)]
    fn exact(&mut self, list: &mut Lanes<'_>, found: &mut [Found; BATCH]) {
        let count = self.locate(Side::Exact, list);
        for (at, found) in found[..count].iter_mut().enumerate() {
            *found = Found::search::<K, true>(self.kernel, self.words, self.buckets[at], list.lanes[at].rest);
            found.prefetch_token(self.words);
        }
        for (at, found) in found[..count].iter().enumerate() {
            let lane = list.lanes[at];
            let (goes_on, lane) =
                self.accept(at, lane, found, found.matches(self.kernel, self.words, lane.rest));
            list.push_if(goes_on, lane);
        }
    }
}
