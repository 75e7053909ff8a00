//! Waking a thread that sleeps in `poll`, with no system call while it is awake.

use std::io;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crate::sync::{AtomicBool, Event, fence};

pub struct Bell {
    asleep: AtomicBool,
    pub event: Event,
}

impl Bell {
    pub fn new() -> io::Result<Self> {
        Ok(Self { asleep: AtomicBool::new(false), event: Event::new()? })
    }

    /// Call this after leaving work for the thread.
    #[inline]
    pub fn ring(&self) {
        // With the fence in `sleep`: either we see the flag, or the sleeper sees the work.
        fence(SeqCst);
        if self.asleep.load(Relaxed) && self.asleep.swap(false, Relaxed) {
            self.event.set();
        }
    }

    /// Calls `block`, which should wait until `event` is set, unless there is work.
    pub fn sleep<T>(&self, has_work: impl FnOnce() -> bool, block: impl FnOnce() -> T) -> Option<T> {
        self.asleep.store(true, Relaxed);
        fence(SeqCst);
        let outcome = (!has_work()).then(block);
        self.asleep.store(false, Relaxed);
        // A ring that comes too late to be read here ends the next sleep early, which is harmless.
        outcome.inspect(|_| self.event.clear())
    }
}
