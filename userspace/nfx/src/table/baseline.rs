//! What the engines are measured against. Both give the number of the matching route's last line.

use hashbrown::HashMap;
use nfx_wire::NameList;
use nfx_wire::tlv::Elements;

use super::workload::Workload;

pub const NO_ROUTE: u32 = u32::MAX;

/// The baseline: a hash map of prefixes, probed longest first.
pub struct PrefixMap(HashMap<Box<[u8]>, u32>);

impl PrefixMap {
    pub fn new(prefixes: &NameList) -> Self {
        Self(prefixes.iter().map(|prefix| prefix.as_bytes().into()).zip(0..).collect())
    }

    pub fn prefixes(&self) -> usize {
        self.0.len()
    }

    pub fn get(&self, prefix: &[u8]) -> u32 {
        self.0.get(prefix).copied().unwrap_or(NO_ROUTE)
    }

    /// The table and its keys, without the allocator's overhead.
    pub fn bytes(&self) -> usize {
        self.0.allocation_size() + self.0.keys().map(|key| key.len()).sum::<usize>()
    }

    pub fn pass(&self, workload: &Workload, results: &mut [u32]) {
        let mut ends = Vec::new();
        for (name, result) in workload.names().zip(results) {
            ends.clear();
            ends.push(0);
            let mut components = Elements::new(name);
            while let Some(Ok(_)) = components.next() {
                ends.push(name.len() - components.rest().len());
            }
            *result =
                ends.iter().rev().find_map(|&end| self.0.get(&name[..end])).copied().unwrap_or(NO_ROUTE);
        }
    }
}

/// The NCE paper's baseline: a trie with a step for each byte, and a list of edges at each node.
pub struct CharacterTrie(Vec<Node>);

/// A node with the edge into it. Node 0 is the root, so 0 also ends a list.
#[repr(C, packed)]
struct Node {
    first_child: u32,
    next_sibling: u32,
    route: u32,
    byte: u8,
}

impl CharacterTrie {
    pub fn new(prefixes: &NameList) -> Self {
        let mut trie = Self(vec![Node { first_child: 0, next_sibling: 0, route: NO_ROUTE, byte: 0 }]);
        for (prefix, route) in prefixes.iter().zip(0..) {
            let node = prefix
                .as_bytes()
                .iter()
                .fold(0, |node, &byte| trie.child(node, byte).unwrap_or_else(|| trie.add(node, byte)));
            trie.0[node].route = route;
        }
        trie
    }

    fn child(&self, node: usize, byte: u8) -> Option<usize> {
        let next = |&child: &usize| Some(self.0[child].next_sibling as usize);
        let children = std::iter::successors(Some(self.0[node].first_child as usize), next);
        children.take_while(|&child| child != 0).find(|&child| self.0[child].byte == byte)
    }

    fn add(&mut self, node: usize, byte: u8) -> usize {
        self.0.push(Node { first_child: 0, next_sibling: self.0[node].first_child, route: NO_ROUTE, byte });
        self.0[node].first_child = self.0.len() as u32 - 1;
        self.0.len() - 1
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.0[..])
    }

    pub fn pass(&self, workload: &Workload, results: &mut [u32]) {
        for (name, result) in workload.names().zip(results) {
            let path =
                name.iter().scan(0, |node, &byte| self.child(*node, byte).inspect(|child| *node = *child));
            let routes = std::iter::once(0).chain(path).map(|node| self.0[node].route);
            *result = routes.filter(|&route| route != NO_ROUTE).last().unwrap_or(NO_ROUTE);
        }
    }
}
