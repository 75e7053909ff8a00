//! What `nfx-compress` needs of a table. None of it is part of the public interface.

use nfx_wire::{MAX_PACKET, Name};

use super::{Fib, MAX_HOPS};
use crate::writer::Writer;
use crate::{Error, NextHop};

#[doc(hidden)]
impl Fib {
    /// What [`Fib::edit`] would say to `prefix` going from `before` next hops to `after`.
    pub fn admit(&self, prefix: Name<'_>, before: usize, after: usize) -> Result<(), Error> {
        match after > before {
            _ if prefix.as_bytes().len() > MAX_PACKET => Err(Error::PrefixTooLong),
            true if self.is_full() => Err(Error::Full),
            true if after > MAX_HOPS => Err(Error::TooManyHops),
            _ => Ok(()),
        }
    }

    /// Sets the next hops of a route that was admitted before, even if the table is full now.
    pub fn restore(&mut self, prefix: Name<'_>, hops: &[NextHop]) {
        self.apply(prefix, false, false, |old| hops.clone_into(old)).expect("the route was admitted");
    }

    /// Like [`Fib::edit`], but it calls `change` only with a Patricia engine, and only for a prefix
    /// that has no route below it, and none above it but the default.
    pub fn edit_lone(
        &mut self,
        prefix: Name<'_>,
        change: impl FnOnce(&mut Vec<NextHop>),
    ) -> Result<(), Error> {
        self.admit(prefix, 0, 0)?;
        self.apply(prefix, self.is_full(), true, change)
    }

    /// With a Patricia engine, visits the routes that are longer than `prefix` and start with it.
    pub fn for_each_below(&self, prefix: Name<'_>, mut visit: impl FnMut(Name<'_>, &[NextHop])) {
        if let Writer::Patricia(trie) = &self.writer {
            trie.for_each_below(prefix.as_bytes(), &mut |name, set| {
                visit(Name::parse(name).expect("only names are stored"), self.sets.get(set));
            });
        }
    }

    /// Moves a route into, or out of, CONSERT's set S_v of the prefix above it. The members of a set
    /// have the same next hops, which are stored once, and no route below them. Only `nce` has such
    /// sets. Returns whether the route is a member now. No answer changes.
    pub fn share(&mut self, prefix: Name<'_>, wanted: bool) -> bool {
        let Writer::Nce(trie) = &mut self.writer else { return false };
        let before = trie.members();
        let is_member = trie.share(prefix.as_bytes(), wanted, &mut self.arena);
        self.changed |= trie.members() != before;
        is_member
    }

    /// How many routes are in the sets of [`Fib::share`].
    pub fn members(&self) -> usize {
        if let Writer::Nce(trie) = &self.writer { trie.members() } else { 0 }
    }
}
