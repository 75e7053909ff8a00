//! The component trie. A child's number is always higher than its parent's, so a pass over the
//! trie is a sweep over an array, which can stop and go on at any place.

use std::hash::{BuildHasher, Hasher};
use std::hint::{black_box, select_unpredictable as select};
use std::ops::{Index as At, IndexMut};

use hashbrown::DefaultHashBuilder;
use nfx_wire::Name;
use prefetch_index::prefetch_index;

use super::index::{FreeSet, Index};
use super::pages::prefer_hugepages;
use crate::ABSENT;

/// The root. As a link it means none, because the root is no one's child or sibling.
pub(super) const ROOT: u32 = 0;
/// The parent of a node that is not in use.
const UNUSED: u32 = u32::MAX;
const INLINE: usize = 22;

enum Component {
    Short(u8, [u8; INLINE]),
    Long(Box<[u8]>),
}

impl Component {
    fn new(wire: &[u8]) -> Self {
        let mut bytes = [0; INLINE];
        let Some(start) = bytes.get_mut(..wire.len()) else { return Self::Long(wire.into()) };
        start.copy_from_slice(wire);
        Self::Short(wire.len() as u8, bytes)
    }

    fn wire(&self) -> &[u8] {
        match self {
            Self::Short(length, bytes) => &bytes[..usize::from(*length)],
            Self::Long(bytes) => bytes,
        }
    }
}

/// `one == other`, without a call for the lengths that most components have.
#[inline]
fn same(one: &[u8], other: &[u8]) -> bool {
    fn ends<const N: usize>(bytes: &[u8]) -> Option<([u8; N], [u8; N])> {
        Some((*bytes.first_chunk()?, *bytes.last_chunk()?))
    }
    match one.len() {
        length if length != other.len() => false,
        4..8 => ends::<4>(one) == ends(other),
        8..=16 => ends::<8>(one) == ends(other),
        _ => one == other,
    }
}

#[repr(align(64))]
pub(super) struct Node {
    component: Component,
    /// Of the whole prefix, so that it can be computed without visiting the nodes above.
    hash: u32,
    pub(super) parent: u32,
    pub(super) first_child: u32,
    pub(super) next: u32,
    previous: u32,
    /// The route as it was given, or [`ABSENT`].
    pub(super) original: u32,
    /// Where the prefix itself goes, and so its `#`.
    pub(super) effective: u32,
    /// What the compressed table hands down to the children.
    pub(super) elected: u32,
    pub(super) kept_children: u32,
    /// Whether the compressed table knows the node: something here or below differs from the parent.
    pub(super) kept: bool,
    /// The entries that are counted for the node: its own and its `#`.
    pub(super) entries: u8,
    /// Whether the sink has a route for the node, and whether that is in a set S_v.
    pub(super) stored: bool,
    pub(super) shared: bool,
}

const _: () = assert!(size_of::<Node>() == 64);

impl Node {
    fn new(component: &[u8], hash: u32, parent: u32, hop: u32) -> Self {
        Self {
            component: Component::new(component),
            hash,
            parent,
            first_child: ROOT,
            next: ROOT,
            previous: ROOT,
            original: ABSENT,
            effective: hop,
            elected: hop,
            kept_children: 0,
            kept: false,
            entries: 0,
            stored: false,
            shared: false,
        }
    }

    pub(super) fn is_used(&self) -> bool {
        self.parent != UNUSED
    }
}

pub(super) struct Trie {
    nodes: Vec<Node>,
    index: Index,
    free: FreeSet,
    hasher: DefaultHashBuilder,
}

impl Trie {
    pub(super) fn new(hop: u32) -> Self {
        let (free, hasher) = Default::default();
        Self { nodes: vec![Node::new(&[], 0, ROOT, hop)], index: Index::new(), free, hasher }
    }

    /// One past the highest node number.
    pub(super) fn limit(&self) -> u32 {
        self.nodes.len() as u32
    }

    pub(super) fn reserve(&mut self, nodes: usize) {
        let needed = self.nodes.len() + nodes;
        if needed > self.nodes.capacity() {
            let larger = prefer_hugepages(Vec::with_capacity(needed.max(2 * self.nodes.len())));
            let old = std::mem::replace(&mut self.nodes, larger);
            self.nodes.extend(old);
        }
        self.index.reserve(nodes);
    }

    #[inline]
    fn hash(&self, above: u32, component: &[u8]) -> u32 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write_u32(above);
        hasher.write(component);
        hasher.finish() as u32
    }

    /// The components of `name`, each with the hash of the prefix that it ends. No hash waits for a
    /// node, so the cache misses of different levels overlap.
    #[inline]
    fn steps<'a>(&self, name: Name<'a>) -> impl Iterator<Item = (&'a [u8], u32)> {
        name.components().scan(0, |hash, component| {
            *hash = self.hash(*hash, component.wire);
            Some((component.wire, *hash))
        })
    }

    #[inline]
    fn child(&self, parent: u32, (component, hash): (&[u8], u32)) -> Option<u32> {
        self.index
            .find(hash, |node| self[node].parent == parent && same(self[node].component.wire(), component))
    }

    /// The nodes along `name`, as far as they exist, without the root.
    pub(super) fn path(&self, name: Name<'_>) -> impl Iterator<Item = u32> {
        self.steps(name).scan(ROOT, |node, step| {
            *node = self.child(*node, step)?;
            Some(*node)
        })
    }

    pub(super) fn find(&self, name: Name<'_>) -> Option<u32> {
        self.steps(name).try_fold(ROOT, |node, step| self.child(node, step))
    }

    /// The node of `name`, which is made if need be.
    pub(super) fn open(&mut self, name: Name<'_>) -> u32 {
        let (mut node, mut hash) = (ROOT, 0);
        for component in name.components() {
            hash = self.hash(hash, component.wire);
            node = self
                .child(node, (component.wire, hash))
                .unwrap_or_else(|| self.add(node, component.wire, hash));
        }
        node
    }

    /// Starts to load the index slots of `name`, for an update that comes alone.
    pub(super) fn prefetch(&self, name: Name<'_>) {
        self.steps(name).for_each(|(_, hash)| self.index.prefetch(hash));
    }

    fn add(&mut self, parent: u32, component: &[u8], hash: u32) -> u32 {
        let next = self[parent].first_child;
        let node = Node { next, ..Node::new(component, hash, parent, self[parent].effective) };
        let number = self.free.take_above(parent).unwrap_or(self.limit());
        match self.nodes.get_mut(number as usize) {
            Some(place) => *place = node,
            None => {
                self.reserve(1);
                self.nodes.push(node);
            }
        }
        prefetch_index(&self.nodes, self.free.above(number).unwrap_or(ROOT) as usize);
        self[parent].first_child = number;
        if next != ROOT {
            self[next].previous = number;
        }
        self.index.insert(hash, number);
        number
    }

    /// Removes `node` and those above it for as long as they have neither a route nor a child.
    pub(super) fn prune(&mut self, mut node: u32) {
        while node != ROOT && self[node].original == ABSENT && self[node].first_child == ROOT {
            let Node { hash, parent, next, previous, .. } = self[node];
            match previous {
                ROOT => self[parent].first_child = next,
                _ => self[previous].next = next,
            }
            if next != ROOT {
                self[next].previous = previous;
            }
            self.index.remove(hash, node);
            self[node] = Node::new(&[], 0, UNUSED, ABSENT);
            self.free.insert(node);
            node = parent;
        }
    }

    pub(super) fn children(&self, node: u32) -> impl Iterator<Item = u32> {
        let link = |node| (node != ROOT).then_some(node);
        std::iter::successors(link(self[node].first_child), move |&child| link(self[child].next))
    }

    /// Loads what changing `prefixes` will touch, so that their cache misses overlap.
    pub(super) fn warm<'a>(&self, prefixes: impl Iterator<Item = Name<'a>>) {
        // The hashes, and then the nodes, of the last components; those above them are seldom cold.
        let (mut lanes, mut count) = ([[0; 3]; 64], 0);
        for (lane, prefix) in lanes.iter_mut().zip(prefixes) {
            self.steps(prefix).for_each(|(_, hash)| *lane = [lane[1], lane[2], hash]);
            count += 1;
        }
        // These loops have no branch that waits for memory, so the processor runs far ahead in them.
        let slots = lanes[..count].as_flattened_mut();
        black_box(slots.iter().fold(0, |sum, &hash| sum ^ self.index.first(hash)));
        slots.iter_mut().for_each(|slot| *slot = self.index.find(*slot, |_| true).unwrap_or(ROOT));
        black_box(slots.iter().fold(0, |sum, &node| sum ^ self[node].parent));
        let neighbours = |sum, &[_, parent, node]: &[u32; 3]| {
            let (parent, Node { next, previous, .. }) = (&self[parent], &self[node]);
            // A new node goes before its parent's first child, and a parent goes with its only child.
            let others = select(next | previous == ROOT, [parent.next, parent.previous], [*next, *previous]);
            let [one, other] = select(node == ROOT, [parent.first_child; 2], others);
            sum ^ self[one].parent ^ self[other].parent
        };
        black_box(lanes[..count].iter().fold(0, neighbours));
    }

    /// Spells the prefix of `node` in `buffer`.
    pub(super) fn name<'a>(&self, node: u32, buffer: &'a mut Vec<u8>) -> Name<'a> {
        let upwards = std::iter::successors(Some(node), |&node| Some(self[node].parent));
        let components = upwards.take_while(|&node| node != ROOT).map(|node| self[node].component.wire());
        buffer.resize(components.clone().map(<[u8]>::len).sum(), 0);
        components.fold(buffer.len(), |end, wire| {
            buffer[end - wire.len()..end].copy_from_slice(wire);
            end - wire.len()
        });
        Name::parse(buffer).expect("only names are stored")
    }

    /// Visits each node with its prefix on the wire, a parent before its children.
    pub(super) fn for_each(&self, mut visit: impl FnMut(u32, &[u8])) {
        let (mut name, mut pending) = (Vec::new(), vec![(ROOT, 0)]);
        while let Some((node, above)) = pending.pop() {
            name.truncate(above);
            name.extend_from_slice(self[node].component.wire());
            visit(node, &name);
            pending.extend(self.children(node).map(|child| (child, name.len())));
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let long = self.nodes.iter().map(|node| node.component.wire().len()).filter(|&bytes| bytes > INLINE);
        size_of_val(&*self.nodes) + long.sum::<usize>() + self.index.heap_bytes() + self.free.heap_bytes()
    }
}

impl At<u32> for Trie {
    type Output = Node;

    fn index(&self, node: u32) -> &Node {
        &self.nodes[node as usize]
    }
}

impl IndexMut<u32> for Trie {
    fn index_mut(&mut self, node: u32) -> &mut Node {
        &mut self.nodes[node as usize]
    }
}
