//! The worker loop.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use nfx_forward::{BATCH, Forwarder, MILLI, Nanos, Readers};
use rustix::event::{PollFd, PollFlags, poll};

use super::links::Links;
use super::{Frame, Queue};

/// How long a worker keeps polling after its last packet before it sleeps.
const SPIN: Nanos = 100_000;
/// A worker that has been awake for long polls for an eighth of that time, up to this. A pause in heavy
/// traffic ends in a burst, and a core that sleeps can take milliseconds to wake.
const MAX_SPIN: Nanos = 10 * MILLI;
/// How soon a sleeping worker looks again at frames that the kernel has not finished sending.
const SEND_CHECK: Nanos = 10 * MILLI;

/// The time since the process first asked; never 0.
#[inline]
pub fn now() -> Nanos {
    static START: OnceLock<Instant> = OnceLock::new();
    START.get_or_init(Instant::now).elapsed().as_nanos() as Nanos + 1
}

/// The part of a worker that outlives its interfaces.
pub struct Core {
    pub(super) forwarder: Forwarder<Frame>,
    pub(super) readers: Readers,
}

pub struct Worker<Q> {
    pub(super) core: Core,
    pub(super) links: Links<Q>,
}

impl<Q: Queue> Worker<Q> {
    /// Takes a batch from the mailbox and from each queue. Returns whether anything came.
    #[inline]
    pub fn turn(&mut self, now: Nanos) -> bool {
        self.links.begin_turn(now);
        // What a batch leaves for this worker, after the others have had their share, is less than a batch.
        let (rounds, mut busy) = (self.links.hub.mailboxes.len().min(4), false);
        for _ in 0..rounds {
            if !self.links.poll_mailbox() {
                break;
            }
            busy = true;
            self.forward_while(BATCH, now);
        }
        // While another worker has no room, new packets wait in their ring, where dropping them is free.
        let has_room = self.links.outboxes.have_room();
        busy |= !has_room || self.links.poll_inbox();
        self.forward_while(BATCH, now);
        for index in 0..if has_room { self.links.queues.len() } else { 0 } {
            for _ in 0..rounds {
                let count = self.links.poll_queue(index);
                busy |= count > 0;
                self.forward_while(BATCH, now);
                if count < BATCH {
                    break;
                }
            }
        }
        self.forward_while(1, now);
        busy |= !self.links.outboxes.post();
        self.links.flush(now);
        busy
    }

    #[inline]
    fn forward_while(&mut self, waiting: usize, now: Nanos) {
        while self.links.waiting() >= waiting {
            self.links.prefetch();
            self.forward(now);
        }
    }

    /// Each batch sees the FIB as it is when the batch starts.
    #[inline(never)]
    fn forward(&mut self, now: Nanos) {
        self.core.forwarder.process(now, &self.core.readers.views(), &mut self.links);
    }

    /// Forwards until the hub is stopped.
    pub fn run(&mut self) -> std::io::Result<()> {
        let hub = self.links.hub.clone();
        let (mailbox, seat) = (&hub.mailboxes[self.links.number], &hub.lobby.seats[self.links.number]);
        let sockets = self.links.queues.iter().filter_map(|(_, queue)| queue.descriptor());
        let sockets: Vec<OwnedFd> =
            sockets.map(|socket| socket.try_clone_to_owned()).collect::<Result<_, _>>()?;
        let watched = sockets.iter().map(AsFd::as_fd).chain([seat.bell.event.as_fd()]);
        let mut watched: Vec<_> =
            watched.map(|source| PollFd::from_borrowed_fd(source, PollFlags::IN)).collect();
        let (mut last_busy, mut awake_since) = (0, None);
        while !hub.is_stopping() {
            let now = now();
            if self.turn(now) {
                last_busy = now;
                awake_since.get_or_insert(now);
            } else if self.core.forwarder.has_work() {
                self.forward(now);
            } else if now - last_busy
                > awake_since.map_or(0, |since| (last_busy - since) / 8).clamp(SPIN, MAX_SPIN)
            {
                awake_since = None;
                // An empty batch runs the timers.
                self.forward(now);
                let sending = (self.links.frames_being_sent() > 0).then_some(now + SEND_CHECK);
                let wake = self.core.forwarder.next_timer().into_iter().chain(sending).min();
                let timeout =
                    wake.and_then(|wake| Duration::from_nanos(wake.saturating_sub(now)).try_into().ok());
                let has_mail = || mailbox.has_mail() || !seat.inbox.is_empty();
                seat.bell.sleep(
                    || hub.is_stopping() || has_mail() || self.core.forwarder.has_work(),
                    || _ = poll(&mut watched, timeout.as_ref()),
                );
            }
        }
        Ok(())
    }
}
