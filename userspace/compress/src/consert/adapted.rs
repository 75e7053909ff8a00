//! The paper's adapted longest prefix match.

use hashbrown::HashMap;
use nfx_wire::Name;

use super::Entry;
use crate::{ABSENT, DROP, or_inherited};

/// A compressed table alone, without the routes that it was made from.
#[derive(Default)]
pub struct AdaptedTable {
    /// By parent and component. The root is node 0.
    children: HashMap<(usize, Box<[u8]>), usize>,
    /// Each node's next hop and that of its `#`.
    hops: Vec<[u32; 2]>,
}

impl AdaptedTable {
    /// Adds what [`Consert::for_each_entry`](crate::Consert::for_each_entry) gave, in any order.
    pub fn insert(&mut self, prefix: Name<'_>, entry: Entry) {
        let node = prefix.components().fold(0, |node, component| {
            let fresh = self.children.len() + 1;
            *self.children.entry((node, component.wire.into())).or_insert(fresh)
        });
        self.hops.resize(self.children.len() + 1, [ABSENT; 2]);
        match entry {
            Entry::Route(hop) => self.hops[node][0] = hop,
            Entry::Other(hop) => self.hops[node][1] = hop,
            Entry::Member | Entry::Implied => {}
        }
    }

    /// The next hop of `name`, or [`DROP`].
    pub fn lookup(&self, name: Name<'_>) -> u32 {
        let Some(&[default, _]) = self.hops.first() else { return DROP };
        let (mut node, mut hop) = (0, or_inherited(default, DROP));
        for component in name.components() {
            let Some(&child) = self.children.get(&(node, component.wire.into())) else { break };
            (node, hop) = (child, or_inherited(self.hops[child][0], hop));
        }
        // A member of S_v is a node of its own, so the `#` of the prefix above it is passed by.
        or_inherited(self.hops[node][1], hop)
    }
}
