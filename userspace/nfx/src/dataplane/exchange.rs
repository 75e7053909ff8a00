//! Passing things between threads a parcel at a time, so that a batch costs two atomic operations.

use std::collections::VecDeque;

use crate::sync::ArrayQueue;

/// The most items in a parcel.
pub const PARCEL: usize = nfx_forward::BATCH;

pub type Parcel<T> = VecDeque<T>;

pub fn parcel<T>() -> Parcel<T> {
    VecDeque::with_capacity(PARCEL)
}

/// Full parcels are swapped for empty ones, so none is ever made or dropped.
pub struct Exchange<T> {
    full: ArrayQueue<Parcel<T>>,
    empty: ArrayQueue<Parcel<T>>,
}

impl<T> Exchange<T> {
    pub fn new(parcels: usize) -> Self {
        let empty = ArrayQueue::new(parcels);
        (0..parcels).for_each(|_| _ = empty.push(parcel()));
        Self { full: ArrayQueue::new(parcels), empty }
    }

    #[inline]
    fn swap(parcel: &mut Parcel<T>, from: &ArrayQueue<Parcel<T>>, to: &ArrayQueue<Parcel<T>>) -> bool {
        // Each queue can hold all parcels, so the push succeeds.
        from.pop().is_some_and(|other| to.push(std::mem::replace(parcel, other)).is_ok())
    }

    /// Sends `parcel` and leaves an empty one, unless the exchange is full.
    #[inline]
    pub fn post(&self, parcel: &mut Parcel<T>) -> bool {
        Self::swap(parcel, &self.empty, &self.full)
    }

    /// Replaces `parcel`, which is empty, by the oldest that was posted.
    #[inline]
    pub fn collect(&self, parcel: &mut Parcel<T>) -> bool {
        Self::swap(parcel, &self.full, &self.empty)
    }

    pub fn parcels(&self) -> usize {
        self.full.len()
    }

    pub fn drain(&self) -> impl Iterator<Item = T> {
        let mut parcel = parcel();
        std::iter::from_fn(move || {
            while parcel.is_empty() && self.collect(&mut parcel) {}
            parcel.pop_front()
        })
    }
}
