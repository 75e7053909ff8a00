//! The writer's side of a table.

mod compressor;

use std::collections::VecDeque;

use nfx_wire::Name;

use crate::bucket::{Hasher, NONE};
use crate::hops::{HopSets, NextHop};
use crate::rcu::Publisher;
use crate::simd::Instructions;
use crate::store::{Arena, Block};
use crate::view::{Reader, Snapshot};
use crate::writer::Writer;
use crate::{Engine, Error, Options, Stats};

/// The most next hops that one prefix can have.
pub const MAX_HOPS: usize = 256;
/// The arena can address 16 GiB. Neither it nor the next commit may take more than this.
const MAX_BYTES: usize = 7 << 30;

/// How the routes of a table bear on a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coverage<'a> {
    /// This is the longest prefix of the name that has a route.
    Route(Name<'a>),
    /// The name has no route, but longer names have.
    AboveRoutes,
    /// This is the shortest prefix of the name under which no name has a route.
    Unknown(Name<'a>),
}

/// A route table. Changes reach its [`Reader`]s, all at once, when it is published.
///
/// ```
/// use nfx_fib::{Engine, Fib, NextHop};
/// use nfx_wire::NameBuf;
///
/// let mut fib = Fib::new(Engine::Patricia.into());
/// let prefix: NameBuf = "/org/example".parse()?;
/// fib.add(prefix.as_name(), NextHop { id: 7, cost: 10 })?;
/// fib.publish();
///
/// let name: NameBuf = "/org/example/film/seg=3".parse()?;
/// let mut reader = fib.reader();
/// assert_eq!(reader.view().lookup(name.as_name().as_bytes()).next().map(|hop| hop.id), Some(7));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Fib {
    options: Options,
    instructions: Instructions,
    writer: Writer,
    arena: Arena,
    sets: HopSets,
    publisher: Publisher<Snapshot>,
    /// What each replaced snapshot alone used, oldest first.
    garbage: VecDeque<Vec<Block>>,
    routes: usize,
    version: u64,
    changed: bool,
    hops: Vec<NextHop>,
}

impl Fib {
    /// An empty table.
    pub fn new(options: Options) -> Self {
        let instructions = Instructions::choose(options.portable);
        let (mut arena, mut sets) = (Arena::new(options.pages), HopSets::default());
        let mut writer = Writer::new(options.engine, Hasher::new(options.seed));
        let (root, hops) = (writer.commit(&mut arena), sets.commit(&mut arena));
        let memory = arena.memory().clone();
        let publisher =
            Publisher::new(Snapshot { engine: options.engine, instructions, memory, root, hops, version: 0 });
        let (garbage, hops) = Default::default();
        Self {
            options,
            instructions,
            writer,
            arena,
            sets,
            publisher,
            garbage,
            routes: 0,
            version: 0,
            changed: false,
            hops,
        }
    }

    /// A handle for a thread that looks names up. It may outlive the table.
    pub fn reader(&self) -> Reader {
        Reader(self.publisher.subscribe())
    }

    /// The lookup structure.
    pub fn engine(&self) -> Engine {
        self.options.engine
    }

    /// The number of prefixes.
    pub fn len(&self) -> usize {
        self.routes
    }

    /// Whether there is no prefix.
    pub fn is_empty(&self) -> bool {
        self.routes == 0
    }

    /// Prepares for `routes` more prefixes before the next publication, which speeds a large load.
    pub fn reserve(&mut self, routes: usize) {
        self.writer.reserve(routes, &mut self.arena);
    }

    /// Fetches into the cache what changing `prefixes` will touch. Doing this for a few dozen at a
    /// time, just before changing them, lets their cache misses overlap.
    pub fn warm<'a>(&self, prefixes: impl IntoIterator<Item = Name<'a>>) {
        self.writer.warm(prefixes.into_iter().map(Name::as_bytes), &self.arena);
    }

    /// The next hops of exactly `prefix`, cheapest first, unpublished changes included.
    pub fn get(&self, prefix: Name<'_>) -> &[NextHop] {
        match self.writer.get(prefix.as_bytes(), &self.arena) {
            NONE => &[],
            set => self.sets.get(set),
        }
    }

    /// Explains `name` from the RIB, so exactly with every engine, unpublished changes included.
    pub fn coverage<'a>(&self, name: Name<'a>) -> Coverage<'a> {
        let mut longest = Some(Name::default()).filter(|root| !self.get(*root).is_empty());
        for prefix in name.prefixes() {
            if !self.writer.leads_to_routes(prefix.as_bytes(), &self.arena) {
                return longest.map_or(Coverage::Unknown(prefix), Coverage::Route);
            }
            longest = Some(prefix).filter(|prefix| !self.get(*prefix).is_empty()).or(longest);
        }
        longest.map_or(Coverage::AboveRoutes, Coverage::Route)
    }

    /// The [`View::version`](crate::View::version) of the last publication.
    pub fn version(&self) -> u64 {
        self.version
    }

    /// Visits every route, a prefix before those below it, unpublished changes included.
    pub fn for_each(&self, mut visit: impl FnMut(Name<'_>, &[NextHop])) {
        self.writer.for_each(&self.arena, &mut |prefix, set| {
            visit(Name::parse(prefix).expect("only names are stored"), self.sets.get(set));
        });
    }

    /// Adds a next hop to `prefix`, or changes the cost of the one with that id.
    pub fn add(&mut self, prefix: Name<'_>, hop: NextHop) -> Result<(), Error> {
        self.edit(prefix, |hops| {
            hops.retain(|other| other.id != hop.id);
            hops.push(hop);
        })
    }

    /// Removes the next hop `id` of `prefix`, or all of them. Returns whether there was one.
    pub fn remove(&mut self, prefix: Name<'_>, id: Option<u64>) -> bool {
        let mut removed = false;
        let outcome = self.edit(prefix, |hops| {
            removed = hops.extract_if(.., |hop| id.is_none_or(|id| id == hop.id)).count() > 0;
        });
        outcome.is_ok() && removed
    }

    /// Lets `change` edit the next hops of `prefix`, in any order; none means no route. An error
    /// leaves the table as it was.
    pub fn edit(&mut self, prefix: Name<'_>, change: impl FnOnce(&mut Vec<NextHop>)) -> Result<(), Error> {
        self.admit(prefix, 0, 0)?;
        self.apply(prefix, self.is_full(), false, change)
    }

    fn is_full(&self) -> bool {
        self.arena.live_bytes().max(self.writer.record_bytes()) > MAX_BYTES
    }

    fn apply(
        &mut self,
        prefix: Name<'_>,
        full: bool,
        only_lone: bool,
        change: impl FnOnce(&mut Vec<NextHop>),
    ) -> Result<(), Error> {
        let Self { writer, arena, sets, hops, routes, changed, .. } = self;
        let mut outcome = Ok(());
        writer.update(prefix.as_bytes(), only_lone, arena, |old, arena| {
            hops.clear();
            if old != NONE {
                hops.extend_from_slice(sets.get(old));
            }
            let before = hops.len();
            change(hops);
            if hops.len() > before && (full || hops.len() > MAX_HOPS) {
                outcome = Err(if full { Error::Full } else { Error::TooManyHops });
                return old;
            }
            hops.sort_unstable();
            let new = if hops.is_empty() { NONE } else { sets.acquire(hops, arena) };
            if old != NONE {
                sets.release(old, arena);
            }
            *routes = *routes + usize::from(new != NONE) - usize::from(old != NONE);
            *changed |= new != old;
            new
        });
        outcome
    }

    /// Makes all changes visible to every view that is taken from now on. It never waits for a
    /// reader, and takes time in proportion to what changed.
    pub fn publish(&mut self) {
        self.recycle();
        if !std::mem::take(&mut self.changed) {
            return;
        }
        let (root, hops) = (self.writer.commit(&mut self.arena), self.sets.commit(&mut self.arena));
        self.version += 1;
        let Self { instructions, version, options: Options { engine, .. }, .. } = *self;
        self.publisher.publish(Snapshot {
            engine,
            instructions,
            memory: self.arena.memory().clone(),
            root,
            hops,
            version,
        });
        self.garbage.push_back(self.arena.take_retired());
        self.recycle();
    }

    fn recycle(&mut self) {
        self.garbage.drain(..self.publisher.reclaim()).for_each(|blocks| self.arena.recycle(blocks));
    }

    /// Sizes as of the last publication. This walks the RIB, so it is not for a hot loop.
    pub fn stats(&self) -> Stats {
        Stats {
            flat_bytes: self.writer.flat_bytes(),
            rib_bytes: self.writer.heap_bytes() + self.sets.heap_bytes(),
            ..Stats::of(self.routes, &self.arena, self.instructions)
        }
    }
}
