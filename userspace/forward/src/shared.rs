//! What the workers of one forwarder have in common.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::ops::Index;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use crossbeam_utils::CachePadded;
use nfx_fib::Fib;
use nfx_wire::{NameBuf, kind, lp};

use crate::hash::{Hasher, scale};
use crate::link::name_in;
use crate::traffic::FaceTable;
use crate::unknown::Review;
use crate::{CacheControl, Counter, Counters, Face, Traffic};

/// A tour is a 64-bit set of workers.
pub const MAX_WORKERS: usize = 64;
const WATCH_SLOTS: usize = 1 << 14;

/// The sizes and settings of a forwarder. Sizes are totals, shared evenly among the workers.
#[derive(Clone, Debug)]
pub struct Config {
    /// From 1 to [`MAX_WORKERS`].
    pub workers: usize,
    /// The most pending Interests.
    pub pit_entries: usize,
    /// The size of the cache; 0 turns it off.
    pub cache_bytes: usize,
    /// The producer regions that this forwarder is in. A forwarding hint ends at its region.
    pub regions: Vec<NameBuf>,
    /// Fixes hash keys and nonces, for repeatable tests. The default is random.
    pub seed: Option<u64>,
}

impl Default for Config {
    fn default() -> Self {
        Self { workers: 1, pit_entries: 1 << 18, cache_bytes: 64 << 20, regions: Vec::new(), seed: None }
    }
}

/// One for each forwarder, shared by its workers.
pub struct Shared {
    /// The settings of the caches.
    pub cache: CacheControl,
    /// A bit for each Ethernet port that cannot send.
    ports_down: [AtomicU64; 4],
    pub(crate) config: Config,
    pub(crate) hasher: Hasher,
    pub(crate) watch: Watch,
    pub(crate) review: Review,
    counters: Box<[CachePadded<Counters>]>,
    pub(crate) faces: Box<[CachePadded<FaceTable>]>,
}

impl Shared {
    /// # Panics
    /// If the number of workers is out of range.
    pub fn new(config: Config) -> Self {
        assert!((1..=MAX_WORKERS).contains(&config.workers), "a forwarder has 1 to {MAX_WORKERS} workers");
        let mut seeded = config.seed.map(fastrand::Rng::with_seed);
        let key =
            [0; 4].map(|_| seeded.as_mut().map_or_else(|| RandomState::new().hash_one(0), |rng| rng.u64(..)));
        Self {
            cache: CacheControl::new(config.cache_bytes / 64, config.workers),
            ports_down: Default::default(),
            hasher: Hasher::new(key),
            watch: Watch {
                total: Default::default(),
                slots: (0..WATCH_SLOTS).map(|_| AtomicU32::new(0)).collect(),
            },
            faces: (0..config.workers)
                .map(|_| FaceTable::new(Hasher::new(key).bytes(b"faces")).into())
                .collect(),
            review: Review::new(config.workers),
            counters: (0..=config.workers).map(|_| Default::default()).collect(),
            config,
        }
    }

    /// The settings.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Strategies pass over the faces of a port that is down.
    pub fn set_port_down(&self, port: u8, down: bool) {
        let (word, bit) = (&self.ports_down[usize::from(port / 64)], 1 << (port % 64));
        if down {
            word.fetch_or(bit, Relaxed)
        } else {
            word.fetch_and(!bit, Relaxed)
        };
    }

    /// Whether `face` is on a port that is down.
    #[inline(always)]
    pub fn is_down(&self, face: Face) -> bool {
        face.as_ethernet().is_some_and(|(port, _)| {
            self.ports_down[usize::from(port / 64)].load(Relaxed) >> (port % 64) & 1 != 0
        })
    }

    /// One worker's numbers. After the workers' comes one more set, for the thread that serves sockets.
    #[inline]
    pub fn counters(&self, worker: usize) -> &Counters {
        &self.counters[worker]
    }

    /// One number, summed over the workers.
    pub fn total<T: Copy>(&self, which: T) -> u64
    where
        Counters: Index<T, Output = Counter>,
    {
        self.counters.iter().map(|counters| counters[which].get()).sum()
    }

    /// The faces that have carried packets. [`Face::default`] stands for all that found no room.
    pub fn traffic(&self) -> BTreeMap<Face, Traffic> {
        let mut faces = BTreeMap::<Face, Traffic>::new();
        for (face, traffic) in self.faces.iter().flat_map(|table| table.read()) {
            faces.entry(face).or_default().add(&traffic);
        }
        faces
    }

    /// Checks the names that speculation forwarded in vain against the RIB, and tells the workers
    /// which prefixes are unknown. The owner of `fib` calls this often, with nothing unpublished.
    pub fn review_speculation(&self, fib: &Fib) {
        self.review.run(fib);
    }

    /// How many Interests were forwarded although their name has no route, as far as reviewed.
    pub fn wasted_forwards(&self) -> u64 {
        self.review.wasted.get()
    }

    /// The worker that a link packet will most likely end up at, for a fraction of the cost of parsing
    /// it. Any worker can take any packet, so a wrong guess costs only a hand-over.
    #[inline(always)]
    pub fn likely_owner(&self, link_packet: &[u8]) -> Option<usize> {
        let is_bare = link_packet.first().is_some_and(|&first| u32::from(first) <= kind::DATA);
        let whole = || {
            lp::Packet::parse(link_packet).ok().filter(|link| link.part.is_none()).map(|link| link.payload)
        };
        let name = name_in(if is_bare { link_packet } else { whole()? })?;
        Some(self.owner(self.hasher.bytes(name)))
    }

    /// The worker that owns a name. The tables index by other bits of the hash.
    #[inline(always)]
    pub(crate) fn owner(&self, hash: u64) -> usize {
        scale(hash << 48, self.config.workers)
    }
}

/// Counts, by hash, the pending Interests that Data of another name can satisfy.
///
/// It may overestimate, which costs a needless look. A count goes up before its Interest is sent,
/// so the Data always finds it.
pub(crate) struct Watch {
    total: CachePadded<AtomicU32>,
    slots: Box<[AtomicU32]>,
}

impl Watch {
    /// Adds `change` to the count of `hash`.
    #[inline]
    pub(crate) fn add(&self, hash: u64, change: i32) {
        for count in [Some(&*self.total), self.slots.get(scale(hash, WATCH_SLOTS))].into_iter().flatten() {
            count.fetch_add(change as u32, Relaxed);
        }
    }

    #[inline(always)]
    pub(crate) fn any(&self) -> bool {
        self.total.load(Relaxed) != 0
    }

    #[inline(always)]
    pub(crate) fn has(&self, hash: u64) -> bool {
        self.slots.get(scale(hash, WATCH_SLOTS)).is_some_and(|count| count.load(Relaxed) != 0)
    }
}
