//! Numbers for the sets of next hops in a table.

use anyhow::{Result, ensure};
use hashbrown::HashMap;
use nfx_compress::DROP;
use nfx_fib::{MAX_HOPS, NextHop};

use crate::routes::Labels;

/// The empty set has the number [`DROP`].
#[derive(Default)]
pub struct HopSets {
    labels: Labels,
    sets: Vec<Vec<NextHop>>,
    numbers: HashMap<Vec<NextHop>, u32>,
}

impl HopSets {
    pub fn hop(&mut self, label: &str, cost: u64) -> NextHop {
        NextHop { cost, id: self.labels.number(label, 0).into() }
    }

    pub fn label(&self, hop: &NextHop) -> &str {
        &self.labels.texts[hop.id as usize]
    }

    /// Cheapest first, and then in alphabetical order.
    pub fn get(&self, set: u32) -> &[NextHop] {
        self.sets.get(set as usize).map_or(&[], Vec::as_slice)
    }

    pub fn labels(&self, set: u32) -> impl Iterator<Item = &str> {
        self.get(set).iter().map(|hop| self.label(hop))
    }

    /// One past the highest number.
    pub fn limit(&self) -> u32 {
        self.sets.len() as u32
    }

    /// The number of a set. Of hops with the same label the last counts.
    pub fn number(&mut self, hops: impl DoubleEndedIterator<Item = NextHop>) -> Result<u32> {
        let mut set: Vec<_> = hops.rev().collect();
        set.sort_by_key(|hop| hop.id);
        set.dedup_by_key(|hop| hop.id);
        ensure!(set.len() <= MAX_HOPS, nfx_fib::Error::TooManyHops);
        set.sort_by_key(|hop| (hop.cost, self.label(hop)));
        Ok(self.intern(set))
    }

    /// The number of the set that has only `hop`, without its cost.
    pub fn single(&mut self, hop: NextHop) -> u32 {
        self.intern(vec![NextHop { cost: 0, ..hop }])
    }

    fn intern(&mut self, set: Vec<NextHop>) -> u32 {
        if set.is_empty() {
            return DROP;
        }
        *self.numbers.entry(set).or_insert_with_key(|set| {
            self.sets.push(set.clone());
            self.sets.len() as u32 - 1
        })
    }
}
