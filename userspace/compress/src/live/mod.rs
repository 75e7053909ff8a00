//! CONSERT between the routes and a FIB that is in use.

mod sets;

use std::time::{Duration, Instant};

use nfx_fib::{Coverage, Engine, Error, Fib, NextHop, Options, Stats};
use nfx_wire::Name;

use self::sets::Sets;
use crate::DefaultRoute;
use crate::consert::{Consert, Recompression, Sink};

/// A recompression starts when the entries have grown by one in so many, and by [`MIN_GROWTH`].
const GROWTH: usize = 10;
const MIN_GROWTH: usize = 8;
/// The nodes that a recompression visits between two looks at the clock.
const STRIDE: u32 = 64;
/// What a recompression may add to each update while updates keep coming.
const TIME_PER_UPDATE: Duration = Duration::from_nanos(40);

struct Target {
    fib: Fib,
    sets: Sets,
}

impl Sink for Target {
    const STORES: bool = true;

    fn shares(&self) -> bool {
        self.fib.engine() == Engine::Nce
    }

    fn store(&mut self, prefix: Name<'_>, hop: Option<u32>) {
        self.fib.restore(prefix, self.sets.get(hop));
    }

    fn share(&mut self, prefix: Name<'_>, wanted: bool) -> bool {
        self.fib.share(prefix, wanted)
    }
}

/// How far a [`CompressedFib`] is compressed.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Status {
    /// The routes as they were given.
    pub routes: usize,
    /// The prefixes that the FIB holds, members of S_v included.
    pub stored: usize,
    /// The members of the sets S_v, which the FIB holds without a next hop.
    pub members: usize,
    /// The completed full recompressions.
    pub recompressions: u64,
}

/// Routes, and a [`Fib`] that forwards like them and holds as little as its engine allows.
///
/// No engine holds a route that repeats the one above it. That is all that plain longest-prefix match
/// can save, and every update keeps it so. `nce` also holds `#` and S_v, which need an election now and
/// then. The default route follows [`DefaultRoute::RootPort`].
///
/// The methods that a [`Fib`] has too speak of the routes as they were given.
pub struct CompressedFib {
    routes: Consert,
    /// How many routes are in the FIB alone. Patricia can save nothing on a route that nests with no
    /// other, so such a route enters the trie only when it does. NCE's elections need every route.
    lone: usize,
    target: Target,
    hops: Vec<NextHop>,
    running: Option<Recompression>,
    /// The fewest entries since the last recompression.
    least: usize,
    recompressions: u64,
    /// The updates since the last slice of work.
    updates: u32,
}

impl CompressedFib {
    /// An empty table.
    pub fn new(options: Options) -> Self {
        let (routes, sets) = (Consert::new(DefaultRoute::RootPort), Sets::default());
        let target = Target { fib: Fib::new(options), sets };
        Self {
            routes,
            lone: 0,
            target,
            hops: Vec::new(),
            running: None,
            least: 0,
            recompressions: 0,
            updates: 0,
        }
    }

    /// The compressed table, for its readers. A name has a route there if and only if it has one here.
    pub fn fib(&self) -> &Fib {
        &self.target.fib
    }

    /// See [`Fib::reserve`].
    pub fn reserve(&mut self, routes: usize) {
        self.routes.reserve(if self.target.shares() { routes } else { 0 });
        self.target.fib.reserve(routes);
    }

    /// See [`Fib::warm`].
    pub fn warm<'a>(&self, prefixes: impl Iterator<Item = Name<'a>> + Clone) {
        self.routes.warm(prefixes.clone());
        self.target.fib.warm(prefixes);
    }

    /// See [`Fib::get`].
    pub fn get(&self, prefix: Name<'_>) -> &[NextHop] {
        self.routes.get(prefix).map_or_else(|| self.fib().get(prefix), |set| self.target.sets.get(Some(set)))
    }

    /// See [`Fib::coverage`].
    pub fn coverage<'a>(&self, name: Name<'a>) -> Coverage<'a> {
        self.routes.routes_along(name).last().map_or_else(|| self.fib().coverage(name), Coverage::Route)
    }

    /// See [`Fib::for_each`].
    pub fn for_each(&self, mut visit: impl FnMut(Name<'_>, &[NextHop])) {
        self.routes.for_each_route(|prefix, set| visit(prefix, self.target.sets.get(Some(set))));
        if self.lone > 0 {
            self.fib().for_each(|prefix, hops| {
                if self.routes.get(prefix).is_none() {
                    visit(prefix, hops);
                }
            });
        }
    }

    /// See [`Fib::edit`].
    pub fn edit(&mut self, prefix: Name<'_>, change: impl FnOnce(&mut Vec<NextHop>)) -> Result<(), Error> {
        if self.target.shares() || prefix.is_root() || self.routes.routes_along(prefix).next().is_some() {
            return self.edit_in_trie(prefix, change);
        }
        let (mut change, before) = (Some(change), self.fib().len());
        self.target
            .fib
            .edit_lone(prefix, |hops| change.take().into_iter().for_each(|change| change(hops)))?;
        self.lone = self.lone + self.fib().len() - before;
        // Otherwise the prefix has no route yet, and one there would nest with others.
        let mut new = Vec::new();
        change.into_iter().for_each(|change| change(&mut new));
        if new.is_empty() {
            return Ok(());
        }
        self.adopt_around(prefix);
        self.edit_in_trie(prefix, |hops| *hops = new)
    }

    /// Puts the lone routes above or below `prefix` into the trie.
    fn adopt_around(&mut self, prefix: Name<'_>) {
        let Self { routes, target: Target { fib, sets }, lone, .. } = self;
        let mut adopt = |name: Name<'_>, hops: &[NextHop]| {
            if routes.get(name).is_none() {
                routes.set(name, Some(sets.acquire(hops)));
                *lone -= 1;
            }
        };
        match fib.coverage(prefix) {
            Coverage::Route(above) if !above.is_root() => adopt(above, fib.get(above)),
            _ => fib.for_each_below(prefix, adopt),
        }
    }

    fn edit_in_trie(
        &mut self,
        prefix: Name<'_>,
        change: impl FnOnce(&mut Vec<NextHop>),
    ) -> Result<(), Error> {
        let (hops, mut outcome) = (&mut self.hops, Ok(()));
        let old = self.routes.update(prefix, &mut self.target, |Target { fib, sets }, old| {
            sets.get(old).clone_into(hops);
            change(hops);
            outcome = fib.admit(prefix, sets.get(old).len(), hops.len());
            hops.sort_unstable();
            if outcome.is_err() { old } else { (!hops.is_empty()).then(|| sets.acquire(hops)) }
        });
        outcome?;
        old.into_iter().for_each(|set| self.target.sets.release(set));
        self.updates = self.updates.saturating_add(1);
        self.least = self.least.min(self.routes.entries());
        Ok(())
    }

    /// See [`Fib::publish`].
    pub fn publish(&mut self) {
        self.target.fib.publish();
    }

    /// Whether a recompression is due or under way.
    pub fn has_work(&self) -> bool {
        let limit = self.least + MIN_GROWTH.max(self.least / GROWTH);
        self.running.is_some() || (self.target.shares() && self.routes.entries() >= limit)
    }

    /// Recompresses for about `time`, if [there is work](Self::has_work). Updates and publications
    /// may come between any two calls.
    ///
    /// If there were updates since the last call, more are likely waiting, so it takes a small share
    /// of the time that those took, though never more than `time`. Call it again when idle.
    pub fn work(&mut self, time: Duration) {
        let updates = std::mem::take(&mut self.updates);
        let time = if updates == 0 { time } else { time.min(TIME_PER_UPDATE * updates) };
        if !self.has_work() {
            return;
        }
        let (start, mut run) = (Instant::now(), self.running.take().unwrap_or_else(|| self.routes.begin()));
        while !self.routes.advance(&mut run, STRIDE, &mut self.target) {
            if start.elapsed() >= time {
                self.running = Some(run);
                return;
            }
        }
        self.least = self.routes.entries();
        self.recompressions += 1;
    }

    /// See [`Fib::stats`]. The compressor's memory is part of `rib_bytes`.
    pub fn stats(&self) -> Stats {
        let mut stats = self.target.fib.stats();
        stats.routes = self.status().routes;
        stats.rib_bytes += self.routes.heap_bytes() + self.target.sets.heap_bytes();
        stats
    }

    /// How far the table is compressed.
    pub fn status(&self) -> Status {
        let (routes, stored, members) =
            (self.routes.routes() + self.lone, self.fib().len(), self.fib().members());
        Status { routes, stored, members, recompressions: self.recompressions }
    }
}
