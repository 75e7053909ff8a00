//! The measurements of the adaptive strategy, which does the job of NFD's ASF.
//!
//! There are no timers. A next hop counts as dead once several Interests have gone to it since its
//! last Data and the first of them is overdue.

use crate::hash::scale;
use crate::{Face, MILLI, Nanos};

const SETS: usize = 2048;
/// How often a copy of an Interest tries a next hop other than the best.
const PROBE_INTERVAL: Nanos = 2000 * MILLI;
const MIN_TIMEOUT: Nanos = 200 * MILLI;
const FIRST_TIMEOUT: Nanos = 1000 * MILLI;
const SILENCE: u32 = 3;

/// What is known of one next hop for one namespace.
#[derive(Clone, Copy, Default)]
struct Record {
    key: u64,
    /// The smoothed round trip; 0 until there is a sample.
    round_trip: Nanos,
    sampled: Nanos,
    /// Interests sent since the last Data, and when the first of them was.
    unanswered: u32,
    waiting_since: Nanos,
    last_sent: Nanos,
}

impl Record {
    fn is_dead(&self, now: Nanos) -> bool {
        let timeout = if self.round_trip == 0 { FIRST_TIMEOUT } else { MIN_TIMEOUT.max(4 * self.round_trip) };
        self.unanswered >= SILENCE && (self.waiting_since == 0 || now > self.waiting_since + timeout)
    }
}

/// When a set is full, the record that was used longest ago makes way.
pub(crate) struct Measurements(Vec<[Record; 4]>);

fn key(namespace: u64, face: Face) -> u64 {
    (namespace ^ face.0).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl Measurements {
    pub(crate) fn new() -> Self {
        Self(vec![Default::default(); SETS])
    }

    fn get(&self, namespace: u64, face: Face) -> Record {
        let key = key(namespace, face);
        self.0
            .get(scale(key, SETS))
            .and_then(|set| set.iter().find(|record| record.key == key))
            .copied()
            .unwrap_or_default()
    }

    fn change(&mut self, namespace: u64, face: Face, change: impl FnOnce(&mut Record)) {
        let key = key(namespace, face);
        let set = self.0.get_mut(scale(key, SETS)).into_iter().flatten();
        if let Some(record) = set.min_by_key(|record| (record.key != key, record.last_sent)) {
            if record.key != key {
                *record = Record { key, ..Record::default() };
            }
            change(record);
        }
    }

    /// Lower is better: the fastest of those that answer, then the untried, then the least silent.
    pub(crate) fn rank(&self, namespace: u64, face: Face, now: Nanos) -> (u8, u64) {
        match self.get(namespace, face) {
            record if record.is_dead(now) => (2, record.unanswered.into()),
            Record { round_trip: 0, .. } => (1, 0),
            record => (0, record.round_trip),
        }
    }

    /// If a probe is due, the one of `others` that was used longest ago.
    pub(crate) fn probe(
        &mut self,
        namespace: u64,
        others: impl Iterator<Item = Face>,
        now: Nanos,
    ) -> Option<Face> {
        // The namespace keeps the time of its last probe in the record of no face.
        let last = self.get(namespace, Face::default()).last_sent;
        if last != 0 && now < last + PROBE_INTERVAL {
            return None;
        }
        self.change(namespace, Face::default(), |record| record.last_sent = now);
        others.min_by_key(|&face| self.get(namespace, face).last_sent)
    }

    pub(crate) fn sent(&mut self, namespace: u64, face: Face, now: Nanos) {
        self.change(namespace, face, |record| {
            if record.unanswered == 0 {
                record.waiting_since = now;
            }
            (record.unanswered, record.last_sent) = (record.unanswered.saturating_add(1), now);
        });
    }

    pub(crate) fn answered(&mut self, namespace: u64, face: Face, sent: Nanos, now: Nanos) {
        self.change(namespace, face, |record| {
            // An old estimate says little, and a probe's one sample must be able to win.
            let is_current = record.round_trip != 0 && now < record.sampled + PROBE_INTERVAL / 2;
            let sample = now.saturating_sub(sent).max(1);
            record.round_trip = if is_current { (7 * record.round_trip + sample) / 8 } else { sample };
            (record.sampled, record.unanswered) = (now, 0);
        });
    }

    /// Another next hop answered first, so this one's answer will not be seen.
    pub(crate) fn overtaken(&mut self, namespace: u64, face: Face, sent: Nanos, now: Nanos) {
        self.change(namespace, face, |record| {
            record.unanswered = record.unanswered.saturating_sub(1);
            if record.round_trip != 0 {
                record.round_trip = record.round_trip.max(now.saturating_sub(sent) + 1);
            }
        });
    }

    pub(crate) fn refused(&mut self, namespace: u64, face: Face) {
        self.change(namespace, face, |record| {
            (record.unanswered, record.waiting_since) = (record.unanswered.max(SILENCE), 0)
        });
    }
}
