//! CONSERT on a character trie (section 2.6 of the paper), where a character is a byte.
//!
//! There is no `#`: each character that a node lacks is a child with a vote of its own. So only a
//! node with at least half of all characters can elect another hop than its own.

use std::collections::BTreeMap;

use crate::{ABSENT, DROP, or_inherited};

const ALPHABET: usize = 256;

/// A route, or a place where routes part. The nodes between those have one child and need no visit.
struct Node<'a> {
    key: &'a [u8],
    effective: u32,
    children: Vec<usize>,
    /// The most prevalent hops, if a vote was needed.
    prevalent: Vec<u32>,
}

/// The nodes in preorder.
fn build<'a>(routes: impl IntoIterator<Item = (&'a [u8], u32)>) -> Vec<Node<'a>> {
    let mut keys: BTreeMap<_, _> = routes.into_iter().collect();
    let common = |(one, other): (&&'a [u8], &&[u8])| {
        &one[..one.iter().zip(*other).take_while(|(a, b)| a == b).count()]
    };
    let forks: Vec<_> = keys.keys().zip(keys.keys().skip(1)).map(common).chain([&[][..]]).collect();
    forks.into_iter().for_each(|fork| _ = keys.entry(fork).or_insert(ABSENT));
    let (mut nodes, mut path) = (Vec::<Node<'_>>::new(), Vec::<usize>::new());
    for (number, (key, hop)) in keys.into_iter().enumerate() {
        while path.pop_if(|above| !key.starts_with(nodes[*above].key)).is_some() {}
        let above = path.last().map_or(DROP, |&parent| {
            nodes[parent].children.push(number);
            nodes[parent].effective
        });
        path.push(number);
        nodes.push(Node {
            key,
            effective: or_inherited(hop, above),
            children: Vec::new(),
            prevalent: Vec::new(),
        });
    }
    nodes
}

impl Node<'_> {
    fn candidates(&self) -> &[u32] {
        if self.prevalent.is_empty() { std::slice::from_ref(&self.effective) } else { &self.prevalent }
    }

    fn is_next_to(&self, child: &Self) -> bool {
        child.key.len() == self.key.len() + 1
    }
}

fn prevalent(node: &Node<'_>, nodes: &[Node<'_>]) -> Vec<u32> {
    let children: Vec<_> =
        node.children.iter().map(|&at| &nodes[at]).filter(|child| node.is_next_to(child)).collect();
    let mut votes = BTreeMap::from([(node.effective, ALPHABET - children.len())]);
    children.iter().flat_map(|child| child.candidates()).for_each(|&hop| *votes.entry(hop).or_default() += 1);
    let most = votes.values().copied().max();
    votes.into_iter().filter(|&(_, count)| Some(count) == most).map(|(hop, _)| hop).collect()
}

/// Gives `entry` the smallest table of byte prefixes that forwards like `routes`. A key that is looked
/// up in it counts as padded with zeros. Of equal prefixes the last counts.
pub fn compress_characters<'a>(
    routes: impl IntoIterator<Item = (&'a [u8], u32)>,
    mut entry: impl FnMut(&[u8], u32),
) {
    let mut nodes = build(routes);
    for at in (0..nodes.len()).rev() {
        if nodes[at].children.len() >= ALPHABET / 2 {
            nodes[at].prevalent = prevalent(&nodes[at], &nodes);
        }
    }
    let mut inherited = vec![DROP; nodes.len()];
    for (at, node) in nodes.iter().enumerate() {
        let elected =
            if node.candidates().contains(&inherited[at]) { inherited[at] } else { node.candidates()[0] };
        if elected != inherited[at] {
            entry(node.key, elected);
        }
        let mut has_node = [false; ALPHABET];
        for &child in &node.children {
            let is_next = node.is_next_to(&nodes[child]);
            has_node[usize::from(nodes[child].key[node.key.len()])] = is_next;
            inherited[child] = if is_next { elected } else { node.effective };
        }
        if elected != node.effective {
            let missing = (0..=u8::MAX).filter(|&byte| !has_node[usize::from(byte)]);
            missing.for_each(|byte| entry(&[node.key, &[byte]].concat(), node.effective));
        }
    }
}
