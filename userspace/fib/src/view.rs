//! The readers' side of a table.

use std::sync::Arc;

use crate::bucket::NONE;
use crate::hops::Hops;
use crate::rcu::{Guard, Subscriber};
use crate::simd::{Instructions, Job, Kernel};
use crate::store::{DirectoryRoot, Memory};
use crate::{Engine, nce, patricia};

/// How many names a lookup interleaves.
pub(crate) const BATCH: usize = 64;
/// How many names ahead a stage prefetches. A processor drops prefetches that come in a burst, so
/// they are spread among the work that hides them.
pub(crate) const AHEAD: usize = 12;

#[derive(Clone, Copy)]
pub(crate) enum Root {
    Patricia(patricia::Root),
    Nce(nce::Root),
}

/// One published state of a table. Nothing that it leads to changes while it lives.
pub(crate) struct Snapshot {
    pub(crate) engine: Engine,
    pub(crate) instructions: Instructions,
    pub(crate) memory: Arc<Memory>,
    pub(crate) root: Root,
    pub(crate) hops: DirectoryRoot,
    pub(crate) version: u64,
}

/// The result of a lookup, which means something only to the [`View`] that gave it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Match(pub(crate) u32);

impl Match {
    /// No route.
    pub const NONE: Self = Self(NONE);
}

/// One thread's handle on a table. Clone it for another thread.
#[derive(Clone)]
pub struct Reader(pub(crate) Subscriber<Snapshot>);

impl Reader {
    /// The table as it was last published. This neither waits nor allocates.
    ///
    /// Hold a view for a batch, not for ever: memory that updates replace is kept until it ends.
    #[inline]
    pub fn view(&mut self) -> View<'_> {
        View(self.0.pin())
    }
}

/// A table that stands still.
pub struct View<'a>(Guard<'a, Snapshot>);

struct Lookup<'a> {
    snapshot: &'a Snapshot,
    names: &'a [&'a [u8]],
    results: &'a mut [Match],
}

impl Job for Lookup<'_> {
    #[inline(always)]
    fn run<K: Kernel>(self, kernel: K) {
        let words = self.snapshot.memory.words();
        let mut matches = [Match::NONE; BATCH];
        for (names, results) in self.names.chunks(BATCH).zip(self.results.chunks_mut(BATCH)) {
            match &self.snapshot.root {
                Root::Patricia(root) => root.lookup(kernel, words, names, &mut matches),
                Root::Nce(root) => root.lookup(kernel, words, names, &mut matches),
            }
            results.iter_mut().zip(&matches[..names.len()]).for_each(|(result, found)| *result = *found);
        }
    }
}

impl View<'_> {
    /// Finds the longest matching prefix of each name, and puts it at the same place in `results`.
    ///
    /// A name is the value of a Name element. Only the components that the lookup needs are parsed,
    /// and broken bytes give some answer, never a panic. Batches of 32 or more are much faster than
    /// single lookups.
    pub fn lookup_batch(&self, names: &[&[u8]], results: &mut [Match]) {
        self.0.instructions.run(Lookup { snapshot: &self.0, names, results });
    }

    /// The next hops for one name; none if it has no route.
    pub fn lookup(&self, name: &[u8]) -> Hops<'_> {
        let mut result = [Match::NONE];
        self.lookup_batch(&[name], &mut result);
        self.hops(result[0])
    }

    /// The next hops of a match; none for [`Match::NONE`].
    #[inline(always)]
    pub fn hops(&self, found: Match) -> Hops<'_> {
        let words = self.0.memory.words();
        Hops::new(words, if found == Match::NONE { 0 } else { self.0.hops.get(words, found.0) })
    }

    /// Whether a name without a route is sure to get no next hop.
    #[inline]
    pub fn is_exact(&self) -> bool {
        self.0.engine.is_exact()
    }

    /// A number that grows with every publication.
    #[inline]
    pub fn version(&self) -> u64 {
        self.0.version
    }
}
