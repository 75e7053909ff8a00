//! Builds a table that is too large for a RIB, from routes that can be made again at will.
//!
//! The only thing kept for a route is a 10-byte record with its number. Records are split by
//! component as in a radix sort, then sorted by bucket; a route's name is made anew for each level
//! and once more when its bucket is stored. Every component that two routes share becomes a branch.

use std::ops::Range;

use nfx_wire::NameBuf;

use super::{Root, Side};
use crate::bucket::{Encoder, Entry, Hasher, LOAD, NONE, Size, TableRoot, first_component};
use crate::shortcuts::Shortcuts;
use crate::store::{Arena, Directory};

/// Writes route number `index` and returns its value.
pub(crate) type Source<'a> = &'a mut dyn FnMut(u32, &mut NameBuf, &mut Arena) -> u32;

#[derive(Clone, Copy)]
#[repr(C, packed(2))]
struct Record {
    home: u32,
    route: u32,
    /// Where the key starts in the route's name, with a kind in the top two bits.
    start: u16,
}

const FLAT: u16 = 0;
const EXACT: u16 = 1 << 14;
/// The route is a branch, or a repeat of another: it has no leaf of its own here.
const SPENT: u16 = 2 << 14;
const _: () = assert!(nfx_wire::MAX_PACKET < EXACT as usize);

struct BranchRecord {
    /// Any route below the branch gives its component.
    record: Record,
    value: u32,
    link: u32,
}

/// Records that seem to share the component at `start`, because their hashes agree.
struct Run {
    records: Range<usize>,
    side: Side,
    start: usize,
    home: u32,
}

struct Builder<'a> {
    hasher: Hasher,
    source: Source<'a>,
    arena: &'a mut Arena,
    name: NameBuf,
    records: Vec<Record>,
    branches: Vec<BranchRecord>,
    ids: [u32; 2],
    runs: Vec<Run>,
    shortcuts: Shortcuts,
}

/// Returns the table, the number of distinct routes and the bytes of the flat set.
pub(crate) fn build(
    hasher: Hasher,
    speculative: bool,
    count: u32,
    source: Source<'_>,
    arena: &mut Arena,
) -> (Root, usize, usize) {
    let records = (0..count).map(|route| Record { home: 0, route, start: 0 }).collect();
    let (name, branches, runs, shortcuts) = Default::default();
    let mut builder =
        Builder { hasher, source, arena, name, records, branches, ids: [1; 2], runs, shortcuts };
    let (default, all) = builder.hash_below(0..count as usize, &[]);
    let side = if speculative { Side::Flat.below(default) } else { Side::Exact };
    builder.find_runs(all, side, 0, 0);
    while let Some(run) = builder.runs.pop() {
        builder.branch(run);
    }
    let routed = builder.branches.iter().filter(|branch| branch.value != NONE).count();
    builder.records.retain(|record| record.start < SPENT);
    let routes = builder.records.len() + routed + usize::from(default != NONE);
    let before = builder.arena.live_bytes();
    let flat = builder.store(Side::Flat);
    let flat_bytes = if speculative { builder.arena.live_bytes() - before } else { 0 };
    let (tables, shortcuts) = ([flat, builder.store(Side::Exact)], builder.shortcuts.commit(builder.arena));
    (Root { hasher, side, default, tables, shortcuts }, routes, flat_bytes)
}

fn kind(side: Side) -> u16 {
    if side == Side::Flat { FLAT } else { EXACT }
}

impl Builder<'_> {
    fn make(&mut self, route: u32) -> u32 {
        (self.source)(route, &mut self.name, self.arena)
    }

    /// Moves the records that start with `prefix` to the front of `range` and hashes their next
    /// component. Returns the value of `prefix` itself (of repeats, the last) and that front part.
    fn hash_below(&mut self, range: Range<usize>, prefix: &[u8]) -> (u32, Range<usize>) {
        let (mut own, mut end) = (None, range.start);
        for at in range.clone() {
            let route = self.records[at].route;
            let value = self.make(route);
            let Some(rest) = self.name.as_name().as_bytes().strip_prefix(prefix) else { continue };
            if rest.is_empty() {
                own = own.max(Some((route, value)));
            }
            let start = if rest.is_empty() { SPENT } else { 0 };
            self.records[at] = Record { home: self.hasher.home(rest, 0).1, route, start };
            self.records.swap(at, end);
            end += 1;
        }
        (own.map_or(NONE, |(_, value)| value), range.start..end)
    }

    /// Settles the records that are alone at their home, and leaves the others as runs.
    fn find_runs(&mut self, range: Range<usize>, side: Side, id: u32, start: usize) {
        let mut at = range.start;
        let records = &mut self.records[range];
        records.sort_unstable_by_key(|record| (record.start, record.home));
        for run in records.chunk_by_mut(|a, b| (a.start, a.home) == (b.start, b.home)) {
            let home = run[0].home.wrapping_add(id);
            match run {
                [Record { start: SPENT, .. }, ..] => {}
                [alone] => *alone = Record { home, route: alone.route, start: kind(side) | start as u16 },
                _ => self.runs.push(Run { records: at..at + run.len(), side, start, home }),
            }
            at += run.len();
        }
    }

    /// Makes a branch of the first record's component. Records that only share its hash run again.
    fn branch(&mut self, run: Run) {
        let route = self.records[run.records.start].route;
        self.make(route);
        let name = self.name.as_name().as_bytes();
        let prefix = name[..run.start + first_component(&name[run.start..])].to_vec();
        let (value, below) = self.hash_below(run.records.clone(), &prefix);
        let side = run.side.below(value);
        let link = self.ids[side as usize];
        self.ids[side as usize] += 1;
        if run.start == 0 && value == NONE {
            self.shortcuts.offer(0, &prefix, link, below.len());
        }
        let record = Record { home: run.home, route, start: kind(run.side) | run.start as u16 };
        self.branches.push(BranchRecord { record, value, link });
        if below.end < run.records.end {
            self.runs.push(Run { records: below.end..run.records.end, ..run });
        }
        self.find_runs(below, side, link, prefix.len());
    }

    /// Stores one table and drops its records.
    fn store(&mut self, side: Side) -> TableRoot {
        let is_here = |record: &Record| record.start & EXACT == kind(side);
        let keys = self.records.iter().chain(self.branches.iter().map(|branch| &branch.record));
        // A table that will not grow can use the exact power of two that keeps parents apart.
        let ids = (self.ids[side as usize] as usize).next_power_of_two();
        let size = Size::new(ids.max(keys.filter(|record| is_here(record)).count() / LOAD));
        let bucket = |record: &Record| is_here(record).then(|| size.bucket(record.home));
        // The records are taken from the end, so that their memory can go as the table grows.
        self.records.sort_unstable_by_key(bucket);
        self.branches.sort_unstable_by_key(|branch| bucket(&branch.record));
        let (mut directory, mut encoder) = (Directory::default(), Encoder::default());
        let (mut keys, mut leaves) = (Vec::new(), Vec::new());
        for index in (0..size.buckets() as u32).rev() {
            keys.clear();
            while let Some(record) = self.records.pop_if(|record| bucket(record) == Some(index)) {
                leaves.push(self.leaf(record, None, &mut keys));
            }
            while let Some(branch) = self.branches.pop_if(|branch| bucket(&branch.record) == Some(index)) {
                leaves.push(self.leaf(branch.record, Some((branch.value, branch.link)), &mut keys));
            }
            leaves.sort_unstable_by_key(|leaf| &keys[leaf.key.clone()]);
            keys.extend([0; Encoder::SLACK]);
            let bytes = encoder.encode(&keys, leaves.drain(..), side == Side::Exact);
            directory.set(index as usize, self.arena.store(bytes).at);
            if index % (1 << 20) == 0 {
                self.records.shrink_to_fit();
            }
        }
        TableRoot { size, directory: directory.commit(size.buckets(), self.arena) }
    }

    /// Appends the record's key to `keys`.
    fn leaf(&mut self, record: Record, branch: Option<(u32, u32)>, keys: &mut Vec<u8>) -> Entry {
        let own = self.make(record.route);
        let key = &self.name.as_name().as_bytes()[usize::from(record.start % EXACT)..];
        let length = if branch.is_some() { first_component(key) } else { key.len() };
        keys.extend_from_slice(&key[..length]);
        let (value, link) = branch.unwrap_or((own, NONE));
        Entry { key: keys.len() - length..keys.len(), value, link }
    }
}
