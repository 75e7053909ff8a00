//! The packet generator: a consumer and a producer on AF_XDP, in one thread.

mod consumer;
mod endpoint;
mod names;
mod pcap;
mod producer;
mod report;

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use nfx_forward::{MILLI, Mac, Nanos};
use rustix::event::{PollFd, PollFlags, poll};

pub use self::consumer::{Consumer, Load, Pace};
pub use self::endpoint::Endpoint;
pub use self::names::Names;
pub use self::pcap::write_interests;
pub use self::producer::Producer;
pub use self::report::{Report, Tally};
use crate::dataplane::{Frame, Queue, now};
use crate::xdp::{Devices, Port, XskQueue};

/// How long the generator keeps polling before it sleeps.
const SPIN: Nanos = 200_000;
const SECOND: Nanos = 1000 * MILLI;
/// The search for the highest rate stops when its bounds are this close.
const PRECISION: f64 = 0.02;

/// The open interfaces, and the roles on them. Their queues stay taken until the process ends.
pub struct Generator {
    /// With the address that Interests go to.
    consuming: Option<(Endpoint<XskQueue>, Mac)>,
    producing: Option<(Endpoint<XskQueue>, Producer)>,
    free: Vec<Frame>,
    sockets: Vec<OwnedFd>,
    /// Ends a run early.
    pub stop: Arc<AtomicBool>,
    _ports: Vec<Port>,
}

impl Generator {
    pub fn open(consume: Option<(String, Mac)>, produce: Option<(String, Producer)>) -> Result<Self> {
        let names =
            consume.iter().map(|role| role.0.clone()).chain(produce.iter().map(|role| role.0.clone()));
        let Devices { ports, queues, frames: mut free, .. } =
            Devices::open(&names.collect::<Vec<_>>(), 1024, false)?;
        let sockets =
            queues.iter().flatten().filter_map(Queue::descriptor).map(|socket| socket.try_clone_to_owned());
        let sockets = sockets.collect::<Result<_, _>>()?;
        let mut ends = ports
            .iter()
            .zip(queues)
            .map(|(port, queues)| Endpoint::new((&port.interface).into(), queues, &mut free));
        let consuming = consume.and_then(|(_, to)| Some((ends.next()?, to)));
        let producing = produce.and_then(|(_, producer)| Some((ends.next()?, producer)));
        Ok(Self { consuming, producing, free, sockets, stop: Arc::default(), _ports: ports })
    }

    /// Replaces the producer, if there is one.
    pub fn answer_with(&mut self, producer: Producer) {
        self.producing.iter_mut().zip([producer]).for_each(|((_, old), new)| *old = new);
    }

    /// Runs `load` to its end, and calls `live` with each second's figures. Without a consumer only
    /// the load's duration counts.
    pub fn run(&mut self, names: &Names, load: Load, mut live: impl FnMut(&Report)) -> Report {
        let mut consumer = Consumer::new(names, load, now());
        let start = consumer.restart(now());
        let mut watched: Vec<_> = self
            .sockets
            .iter()
            .map(|socket| PollFd::from_borrowed_fd(socket.as_fd(), PollFlags::IN))
            .collect();
        let (mut total, mut last_report, mut last_busy) = (Tally::default(), start, start);
        loop {
            let (now, mut busy) = (now(), false);
            if self.stop.load(Ordering::Relaxed) {
                consumer.stop(now);
            }
            if let Some((end, producer)) = &mut self.producing {
                busy |= producer.turn(end, &mut self.free, now, &mut consumer.tally);
            }
            if let Some((end, to)) = &mut self.consuming {
                busy |= consumer.turn(end, *to, &mut self.free);
            }
            if now >= last_report + SECOND {
                live(&consumer.tally.report(now - last_report));
                total.absorb(&mut consumer.tally);
                last_report = now;
            }
            if consumer.is_finished(now) {
                total.absorb(&mut consumer.tally);
                return total.report(consumer.sending_time(now));
            }
            let pause = consumer
                .next_due(now)
                .filter(|_| self.consuming.is_some())
                .map_or(MILLI, |due| due.saturating_sub(now));
            if busy {
                last_busy = now;
            } else if now - last_busy > SPIN && pause > SPIN {
                _ = poll(
                    &mut watched,
                    Duration::from_nanos((pause - SPIN / 2).min(MILLI)).try_into().ok().as_ref(),
                );
            }
        }
    }

    /// Finds the highest fixed rate at which at most the share `max_loss` of Interests gets no Data,
    /// starting at `rate`.
    /// Each trial is as long as `load`, and is passed to `tried` with its target rate and verdict.
    pub fn search(
        &mut self,
        names: &Names,
        load: Load,
        mut rate: f64,
        max_loss: f64,
        mut tried: impl FnMut(f64, &Report, bool),
    ) -> Option<Report> {
        let (mut low, mut high, mut best) = (0.0, f64::INFINITY, None);
        while rate >= 1.0 && high - low > PRECISION * rate && !self.stop.load(Ordering::Relaxed) {
            let report = self.run(names, Load { pace: Pace::Rate(rate), ..load }, |_| ());
            // A rate that the generator cannot keep up has not been shown either.
            let passed =
                report.loss <= max_loss && report.interests_per_second > rate * (1.0 - PRECISION / 2.0);
            tried(rate, &report, passed);
            (low, high, best) = if passed { (rate, high, Some(report)) } else { (low, rate, best) };
            rate = if high.is_infinite() { rate * 1.25 } else { (low + high) / 2.0 };
        }
        best
    }
}
