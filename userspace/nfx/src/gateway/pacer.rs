//! Spreading out the datagrams for a UDP neighbour that loses packets.
//!
//! The gateway writes a burst far faster than NFD reads it, and what overflows NFD's socket buffer is the
//! burst's tail. Retransmissions come in bursts too, so the same packet can be lost many times over.
//!
//! The pacer is a token bucket that fills a little faster than the face has sent lately. It flattens bursts
//! but sets no top speed: under steady demand the rate keeps growing.

use std::collections::VecDeque;
use std::io::Read;

use nfx_forward::{MILLI, Nanos};

/// How soon the gateway comes back to a queue. Its poll has no finer timeout.
pub(super) const TICK: Nanos = MILLI;
/// Pacing ends this long after the last loss.
const HOLD: Nanos = 10_000 * MILLI;
/// The time constant of the average rate.
const WINDOW: f64 = (100 * MILLI) as f64;
/// The rate allowed, over the average.
const GAIN: f64 = 1.25;
/// Always allowed: 200 Mbit/s, in bytes a nanosecond.
const MIN_RATE: f64 = 0.025;
/// The bucket holds this much time's worth. With less, late ticks slow a fast neighbour on busy cores.
const DEPTH: f64 = 2.0 * TICK as f64;
/// An empty queue keeps this much of its memory.
const KEPT_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Pacer {
    /// When pacing ends.
    until: Nanos,
    /// When `recent` and `credit` were brought up to date.
    updated: Nanos,
    /// The bytes sent, fading with age.
    recent: f64,
    /// The bytes that may go at once. The last datagram may overdraw it, so any size gets through.
    credit: f64,
    /// The waiting datagrams.
    lengths: VecDeque<usize>,
    bytes: VecDeque<u8>,
}

impl Pacer {
    pub(super) fn on_loss(&mut self, now: Nanos) {
        self.until = now + HOLD;
    }

    /// In bytes.
    pub(super) fn queued(&self) -> usize {
        self.bytes.len()
    }

    /// Returns whether `datagram` may go now. If not, it is kept for [`Self::release`].
    pub(super) fn offer(&mut self, datagram: &[u8], now: Nanos) -> bool {
        let may_go = self.lengths.is_empty() && self.spend(datagram.len(), now);
        if !may_go {
            self.lengths.push_back(datagram.len());
            self.bytes.extend(datagram);
        }
        may_go
    }

    /// Moves the oldest waiting datagram into `datagram` if its time has come, and returns whether it has.
    pub(super) fn release(&mut self, datagram: &mut Vec<u8>, now: Nanos) -> bool {
        let Some(length) = self.lengths.front().copied().filter(|&length| self.spend(length, now)) else {
            return false;
        };
        self.lengths.pop_front();
        datagram.resize(length, 0);
        let is_read = self.bytes.read_exact(datagram).is_ok();
        if self.lengths.is_empty() {
            self.bytes.shrink_to(KEPT_BYTES);
            self.lengths.shrink_to(KEPT_BYTES / size_of::<usize>());
        }
        is_read
    }

    /// The average is kept while not pacing too, so that a loss does not set a fast face back.
    fn spend(&mut self, bytes: usize, now: Nanos) -> bool {
        let elapsed = now.saturating_sub(std::mem::replace(&mut self.updated, now)) as f64;
        self.recent *= (-elapsed / WINDOW).exp();
        let rate = (GAIN * self.recent / WINDOW).max(MIN_RATE);
        self.credit = (self.credit + rate * elapsed).min(rate * DEPTH);
        if now < self.until {
            if self.credit <= 0.0 {
                return false;
            }
            self.credit -= bytes as f64;
        }
        self.recent += bytes as f64;
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: Nanos = 1000 * MILLI;
    const DATAGRAM: [u8; 8000] = [0; 8000];

    fn after_a_loss() -> Pacer {
        let mut pacer = Pacer::default();
        pacer.on_loss(START);
        pacer
    }

    /// Releases what is due, then offers `count` datagrams. Returns how many went.
    fn turn(pacer: &mut Pacer, count: usize, now: Nanos) -> usize {
        let released = (0..).take_while(|_| pacer.release(&mut Vec::new(), now)).count();
        released + (0..count).filter(|_| pacer.offer(&DATAGRAM, now)).count()
    }

    #[test]
    fn nothing_waits_before_a_loss_or_long_after() {
        assert_eq!(turn(&mut Pacer::default(), 1000, START), 1000);
        let mut pacer = after_a_loss();
        let first = turn(&mut pacer, 1000, START + HOLD - 1);
        assert!(first < 10, "{first}");
        assert_eq!(turn(&mut pacer, 1000, START + HOLD), 2000 - first);
    }

    #[test]
    fn a_burst_is_spread_so_that_a_small_buffer_holds_it() {
        let mut pacer = after_a_loss();
        let sent: Vec<_> = (0..100)
            .map(|tick| turn(&mut pacer, if tick == 0 { 300 } else { 0 }, START + tick * TICK))
            .collect();
        assert!(sent.iter().all(|&count| count <= 7), "{sent:?}");
        assert_eq!((sent.iter().sum::<usize>(), pacer.queued()), (300, 0));
    }

    #[test]
    fn a_loss_does_not_slow_a_fast_face() {
        let mut pacer = Pacer::default();
        for tick in 0..1000 {
            if tick >= 500 {
                pacer.on_loss(START + tick * TICK);
            }
            assert_eq!(turn(&mut pacer, 100, START + tick * TICK), 100, "at tick {tick}");
        }
    }

    #[test]
    fn steady_demand_takes_the_rate_to_ten_gigabits() {
        let mut pacer = after_a_loss();
        let mut sent = (0..2500).map(|tick| {
            let wanted = 200 - pacer.queued() / DATAGRAM.len();
            turn(&mut pacer, wanted, START + tick * TICK) * DATAGRAM.len()
        });
        assert!(sent.any(|bytes_in_a_millisecond| bytes_in_a_millisecond >= 1_250_000));
    }

    #[test]
    fn datagrams_leave_as_from_a_plain_queue() {
        for seed in 0..20 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut pacer, mut model, mut now) = (Pacer::default(), VecDeque::new(), START);
            let (mut released, mut waited) = (Vec::new(), 0);
            for _ in 0..2000 {
                match random.u8(..100) {
                    0..2 => pacer.on_loss(now),
                    2 => now += random.u64(..2 * HOLD),
                    3..10 => now += random.u64(..2 * TICK),
                    10..20 => {
                        while pacer.release(&mut released, now) {
                            assert_eq!(Some(&released), model.pop_front().as_ref(), "seed {seed}");
                            waited += 1;
                        }
                    }
                    _ => {
                        let mut datagram = vec![0; random.usize(1..9000)];
                        random.fill(&mut datagram);
                        if pacer.offer(&datagram, now) {
                            assert!(model.is_empty(), "seed {seed}: a datagram overtook others");
                        } else {
                            model.push_back(datagram);
                        }
                    }
                }
                assert_eq!(pacer.queued(), model.iter().map(Vec::len).sum::<usize>(), "seed {seed}");
            }
            assert!(waited > 100, "seed {seed}: only {waited} datagrams waited");
        }
    }
}
