//! Tables that have no RIB, and so cannot change.

use hashbrown::HashMap;
use nfx_wire::{MAX_PACKET, NameBuf};

use crate::bucket::Hasher;
use crate::hops::HopSets;
use crate::rcu::Publisher;
use crate::simd::Instructions;
use crate::store::Arena;
use crate::view::{Root, Snapshot};
use crate::{Engine, Error, NextHop, Options, Reader, Stats, patricia};

/// Builds a read-only table of `count` routes, with ten bytes of working memory for each.
///
/// `route` writes the prefix with the given number and returns its next hop. It is asked several
/// times for each and must always answer the same. Of equal prefixes the last counts. Only the
/// Patricia engines can be built this way.
///
/// # Panics
/// If the table passes 16 GiB, or a prefix is longer than a packet.
pub fn build_frozen(
    options: Options,
    count: u32,
    mut route: impl FnMut(u32, &mut NameBuf) -> NextHop,
) -> Result<(Reader, Stats), Error> {
    let Options { engine, .. } = options;
    if engine == Engine::Nce {
        return Err(Error::NeedsRib);
    }
    let (mut arena, mut sets, mut ids) = (Arena::new(options.pages), HopSets::default(), HashMap::new());
    // Untouched pages cost nothing, while growing would need the table twice.
    arena.reserve(count as usize * 8);
    let mut source = |index, name: &mut NameBuf, arena: &mut Arena| {
        let hop = route(index, name);
        assert!(name.as_name().as_bytes().len() <= MAX_PACKET, "{}", Error::PrefixTooLong);
        *ids.entry(hop).or_insert_with(|| sets.acquire(&[hop], arena))
    };
    let (root, routes, flat_bytes) =
        patricia::build(Hasher::new(options.seed), !engine.is_exact(), count, &mut source, &mut arena);
    let (hops, instructions) = (sets.commit(&mut arena), Instructions::choose(options.portable));
    let memory = arena.memory().clone();
    let snapshot = Snapshot { engine, instructions, memory, root: Root::Patricia(root), hops, version: 0 };
    Ok((
        Reader(Publisher::new(snapshot).subscribe()),
        Stats { flat_bytes, ..Stats::of(routes, &arena, instructions) },
    ))
}
