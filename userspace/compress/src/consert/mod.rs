//! CONSERT, with EAR's discipline for updates.
//!
//! Each node keeps its original hop beside the elected one, and the compressed table follows from
//! the two: an entry where the elected hop differs from the parent's, and a `#` where it differs from
//! the node's effective one. Any choice of elected hops forwards correctly, so an update need not
//! elect, and an election need not hold updates up.

mod adapted;
mod election;
mod index;
mod pages;
mod recompress;
mod trie;

use nfx_wire::Name;

pub use self::adapted::AdaptedTable;
pub(crate) use self::recompress::Recompression;
use self::trie::{Node, ROOT, Trie};
use crate::{ABSENT, DefaultRoute, PORT, Top, given, or_inherited, stored};

/// What a compressed table says of a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    /// The next hop for the prefix and all below it.
    Route(u32),
    /// The paper's `#`: the next hop for the prefix itself, and for each next component that the
    /// table does not list.
    Other(u32),
    /// A member of the set S_v of the prefix above: it is listed, and so escapes that prefix's `#`.
    Member,
    /// Like a member, but the entries below it imply it.
    Implied,
}

/// Receives the table as plain longest-prefix routes, none of which repeats the one above it.
pub(crate) trait Sink {
    /// Whether there is any need to call [`Sink::store`].
    const STORES: bool;
    /// Whether there is any need to call [`Sink::share`].
    fn shares(&self) -> bool;
    fn store(&mut self, prefix: Name<'_>, hop: Option<u32>);
    /// Moves a route into or out of its set S_v. Returns whether it is a member now.
    fn share(&mut self, prefix: Name<'_>, wanted: bool) -> bool;
}

impl Sink for () {
    const STORES: bool = false;

    fn shares(&self) -> bool {
        false
    }

    fn store(&mut self, _: Name<'_>, _: Option<u32>) {}

    fn share(&mut self, _: Name<'_>, _: bool) -> bool {
        false
    }
}

/// Name routes and their compressed table, which is right after every update and smallest after
/// [`Consert::compress`].
///
/// ```
/// use nfx_compress::{Consert, DefaultRoute};
/// use nfx_wire::NameBuf;
///
/// let mut table = Consert::new(DefaultRoute::Merged);
/// for (prefix, hop) in [("/org", 1), ("/org/a", 2), ("/org/b", 2), ("/org/c", 2)] {
///     table.set(prefix.parse::<NameBuf>()?.as_name(), Some(hop));
/// }
/// table.compress();
/// assert_eq!((table.routes(), table.entries()), (4, 2));
/// assert_eq!(table.lookup("/org/d".parse::<NameBuf>()?.as_name()), 1);
/// # Ok::<(), nfx_wire::UriError>(())
/// ```
pub struct Consert {
    trie: Trie,
    top: Top,
    routes: usize,
    /// Without that of the root.
    entries: usize,
    pending: Vec<u32>,
    name: Vec<u8>,
}

impl Consert {
    /// An empty table.
    pub fn new(default: DefaultRoute) -> Self {
        let top = Top::new(default);
        Self { trie: Trie::new(top.hop), top, routes: 0, entries: 0, pending: Vec::new(), name: Vec::new() }
    }

    /// The number of routes as they were given.
    pub fn routes(&self) -> usize {
        self.routes
    }

    /// The size of the compressed table as the paper counts it: routes and `#`, but not S_v.
    pub fn entries(&self) -> usize {
        self.entries + usize::from(self.top.has_entry(self.trie[ROOT].elected))
    }

    /// The memory in use. This visits every node.
    pub fn heap_bytes(&self) -> usize {
        self.trie.heap_bytes()
    }

    /// Prepares for `routes` more routes.
    pub fn reserve(&mut self, routes: usize) {
        self.trie.reserve(routes + routes / 2);
    }

    /// Fetches into the cache what changing `prefixes` will touch. Give it a few dozen at a time.
    pub fn warm<'a>(&self, prefixes: impl IntoIterator<Item = Name<'a>>) {
        self.trie.warm(prefixes.into_iter());
    }

    fn original(&self, node: u32) -> Option<u32> {
        given(if node == ROOT && self.top.hop == PORT { self.top.port } else { self.trie[node].original })
    }

    /// The next hop that was given for exactly `prefix`.
    pub fn get(&self, prefix: Name<'_>) -> Option<u32> {
        self.original(self.trie.find(prefix)?)
    }

    /// The next hop of `name`, or [`DROP`](crate::DROP).
    pub fn lookup(&self, name: Name<'_>) -> u32 {
        self.top.resolve(self.trie[self.trie.path(name).last().unwrap_or(ROOT)].effective)
    }

    /// The prefixes of `name` that have a route, shortest first, without `/`.
    pub(crate) fn routes_along<'a>(&self, name: Name<'a>) -> impl Iterator<Item = Name<'a>> {
        let path = self.trie.path(name).zip(name.prefixes());
        path.filter_map(|(node, prefix)| (self.trie[node].original != ABSENT).then_some(prefix))
    }

    /// Inserts, changes or, with `None`, deletes a route, and returns its next hop until now.
    ///
    /// This touches the route's node, and if that has children, those down to the next routes.
    ///
    /// # Panics
    /// If `hop` is above [`MAX_HOP`](crate::MAX_HOP) and not [`DROP`](crate::DROP).
    pub fn set(&mut self, prefix: Name<'_>, hop: Option<u32>) -> Option<u32> {
        self.trie.prefetch(prefix);
        self.update(prefix, &mut (), |_, _| hop)
    }

    /// Like [`Consert::set`], with the hop that `change` makes of the old one.
    pub(crate) fn update<S: Sink>(
        &mut self,
        prefix: Name<'_>,
        sink: &mut S,
        change: impl FnOnce(&mut S, Option<u32>) -> Option<u32>,
    ) -> Option<u32> {
        let node = self.trie.open(prefix);
        let old = self.original(node);
        let new = change(sink, old);
        let hop = stored(new);
        self.routes = self.routes + usize::from(new.is_some()) - usize::from(old.is_some());
        if node == ROOT && self.top.hop == PORT {
            self.top.port = hop;
            sink.store(prefix, new);
        } else if new != old {
            self.trie[node].original = hop;
            self.hand_down(node, prefix, sink);
        }
        self.trie.prune(node);
        old
    }

    /// The effective and the elected hop above `node`.
    fn above(&self, node: u32) -> (u32, u32) {
        let parent = &self.trie[self.trie[node].parent];
        if node == ROOT { (self.top.hop, self.top.hop) } else { (parent.effective, parent.elected) }
    }

    /// Carries a changed route from `start`, whose name is `prefix`, down to the next routes.
    fn hand_down<S: Sink>(&mut self, start: u32, prefix: Name<'_>, sink: &mut S) {
        let mut next = Some(start);
        while let Some(number) = next {
            let above = self.above(number).0;
            let node = &mut self.trie[number];
            let (before, hop) = (node.effective, or_inherited(node.original, above));
            let (was_stored, is_stored) = (node.stored, hop != above);
            if node.elected == before {
                node.elected = hop;
            }
            (node.effective, node.stored) = (hop, is_stored);
            if S::STORES && (is_stored != was_stored || (is_stored && hop != before)) {
                node.shared = false;
                let name = if number == start { prefix } else { self.trie.name(number, &mut self.name) };
                sink.store(name, is_stored.then_some(hop));
            }
            if hop != before {
                self.pending.extend(self.trie.children(number));
            }
            self.recount(number, sink);
            next = self.pending.pop();
        }
    }

    /// Brings what follows from the hops of `number` up to date, there and as far up as it matters.
    fn recount(&mut self, mut number: u32, sink: &mut impl Sink) {
        loop {
            let (effective, elected) = self.above(number);
            let node = &mut self.trie[number];
            if node.kept_children == 0 {
                node.elected = node.effective;
            }
            let kept = number != ROOT && (node.kept_children > 0 || node.effective != effective);
            let entries =
                u8::from(kept && node.elected != elected) + u8::from(node.elected != node.effective);
            self.entries = self.entries + usize::from(entries) - usize::from(node.entries);
            let (was_kept, parent) = (node.kept, node.parent);
            (node.kept, node.entries) = (kept, entries);
            let is_member = kept && node.kept_children == 0 && entries == 0;
            if sink.shares() && is_member != node.shared {
                self.trie[number].shared = sink.share(self.trie.name(number, &mut self.name), is_member);
            }
            if kept == was_kept {
                return;
            }
            let siblings = &mut self.trie[parent].kept_children;
            *siblings = *siblings + u32::from(kept) - u32::from(was_kept);
            if *siblings > u32::from(kept) {
                return;
            }
            number = parent;
        }
    }

    /// Visits the routes as they were given, a prefix before those below it.
    pub fn for_each_route(&self, mut visit: impl FnMut(Name<'_>, u32)) {
        self.trie
            .for_each(|node, wire| self.original(node).into_iter().for_each(|hop| visit(parse(wire), hop)));
    }

    /// Visits the compressed table, a prefix before those below it.
    pub fn for_each_entry(&self, mut visit: impl FnMut(Name<'_>, Entry)) {
        self.trie.for_each(|number, wire| {
            let Node { effective, elected, kept, kept_children, .. } = self.trie[number];
            let (other, inherited) = self.above(number);
            if if number == ROOT { self.top.has_entry(elected) } else { kept && elected != inherited } {
                visit(parse(wire), Entry::Route(self.top.resolve(elected)));
            } else if kept && other != inherited {
                visit(parse(wire), if kept_children == 0 { Entry::Member } else { Entry::Implied });
            }
            if effective != elected {
                visit(parse(wire), Entry::Other(self.top.resolve(effective)));
            }
        });
    }
}

fn parse(wire: &[u8]) -> Name<'_> {
    Name::parse(wire).expect("only names are stored")
}
