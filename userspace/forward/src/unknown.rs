//! The negative cache of speculative forwarding.
//!
//! A speculative FIB cannot tell whether a name has a route, and a Nack may be passing or forged. So
//! a worker only reports names that it forwarded in vain. The owner of the RIB checks each, and sends
//! every worker the shortest prefix under which there is no route. That verdict holds for one version
//! of the FIB, so it never blocks a name that has a route, and any update clears it.

use crossbeam_queue::ArrayQueue;
use nfx_fib::{Coverage, Fib};
use nfx_wire::Name;

use crate::hash::{Hasher, scale};
use crate::{Counter, MILLI, Nanos};

const LIFETIME: Nanos = 2000 * MILLI;
const ENTRIES: usize = 1024;
const QUEUE: usize = 1024;
const MAX_LENGTH: usize = 200;

/// The first components of a name, as many as fit.
#[derive(Clone, Copy)]
struct Short {
    bytes: [u8; MAX_LENGTH],
    length: u8,
    is_whole: bool,
}

impl Short {
    fn new(name: Name<'_>) -> Self {
        let kept = name
            .prefixes()
            .take_while(|prefix| prefix.as_bytes().len() <= MAX_LENGTH)
            .last()
            .unwrap_or_default();
        let mut bytes = [0; MAX_LENGTH];
        bytes.iter_mut().zip(kept.as_bytes()).for_each(|(to, from)| *to = *from);
        Self { bytes, length: kept.as_bytes().len() as u8, is_whole: kept == name }
    }

    fn as_bytes(&self) -> &[u8] {
        self.bytes.get(..self.length.into()).unwrap_or_default()
    }
}

/// The queues between the workers and the owner of the RIB. What does not fit is let go.
pub(crate) struct Review {
    /// Each name with the time of its report.
    suspects: ArrayQueue<(Short, Nanos)>,
    /// Each prefix with its expiry and the version of the FIB.
    verdicts: Box<[ArrayQueue<(Short, Nanos, u64)>]>,
    pub(crate) wasted: Counter,
}

impl Review {
    pub(crate) fn new(workers: usize) -> Self {
        let verdicts = (0..workers).map(|_| ArrayQueue::new(QUEUE)).collect();
        Self { suspects: ArrayQueue::new(QUEUE), verdicts, wasted: Counter::default() }
    }

    pub(crate) fn report(&self, name: Name<'_>, now: Nanos) {
        if !self.suspects.is_full() {
            _ = self.suspects.push((Short::new(name), now));
        }
    }

    pub(crate) fn run(&self, fib: &Fib) {
        for (suspect, reported) in std::iter::from_fn(|| self.suspects.pop()).take(QUEUE) {
            match fib.coverage(Name::parse(suspect.as_bytes()).unwrap_or_default()) {
                Coverage::Route(_) => {}
                Coverage::AboveRoutes => self.wasted.add(suspect.is_whole.into()),
                Coverage::Unknown(prefix) => {
                    self.wasted.add(1);
                    self.verdicts.iter().for_each(|queue| {
                        _ = queue.force_push((Short::new(prefix), reported + LIFETIME, fib.version()))
                    });
                }
            }
        }
    }
}

/// One worker's cache. A new prefix replaces the one in its slot.
pub(crate) struct UnknownPrefixes {
    entries: Vec<(Short, Nanos, u64)>,
    /// The version of the FIB that the worker sees.
    version: u64,
    /// From this time on no entry holds.
    empty_from: Nanos,
}

impl UnknownPrefixes {
    pub(crate) fn new() -> Self {
        Self { entries: vec![(Short::new(Name::default()), 0, 0); ENTRIES], version: 0, empty_from: 0 }
    }

    /// Takes in new verdicts, and notes the version of the FIB.
    #[inline]
    pub(crate) fn refresh(&mut self, review: &Review, worker: usize, hasher: &Hasher, version: u64) {
        if version != self.version {
            (self.version, self.empty_from) = (version, 0);
        }
        for verdict in std::iter::from_fn(|| review.verdicts.get(worker)?.pop()).take(QUEUE) {
            self.empty_from = self.empty_from.max(verdict.1);
            if let Some(entry) = self.entries.get_mut(scale(hasher.bytes(verdict.0.as_bytes()), ENTRIES)) {
                *entry = verdict;
            }
        }
    }

    /// Whether `name`, which hashes to `hash`, is known to have no route.
    #[inline]
    pub(crate) fn covers(&self, name: Name<'_>, hash: u64, hasher: &Hasher, now: Nanos) -> bool {
        now < self.empty_from
            && hasher.proper_prefixes(name).chain([(name, hash)]).any(|(prefix, hash)| {
                self.entries.get(scale(hash, ENTRIES)).is_some_and(|(known, expiry, version)| {
                    now < *expiry && *version == self.version && known.as_bytes() == prefix.as_bytes()
                })
            })
    }
}
