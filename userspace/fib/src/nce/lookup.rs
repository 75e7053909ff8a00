//! The batch lookup. The paper's parallel encoders are stages here: each runs over all names that
//! are still going and prefetches for the next.

use std::hint::select_unpredictable as select;

use super::{Target, transitions};
use crate::bucket::{Found, Hasher, NONE, TableRoot, first_component};
use crate::simd::Kernel;
use crate::store::{DirectoryRoot, Words};
use crate::view::{BATCH, Match};

/// One published state of a trie.
#[derive(Clone, Copy)]
pub(crate) struct Root {
    pub(super) hasher: Hasher,
    pub(super) dictionary: TableRoot,
    pub(super) levels: u32,
    pub(super) transitions: TableRoot,
    pub(super) base: DirectoryRoot,
}

/// A name on its way down.
#[derive(Clone, Copy, Default)]
struct Lane<'a> {
    rest: &'a [u8],
    state: u32,
    /// The name's place in the batch.
    index: u32,
    /// The size of the current component.
    taken: u32,
    /// The word that the last stage prefetched.
    at: u32,
    entry: Found,
}

impl Root {
    /// `names` has at most [`BATCH`] entries.
    #[inline(always)]
    pub(crate) fn lookup<K: Kernel>(
        &self,
        kernel: K,
        words: Words<'_>,
        names: &[&[u8]],
        results: &mut [Match; BATCH],
    ) {
        let mut lanes = [Lane::default(); BATCH];
        lanes
            .iter_mut()
            .zip(names)
            .zip(0..)
            .for_each(|((lane, rest), index)| (lane.rest, lane.index) = (rest, index));
        let mut best = [Target::state(0, true); BATCH];
        let (mut count, mut level) = (names.len().min(BATCH), 0);
        while count > 0 && level < self.levels {
            self.encode(kernel, words, level, &mut lanes[..count]);
            count = Self::advance(kernel, words, &mut lanes[..count], &mut best);
            level += 1;
        }
        // The value of a route that has others below it is in the base array.
        let (mut states, mut count) = ([(0, 0); BATCH], 0);
        for (index, target) in best.iter().enumerate().take(names.len()) {
            results[index] = Match(target.number());
            states[count % BATCH] = (index, target.number());
            count += usize::from(target.is_state());
        }
        for &(index, state) in states.iter().take(count) {
            results[index % BATCH] = Match(self.base.get(words, state).wrapping_sub(1));
        }
    }

    /// Finds each lane's dictionary entry, and the array that would hold its transition.
    #[inline(always)]
    fn encode<K: Kernel>(&self, kernel: K, words: Words<'_>, level: u32, lanes: &mut [Lane<'_>]) {
        let Self { hasher, dictionary, transitions, .. } = *self;
        for lane in lanes.iter_mut() {
            let length = first_component(lane.rest);
            lane.taken = length as u32;
            lane.at = dictionary.slot(words, hasher.hash(kernel, lane.rest, length).wrapping_add(level));
        }
        lanes.iter_mut().for_each(|lane| lane.at = TableRoot::follow(words, lane.at, 65));
        for lane in lanes.iter_mut() {
            lane.entry = Found::search::<K, true>(kernel, words, lane.at, lane.rest);
            lane.entry.prefetch_token(words);
            lane.at = transitions.slot(words, hasher.hash_number(lane.entry.value).wrapping_add(lane.state));
        }
        lanes.iter_mut().for_each(|lane| lane.at = TableRoot::follow(words, lane.at, 24));
    }

    /// Takes the transitions, moves the lanes that go on to the front, and counts them.
    #[inline(always)]
    fn advance<K: Kernel>(
        kernel: K,
        words: Words<'_>,
        lanes: &mut [Lane<'_>],
        best: &mut [Target; BATCH],
    ) -> usize {
        let mut count = 0;
        for at in 0..lanes.len() {
            let Lane { rest, state, index, taken, at: array, entry } = lanes[at];
            let belongs = (entry.link == NONE) | (entry.link == state);
            let valid = entry.matches(kernel, words, rest) & belongs & (entry.value != NONE);
            let target = Target(select(valid, transitions::search(kernel, words, array, entry.value).0, 0));
            let best = &mut best[index as usize % BATCH];
            *best = select(target.is_routed(), target, *best);
            let rest = rest.get(taken as usize..).unwrap_or_default();
            if let Some(lane) = lanes.get_mut(count) {
                (lane.rest, lane.state, lane.index) = (rest, target.number(), index);
            }
            count += usize::from(target.is_state() & !rest.is_empty());
        }
        count
    }
}
