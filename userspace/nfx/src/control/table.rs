//! The routes as they were given, and the FIB that is made from them.

use nfx_fib::{Coverage, Error, Fib, NextHop, Options, Stats};
use nfx_wire::Name;

/// The methods are those of [`Fib`], and speak of the routes as they were given.
pub struct RouteTable {
    fib: Fib,
}

impl RouteTable {
    pub fn new(options: Options) -> Self {
        Self { fib: Fib::new(options) }
    }

    /// What the workers use.
    pub fn fib(&self) -> &Fib {
        &self.fib
    }

    pub fn reserve(&mut self, routes: usize) {
        self.fib.reserve(routes);
    }

    pub fn warm<'a>(&self, prefixes: impl Iterator<Item = Name<'a>> + Clone) {
        self.fib.warm(prefixes);
    }

    pub fn get(&self, prefix: Name<'_>) -> &[NextHop] {
        self.fib.get(prefix)
    }

    pub fn coverage<'a>(&self, name: Name<'a>) -> Coverage<'a> {
        self.fib.coverage(name)
    }

    pub fn for_each(&self, visit: impl FnMut(Name<'_>, &[NextHop])) {
        self.fib.for_each(visit);
    }

    pub fn edit(&mut self, prefix: Name<'_>, change: impl FnOnce(&mut Vec<NextHop>)) -> Result<(), Error> {
        self.fib.edit(prefix, change)
    }

    pub fn publish(&mut self) {
        self.fib.publish();
    }

    pub fn stats(&self) -> Stats {
        self.fib.stats()
    }
}
