//! The names that lookup benchmarks ask for.

use nfx_fib::{Match, View};
use nfx_wire::tlv::{Elements, Sink};
use nfx_wire::{NameBuf, kind};
use prefetch_index::prefetch_index;

/// How many bytes ahead the names are prefetched, as a worker prefetches its frames. The baselines get this too.
const AHEAD: usize = 4096;

/// Name elements laid end to end, each a uniformly drawn route with three more components.
pub struct Workload {
    wire: Vec<u8>,
    /// The route that each name was made from.
    pub drawn: Vec<u32>,
}

/// Appends a word, a version and a segment number.
pub fn add_suffix(rng: &mut fastrand::Rng, name: &mut NameBuf) {
    let word: [u8; 8] = std::array::from_fn(|_| rng.u8(b'a'..=b'z'));
    name.push(&word[..rng.usize(3..=8)]);
    name.push_version(rng.u64(..1 << 32));
    name.push_segment(rng.u64(..1000));
}

impl Workload {
    /// `route` writes the prefix with a number below `routes`.
    pub fn new(names: usize, routes: u32, mut route: impl FnMut(u32, &mut NameBuf)) -> Self {
        let (mut rng, mut name, mut wire) = (fastrand::Rng::with_seed(1), NameBuf::default(), Vec::new());
        let drawn: Vec<_> = (0..names).map(|_| rng.u32(..routes)).collect();
        for &index in &drawn {
            route(index, &mut name);
            add_suffix(&mut rng, &mut name);
            wire.element(kind::NAME, name.as_name().as_bytes());
        }
        Self { wire, drawn }
    }

    /// Parses the Name elements and gives their values.
    #[inline]
    pub fn names(&self) -> impl Iterator<Item = &[u8]> {
        let mut at = 0;
        Elements::new(&self.wire).map_while(Result::ok).map(move |name| {
            at += name.wire.len();
            prefetch_index(&self.wire, at + AHEAD);
            name.value
        })
    }

    /// One pass through an engine, a batch at a time as a worker would. `batch` gets each batch's names.
    #[inline]
    pub fn in_batches(&self, results: &mut [Match], mut batch: impl FnMut(&[&[u8]], &mut [Match])) {
        let (mut names, mut next) = (self.names(), [&[][..]; nfx_forward::BATCH]);
        for results in results.chunks_mut(next.len()) {
            next.iter_mut().zip(&mut names).for_each(|(slot, name)| *slot = name);
            batch(&next[..results.len()], results);
        }
    }

    pub fn pass(&self, view: &View<'_>, results: &mut [Match]) {
        self.in_batches(results, |names, results| view.lookup_batch(names, results));
    }

    /// Lookups a second, if `pass` looks every name up once.
    pub fn rate(&self, pass: impl FnOnce()) -> f64 {
        let start = std::time::Instant::now();
        pass();
        self.drawn.len() as f64 / start.elapsed().as_secs_f64()
    }
}
