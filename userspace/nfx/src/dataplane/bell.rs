//! Waking a thread that sleeps in `poll`, with no system call while it is awake.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};

use rustix::event::{EventfdFlags, eventfd};

pub struct Bell {
    asleep: AtomicBool,
    event: OwnedFd,
}

impl Bell {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            asleep: AtomicBool::new(false),
            event: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
        })
    }

    /// Call this after leaving work for the thread.
    #[inline]
    pub fn ring(&self) {
        // With the fence in `sleep`: either we see the flag, or the sleeper sees the work.
        fence(SeqCst);
        if self.asleep.load(Relaxed) && self.asleep.swap(false, Relaxed) {
            _ = rustix::io::write(&self.event, &1u64.to_ne_bytes());
        }
    }

    /// Calls `block`, which should wait for this bell to be readable, unless there is work.
    pub fn sleep(&self, has_work: impl FnOnce() -> bool, block: impl FnOnce()) {
        self.asleep.store(true, Relaxed);
        fence(SeqCst);
        if !has_work() {
            block();
        }
        self.asleep.store(false, Relaxed);
        _ = rustix::io::read(&self.event, &mut [0u8; 8]);
    }
}

impl AsFd for Bell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}
