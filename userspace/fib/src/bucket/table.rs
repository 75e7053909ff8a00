//! The writer's copy of a table: every bucket's leaves with their whole keys.
//!
//! This is the bulk of the RIB. A published bucket is rebuilt from it when it has changed.

use std::cmp::Ordering;
use std::hint::black_box;

use super::{Encoder, Entry, LOAD, Leaf, Size, TableRoot};
use crate::store::{Arena, Block, Directory, Pool};

/// A record is the key's length (2 bytes), the home, value and link (4 each), then the key.
const HEADER: usize = 14;
/// How many changed buckets are encoded together, while they are still in the cache.
const GROUP: usize = 32;

#[derive(Clone, Copy, Default)]
struct Bucket {
    /// The records, in key order, are the first `length` bytes of this.
    block: Block,
    length: u32,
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
    pool: Pool,
    dirty: Vec<u32>,
    /// How many more buckets may be encoded before the commit. A large change would meet each again and again.
    early: usize,
    directory: Directory,
    encoder: Encoder,
    keys: usize,
    record_bytes: usize,
    published_bytes: usize,
}

/// The leaves of some records, each with its offset.
fn records(bytes: &[u8]) -> impl Iterator<Item = (usize, Leaf<'_>)> + Clone {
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
            pool: Pool::default(),
            dirty: Vec::new(),
            early: 0,
            directory: Directory::default(),
            encoder: Encoder::default(),
            keys: 0,
            record_bytes: 0,
            published_bytes: 0,
        }
    }

    #[inline]
    fn bytes(&self, index: usize) -> &[u8] {
        let Bucket { block, length, .. } = self.buckets[index];
        &self.pool.from(block)[..length as usize]
    }

    /// The leaves at `home`, in key order. Besides a component's own, other keys may share its home.
    pub(crate) fn at(&self, home: u32) -> impl Iterator<Item = Leaf<'_>> {
        let bytes = self.bytes(self.size.bucket(home) as usize);
        records(bytes).map(|(_, leaf)| leaf).filter(move |leaf| leaf.home == home)
    }

    pub(crate) fn leaves(&self) -> impl Iterator<Item = Leaf<'_>> {
        (0..self.buckets.len()).flat_map(|index| records(self.bytes(index))).map(|(_, leaf)| leaf)
    }

    /// Where `key` is or would go, and its leaf if it is there.
    pub(crate) fn find(&self, home: u32, key: &[u8]) -> (Position, Option<Leaf<'_>>) {
        let bucket = self.size.bucket(home) as usize;
        let bytes = self.bytes(bucket);
        let next = records(bytes).find(|(_, leaf)| compare(leaf.key, key).is_ge());
        let offset = next.map_or(bytes.len(), |(offset, _)| offset);
        (
            Position { bucket, offset },
            next.map(|(_, leaf)| leaf).filter(|leaf| leaf.home == home && leaf.key == key),
        )
    }

    /// Loads the buckets of `homes` into the cache. These are plain loads, which do not depend on one
    /// another: so many prefetches in a row would be dropped.
    pub(crate) fn warm(&self, homes: impl Iterator<Item = u32> + Clone) {
        let indexes = homes.map(|home| self.size.bucket(home) as usize);
        let entries = indexes.clone().map(|index| self.buckets[index].length ^ self.directory.get(index));
        black_box(entries.fold(0, |sum, entry| sum ^ entry));
        let lines = indexes.map(|index| {
            let Bucket { block, length, .. } = self.buckets[index];
            let bytes = self.pool.from(block);
            (0..10).fold(0, |sum, line| sum ^ bytes[(64 * line).min(length as usize)])
        });
        black_box(lines.fold(0, |sum, byte| sum ^ byte));
    }

    pub(crate) fn insert(&mut self, Position { bucket, offset }: Position, leaf: Leaf<'_>) {
        let (size, end) = (HEADER + leaf.key.len(), self.buckets[bucket].length as usize);
        let bytes = self.edit(bucket, end, end + size);
        bytes.copy_within(offset..end, offset + size);
        bytes[offset..][..HEADER].copy_from_slice(&header(&leaf));
        bytes[offset + HEADER..][..leaf.key.len()].copy_from_slice(leaf.key);
        self.keys += 1;
        self.record_bytes += size;
    }

    /// Changes the leaf at `position`.
    pub(crate) fn update(&mut self, Position { bucket, offset }: Position, value: u32, link: u32) {
        let end = self.buckets[bucket].length as usize;
        let fields = &mut self.edit(bucket, end, end)[offset + 6..][..8];
        fields.copy_from_slice([value, link].map(u32::to_le_bytes).as_flattened());
    }

    /// Removes the leaf at `position`.
    pub(crate) fn remove(&mut self, Position { bucket, offset }: Position) {
        let Bucket { block, length, .. } = self.buckets[bucket];
        let bytes = &mut self.pool.get_mut(block)[..length as usize];
        let size = records(&bytes[offset..]).next().map_or(0, |(_, leaf)| HEADER + leaf.key.len());
        bytes.copy_within(offset + size.., offset);
        let end = bytes.len() - size;
        self.edit(bucket, end, end);
        self.keys -= 1;
        self.record_bytes -= size;
    }

    /// Gives a bucket `length` bytes, of which the first `kept` stay as they are.
    #[inline]
    fn edit(&mut self, index: usize, kept: usize, length: usize) -> &mut [u8] {
        let bucket = &mut self.buckets[index];
        if !std::mem::replace(&mut bucket.dirty, true) {
            self.dirty.push(index as u32);
        }
        (bucket.block, bucket.length) = (self.pool.fit(bucket.block, kept, length), length as u32);
        &mut self.pool.get_mut(bucket.block)[..length]
    }

    /// Replaces all records of a bucket.
    fn rewrite<'a>(&mut self, index: usize, leaves: impl Iterator<Item = Leaf<'a>> + Clone) {
        let mut rest = self.edit(index, 0, leaves.clone().map(|leaf| HEADER + leaf.key.len()).sum());
        for leaf in leaves {
            let record;
            (record, rest) = rest.split_at_mut(HEADER + leaf.key.len());
            record[..HEADER].copy_from_slice(&header(&leaf));
            record[HEADER..].copy_from_slice(leaf.key);
        }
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
        if self.buckets[buddy].length == 0 {
            return;
        }
        let (old, size) = (self.bytes(buddy).to_vec(), self.size);
        for index in [buddy, last] {
            let leaves = records(&old).map(|(_, leaf)| leaf);
            self.rewrite(index, leaves.filter(|leaf| size.bucket(leaf.home) as usize == index));
        }
    }

    fn merge(&mut self) {
        let (last, buddy) = (self.size.buckets() - 1, self.size.buddy_of_last());
        self.size = Size::new(last);
        if self.buckets[last].length > 0 {
            let both = [self.bytes(last), self.bytes(buddy)].concat();
            let mut leaves: Vec<_> = records(&both).map(|(_, leaf)| leaf).collect();
            leaves.sort_by_key(|leaf| leaf.key);
            self.edit(last, 0, 0);
            self.rewrite(buddy, leaves.into_iter());
        }
        self.pool.release(std::mem::take(&mut self.buckets[last].block));
    }

    /// Does part of the next commit's work if that is cheaper now. Readers see none of it.
    #[inline]
    pub(crate) fn keep_up(&mut self, arena: &mut Arena) {
        if (GROUP..=self.early).contains(&self.dirty.len()) {
            self.early -= self.dirty.len();
            self.store_dirty(arena);
        }
    }

    fn store_dirty(&mut self, arena: &mut Arena) {
        let mut dirty = std::mem::take(&mut self.dirty);
        for (rank, index) in dirty.iter().map(|&index| index as usize).enumerate() {
            if rank % GROUP == 0 && dirty.len() > 2 * GROUP {
                self.warm(dirty[rank..].iter().copied().take(GROUP));
            }
            let bucket = &mut self.buckets[index];
            let text = self.pool.from(bucket.block);
            let entries =
                records(&text[..bucket.length as usize]).map(|(at, Leaf { key, value, link, .. })| Entry {
                    key: at + HEADER..at + HEADER + key.len(),
                    value,
                    link,
                });
            let block = arena.store(self.encoder.encode(text, entries, self.tokens));
            arena.retire(Block { at: self.directory.get(index), words: bucket.published_words });
            self.published_bytes =
                self.published_bytes + 4 * block.words as usize - 4 * bucket.published_words as usize;
            (bucket.published_words, bucket.dirty) = (block.words, false);
            self.directory.set(index, block.at);
        }
        dirty.clear();
        dirty.shrink_to(2 * GROUP);
        self.dirty = dirty;
    }

    /// Stores the buckets that changed. Parent ids in use are below `ids`.
    pub(crate) fn commit(&mut self, ids: usize, arena: &mut Arena) -> TableRoot {
        while self.size.exceeds(Size::needed(self.keys, LOAD, ids)) {
            self.merge();
        }
        // In order, the directory is walked forwards.
        self.dirty.sort_unstable();
        self.store_dirty(arena);
        self.buckets.truncate(self.size.buckets());
        self.pool.tidy();
        self.early = self.size.buckets() / 8;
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
        self.pool.peak_bytes() + self.buckets.capacity() * size_of::<Bucket>() + self.directory.heap_bytes()
    }
}
