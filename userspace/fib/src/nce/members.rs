//! The elected value of each state that has members.

use hashbrown::HashMap;

use super::Target;
use crate::store::{Arena, Directory, DirectoryRoot};

#[derive(Default)]
pub(super) struct Members {
    elected: Directory,
    counts: HashMap<u32, u32>,
    total: usize,
}

impl Members {
    pub(super) fn total(&self) -> usize {
        self.total
    }

    /// What `target`, which leaves `state`, stands for.
    pub(super) fn resolve(&self, state: u32, target: Target) -> Target {
        if target == Target::MEMBER { Target::leaf(self.elected.get(state as usize)) } else { target }
    }

    /// The first member elects its value. Returns whether `value` is the elected one.
    pub(super) fn join(&mut self, state: u32, value: u32) -> bool {
        let count = self.counts.entry(state).or_default();
        if *count == 0 {
            self.elected.set(state as usize, value);
        } else if self.elected.get(state as usize) != value {
            return false;
        }
        *count += 1;
        self.total += 1;
        true
    }

    pub(super) fn leave(&mut self, state: u32) {
        let count = self.counts.get_mut(&state).expect("the state has a member");
        *count -= 1;
        self.total -= 1;
        if *count == 0 {
            self.counts.remove(&state);
            self.elected.set(state as usize, 0);
        }
    }

    /// `None` if no state has members.
    pub(super) fn commit(&mut self, states: usize, arena: &mut Arena) -> Option<DirectoryRoot> {
        let root = self.elected.commit(if self.total > 0 { states } else { 0 }, arena);
        (self.total > 0).then_some(root)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.elected.heap_bytes() + self.counts.allocation_size()
    }
}
