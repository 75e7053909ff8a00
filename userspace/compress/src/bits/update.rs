//! Incremental updates, which stay within the subtree of the route and the two nodes above it.

use super::election::State;
use super::{BitTable, Node, ROOT, bit, common};
use crate::{ABSENT, or_inherited};

impl<K: AsRef<[u8]> + Clone + Default> BitTable<K> {
    /// Inserts, changes or, with `None`, deletes a route, and returns its next hop until now. Only if
    /// that sends some address elsewhere is the route's subtree compressed again.
    ///
    /// # Panics
    /// If `hop` is above [`MAX_HOP`](crate::MAX_HOP) and not [`DROP`](crate::DROP).
    pub fn set(&mut self, key: &K, bits: u32, hop: Option<u32>) -> Option<u32> {
        let last = self.walk(key.as_ref(), bits);
        if self.node(last.0).bits < bits {
            hop?;
            let (before, depth) = (self.cost(last), self.path.len());
            self.grow(key, bits);
            let after: usize = self.path[depth - 1..].iter().map(|&step| self.cost(step)).sum();
            self.entries = self.entries + after - before;
        }
        let (node, effective) = self.path.pop().expect("the path has the root");
        let parent = self.path.last().copied();
        let above = parent.map_or(self.top.hop, |(_, effective)| effective);
        let old = self.replace(node, hop);
        let new = or_inherited(self.node(node).original, above);
        if new != effective {
            // The entries that will go are those of the hop as it was.
            let original = std::mem::replace(&mut self.node_mut(node).original, ABSENT);
            let mut before = parent.map_or(0, |parent| self.cost(parent));
            self.descend(node, effective, |node, effective| before += self.cost((node, effective)));
            self.node_mut(node).original = original;
            let next_to = parent.filter(|&(parent, _)| self.skipped(parent, node) == 0);
            let inherited = next_to.map_or(above, |(parent, _)| self.node(parent).elected);
            let after = self.elect(node, above, inherited) + parent.map_or(0, |parent| self.cost(parent));
            self.entries = self.entries + after - before;
        }
        self.path.push((node, new));
        self.shrink();
        (self.path.len().saturating_sub(3)..self.path.len()).rev().for_each(|depth| self.settle(depth));
        old
    }

    /// Fills `path` with the nodes whose prefixes the given one starts with, and returns the last.
    fn walk(&mut self, key: &[u8], bits: u32) -> (u32, u32) {
        self.path.clear();
        let (mut next, mut step) = (Some(ROOT), (ROOT, self.top.hop));
        while let Some(node) = next {
            step = (node, or_inherited(self.node(node).original, step.1));
            self.path.push(step);
            next = self.towards(node, key, bits);
        }
        step
    }

    /// The node of a prefix, which is made if need be. The entries are not counted.
    pub(super) fn open(&mut self, key: &K, bits: u32) -> u32 {
        let last = self.walk(key.as_ref(), bits).0;
        if self.node(last).bits < bits { self.grow(key, bits) } else { last }
    }

    pub(super) fn allocate(&mut self, key: K, bits: u32, elected: u32) -> u32 {
        let node = Node {
            key,
            bits,
            children: [ROOT; 2],
            original: ABSENT,
            elected,
            state: State::Solid,
            open: false,
        };
        let Some(number) = self.free.pop() else {
            self.nodes.push(node);
            return self.nodes.len() as u32 - 1;
        };
        *self.node_mut(number) = node;
        number
    }

    /// Extends `path` to a new node for the prefix, with a fork before it if one is needed.
    fn grow(&mut self, key: &K, bits: u32) -> u32 {
        loop {
            let (last, effective) = self.path[self.path.len() - 1];
            let from = self.node(last).bits;
            if from == bits {
                return last;
            }
            let side = bit(key.as_ref(), from);
            let below = self.node(last).children[side];
            let other = self.node(below);
            let length = if below == ROOT {
                bits
            } else {
                common(key.as_ref(), other.key.as_ref(), from, bits.min(other.bits))
            };
            let other_side = bit(other.key.as_ref(), length);
            let node = self.allocate(key.clone(), length, effective);
            self.node_mut(node).children[other_side] = below;
            self.node_mut(last).children[side] = node;
            self.path.push((node, effective));
        }
    }

    /// Removes nodes from the end of `path` for as long as they have no route and are no fork.
    fn shrink(&mut self) {
        while let [.., parent, last] = self.path[..]
            && let Node { original: ABSENT, children: [only, ROOT] | [ROOT, only], .. } = *self.node(last.0)
        {
            let before = self.cost(parent) + self.cost(last);
            let children = &mut self.node_mut(parent.0).children;
            children[usize::from(children[1] == last.0)] = only;
            self.entries = self.entries + self.cost(parent) - before;
            self.node_mut(last.0).key = K::default();
            self.free.push(last.0);
            self.path.pop();
        }
    }

    /// Lets the node at `depth` of `path` take a neighbour's hop if that saves an entry.
    fn settle(&mut self, depth: usize) {
        let (step @ (node, effective), parent) = (self.path[depth], self.path[..depth].last().copied());
        let above = |table: &Self| match parent {
            Some(parent) => table.cost(parent),
            None => usize::from(table.node(ROOT).elected != table.top.hop),
        };
        let [left, right] = self.node(node).children;
        let neighbours = [node, left, right, parent.map_or(ROOT, |(parent, _)| parent)];
        let hops = neighbours.map(|node| self.node(node).elected);
        let counted = |table: &Self| table.cost(step) + parent.map_or(0, |parent| table.cost(parent));
        let before = counted(self);
        let mut best = (self.cost(step) + above(self), hops[0]);
        for hop in hops.into_iter().chain([effective]).filter(|&hop| hop != hops[0]) {
            self.node_mut(node).elected = hop;
            let cost = self.cost(step) + above(self);
            best = if cost < best.0 { (cost, hop) } else { best };
        }
        self.node_mut(node).elected = best.1;
        self.entries = self.entries + counted(self) - before;
    }
}
