//! CONSERT's three passes.
//!
//! Pass One is implicit: a node's `effective` hop is its `#` child. Pass Two counts votes from the
//! leaves up, and Pass Three elects from the root down. Two things go beyond the paper. A subtree that
//! forwards all like its parent's `#` is left to that `#`, and so neither votes nor enters S_v. And
//! a vote is a weight in which an entry outweighs any number of `#`, so that of the smallest tables
//! the one with the fewest `#` wins.

use super::trie::{ROOT, Trie};
use crate::ABSENT;

/// What an entry costs. A `#` costs one more.
const ENTRY: u64 = 1 << 32;
/// As a vote's elected hop: whichever is elected.
const WHICHEVER: u32 = ABSENT;

/// What is saved below a node if its `#` goes to `own` and it elects `elected`.
#[derive(Clone, Copy)]
struct Vote {
    own: u32,
    elected: u32,
    saving: u64,
    /// In a result: the whole subtree can go to `own`.
    uniform: bool,
}

/// First the votes of a node's children. Then the result: the hops that are worth inheriting, best first.
#[derive(Default)]
struct Ballots {
    votes: Vec<Vote>,
    children: u32,
}

impl Ballots {
    fn cast(&mut self, own: u32, elected: u32, saving: u64) {
        // Adding up before growing keeps a wide node's list as short as its hops are few.
        if self.votes.len() == self.votes.capacity() && self.votes.len() >= 64 {
            self.add_up();
            self.votes.reserve(self.votes.len());
        }
        self.votes.push(Vote { own, elected, saving, uniform: false });
    }

    fn add_up(&mut self) {
        self.votes
            .sort_unstable_by_key(|vote| u64::from(vote.own) << 32 | u64::from(vote.elected ^ WHICHEVER));
        self.votes.dedup_by(|later, first| {
            let same = (later.own, later.elected) == (first.own, first.elected);
            first.saving += if same { later.saving } else { 0 };
            same
        });
    }

    /// Pass Two for a node whose `#` may go to any of `choices`.
    fn close(&mut self, choices: &[u32]) {
        choices.iter().for_each(|&own| self.cast(own, own, ENTRY + 1));
        self.add_up();
        for votes in self.votes.chunk_by_mut(|one, other| one.own == other.own) {
            let dropped = if votes[0].elected == WHICHEVER { votes[0].saving } else { 0 };
            for vote in votes {
                vote.saving += dropped;
                vote.uniform = vote.own == vote.elected && dropped == u64::from(self.children) * ENTRY;
            }
        }
        self.votes.retain(|vote| vote.elected != WHICHEVER);
        if choices.len() > 1 {
            self.votes.sort_unstable_by_key(|vote| (vote.elected, !vote.saving));
            self.votes.dedup_by_key(|vote| vote.elected);
        }
        // Inheriting a hop is worth what it saves against an entry for the best one.
        self.votes.sort_unstable_by_key(|vote| !vote.saving);
        let best = self.votes[0].saving;
        self.votes.retain_mut(|vote| {
            vote.saving = (vote.saving + ENTRY).saturating_sub(best);
            vote.saving > 0
        });
    }
}

/// An election that can pause. The trie may change meanwhile: the result is then no longer the
/// smallest, but forwarding is right whatever is elected.
pub(super) struct Election {
    /// For each node, its place in `ballots` plus one.
    places: Vec<u32>,
    ballots: Vec<Ballots>,
    leaf: Vec<Vote>,
}

impl Election {
    pub(super) fn new(nodes: u32) -> Self {
        Self { places: vec![0; nodes as usize], ballots: Vec::new(), leaf: Vec::new() }
    }

    /// Takes the ballots of `node`, or those of a leaf.
    fn take(&mut self, node: u32, choices: &[u32], is_closed: bool) -> Vec<Vote> {
        let Some(place) = self.places.get(node as usize).and_then(|place| place.checked_sub(1)) else {
            self.leaf.clear();
            self.leaf.extend(choices.iter().map(|&own| Vote {
                own,
                elected: own,
                saving: ENTRY,
                uniform: true,
            }));
            return std::mem::take(&mut self.leaf);
        };
        let ballots = &mut self.ballots[place as usize];
        if !is_closed {
            ballots.close(choices);
        }
        std::mem::take(&mut ballots.votes)
    }

    /// Pass Two for `node`, after all its children. `choices` gives the hops that a node may go to.
    pub(super) fn count<'a>(&mut self, trie: &Trie, node: u32, choices: impl Fn(u32) -> &'a [u32]) {
        let (result, parent) = (self.take(node, choices(node), false), trie[node].parent);
        if node != ROOT {
            if self.places[parent as usize] == 0 {
                self.ballots.push(Ballots::default());
                self.places[parent as usize] = self.ballots.len() as u32;
            }
            let ballots = &mut self.ballots[self.places[parent as usize] as usize - 1];
            ballots.children += 1;
            for &own in choices(parent) {
                if result.iter().any(|vote| vote.uniform && vote.own == own) {
                    ballots.cast(own, WHICHEVER, ENTRY);
                } else {
                    result.iter().for_each(|vote| ballots.cast(own, vote.elected, vote.saving));
                }
            }
        }
        match self.places[node as usize] {
            0 => self.leaf = result,
            place => self.ballots[place as usize - 1].votes = result,
        }
    }

    /// Pass Three for `node`: where its `#` goes and what it elects, given the same of its parent.
    pub(super) fn elect(&mut self, node: u32, choices: &[u32], (own, elected): (u32, u32)) -> (u32, u32) {
        let result = self.take(node, choices, true);
        let left_to_parent = result.iter().find(|vote| vote.uniform && vote.own == own);
        let vote =
            *left_to_parent.or(result.iter().find(|vote| vote.elected == elected)).unwrap_or(&result[0]);
        self.leaf = result;
        (vote.own, vote.elected)
    }
}
