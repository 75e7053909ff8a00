//! Running an election over the whole trie, at once or in slices.

use std::slice::from_ref;

use super::election::Election;
use super::trie::ROOT;
use super::{Consert, Sink};
use crate::{ABSENT, DROP, PORT};

#[derive(Clone, Copy, PartialEq)]
enum Pass {
    Count,
    Elect,
    /// A set S_v takes new members only when those of the hop elected before have all left.
    Enrol,
}

/// A full recompression that is under way.
pub(crate) struct Recompression {
    election: Election,
    pass: Pass,
    /// How many nodes the pass has visited, of how many.
    done: u32,
    nodes: u32,
}

impl Consert {
    /// Makes the table as small as it can be, with as few `#` as that size allows.
    pub fn compress(&mut self) {
        let mut run = self.begin();
        while !self.advance(&mut run, u32::MAX, &mut ()) {}
    }

    pub(crate) fn begin(&self) -> Recompression {
        let nodes = self.trie.limit();
        Recompression { election: Election::new(nodes), pass: Pass::Count, done: 0, nodes }
    }

    /// Visits at most `nodes` nodes. Returns whether the recompression is complete.
    pub(crate) fn advance(&mut self, run: &mut Recompression, nodes: u32, sink: &mut impl Sink) -> bool {
        let end = run.done.saturating_add(nodes).min(run.nodes);
        for step in std::mem::replace(&mut run.done, end)..end {
            let node = if run.pass == Pass::Count { run.nodes - 1 - step } else { step };
            let trie = &self.trie;
            if !trie[node].is_used() {
                continue;
            }
            if run.pass == Pass::Count {
                run.election.count(trie, node, |node| from_ref(&trie[node].effective));
                continue;
            }
            if run.pass == Pass::Elect {
                self.trie[node].elected =
                    run.election.elect(node, &[trie[node].effective], self.above(node)).1;
            }
            self.recount(node, sink);
        }
        if end == run.nodes {
            run.pass = match run.pass {
                Pass::Count => Pass::Elect,
                Pass::Elect if sink.shares() => Pass::Enrol,
                _ => return true,
            };
            // Nodes that were added meanwhile must learn what their parents have elected.
            (run.done, run.nodes) = (0, self.trie.limit());
        }
        false
    }

    /// Compresses a table in which each next hop stands for the set `sets[hop]`, and any one member
    /// of a set will do. The routes of the result have the members that were chosen.
    ///
    /// # Panics
    /// If a route's set is missing or empty.
    pub fn compress_to_any(mut self, sets: &[Vec<u32>]) -> Self {
        let nodes: Vec<_> = (0..self.trie.limit()).filter(|&node| self.trie[node].is_used()).collect();
        let members = |set| match set {
            DROP => &[DROP][..],
            PORT => &[PORT],
            _ => &sets[set as usize],
        };
        let mut election = Election::new(self.trie.limit());
        for &node in nodes.iter().rev() {
            election.count(&self.trie, node, |node| members(self.trie[node].effective));
        }
        for &number in &nodes {
            let above = self.above(number);
            let node = &mut self.trie[number];
            (node.effective, node.elected) = election.elect(number, members(node.effective), above);
            if node.original != ABSENT || node.effective != above.0 {
                self.routes += usize::from(node.original == ABSENT);
                node.original = node.effective;
            }
            (node.kept, node.kept_children, node.entries) = (false, 0, 0);
        }
        // Counting from the leaves up finds each node's children settled, and so keeps what it elected.
        self.entries = 0;
        for &number in nodes.iter().rev() {
            let (node, above) = (&self.trie[number], self.above(number).0);
            if number != ROOT && (node.kept_children > 0 || node.effective != above) {
                let parent = node.parent;
                self.trie[number].kept = true;
                self.trie[parent].kept_children += 1;
            }
            self.recount(number, &mut ());
        }
        if self.top.port != ABSENT {
            self.top.port = members(self.top.port)[0];
        }
        self
    }
}
