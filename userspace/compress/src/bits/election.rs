//! The elections of ORTC and EAR: candidates from the leaves up, then representatives from the top down.
//!
//! The siblings that ORTC's first pass would create are never made. Each has its parent's effective
//! hop, and two in a row outvote whatever lies below them.

use super::{Algorithm, BitTable, Node, ROOT};
use crate::{ABSENT, or_inherited};

/// What a node's candidates are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    /// Just the hop in `elected`.
    Solid,
    /// Those of either side.
    Either,
    /// Those that both sides have.
    Both,
}

#[derive(Clone, Default)]
pub(super) struct Scratch {
    /// The nodes in preorder, each with its effective hop.
    order: Vec<(u32, u32)>,
    /// Sets of candidates, each its length and then its hops in order. A hollow node's `elected` is
    /// the place of its set: with ORTC until the end, with EAR until its parent's election.
    sets: Vec<u32>,
    sides: [Vec<u32>; 2],
    /// A question on its way down: a node, its effective hop and the next side to ask.
    asking: Vec<(u32, u32, usize)>,
    pub(super) peak_bytes: usize,
}

/// The candidates of one side of a node: up to two hops, and those of a hollow node.
#[derive(Clone, Copy)]
struct Ballot {
    hops: [u32; 2],
    hollow: u32,
}

impl Ballot {
    fn single(self) -> Option<u32> {
        (self.hollow == ROOT && self.hops[1] == ABSENT).then_some(self.hops[0])
    }
}

fn set_at(sets: &[u32], at: u32) -> &[u32] {
    &sets[at as usize + 1..][..sets[at as usize] as usize]
}

impl<K: AsRef<[u8]> + Clone + Default> BitTable<K> {
    fn is_optimal(&self) -> bool {
        matches!(self.algorithm, Algorithm::Ortc | Algorithm::Ear)
    }

    /// Elects in the subtree of `start`, which inherits `above` from the routes and `inherited` from
    /// the compressed table. Returns the entries below `start`.
    pub(super) fn elect(&mut self, start: u32, above: u32, inherited: u32) -> usize {
        let mut scratch = std::mem::take(&mut self.scratch);
        let mut order = std::mem::take(&mut scratch.order);
        order.clear();
        scratch.sets.clear();
        self.descend(start, above, |node, effective| order.push((node, effective)));
        let mut most_sets = 0;
        for &(node, effective) in order.iter().rev() {
            self.nominate(node, effective, &mut scratch);
            most_sets = most_sets.max(scratch.sets.len());
        }
        self.drop_set(start, &mut scratch);
        self.represent(start, order[0].1, inherited, &mut scratch);
        let mut entries = 0;
        for &(node, effective) in &order {
            for child in self.node(node).children.into_iter().filter(|&child| child != ROOT) {
                if self.node(child).state != State::Solid {
                    let own = or_inherited(self.node(child).original, effective);
                    let inherited = self.inheritance(node, effective, child, own, &mut scratch);
                    self.represent(child, own, inherited, &mut scratch);
                }
            }
            entries += self.cost((node, effective));
        }
        scratch.peak_bytes = scratch.peak_bytes.max(size_of_val(&*order) + 4 * most_sets);
        self.scratch = Scratch { order, ..scratch };
        entries
    }

    /// What the hollow `child`, whose effective hop is `own`, inherits from `node`.
    fn inheritance(&self, node: u32, effective: u32, child: u32, own: u32, scratch: &mut Scratch) -> u32 {
        let elected = self.node(node).elected;
        let reaches = match self.skipped(node, child) {
            0 => true,
            1 => self.node(child).open && (!self.is_optimal() || self.supports(child, own, elected, scratch)),
            _ => false,
        };
        if reaches { elected } else { effective }
    }

    /// Settles a hollow node: it inherits, unless a second election finds a better hop. Without a
    /// second election, it keeps its original route if only that has a supporter.
    fn represent(&mut self, node: u32, effective: u32, inherited: u32, scratch: &mut Scratch) {
        let Node { state, original, elected, .. } = *self.node(node);
        if state == State::Solid {
            return;
        }
        let has_choice = self.is_optimal() || (original != ABSENT && original != inherited);
        self.node_mut(node).elected = match self.algorithm {
            _ if !has_choice || self.supports(node, effective, inherited, scratch) => inherited,
            Algorithm::Ortc => set_at(&scratch.sets, elected)[0],
            Algorithm::Ear => elected,
            _ if self.supports(node, effective, original, scratch) => original,
            _ => inherited,
        };
    }

    #[inline]
    fn ballot(&self, node: u32, effective: u32, side: usize) -> Ballot {
        let number = self.node(node).children[side];
        let child = self.node(number);
        let (hop, hollow) =
            if child.state == State::Solid { (child.elected, ROOT) } else { (ABSENT, number) };
        match (number != ROOT).then(|| self.skipped(node, number)) {
            Some(0) => Ballot { hops: [hop, ABSENT], hollow },
            Some(1) if child.open => Ballot { hops: [effective, hop], hollow },
            _ => Ballot { hops: [effective, ABSENT], hollow: ROOT },
        }
    }

    /// Whether `hop` is a candidate of `node`. EAR finds out by asking the solid nodes below.
    fn supports(&self, node: u32, effective: u32, hop: u32, scratch: &mut Scratch) -> bool {
        if self.node(node).state == State::Solid {
            return self.node(node).elected == hop;
        } else if self.algorithm == Algorithm::Ortc {
            return set_at(&scratch.sets, self.node(node).elected).binary_search(&hop).is_ok();
        }
        let (asking, mut answer) = (&mut scratch.asking, false);
        asking.push((node, effective, 0));
        while let Some((node, effective, side)) = asking.pop() {
            if side == 1 && answer == (self.node(node).state == State::Either) {
                continue;
            }
            asking.extend((side == 0).then_some((node, effective, 1)));
            let Ballot { hops, hollow } = self.ballot(node, effective, side);
            answer = hops.contains(&hop);
            if !answer && hollow != ROOT {
                asking.push((hollow, or_inherited(self.node(hollow).original, effective), 0));
            }
        }
        answer
    }

    /// The first election of `node`, after those of its children.
    #[inline]
    fn nominate(&mut self, node: u32, effective: u32, scratch: &mut Scratch) {
        let children = self.node(node).children;
        let own = |table: &Self, child: u32| or_inherited(table.node(child).original, effective);
        let is_fast = self.algorithm == Algorithm::EarFast;
        let (state, elected) = if children == [ROOT; 2] || (is_fast && children.contains(&ROOT)) {
            (State::Solid, effective)
        } else {
            for child in children.into_iter().filter(|&child| child != ROOT) {
                self.node_mut(child).open = !is_fast
                    && self.skipped(node, child) == 1
                    && !self.supports(child, own(self, child), effective, scratch);
            }
            let ballots = [0, 1].map(|side| self.ballot(node, effective, side));
            let has = |ballot: Ballot, hop: u32, scratch: &mut Scratch| {
                let Ballot { hops, hollow } = ballot;
                hops.contains(&hop)
                    || (hollow != ROOT && self.supports(hollow, own(self, hollow), hop, scratch))
            };
            match (ballots[0].single(), ballots[1].single()) {
                (Some(hop), _) if has(ballots[1], hop, scratch) => (State::Solid, hop),
                (None, Some(hop)) if has(ballots[0], hop, scratch) => (State::Solid, hop),
                _ if self.is_optimal() => return self.merge(node, ballots, scratch),
                _ => (State::Either, ABSENT),
            }
        };
        self.drop_sets_below(node, scratch);
        (self.node_mut(node).state, self.node_mut(node).elected) = (state, elected);
    }

    #[inline]
    fn drop_sets_below(&mut self, node: u32, scratch: &mut Scratch) {
        let children = self.node(node).children.into_iter();
        children.filter(|&child| child != ROOT).for_each(|child| self.drop_set(child, scratch));
    }

    /// With EAR, replaces the set of a hollow node, which is the last set, by one of its hops.
    #[inline]
    fn drop_set(&mut self, node: u32, scratch: &mut Scratch) {
        if self.algorithm == Algorithm::Ear && self.node(node).state != State::Solid {
            let at = self.node(node).elected as usize;
            self.node_mut(node).elected = scratch.sets[at + 1];
            scratch.sets.truncate(at);
        }
    }

    /// Gives `node` the candidates that both sides have, or if there are none, all.
    fn merge(&mut self, node: u32, ballots: [Ballot; 2], scratch: &mut Scratch) {
        for (side, Ballot { hops, hollow }) in scratch.sides.iter_mut().zip(ballots) {
            side.clear();
            if hollow != ROOT {
                side.extend_from_slice(set_at(&scratch.sets, self.node(hollow).elected));
            }
            for hop in hops.into_iter().filter(|&hop| hop != ABSENT) {
                side.insert(side.partition_point(|&other| other < hop), hop);
            }
        }
        self.drop_sets_below(node, scratch);
        let (Scratch { sets, sides: [left, right], .. }, mut state) = (scratch, State::Both);
        let at = sets.len();
        sets.push(0);
        sets.extend(left.iter().filter(|hop| right.binary_search(hop).is_ok()));
        if sets.len() == at + 1 {
            sets.extend(left.iter().chain(&*right));
            sets[at + 1..].sort();
            state = State::Either;
        }
        sets[at] = (sets.len() - at - 1) as u32;
        let node = self.node_mut(node);
        (node.state, node.elected) = (state, at as u32);
        if sets[at] == 1 {
            (node.state, node.elected) = (State::Solid, sets[at + 1]);
            sets.truncate(at);
        }
    }
}
