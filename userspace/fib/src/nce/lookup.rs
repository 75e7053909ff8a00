//! The batch lookup. The paper's parallel encoders are stages here: each runs over all names that
//! are still going and prefetches for the next.

use std::hint::select_unpredictable as select;

use super::{Target, transitions};
use crate::bucket::{Found, Hasher, NONE, TableRoot, first_component};
use crate::shortcuts::{ShortcutRoot, Start};
use crate::simd::Kernel;
use crate::store::{DirectoryRoot, Words};
use crate::view::{AHEAD, BATCH, Match};

/// One published state of a trie.
#[derive(Clone, Copy)]
pub(crate) struct Root {
    pub(super) hasher: Hasher,
    pub(super) dictionary: TableRoot,
    pub(super) shortcuts: ShortcutRoot,
    pub(super) transitions: TableRoot,
    pub(super) base: DirectoryRoot,
    pub(super) elected: Option<DirectoryRoot>,
}

/// In a state's id as a lookup's result: the state's elected value is meant, not its route's.
const ELECTED: u32 = 1 << 29;

/// A name on its way down.
#[derive(Clone, Copy, Default)]
struct Lane<'a> {
    rest: &'a [u8],
    state: u32,
    /// The name's place in the batch.
    index: u16,
    level: u16,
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
        match self.elected {
            None => self.walk::<K, false>(kernel, words, names, results),
            Some(_) => self.walk::<K, true>(kernel, words, names, results),
        }
    }

    #[inline(always)]
    fn walk<K: Kernel, const MEMBERS: bool>(
        &self,
        kernel: K,
        words: Words<'_>,
        names: &[&[u8]],
        results: &mut [Match; BATCH],
    ) {
        let (mut lanes, mut count) = ([Lane::default(); BATCH], names.len());
        self.shortcuts.walk(
            words,
            names,
            #[inline(always)]
            |at, Start { rest, parent, depth }| {
                let lane = &mut lanes[at % BATCH];
                (lane.rest, lane.state, lane.index, lane.level) = (rest, parent, at as u16, depth);
            },
        );
        let mut best = [Target::state(0, true); BATCH];
        while count > 0 {
            self.encode(kernel, words, &mut lanes[..count.min(BATCH)]);
            count = Self::advance::<K, MEMBERS>(kernel, words, &mut lanes[..count.min(BATCH)], &mut best);
        }
        // The value of a route that has others below it is in the base array.
        let (mut states, mut count) = ([(0, 0); BATCH], 0);
        for (index, target) in best.iter().enumerate().take(names.len()) {
            results[index] = Match(target.number());
            states[count % BATCH] = (index, target.number());
            count += usize::from(target.is_state());
        }
        for &(index, state) in states.iter().take(count) {
            let is_member = MEMBERS && state & ELECTED != 0;
            let values = select(is_member, self.elected.unwrap_or_default(), self.base);
            let value = values.get(words, if MEMBERS { state & !ELECTED } else { state });
            results[index % BATCH] = Match(value.wrapping_sub(u32::from(!is_member)));
        }
    }

    /// Finds each lane's dictionary entry, and the slot of the array that would hold its transition.
    #[inline(always)]
    fn encode<K: Kernel>(&self, kernel: K, words: Words<'_>, lanes: &mut [Lane<'_>]) {
        let Self { hasher, dictionary, transitions, .. } = *self;
        for lane in lanes.iter_mut() {
            let length = first_component(lane.rest);
            lane.taken = length as u32;
            lane.at = dictionary
                .slot(words, hasher.hash(kernel, lane.rest, length).wrapping_add(lane.level.into()));
        }
        for at in 0..lanes.len() + AHEAD {
            if let Some(lane) = lanes.get_mut(at) {
                lane.at = TableRoot::follow(words, lane.at, 65);
                // Most leaves have a link, which puts it past the bytes that the search starts with.
                words.prefetch(lane.at as usize * 4 + 128);
            }
            if let Some(lane) = lanes.get_mut(at.wrapping_sub(AHEAD)) {
                lane.entry = Found::search::<K, true>(kernel, words, lane.at, lane.rest);
                let home = transitions::offset(&hasher, lane.entry.value).wrapping_add(lane.state);
                lane.at = transitions.slot(words, home);
            }
        }
    }

    /// Takes the transitions, moves the lanes that go on to the front, and counts them.
    #[inline(always)]
    fn advance<K: Kernel, const MEMBERS: bool>(
        kernel: K,
        words: Words<'_>,
        lanes: &mut [Lane<'_>],
        best: &mut [Target; BATCH],
    ) -> usize {
        let mut count = 0;
        for at in 0..lanes.len() + AHEAD {
            if let Some(lane) = lanes.get_mut(at) {
                // The search loads a whole vector of codes.
                lane.at = TableRoot::follow(words, lane.at, 36);
                lane.entry.prefetch_token(words);
            }
            let Some(&Lane { rest, state, index, level, taken, at: array, entry }) =
                lanes.get(at.wrapping_sub(AHEAD))
            else {
                continue;
            };
            let belongs = (entry.link == NONE) | (entry.link == state);
            let valid = entry.matches(kernel, words, rest) & belongs & (entry.value != NONE);
            let target = transitions::search::<K, MEMBERS>(kernel, words, array, entry.value);
            let target = Target(select(valid, target.0, 0));
            let found =
                select(MEMBERS && target == Target::MEMBER, Target::state(state | ELECTED, true), target);
            let best = &mut best[usize::from(index) % BATCH];
            *best = select(target.is_routed(), found, *best);
            let rest = &rest[rest.len().min(taken as usize)..];
            if let Some(lane) = lanes.get_mut(count) {
                (lane.rest, lane.state, lane.index, lane.level) =
                    (rest, target.number(), index, level.wrapping_add(1));
            }
            count += usize::from(target.is_state() & !rest.is_empty());
        }
        count
    }
}
