//! Model-checks the hand-over of frames: the product's source files, on loom's atomics.
//!
//! crossbeam's queue cannot run under loom, so a ring that promises no more than release and acquire
//! stands in for it.

#[path = "../src/dataplane/bell.rs"]
mod bell;
#[path = "../src/dataplane/exchange.rs"]
mod exchange;

use bell::Bell;
use exchange::{Exchange, parcel};
use loom::sync::Arc;
use loom::sync::atomic::{AtomicU32, Ordering::Relaxed};

mod sync {
    use loom::sync::atomic::AtomicUsize;
    use loom::sync::atomic::Ordering::{Acquire, Relaxed, Release};
    pub use loom::sync::atomic::{AtomicBool, fence};
    use loom::sync::{Condvar, Mutex};

    /// For one thread at each end. loom does not see the slots' locks, so they order nothing.
    pub struct ArrayQueue<T> {
        slots: Vec<std::sync::Mutex<Option<T>>>,
        pushed: AtomicUsize,
        popped: AtomicUsize,
    }

    impl<T> ArrayQueue<T> {
        pub fn new(capacity: usize) -> Self {
            Self { slots: (0..capacity).map(|_| None.into()).collect(), pushed: 0.into(), popped: 0.into() }
        }

        pub fn push(&self, item: T) -> Result<(), T> {
            let pushed = self.pushed.load(Relaxed);
            if pushed - self.popped.load(Acquire) == self.slots.len() {
                return Err(item);
            }
            *self.slots[pushed % self.slots.len()].lock().unwrap() = Some(item);
            self.pushed.store(pushed + 1, Release);
            Ok(())
        }

        pub fn pop(&self) -> Option<T> {
            let popped =
                Some(self.popped.load(Relaxed)).filter(|&popped| popped != self.pushed.load(Acquire))?;
            let item = self.slots[popped % self.slots.len()].lock().unwrap().take();
            self.popped.store(popped + 1, Release);
            item
        }

        pub fn len(&self) -> usize {
            self.pushed.load(Acquire) - self.popped.load(Relaxed)
        }
    }

    pub struct Event(Mutex<bool>, Condvar);

    impl Event {
        pub fn new() -> std::io::Result<Self> {
            Ok(Self(Mutex::new(false), Condvar::new()))
        }

        pub fn set(&self) {
            *self.0.lock().unwrap() = true;
            self.1.notify_all();
        }

        pub fn clear(&self) {
            *self.0.lock().unwrap() = false;
        }

        pub fn wait(&self) {
            let mut is_set = self.0.lock().unwrap();
            while !*is_set {
                is_set = self.1.wait(is_set).unwrap();
            }
        }
    }
}

/// A lost wake-up or a lost parcel shows as a deadlock; a frame read too early, as a wrong number.
#[test]
fn every_frame_arrives_once_with_its_bytes_and_wakes_its_worker() {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(3);
    model.check(|| {
        let shared = Arc::new((
            Exchange::<usize>::new(2),
            Bell::new().unwrap(),
            [AtomicU32::new(0), AtomicU32::new(0)],
        ));
        let sender = shared.clone();
        let sender = loom::thread::spawn(move || {
            let ((mailbox, bell, bytes), mut outbox) = (&*sender, parcel());
            for (frame, bytes) in bytes.iter().enumerate() {
                bytes.store(7, Relaxed);
                outbox.push_back(frame);
                assert!(mailbox.post(&mut outbox) && outbox.is_empty());
                bell.ring();
            }
        });
        let ((mailbox, bell, bytes), mut inbox) = (&*shared, parcel());
        for (expected, bytes) in bytes.iter().enumerate() {
            while !mailbox.collect(&mut inbox) {
                bell.sleep(|| mailbox.parcels() > 0, || bell.event.wait());
            }
            assert_eq!((inbox.pop_front(), bytes.load(Relaxed)), (Some(expected), 7));
        }
        sender.join().unwrap();
        assert_eq!(mailbox.drain().count(), 0);
    });
}
