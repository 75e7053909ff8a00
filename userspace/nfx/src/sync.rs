//! What the hand-over between threads is built from. tests/loom.rs puts models in its place.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
pub use std::sync::atomic::{AtomicBool, fence};

pub use crossbeam_queue::ArrayQueue;
use rustix::event::{EventfdFlags, eventfd};

/// A descriptor that is readable from `set` until `clear`.
pub struct Event(OwnedFd);

impl Event {
    pub fn new() -> io::Result<Self> {
        Ok(Self(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?))
    }

    pub fn set(&self) {
        _ = rustix::io::write(&self.0, &1u64.to_ne_bytes());
    }

    pub fn clear(&self) {
        _ = rustix::io::read(&self.0, &mut [0u8; 8]);
    }
}

impl AsFd for Event {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
