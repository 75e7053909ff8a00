//! Read-copy-update with epochs: readers never wait, and neither does the writer.
#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::PoisonError;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

use crossbeam_utils::CachePadded;

// This is `std::sync`, except where tests/loom.rs model-checks this file.
use crate::sync::atomic::{AtomicPtr, AtomicU64, fence};
use crate::sync::{Arc, Mutex, MutexGuard};

/// What a reader's slot holds while it looks at nothing. An idle reader thus holds nothing back.
const IDLE: u64 = u64::MAX;

type Slot = Arc<CachePadded<AtomicU64>>;

struct Shared<T> {
    /// Comes from `Box::into_raw`.
    current: AtomicPtr<T>,
    epoch: AtomicU64,
    /// Locked by the writer, and to make or drop a reader; never to read.
    cold: CachePadded<Mutex<Cold<T>>>,
}

struct Cold<T> {
    slots: Vec<Slot>,
    /// Replaced values, oldest first, each with the last epoch in which it could be seen.
    replaced: VecDeque<(u64, Owned<T>)>,
}

/// A box that readers may still point into, which a `Box` would not allow.
struct Owned<T>(*mut T);

// SAFETY: it owns a `T` that other threads may be reading, as an `Arc<T>` does.
unsafe impl<T: Send + Sync> Send for Owned<T> {}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        // SAFETY: the pointer came from `Box::into_raw`. An `Owned` is dropped only after its grace
        // period, or with `Shared`, which every reader keeps alive.
        drop(unsafe { Box::from_raw(self.0) });
    }
}

impl<T> Shared<T> {
    fn cold(&self) -> MutexGuard<'_, Cold<T>> {
        self.cold.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        drop(Owned(self.current.load(Relaxed)));
    }
}

/// The one writer of a value.
pub(crate) struct Publisher<T>(Arc<Shared<T>>);

impl<T> Publisher<T> {
    pub(crate) fn new(value: T) -> Self {
        let cold = Mutex::new(Cold { slots: Vec::new(), replaced: VecDeque::new() }).into();
        let current = AtomicPtr::new(Box::into_raw(Box::new(value)));
        Self(Arc::new(Shared { current, epoch: AtomicU64::new(0), cold }))
    }

    pub(crate) fn subscribe(&self) -> Subscriber<T> {
        Subscriber::new(&self.0)
    }

    /// Every `pin` that starts after this returns sees `value`.
    pub(crate) fn publish(&mut self, value: T) {
        let old = self.0.current.swap(Box::into_raw(Box::new(value)), AcqRel);
        let epoch = self.0.epoch.fetch_add(1, Release);
        self.0.cold().replaced.push_back((epoch, Owned(old)));
    }

    /// Drops the replaced values that no reader can see any more, oldest first, and counts them.
    pub(crate) fn reclaim(&mut self) -> usize {
        // With the fence in `pin`: either we see the reader's slot, or it sees the new value.
        fence(SeqCst);
        let mut cold = self.0.cold();
        let oldest = cold.slots.iter().map(|slot| slot.load(Acquire)).min().unwrap_or(IDLE);
        let expired = cold.replaced.partition_point(|(epoch, _)| *epoch < oldest);
        cold.replaced.drain(..expired).count()
    }
}

/// One reading thread's handle.
pub(crate) struct Subscriber<T> {
    shared: Arc<Shared<T>>,
    slot: Slot,
}

impl<T> Subscriber<T> {
    fn new(shared: &Arc<Shared<T>>) -> Self {
        let slot = Arc::new(CachePadded::new(AtomicU64::new(IDLE)));
        shared.cold().slots.push(slot.clone());
        Self { shared: shared.clone(), slot }
    }

    #[inline]
    pub(crate) fn pin(&mut self) -> Guard<'_, T> {
        self.slot.store(self.shared.epoch.load(Acquire), Release);
        fence(SeqCst);
        // SAFETY: `current` always comes from a box.
        let value = unsafe { NonNull::new_unchecked(self.shared.current.load(Acquire)) };
        Guard { value, slot: &self.slot }
    }
}

impl<T> Clone for Subscriber<T> {
    fn clone(&self) -> Self {
        Self::new(&self.shared)
    }
}

impl<T> Drop for Subscriber<T> {
    fn drop(&mut self) {
        self.shared.cold().slots.retain(|slot| !Arc::ptr_eq(slot, &self.slot));
    }
}

/// Keeps one published value alive.
pub(crate) struct Guard<'a, T> {
    value: NonNull<T>,
    slot: &'a AtomicU64,
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the slot holds an epoch no later than the one in which the value was, or will be,
        // replaced. `reclaim` spares the value until the slot changes, which takes this guard's end.
        unsafe { self.value.as_ref() }
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.slot.store(IDLE, Release);
    }
}
