//! The writer's copy of a table: every bucket's leaves with their whole keys.
//!
//! This is the bulk of the RIB. A published bucket is rebuilt from it when it has changed.

use std::cmp::Ordering;

use super::{Encoder, LOAD, Leaf, Size, TableRoot};
use crate::store::{Arena, Block, Directory};

/// A record is the key's length (2 bytes), the home, value and link (4 each), then the key.
const HEADER: usize = 14;

#[derive(Default)]
struct Bucket {
    /// In key order.
    records: Vec<u8>,
    published_words: u32,
    dirty: bool,
}

/// A place between two records of a bucket, good until the table next changes.
#[derive(Clone, Copy)]
pub(crate) struct Position {
    bucket: usize,
    offset: usize,
}

pub(crate) struct Table {
    tokens: bool,
    size: Size,
    /// May run past `size` until the next commit.
    buckets: Vec<Bucket>,
    dirty: Vec<u32>,
    directory: Directory,
    encoder: Encoder,
    keys: usize,
    record_bytes: usize,
    published_bytes: usize,
}

/// The leaves of some records, each with its offset.
fn records(bytes: &[u8]) -> impl Iterator<Item = (usize, Leaf<'_>)> {
    let mut offset = 0;
    std::iter::from_fn(move || {
        let (header, rest) = bytes[offset..].split_first_chunk::<HEADER>()?;
        let word =
            |at: usize| u32::from_le_bytes([header[at], header[at + 1], header[at + 2], header[at + 3]]);
        let key = &rest[..word(0) as u16 as usize];
        let start = offset;
        offset += HEADER + key.len();
        Some((start, Leaf { key, home: word(2), value: word(6), link: word(10) }))
    })
}

fn header(leaf: &Leaf<'_>) -> [u8; HEADER] {
    let mut header = [0; HEADER];
    header[..2].copy_from_slice(&(leaf.key.len() as u16).to_le_bytes());
    header[2..].copy_from_slice([leaf.home, leaf.value, leaf.link].map(u32::to_le_bytes).as_flattened());
    header
}

/// Most keys differ within four bytes, which spares the call to `memcmp`.
#[inline]
fn compare(a: &[u8], b: &[u8]) -> Ordering {
    match (a.first_chunk(), b.first_chunk()) {
        (Some(a), Some(b)) if a != b => u32::from_be_bytes(*a).cmp(&u32::from_be_bytes(*b)),
        _ => a.cmp(b),
    }
}

impl Table {
    /// Without `tokens` the published table is speculative: it keeps only the bits that part keys.
    pub(crate) fn new(tokens: bool) -> Self {
        Self {
            tokens,
            size: Size::default(),
            buckets: vec![Bucket::default()],
            dirty: Vec::new(),
            directory: Directory::default(),
            encoder: Encoder::default(),
            keys: 0,
            record_bytes: 0,
            published_bytes: 0,
        }
    }

    /// The leaves at `home`, in key order. Besides a component's own, other keys may share its home.
    pub(crate) fn at(&self, home: u32) -> impl Iterator<Item = Leaf<'_>> {
        let bucket = &self.buckets[self.size.bucket(home) as usize];
        records(&bucket.records).map(|(_, leaf)| leaf).filter(move |leaf| leaf.home == home)
    }

    pub(crate) fn leaves(&self) -> impl Iterator<Item = Leaf<'_>> {
        self.buckets.iter().flat_map(|bucket| records(&bucket.records)).map(|(_, leaf)| leaf)
    }

    /// Where `key` is or would go, and its leaf if it is there.
    pub(crate) fn find(&self, home: u32, key: &[u8]) -> (Position, Option<Leaf<'_>>) {
        let bucket = self.size.bucket(home) as usize;
        let bytes = &self.buckets[bucket].records;
        let next = records(bytes).find(|(_, leaf)| compare(leaf.key, key).is_ge());
        let offset = next.map_or(bytes.len(), |(offset, _)| offset);
        (
            Position { bucket, offset },
            next.map(|(_, leaf)| leaf).filter(|leaf| leaf.home == home && leaf.key == key),
        )
    }

    /// Loads the buckets of `homes` into the cache. These are plain loads, which do not depend on one
    /// another: so many prefetches in a row would be dropped.
    pub(crate) fn warm(&self, homes: impl Iterator<Item = u32>) {
        let buckets = homes.map(|home| &self.buckets[self.size.bucket(home) as usize].records[..]);
        let buckets: Vec<_> = buckets.filter(|records| !records.is_empty()).collect();
        let lines = buckets
            .iter()
            .map(|records| (0..8).fold(0, |sum, line| sum ^ records[(64 * line).min(records.len() - 1)]));
        std::hint::black_box(lines.fold(0, |sum, byte| sum ^ byte));
    }

    pub(crate) fn insert(&mut self, position: Position, leaf: Leaf<'_>) {
        let size = HEADER + leaf.key.len();
        let bytes = self.edit(position.bucket);
        if bytes.capacity() - bytes.len() < size {
            // Doubling would leave a third of the RIB unused.
            bytes.reserve_exact((4 * size).min(size + 128));
        }
        let end = bytes.len();
        bytes.resize(end + size, 0);
        bytes.copy_within(position.offset..end, position.offset + size);
        bytes[position.offset..][..HEADER].copy_from_slice(&header(&leaf));
        bytes[position.offset + HEADER..][..leaf.key.len()].copy_from_slice(leaf.key);
        self.keys += 1;
        self.record_bytes += size;
    }

    /// Changes the leaf at `position`.
    pub(crate) fn update(&mut self, position: Position, value: u32, link: u32) {
        let fields = &mut self.edit(position.bucket)[position.offset + 6..][..8];
        fields.copy_from_slice([value, link].map(u32::to_le_bytes).as_flattened());
    }

    /// Removes the leaf at `position`.
    pub(crate) fn remove(&mut self, position: Position) {
        let bytes = self.edit(position.bucket);
        let size = records(&bytes[position.offset..]).next().map_or(0, |(_, leaf)| HEADER + leaf.key.len());
        bytes.drain(position.offset..position.offset + size);
        if bytes.capacity() > bytes.len() + bytes.len() / 2 + 128 {
            bytes.shrink_to_fit();
        }
        self.keys -= 1;
        self.record_bytes -= size;
    }

    fn edit(&mut self, index: usize) -> &mut Vec<u8> {
        let bucket = &mut self.buckets[index];
        if !std::mem::replace(&mut bucket.dirty, true) {
            self.dirty.push(index as u32);
        }
        &mut bucket.records
    }

    /// Grows the table for `more` keys and for parent ids below `ids`. It must precede the first use
    /// of an id.
    #[inline]
    pub(crate) fn make_room(&mut self, more: usize, ids: usize) {
        while self.size.buckets() < Size::needed(self.keys + more, LOAD, ids) {
            self.split();
        }
    }

    fn split(&mut self) {
        let last = self.size.buckets();
        self.size = Size::new(last + 1);
        if last == self.buckets.len() {
            self.buckets.push(Bucket::default());
        }
        let buddy = self.size.buddy_of_last();
        if self.buckets[buddy].records.is_empty() {
            return;
        }
        let old = std::mem::take(self.edit(buddy));
        for index in [buddy, last] {
            let size = self.size;
            let own = || records(&old).filter(|(_, leaf)| size.bucket(leaf.home) as usize == index);
            let mut bytes = Vec::with_capacity(own().map(|(_, leaf)| HEADER + leaf.key.len()).sum());
            own().for_each(|(at, leaf)| bytes.extend_from_slice(&old[at..][..HEADER + leaf.key.len()]));
            *self.edit(index) = bytes;
        }
    }

    fn merge(&mut self) {
        let (last, buddy) = (self.size.buckets() - 1, self.size.buddy_of_last());
        self.size = Size::new(last);
        if self.buckets[last].records.is_empty() {
            return;
        }
        let old = [last, buddy].map(|index| std::mem::take(self.edit(index)));
        let mut leaves: Vec<_> = old.iter().flat_map(|bytes| records(bytes)).map(|(_, leaf)| leaf).collect();
        leaves.sort_by_key(|leaf| leaf.key);
        let bytes = self.edit(buddy);
        bytes.reserve_exact(old[0].len() + old[1].len());
        for leaf in leaves {
            bytes.extend_from_slice(&header(&leaf));
            bytes.extend_from_slice(leaf.key);
        }
    }

    /// Stores the buckets that changed. Parent ids in use are below `ids`.
    pub(crate) fn commit(&mut self, ids: usize, arena: &mut Arena) -> TableRoot {
        while self.size.exceeds(Size::needed(self.keys, LOAD, ids)) {
            self.merge();
        }
        let mut dirty = std::mem::take(&mut self.dirty);
        // In order, both the records and the directory are walked forwards.
        dirty.sort_unstable();
        let mut leaves = Vec::new();
        for (rank, &index) in dirty.iter().enumerate() {
            if rank % 16 == 0 && dirty.len() > 1 {
                let next = dirty[rank..].iter().copied().take(16);
                std::hint::black_box(
                    next.clone().fold(0, |sum, index| sum ^ self.directory.get(index as usize)),
                );
                self.warm(next);
            }
            leaves.clear();
            leaves.extend(records(&self.buckets[index as usize].records).map(|(_, leaf)| leaf));
            let block = arena.store(self.encoder.encode(&leaves, self.tokens));
            leaves = recycle(leaves);
            let bucket = &mut self.buckets[index as usize];
            arena.retire(Block { at: self.directory.get(index as usize), words: bucket.published_words });
            self.published_bytes =
                self.published_bytes + 4 * block.words as usize - 4 * bucket.published_words as usize;
            (bucket.published_words, bucket.dirty) = (block.words, false);
            self.directory.set(index as usize, block.at);
        }
        self.buckets.truncate(self.size.buckets());
        TableRoot { size: self.size, directory: self.directory.commit(self.size.buckets(), arena) }
    }

    /// More than the published table can take.
    pub(crate) fn record_bytes(&self) -> usize {
        self.record_bytes
    }

    /// The published buckets and their directory entries.
    pub(crate) fn published_bytes(&self) -> usize {
        self.published_bytes + 4 * self.size.buckets()
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        let records: usize =
            self.buckets.iter().map(|bucket| crate::heap_size(bucket.records.capacity())).sum();
        records + self.buckets.capacity() * size_of::<Bucket>() + self.directory.heap_bytes()
    }
}

/// Empties `leaves` and frees it from its lifetime, keeping the allocation.
fn recycle<'a>(mut leaves: Vec<Leaf<'_>>) -> Vec<Leaf<'a>> {
    leaves.clear();
    leaves.into_iter().map(|leaf| Leaf { key: &[], ..leaf }).collect()
}
