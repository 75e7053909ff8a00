//! The engines' writers behind one interface. Values are hop set ids, and [`NONE`] is no route.
//!
//! [`NONE`]: crate::bucket::NONE

use crate::bucket::Hasher;
use crate::store::Arena;
use crate::view::Root;
use crate::{Engine, nce, patricia};

pub(crate) enum Writer {
    Patricia(Box<patricia::Trie>),
    Nce(Box<nce::Trie>),
}

impl Writer {
    pub(crate) fn new(engine: Engine, hasher: Hasher) -> Self {
        match engine {
            Engine::Nce => Self::Nce(nce::Trie::new(hasher).into()),
            _ => Self::Patricia(patricia::Trie::new(hasher, !engine.is_exact()).into()),
        }
    }

    pub(crate) fn reserve(&mut self, routes: usize, arena: &mut Arena) {
        match self {
            Self::Patricia(trie) => trie.reserve(routes),
            Self::Nce(trie) => trie.reserve(routes, arena),
        }
    }

    pub(crate) fn get(&self, prefix: &[u8], arena: &Arena) -> u32 {
        match self {
            Self::Patricia(trie) => trie.get(prefix),
            Self::Nce(trie) => trie.get(prefix, arena),
        }
    }

    /// Whether some route starts with `prefix`, which is not empty.
    pub(crate) fn leads_to_routes(&self, prefix: &[u8], arena: &Arena) -> bool {
        match self {
            Self::Patricia(trie) => trie.leads_to_routes(prefix),
            Self::Nce(trie) => trie.leads_to_routes(prefix, arena),
        }
    }

    pub(crate) fn warm<'a>(&self, prefixes: impl Iterator<Item = &'a [u8]>, arena: &Arena) {
        match self {
            Self::Patricia(trie) => trie.warm(prefixes),
            Self::Nce(trie) => trie.warm(prefixes, arena),
        }
    }

    /// With `only_lone`, only Patricia calls `change`, and only for a prefix that nests with no route.
    pub(crate) fn update(
        &mut self,
        prefix: &[u8],
        only_lone: bool,
        arena: &mut Arena,
        change: impl FnOnce(u32, &mut Arena) -> u32,
    ) {
        match self {
            Self::Patricia(trie) if only_lone => trie.update_lone(prefix, |old| change(old, arena)),
            Self::Nce(_) if only_lone => {}
            Self::Patricia(trie) => trie.update(prefix, |old| change(old, arena)),
            Self::Nce(trie) => trie.update(prefix, arena, change),
        }
        match self {
            Self::Patricia(trie) => trie.keep_up(arena),
            Self::Nce(trie) => trie.keep_up(arena),
        }
    }

    pub(crate) fn for_each(&self, arena: &Arena, visit: &mut dyn FnMut(&[u8], u32)) {
        match self {
            Self::Patricia(trie) => trie.for_each(visit),
            Self::Nce(trie) => trie.for_each(arena, visit),
        }
    }

    pub(crate) fn commit(&mut self, arena: &mut Arena) -> Root {
        match self {
            Self::Patricia(trie) => Root::Patricia(trie.commit(arena)),
            Self::Nce(trie) => Root::Nce(trie.commit(arena)),
        }
    }

    /// A bound on what one commit can add to the arena.
    pub(crate) fn record_bytes(&self) -> usize {
        match self {
            Self::Patricia(trie) => trie.record_bytes(),
            Self::Nce(trie) => trie.record_bytes(),
        }
    }

    pub(crate) fn flat_bytes(&self) -> usize {
        match self {
            Self::Patricia(trie) => trie.flat_bytes(),
            Self::Nce(_) => 0,
        }
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        match self {
            Self::Patricia(trie) => trie.heap_bytes(),
            Self::Nce(trie) => trie.heap_bytes(),
        }
    }
}
