//! The consumer: sends Interests, and checks and times what comes back.

use nfx_forward::{BATCH, MILLI, Mac, Nanos};
use nfx_wire::lp::Header;
use nfx_wire::{Data, Interest, InterestBuilder, Name, NameBuf};

use super::endpoint::{Endpoint, Received};
use super::{Names, Tally};
use crate::dataplane::{Frame, Queue, now};

/// The furthest that the newest Interest can be ahead of the oldest unanswered one.
const SPAN: usize = 1 << 22;
/// In the place of a sending time: the Interest has had its answer, or has timed out.
const ANSWERED: Nanos = 0;
const TIMED_OUT: Nanos = Nanos::MAX;

#[derive(Clone, Copy, Debug)]
pub enum Pace {
    /// Interests a second, whatever comes back.
    Rate(f64),
    /// A closed loop with this many outstanding.
    Window(u64),
}

#[derive(Clone, Copy, Debug)]
pub struct Load {
    pub pace: Pace,
    pub count: u64,
    /// How long to send for.
    pub duration: Nanos,
    /// An Interest without an answer after this time is lost.
    pub lifetime_ms: u64,
}

/// Makes the Interests of one run.
pub(super) struct Asker<'a> {
    names: &'a Names,
    mark: u32,
    lifetime_ms: u64,
    rng: fastrand::Rng,
    name: NameBuf,
    wire: Vec<u8>,
}

impl<'a> Asker<'a> {
    pub(super) fn new(names: &'a Names, lifetime_ms: u64) -> Self {
        let (rng, name, wire) = Default::default();
        Self { names, mark: fastrand::u32(..), lifetime_ms, rng, name, wire }
    }

    #[inline]
    fn name(&mut self, sequence: u64) -> Name<'_> {
        self.names.write(self.mark, sequence, &mut self.name);
        self.name.as_name()
    }

    #[inline]
    pub(super) fn interest(&mut self, sequence: u64) -> &[u8] {
        self.name(sequence);
        self.wire.clear();
        let (nonce, lifetime_ms) = (Some(self.rng.u32(..)), Some(self.lifetime_ms));
        InterestBuilder { name: self.name.as_name(), nonce, lifetime_ms, ..Default::default() }
            .emit(&mut self.wire);
        &self.wire
    }
}

pub struct Consumer<'a> {
    pub(super) tally: Tally,
    asker: Asker<'a>,
    load: Load,
    start: Nanos,
    /// When sending ends or has ended.
    end: Nanos,
    /// When each Interest from `oldest` to `next` was sent, by sequence number.
    sent: Vec<Nanos>,
    oldest: u64,
    next: u64,
    outstanding: u64,
}

impl<'a> Consumer<'a> {
    pub fn new(names: &'a Names, load: Load, start: Nanos) -> Self {
        let (asker, sent) = (Asker::new(names, load.lifetime_ms), vec![TIMED_OUT; SPAN]);
        let end = start.saturating_add(load.duration);
        Self { tally: Tally::default(), asker, load, start, end, sent, oldest: 0, next: 0, outstanding: 0 }
    }

    /// Moves the start to `now`, so that setting up does not count.
    pub(super) fn restart(&mut self, now: Nanos) -> Nanos {
        (self.start, self.end) = (now, now.saturating_add(self.load.duration));
        now
    }

    pub(super) fn stop(&mut self, now: Nanos) {
        self.end = self.end.min(now);
    }

    pub(super) fn is_finished(&self, now: Nanos) -> bool {
        now >= self.end && self.outstanding == 0
    }

    pub(super) fn sending_time(&self, now: Nanos) -> Nanos {
        self.end.min(now) - self.start
    }

    /// When the next Interest is due, if that is a matter of time.
    pub(super) fn next_due(&self, now: Nanos) -> Option<Nanos> {
        let Pace::Rate(rate) = self.load.pace else { return None };
        (now < self.end).then(|| self.start + (self.next as f64 * 1e9 / rate) as Nanos)
    }

    /// Returns whether anything was received or sent.
    pub(super) fn turn<Q: Queue>(&mut self, end: &mut Endpoint<Q>, to: Mac, free: &mut Vec<Frame>) -> bool {
        let arrival = now();
        let received = end.receive(free, arrival, |received, _, _| self.check(&received, arrival));
        let (now, first) = (now(), self.next);
        self.expire(now);
        let wanted = match self.load.pace {
            _ if now >= self.end => 0,
            Pace::Rate(rate) => ((now - self.start) as f64 * rate / 1e9) as u64 + 1,
            Pace::Window(window) => self.next + window - self.outstanding,
        };
        let limit = wanted.min(self.load.count).min(self.oldest + SPAN as u64).min(first + BATCH as u64);
        while self.next < limit
            && end.sender.has_room()
            && end.sender.send(to, &Header::default(), self.asker.interest(self.next), free)
        {
            self.sent[self.next as usize % SPAN] = now;
            self.next += 1;
        }
        self.outstanding += self.next - first;
        self.tally.interests += self.next - first;
        end.sender.flush(free);
        if self.next == self.load.count {
            self.stop(crate::dataplane::now());
        }
        received || self.next > first
    }

    fn expire(&mut self, now: Nanos) {
        while self.oldest < self.next {
            let sent = &mut self.sent[self.oldest as usize % SPAN];
            if *sent != ANSWERED {
                if now < *sent + self.load.lifetime_ms * MILLI {
                    return;
                }
                *sent = TIMED_OUT;
                self.outstanding -= 1;
                self.tally.timeouts += 1;
            }
            self.oldest += 1;
        }
    }

    /// An answer counts only if it has exactly the name of an Interest that is still waiting.
    #[inline]
    fn check(&mut self, received: &Received<'_>, now: Nanos) {
        let is_nack = received.header.nack.is_some();
        let name = if is_nack {
            Interest::parse(received.packet).map(|nacked| nacked.name())
        } else {
            Data::parse(received.packet).map(|data| data.name())
        };
        let sequence = name.ok().and_then(|name| {
            let sequence = name.components().last()?.number().ok()?;
            (sequence < self.next && self.next - sequence <= SPAN as u64 && self.asker.name(sequence) == name)
                .then_some(sequence)
        });
        match sequence.map(|sequence| &mut self.sent[sequence as usize % SPAN]) {
            None | Some(&mut ANSWERED) => self.tally.unexpected += 1,
            Some(&mut TIMED_OUT) => self.tally.late += 1,
            Some(sent) => {
                let latency = now.saturating_sub(std::mem::replace(sent, ANSWERED));
                self.outstanding -= 1;
                if is_nack {
                    self.tally.nacks += 1
                } else {
                    self.tally.answered(latency, received.packet.len())
                }
            }
        }
    }
}
