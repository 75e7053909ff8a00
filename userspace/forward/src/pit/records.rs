//! A PIT entry's lists of downstreams and upstreams. The first record lies in the entry itself;
//! any others come from a pool.

const END: u32 = u32::MAX;
/// The most records in one list, which bounds the work for one packet.
const MAX_LENGTH: u16 = 1024;

#[derive(Clone, Copy, Default)]
pub(super) struct List<T> {
    first: T,
    second: u32,
    length: u16,
}

pub(super) struct Pool<T> {
    /// Each record with the next in its list. It never grows past its first capacity.
    nodes: Vec<(T, u32)>,
    free: u32,
}

impl<T: Copy> Pool<T> {
    pub(super) fn new(capacity: usize) -> Self {
        Self { nodes: Vec::with_capacity(capacity), free: END }
    }

    #[inline(always)]
    pub(super) fn iter<'a>(&'a self, list: &'a List<T>) -> impl Iterator<Item = &'a T> + Clone {
        let next = |&(_, next): &(&T, u32)| self.nodes.get(next as usize).map(|node| (&node.0, node.1));
        let first = (list.length > 0).then_some((&list.first, list.second));
        std::iter::successors(first, next).map(|(record, _)| record)
    }

    #[inline(always)]
    pub(super) fn find_mut<'a>(
        &'a mut self,
        list: &'a mut List<T>,
        is_it: impl Fn(&T) -> bool,
    ) -> Option<&'a mut T> {
        if list.length == 0 || is_it(&list.first) {
            return Some(&mut list.first).filter(|_| list.length > 0);
        }
        let mut at = list.second as usize;
        while !is_it(&self.nodes.get(at)?.0) {
            at = self.nodes.get(at)?.1 as usize;
        }
        self.nodes.get_mut(at).map(|node| &mut node.0)
    }

    /// Returns whether there was room.
    #[inline(always)]
    pub(super) fn push(&mut self, list: &mut List<T>, record: T) -> bool {
        if list.length == 0 {
            *list = List { first: record, second: END, length: 1 };
            return true;
        }
        if list.length == MAX_LENGTH {
            return false;
        }
        let node = (record, list.second);
        if let Some(free) = self.nodes.get_mut(self.free as usize) {
            list.second = std::mem::replace(&mut self.free, free.1);
            *free = node;
        } else if self.nodes.len() < self.nodes.capacity() {
            list.second = self.nodes.len() as u32;
            self.nodes.push(node);
        } else {
            return false;
        }
        list.length += 1;
        true
    }

    #[inline(always)]
    pub(super) fn pop(&mut self, list: &mut List<T>) -> Option<T> {
        list.length = list.length.checked_sub(1)?;
        let first = list.first;
        if let Some(node) = self.nodes.get_mut(list.second as usize) {
            list.first = node.0;
            let next = std::mem::replace(&mut node.1, self.free);
            self.free = std::mem::replace(&mut list.second, next);
        }
        Some(first)
    }

    pub(super) fn remove(&mut self, list: &mut List<T>, is_it: impl Fn(&T) -> bool) -> Option<T> {
        let first = list.first;
        let found = std::mem::replace(self.find_mut(list, is_it)?, first);
        self.pop(list).map(|_| found)
    }
}
