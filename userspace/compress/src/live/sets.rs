//! Numbers for sets of next hops, so that the compressor can treat a set as one hop.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};
use nfx_fib::NextHop;

#[derive(Default)]
pub(super) struct Sets {
    /// Each set, and how many routes have it.
    sets: Vec<(Box<[NextHop]>, usize)>,
    free: Vec<u32>,
    numbers: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

impl Sets {
    pub(super) fn get(&self, set: Option<u32>) -> &[NextHop] {
        set.map_or(&[], |set| &self.sets[set as usize].0)
    }

    /// The number of `hops`, which are sorted, with one more user.
    pub(super) fn acquire(&mut self, hops: &[NextHop]) -> u32 {
        let Self { sets, free, numbers, hasher } = self;
        let hash = hasher.hash_one(hops);
        if let Some(&set) = numbers.find(hash, |&set| *sets[set as usize].0 == *hops) {
            sets[set as usize].1 += 1;
            return set;
        }
        let set = free.pop().unwrap_or_else(|| {
            sets.push(Default::default());
            sets.len() as u32 - 1
        });
        sets[set as usize] = (hops.into(), 1);
        *numbers.insert_unique(hash, set, |&set| hasher.hash_one(&*sets[set as usize].0)).get()
    }

    pub(super) fn release(&mut self, set: u32) {
        let (hops, users) = &mut self.sets[set as usize];
        *users -= 1;
        if *users == 0 {
            let hash = self.hasher.hash_one(&*std::mem::take(hops));
            self.numbers.find_entry(hash, |&other| other == set).expect("the set is in use").remove();
            self.free.push(set);
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let sets = self.sets.iter().map(|set| size_of_val(set) + size_of_val(&*set.0));
        sets.sum::<usize>() + self.free.capacity() * 4 + self.numbers.allocation_size()
    }
}
