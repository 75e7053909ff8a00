//! Bit prefixes in a path-compressed binary trie.
//!
//! As in EAR each node keeps its original hop beside the elected one. The compressed table follows from
//! the two, edge by edge, and forwards correctly whatever is elected: see [`Edge`]. The algorithms
//! differ only in how they elect.

mod election;
mod update;

use crate::{ABSENT, DefaultRoute, PORT, Top, given, or_inherited};

/// The root. As a child it means none.
const ROOT: u32 = 0;

/// How a [`BitTable`] is compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Optimal. It keeps the set of candidates of each node from one pass to the next.
    Ortc,
    /// Optimal. A node whose election fails keeps no set: its second election asks the nodes below.
    Ear,
    /// An election succeeds only if one side has a single candidate, and there is no second one.
    EarSlow,
    /// Like `EarSlow`, but a missing sibling always wins, so elections stay within the original nodes.
    EarFast,
}

#[derive(Clone)]
struct Node<K> {
    /// Any key that starts with the node's prefix.
    key: K,
    bits: u32,
    children: [u32; 2],
    /// The route as it was given, or [`ABSENT`].
    original: u32,
    elected: u32,
    state: election::State,
    /// During an election: the node's one skipped ancestor has no single candidate either.
    open: bool,
}

/// Bit `at` of `key`, which goes on with zeros.
#[inline]
fn bit(key: &[u8], at: u32) -> usize {
    key.get(at as usize / 8).map_or(0, |byte| usize::from(byte >> (7 - at % 8) & 1))
}

/// How many of the first `limit` bits are the same, given that the first `known` are.
#[inline]
fn common(one: &[u8], other: &[u8], known: u32, limit: u32) -> u32 {
    let byte = |key: &[u8], at: u32| key.get(at as usize).copied().unwrap_or(0);
    let mut bytes = (known / 8..limit.div_ceil(8)).map(|at| (at, byte(one, at) ^ byte(other, at)));
    bytes
        .find(|&(_, differing)| differing != 0)
        .map_or(limit, |(at, differing)| limit.min(8 * at + differing.leading_zeros()))
}

/// The entries on the way from a node to one of its children.
#[derive(Clone, Copy, Default)]
struct Edge {
    /// The node's effective hop, one bit below the node, for the space that has no node.
    top: bool,
    /// The same hop at the child's sibling instead, so that the child can inherit.
    sibling: bool,
    /// The child's elected hop.
    child: bool,
}

/// Routes on bit prefixes and their compressed table, which is right after every update.
///
/// `K` holds a prefix's bits, the highest first: `[u8; 4]` for IPv4, `[u8; 16]` for IPv6, `Arc<[u8]>`
/// for names on the wire.
///
/// ```
/// use nfx_compress::{Algorithm, BitTable, DROP, DefaultRoute};
///
/// let routes = [([10, 0, 0, 0], 24, 7), ([10, 0, 1, 0], 24, 7)];
/// let table = BitTable::new(Algorithm::Ortc, DefaultRoute::Merged, routes);
/// assert_eq!((table.entries(), table.lookup(&[10, 0, 1, 9]), table.lookup(&[10, 0, 2, 9])), (1, 7, DROP));
/// ```
#[derive(Clone)]
pub struct BitTable<K> {
    algorithm: Algorithm,
    nodes: Vec<Node<K>>,
    free: Vec<u32>,
    top: Top,
    routes: usize,
    /// Without that of the root.
    entries: usize,
    scratch: election::Scratch,
    /// The nodes above the one being updated, each with its effective hop.
    path: Vec<(u32, u32)>,
}

impl<K: AsRef<[u8]> + Clone + Default> BitTable<K> {
    /// Compresses `routes`, each a key, its length in bits and a next hop. Of equal prefixes the last counts.
    ///
    /// # Panics
    /// If a hop is above [`MAX_HOP`](crate::MAX_HOP) and not [`DROP`](crate::DROP).
    pub fn new(
        algorithm: Algorithm,
        default: DefaultRoute,
        routes: impl IntoIterator<Item = (K, u32, u32)>,
    ) -> Self {
        let (top, (nodes, free, scratch, path)) = (Top::new(default), Default::default());
        let mut table = Self { algorithm, nodes, free, top, routes: 0, entries: 0, scratch, path };
        table.allocate(K::default(), 0, top.hop);
        for (key, bits, hop) in routes {
            let node = table.open(&key, bits);
            table.replace(node, Some(hop));
        }
        table.compress();
        table
    }

    /// Compresses the whole table again.
    pub fn compress(&mut self) {
        self.entries = self.elect(ROOT, self.top.hop, self.top.hop);
    }

    /// The number of routes as they were given.
    pub fn routes(&self) -> usize {
        self.routes
    }

    /// The size of the compressed table. Holes count, but a default route that drops does not.
    pub fn entries(&self) -> usize {
        self.entries + usize::from(self.top.has_entry(self.node(ROOT).elected))
    }

    /// The memory of the trie and of the largest election so far.
    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.nodes) + self.scratch.peak_bytes
    }

    fn node(&self, node: u32) -> &Node<K> {
        &self.nodes[node as usize]
    }

    fn node_mut(&mut self, node: u32) -> &mut Node<K> {
        &mut self.nodes[node as usize]
    }

    /// How many bits lie between `node` and `child` besides the one that leads there.
    fn skipped(&self, node: u32, child: u32) -> u32 {
        self.node(child).bits - self.node(node).bits - 1
    }

    /// The child of `node` whose prefix `key` starts with, if it has at most `bits` bits.
    #[inline]
    fn towards(&self, node: u32, key: &[u8], bits: u32) -> Option<u32> {
        let from = self.node(node).bits;
        let number = self.node(node).children[bit(key, from)];
        let child = self.node(number);
        (number != ROOT
            && child.bits <= bits
            && common(key, child.key.as_ref(), from, child.bits) == child.bits)
            .then_some(number)
    }

    /// The next hop of `key`, which counts as padded with zeros, or [`DROP`](crate::DROP).
    pub fn lookup(&self, key: &[u8]) -> u32 {
        let path = std::iter::successors(Some(ROOT), |&node| self.towards(node, key, u32::MAX));
        self.top.resolve(path.fold(self.top.hop, |hop, node| or_inherited(self.node(node).original, hop)))
    }

    /// Sets the original hop of `node` alone, and returns the one before.
    fn replace(&mut self, node: u32, hop: Option<u32>) -> Option<u32> {
        let is_port = node == ROOT && self.top.hop == PORT;
        let place = if is_port { &mut self.top.port } else { &mut self.node_mut(node).original };
        let old = std::mem::replace(place, crate::stored(hop));
        self.routes = self.routes + usize::from(hop.is_some()) - usize::from(old != ABSENT);
        given(old)
    }

    #[inline]
    fn edge(&self, node: u32, effective: u32, side: usize) -> Edge {
        let (elected, child) = (self.node(node).elected, self.node(node).children[side]);
        if child == ROOT {
            return Edge { top: elected != effective, ..Edge::default() };
        }
        let below = self.node(child).elected;
        match self.skipped(node, child) {
            0 => Edge { child: below != elected, ..Edge::default() },
            1 if below == elected => Edge { sibling: elected != effective, ..Edge::default() },
            _ => Edge { top: elected != effective, sibling: false, child: below != effective },
        }
    }

    /// The entries on both edges that leave `node`.
    #[inline]
    fn cost(&self, (node, effective): (u32, u32)) -> usize {
        let count = |edge: Edge| usize::from(edge.top | edge.sibling) + usize::from(edge.child);
        count(self.edge(node, effective, 0)) + count(self.edge(node, effective, 1))
    }

    /// Visits `start` and the nodes below it in preorder, each with its effective hop.
    fn descend(&self, start: u32, above: u32, mut visit: impl FnMut(u32, u32)) {
        let (mut next, mut pending) = (Some((start, above)), Vec::new());
        while let Some((node, above)) = next {
            let effective = or_inherited(self.node(node).original, above);
            visit(node, effective);
            next = match self.node(node).children {
                [ROOT, ROOT] => pending.pop(),
                [only, ROOT] | [ROOT, only] => Some((only, effective)),
                [left, right] => {
                    pending.push((right, effective));
                    Some((left, effective))
                }
            };
        }
    }

    /// Visits the compressed table: a prefix's bytes, its length in bits and its next hop.
    pub fn for_each_entry(&self, mut visit: impl FnMut(&[u8], u32, u32)) {
        let mut bytes = Vec::new();
        // The first `bits` bits of the key of `node`, the last of which is `last`.
        let mut emit = |node: u32, bits: u32, last: usize, hop: u32| {
            bytes.clear();
            let key = self.node(node).key.as_ref().iter().copied().chain(std::iter::repeat(0));
            bytes.extend(key.take(bits.div_ceil(8) as usize));
            if let Some(byte) = bytes.last_mut() {
                let spare = bits.wrapping_neg() % 8;
                *byte = (*byte >> spare & !1 | last as u8) << spare;
            }
            visit(&bytes, bits, self.top.resolve(hop));
        };
        if self.top.has_entry(self.node(ROOT).elected) {
            emit(ROOT, 0, 0, self.node(ROOT).elected);
        }
        self.descend(ROOT, self.top.hop, |node, effective| {
            for (side, &number) in self.node(node).children.iter().enumerate() {
                let (edge, child) = (self.edge(node, effective, side), self.node(number));
                let last = bit(child.key.as_ref(), child.bits.saturating_sub(1));
                if edge.top {
                    emit(node, self.node(node).bits + 1, side, effective);
                }
                if edge.sibling {
                    emit(number, child.bits, 1 - last, effective);
                }
                if edge.child {
                    emit(number, child.bits, last, child.elected);
                }
            }
        });
    }
}
