//! What the generator counted.

use std::fmt;

use hdrhistogram::Histogram;
use nfx_forward::Nanos;
use serde::{Deserialize, Serialize};

pub struct Tally {
    pub(super) interests: u64,
    pub(super) nacks: u64,
    pub(super) timeouts: u64,
    pub(super) late: u64,
    pub(super) unexpected: u64,
    pub(super) produced: u64,
    data_bytes: u64,
    latencies: Histogram<u64>,
}

impl Default for Tally {
    fn default() -> Self {
        let latencies = Histogram::new_with_max(100_000_000_000, 3).expect("the bounds are valid");
        Self {
            interests: 0,
            nacks: 0,
            timeouts: 0,
            late: 0,
            unexpected: 0,
            produced: 0,
            data_bytes: 0,
            latencies,
        }
    }
}

impl Tally {
    #[inline]
    pub(super) fn answered(&mut self, latency: Nanos, bytes: usize) {
        self.latencies.saturating_record(latency);
        self.data_bytes += bytes as u64;
    }

    fn counts(&mut self) -> [&mut u64; 7] {
        let Self { interests, nacks, timeouts, late, unexpected, produced, data_bytes, .. } = self;
        [interests, nacks, timeouts, late, unexpected, produced, data_bytes]
    }

    /// Moves the counts of `other` here.
    pub(super) fn absorb(&mut self, other: &mut Self) {
        self.counts().into_iter().zip(other.counts()).for_each(|(sum, count)| *sum += std::mem::take(count));
        self.latencies += &other.latencies;
        other.latencies.reset();
    }

    pub(super) fn report(&self, time: Nanos) -> Report {
        let Self { interests, nacks, timeouts, late, unexpected, produced, .. } = *self;
        let (seconds, data) = (time.max(1) as f64 / 1e9, self.latencies.len());
        let [p50, p90, p99, p999, max] =
            [0.5, 0.9, 0.99, 0.999, 1.0].map(|share| self.latencies.value_at_quantile(share) as f64 / 1e3);
        Report {
            seconds,
            interests,
            data,
            nacks,
            timeouts,
            late,
            unexpected,
            produced,
            interests_per_second: interests as f64 / seconds,
            exchanges_per_second: data as f64 / seconds,
            data_bits_per_second: 8.0 * self.data_bytes as f64 / seconds,
            loss: (nacks + timeouts) as f64 / (nacks + timeouts + data).max(1) as f64,
            latency_us: Latency { p50, p90, p99, p999, max },
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Latency {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Report {
    pub seconds: f64,
    pub interests: u64,
    /// Data that answered a waiting Interest.
    pub data: u64,
    pub nacks: u64,
    pub timeouts: u64,
    /// Answers that came after their Interest had timed out.
    pub late: u64,
    /// Packets that were invalid, came twice, or answer no Interest.
    pub unexpected: u64,
    /// Data that the producer sent.
    pub produced: u64,
    pub interests_per_second: f64,
    pub exchanges_per_second: f64,
    pub data_bits_per_second: f64,
    /// The share of Interests that ended in a Nack or a timeout.
    pub loss: f64,
    pub latency_us: Latency,
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.interests + self.data + self.timeouts == 0 {
            return write!(out, "{:.0} Data/s produced", self.produced as f64 / self.seconds);
        }
        let Latency { p50, p90, p99, p999, .. } = self.latency_us;
        write!(
            out,
            "{:.0} Interests/s, {:.0} Data/s, {:.1} Mbit/s, loss {:.3}%, \
             latency p50 {p50:.0} p90 {p90:.0} p99 {p99:.0} p99.9 {p999:.0} µs",
            self.interests_per_second,
            self.exchanges_per_second,
            self.data_bits_per_second / 1e6,
            100.0 * self.loss,
        )
    }
}
