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
    places: Vec<Places>,
    ballots: Vec<Ballots>,
    /// The places of ballots that can be used again. Few nodes collect votes at any one time.
    spare: Vec<u32>,
    /// The results of the nodes that have children, end to end.
    results: Vec<Vote>,
    /// That of the node in hand.
    result: Vec<Vote>,
}

/// The place of a node's ballots, or 0 if it has none; the start of its result; and its length.
/// As an array it comes from the allocator already zeroed.
type Places = [u32; 3];

impl Election {
    pub(super) fn new(nodes: u32) -> Self {
        // Untouched capacity costs nothing, while growing would make one slice copy it all.
        let (results, (spare, result)) = (Vec::with_capacity(nodes as usize), Default::default());
        Self {
            places: vec![[0; 3]; nodes as usize],
            ballots: vec![Ballots::default()],
            spare,
            results,
            result,
        }
    }

    /// Takes the result of `node` in hand. A node without one counts as a leaf.
    fn fetch(&mut self, node: u32, choices: &[u32]) {
        self.result.clear();
        match self.places.get(node as usize) {
            Some(&[_, start, length]) if length > 0 => {
                self.result.extend_from_slice(&self.results[start as usize..][..length as usize]);
            }
            _ => self.result.extend(choices.iter().map(|&own| Vote {
                own,
                elected: own,
                saving: ENTRY,
                uniform: true,
            })),
        }
    }

    /// Pass Two for `node`, after all its children. `choices` gives the hops that a node may go to.
    pub(super) fn count<'a>(&mut self, trie: &Trie, node: u32, choices: impl Fn(u32) -> &'a [u32]) {
        let (place, parent) = (self.places[node as usize][0], trie[node].parent);
        if place != 0 {
            let ballots = &mut self.ballots[place as usize];
            ballots.close(choices(node));
            self.places[node as usize] = [0, self.results.len() as u32, ballots.votes.len() as u32];
            self.results.append(&mut ballots.votes);
            ballots.children = 0;
            self.spare.push(place);
        }
        if node == ROOT {
            return;
        }
        self.fetch(node, choices(node));
        let place = &mut self.places[parent as usize][0];
        if *place == 0 {
            *place = self.spare.pop().unwrap_or_else(|| {
                self.ballots.push(Ballots::default());
                self.ballots.len() as u32 - 1
            });
        }
        let ballots = &mut self.ballots[*place as usize];
        ballots.children += 1;
        for &own in choices(parent) {
            if self.result.iter().any(|vote| vote.uniform && vote.own == own) {
                ballots.cast(own, WHICHEVER, ENTRY);
            } else {
                self.result.iter().for_each(|vote| ballots.cast(own, vote.elected, vote.saving));
            }
        }
    }

    /// Pass Three for `node`: where its `#` goes and what it elects, given the same of its parent.
    pub(super) fn elect(&mut self, node: u32, choices: &[u32], (own, elected): (u32, u32)) -> (u32, u32) {
        self.fetch(node, choices);
        let left_to_parent = self.result.iter().find(|vote| vote.uniform && vote.own == own);
        let inherits = self.result.iter().find(|vote| vote.elected == elected);
        let vote = left_to_parent.or(inherits).unwrap_or(&self.result[0]);
        (vote.own, vote.elected)
    }
}
