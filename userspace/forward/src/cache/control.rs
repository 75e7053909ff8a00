//! What management can do to the caches of all workers.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use crossbeam_queue::ArrayQueue;
use nfx_wire::NameBuf;

/// Settings that the workers pick up with their next batch.
pub struct CacheControl {
    /// The most packets in all caches together, beside their limit in bytes.
    pub capacity: AtomicUsize,
    /// Whether Data is stored.
    pub admit: AtomicBool,
    /// Whether Interests are answered.
    pub serve: AtomicBool,
    pub(crate) erasures: Box<[ArrayQueue<Arc<Erasure>>]>,
}

/// An order to erase, which each worker carries out a little at a time.
pub struct Erasure {
    pub(crate) prefix: NameBuf,
    limit: u64,
    matched: AtomicU64,
    unfinished: AtomicUsize,
}

impl CacheControl {
    pub(crate) fn new(capacity: usize, workers: usize) -> Self {
        let erasures = (0..workers).map(|_| ArrayQueue::new(1)).collect();
        Self { capacity: capacity.into(), admit: true.into(), serve: true.into(), erasures }
    }

    /// Starts erasing up to `limit` packets under `prefix`. The caller wakes the workers, keeps the
    /// order until it has an [`Erasure::outcome`], and starts no other before that.
    pub fn erase(&self, prefix: NameBuf, limit: u64) -> Arc<Erasure> {
        let order =
            Arc::new(Erasure { prefix, limit, matched: 0.into(), unfinished: self.erasures.len().into() });
        self.erasures.iter().for_each(|queue| _ = queue.push(order.clone()));
        order
    }
}

impl Erasure {
    /// Whether one more matching packet may go.
    pub(crate) fn claim(&self) -> bool {
        self.matched.fetch_add(1, Relaxed) < self.limit
    }

    pub(crate) fn finish(self: Arc<Self>) {
        self.unfinished.fetch_sub(1, Release);
    }

    /// The number of packets erased, once no worker holds the order, so that none has to free it.
    pub fn outcome(self: &Arc<Self>) -> Option<u64> {
        let is_done = self.unfinished.load(Acquire) == 0 && Arc::strong_count(self) == 1;
        is_done.then(|| self.matched.load(Relaxed).min(self.limit))
    }
}
