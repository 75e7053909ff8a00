//! The tables that the update thread publishes to the workers.

use nfx_fib::{Reader, View};

/// One worker's handles.
#[derive(Clone)]
pub struct Readers {
    /// The FIB. Its next hop ids are faces.
    pub routes: Reader,
    /// An exact table of the prefixes that have a local next hop. A speculative FIB may deliver to an
    /// application only what this table confirms.
    pub local: Reader,
    /// An exact table whose one next hop id for a prefix is a [`crate::Strategy`].
    pub strategies: Reader,
}

impl Readers {
    /// The tables as they are now, for one batch.
    #[inline]
    pub fn views(&mut self) -> Views<'_> {
        Views { routes: self.routes.view(), local: self.local.view(), strategies: self.strategies.view() }
    }
}

/// The tables of [`Readers`], standing still.
pub struct Views<'a> {
    pub(crate) routes: View<'a>,
    pub(crate) local: View<'a>,
    pub(crate) strategies: View<'a>,
}
