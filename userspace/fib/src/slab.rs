//! Values under small, dense ids.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::{Index, IndexMut};

/// Always hands out the lowest free id, because tables are sized by the highest id in use.
pub(crate) struct Slab<T> {
    slots: Vec<Option<T>>,
    /// May also hold ids past the end of `slots`; those are skipped.
    free: BinaryHeap<Reverse<u32>>,
}

impl<T> Default for Slab<T> {
    fn default() -> Self {
        Self { slots: Vec::new(), free: BinaryHeap::new() }
    }
}

impl<T> Slab<T> {
    /// One past the highest id in use.
    pub(crate) fn limit(&self) -> usize {
        self.slots.len()
    }

    pub(crate) fn insert(&mut self, value: T) -> u32 {
        if let Some(Reverse(id)) = self.free.pop()
            && let Some(slot) = self.slots.get_mut(id as usize)
        {
            *slot = Some(value);
            return id;
        }
        self.free.clear();
        self.slots.push(Some(value));
        self.slots.len() as u32 - 1
    }

    pub(crate) fn remove(&mut self, id: u32) -> T {
        let value = self.slots[id as usize].take().expect("the id is in use");
        self.free.push(Reverse(id));
        while self.slots.pop_if(|slot| slot.is_none()).is_some() {}
        value
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = &T> {
        self.slots.iter().flatten()
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.slots.capacity() * size_of::<Option<T>>() + self.free.capacity() * 4
    }
}

impl<T> Index<u32> for Slab<T> {
    type Output = T;

    fn index(&self, id: u32) -> &T {
        self.slots[id as usize].as_ref().expect("the id is in use")
    }
}

impl<T> IndexMut<u32> for Slab<T> {
    fn index_mut(&mut self, id: u32) -> &mut T {
        self.slots[id as usize].as_mut().expect("the id is in use")
    }
}
