//! From sorted leaves to a bucket's bytes.

use super::{GENERIC, HAS_LINK, HAS_VALUE, Leaf, NONE, WIDE, WIDE_LEAF};
use crate::simd::LANES;

#[derive(Clone, Copy, Default)]
struct Node {
    /// The first bit in which the leaves on either side differ.
    bit: u32,
    /// The last leaf of the right subtree.
    last: u32,
}

/// Buffers that are kept from one bucket to the next.
#[derive(Default)]
pub(crate) struct Encoder {
    nodes: Vec<Node>,
    bytes: Vec<u8>,
}

impl Encoder {
    /// `leaves` are in key order, and no key is a prefix of another. No leaves give no bytes.
    pub(crate) fn encode(&mut self, leaves: &[Leaf<'_>], tokens: bool) -> &[u8] {
        self.bytes.clear();
        if leaves.is_empty() {
            return &self.bytes;
        }
        self.find_nodes(leaves);
        let narrow = leaves.len() <= LANES
            && self.nodes.iter().all(|node| (node.bit as usize) < LANES * 8)
            && (!tokens || leaves.iter().all(|leaf| token(leaf).len() <= u8::MAX.into()));
        if narrow {
            self.narrow(leaves, tokens);
        } else {
            self.wide(leaves, tokens);
        }
        &self.bytes
    }

    fn find_nodes(&mut self, leaves: &[Leaf<'_>]) {
        self.nodes.clear();
        self.nodes.push(Node::default());
        let parting = |pair: &[Leaf<'_>]| Node { bit: first_difference(pair[0].key, pair[1].key), last: 0 };
        self.nodes.extend(leaves.windows(2).map(parting));
        // A right subtree runs up to the next node that tests an earlier bit.
        for index in (1..leaves.len()).rev() {
            let mut last = index as u32;
            while let Some(next) =
                self.nodes.get(last as usize + 1).filter(|next| next.bit > self.nodes[index].bit)
            {
                last = next.last;
            }
            self.nodes[index].last = last;
        }
    }

    fn narrow(&mut self, leaves: &[Leaf<'_>], tokens: bool) {
        let out = &mut self.bytes;
        let values = leaves.iter().map(|leaf| if leaf.value == NONE { 0 } else { leaf.value });
        let format = match values.clone().fold(0, |all, value| all | value) {
            ..0x100 => 0,
            0x100..0x1_0000 => 1,
            _ => 2,
        };
        out.extend(self.nodes.iter().map(|node| ((node.last << 3) | (node.bit % 8)) as u8));
        out[0] = format << 5 | (leaves.len() - 1) as u8;
        out.extend(leaves.iter().zip(&self.nodes).map(|(leaf, node)| {
            (node.bit / 8) as u8
                | if leaf.link == NONE { 0 } else { HAS_LINK }
                | if leaf.value == NONE { 0 } else { HAS_VALUE }
                | if token(leaf).len() == leaf.key.len() { 0 } else { GENERIC }
        }));
        match format {
            0 => out.extend(values.map(|value| value as u8)),
            1 => out.extend(values.flat_map(|value| (value as u16).to_le_bytes())),
            _ => out.extend(values.flat_map(u32::to_le_bytes)),
        }
        if tokens {
            out.extend(leaves.iter().map(|leaf| token(leaf).len() as u8));
        }
        for leaf in leaves.iter().filter(|leaf| leaf.link != NONE) {
            out.extend_from_slice(&leaf.link.to_le_bytes());
        }
        if tokens {
            leaves.iter().for_each(|leaf| out.extend_from_slice(token(leaf)));
        }
    }

    fn wide(&mut self, leaves: &[Leaf<'_>], tokens: bool) {
        let out = &mut self.bytes;
        out.extend([u32::from(WIDE) << 5, leaves.len() as u32].map(u32::to_le_bytes).as_flattened());
        let mut token_at = (2 + WIDE_LEAF * leaves.len()) as u32;
        for (leaf, node) in leaves.iter().zip(&self.nodes) {
            let length = leaf.key.len() as u32;
            let words: [u32; WIDE_LEAF] = [node.bit, node.last, leaf.value, leaf.link, token_at, length];
            out.extend(words.map(u32::to_le_bytes).as_flattened());
            token_at += length.div_ceil(4);
        }
        for leaf in leaves.iter().filter(|_| tokens) {
            out.extend_from_slice(leaf.key);
            out.resize(out.len().next_multiple_of(4), 0);
        }
    }
}

fn token<'a>(leaf: &Leaf<'a>) -> &'a [u8] {
    leaf.key.strip_prefix(&[nfx_wire::kind::GENERIC as u8]).unwrap_or(leaf.key)
}

fn first_difference(a: &[u8], b: &[u8]) -> u32 {
    if let (Some(a), Some(b)) = (a.first_chunk(), b.first_chunk())
        && a != b
    {
        return (u32::from_be_bytes(*a) ^ u32::from_be_bytes(*b)).leading_zeros();
    }
    let byte = a.iter().zip(b).position(|(a, b)| a != b).expect("no key is a prefix of its neighbour");
    byte as u32 * 8 + (a[byte] ^ b[byte]).leading_zeros()
}
