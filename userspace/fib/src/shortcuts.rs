//! A direct-mapped table that takes a lookup through the busiest first and second components, such
//! as `/com` and `/uk/co`, for a tenth of the cost of searching a bucket.
//!
//! An entry is a short component, the id of its parent, and the id of what lies below it. Only
//! prefixes without a route are listed, and a miss merely takes the usual way.

use std::hint::select_unpredictable as select;

use hashbrown::HashMap;

use crate::store::{Arena, Block, Place, Words};
use crate::view::BATCH;

/// Only prefixes of at most this many components are listed.
pub(crate) const DEPTH: usize = 2;
/// In a published link: enough routes below have a second shortcut to look for one. No id is this high.
const GOES_ON: u32 = 1 << 31;
const SLOT_BITS: u32 = 10;
/// The fewest keys below a prefix that earn it a slot.
const MIN_WEIGHT: usize = 32;

#[derive(Clone, Copy, Default)]
struct Entry {
    /// The component's bytes, padded with zeros; 0 in an empty slot.
    key: u64,
    parent: u32,
    link: u32,
    weight: usize,
}

#[inline(always)]
fn slot(key: u64, parent: u32) -> usize {
    ((key ^ u64::from(parent) << 40).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOT_BITS)) as usize
}

/// The key of a component of at most eight bytes whose type takes one.
fn key(component: &[u8]) -> Option<u64> {
    let mut bytes = [0; 8];
    bytes.get_mut(..component.len())?.copy_from_slice(component);
    (bytes[0] < 253).then_some(u64::from_le_bytes(bytes))
}

/// The writer's side.
#[derive(Default)]
pub(crate) struct Shortcuts {
    entries: Vec<Entry>,
    block: Block,
    changed: bool,
}

impl Shortcuts {
    /// Whether a prefix that has just grown to `weight` keys should be offered again.
    pub(crate) fn is_due(weight: usize) -> bool {
        weight >= MIN_WEIGHT && weight.is_power_of_two()
    }

    /// Lists a prefix, unless one with more keys below it has the slot.
    pub(crate) fn offer(&mut self, parent: u32, component: &[u8], link: u32, weight: usize) {
        let Some(key) = key(component).filter(|_| weight >= MIN_WEIGHT) else { return };
        self.entries.resize(1 << SLOT_BITS, Entry::default());
        let entry = &mut self.entries[slot(key, parent)];
        if entry.weight < weight {
            (*entry, self.changed) = (Entry { key, parent, link, weight }, true);
        }
    }

    /// Call this when a prefix gets a route or loses its id.
    pub(crate) fn withdraw(&mut self, parent: u32, component: &[u8]) {
        let Some(key) = key(component) else { return };
        if let Some(entry) =
            self.entries.get_mut(slot(key, parent)).filter(|entry| (entry.key, entry.parent) == (key, parent))
        {
            (*entry, self.changed) = (Entry::default(), true);
        }
    }

    pub(crate) fn commit(&mut self, arena: &mut Arena) -> ShortcutRoot {
        if std::mem::take(&mut self.changed) {
            arena.retire(self.block);
            if self.entries.iter().all(|entry| entry.key == 0) {
                self.entries.clear();
            }
            let mut below = HashMap::<u32, usize>::new();
            self.entries.iter().for_each(|entry| *below.entry(entry.parent).or_default() += entry.weight);
            let words = |entry: &Entry| {
                let goes_on =
                    entry.key != 0 && below.get(&entry.link).is_some_and(|below| 4 * below >= entry.weight);
                let link = entry.link | if goes_on { GOES_ON } else { 0 };
                [entry.key, u64::from(link) << 32 | u64::from(entry.parent)]
            };
            self.block = arena
                .store(&self.entries.iter().flat_map(words).flat_map(u64::to_le_bytes).collect::<Vec<_>>());
        }
        ShortcutRoot(self.block.at)
    }
}

/// One published state; 0 if there are no entries.
#[derive(Clone, Copy, Default)]
pub(crate) struct ShortcutRoot(u32);

/// How far the shortcuts took a name.
pub(crate) struct Start<'a> {
    pub(crate) rest: &'a [u8],
    pub(crate) parent: u32,
    pub(crate) depth: u16,
}

impl ShortcutRoot {
    /// Walks at most [`BATCH`] names from the root, whose id is 0. It calls `set` with each name's place
    /// and start, and perhaps again with a deeper one.
    #[inline(always)]
    pub(crate) fn walk<'a>(
        self,
        words: Words<'_>,
        names: &[&'a [u8]],
        mut set: impl FnMut(usize, Start<'a>),
    ) {
        let names = &names[..names.len().min(BATCH)];
        if self.0 == 0 {
            return (0..names.len()).for_each(|at| set(at, Start { rest: names[at], parent: 0, depth: 0 }));
        }
        let (table, mut deeper, mut count) = (words.place(self.0 as usize), [(0, 0, 0); BATCH], 0);
        for (at, name) in names.iter().enumerate() {
            let (taken, link) = step(table, name, 0);
            set(at, Start { rest: &name[taken..], parent: link & !GOES_ON, depth: (taken > 0).into() });
            deeper[count % BATCH] = (at as u8, taken as u8, link & !GOES_ON);
            count += usize::from(link & GOES_ON != 0);
        }
        for &(at, taken, parent) in deeper.iter().take(count) {
            let rest =
                names.get(usize::from(at)).and_then(|name| name.get(taken.into()..)).unwrap_or_default();
            let (taken, link) = step(table, rest, parent);
            set(
                at.into(),
                Start { rest: &rest[taken..], parent: link & !GOES_ON, depth: 1 + u16::from(taken > 0) },
            );
        }
    }
}

/// The size of the first component of `rest` and its entry's link, or else 0 and `parent`.
#[inline(always)]
fn step(table: Place<'_>, rest: &[u8], parent: u32) -> (usize, u32) {
    let Some(word) = rest.first_chunk().map(|bytes| u64::from_le_bytes(*bytes)) else { return (0, parent) };
    let length = u32::from((word >> 8) as u8) + 2;
    // A longer component keeps its type and length in the key, so it matches no entry.
    let key = word & (u64::MAX.wrapping_shr((8 * length).wrapping_neg()) | 0xffff);
    let at = 16 * slot(key, parent) as u16;
    let (stored, ids) = (table.u64(at), table.u64(at + 8));
    let hit = (stored ^ key) | u64::from(ids as u32 ^ parent) == 0;
    (select(hit, length as usize, 0).min(8), select(hit, (ids >> 32) as u32, parent))
}
