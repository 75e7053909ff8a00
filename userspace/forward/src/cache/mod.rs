//! The content store: a circular log of packets, and two lossy indexes into it.
//!
//! Appending overwrites the oldest packets, and an index entry that points behind the log's tail is
//! simply dead, so eviction touches no index. A hit in the older half of the log appends the packet
//! again, which keeps popular Data as LRU would.
//!
//! Indexing a packet under all its prefixes costs several cache misses, and only CanBePrefix Interests
//! need it. While none are coming, it is left for the worker's spare time.

mod control;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use nfx_wire::{Data, Interest, MAX_PACKET, Name};

pub use self::control::{CacheControl, Erasure};
use crate::hash::{Hasher, scale};
use crate::memory::{prefetch, table};
use crate::{MILLI, Nanos};

/// Records start at multiples of this, and positions count in it.
const UNIT: usize = 16;
/// An index entry is a position, then 16 bits of hash.
const TAG_BITS: u32 = 16;
/// A CanBePrefix Interest finds Data through prefixes of up to this many components.
const MAX_PREFIX_DEPTH: usize = 24;
/// How many records an erasure, or a lowered capacity, goes through with each batch.
const SLICE: usize = 256;
/// How long after a CanBePrefix Interest the prefixes are kept indexed even without spare time.
const PREFIX_DEMAND: Nanos = 60_000 * MILLI;
/// How far ahead of its head, in units, the log is prefetched.
const WRITE_AHEAD: usize = 128;

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Set([u64; 4]);

/// The first unit of a record. A length of 0 marks the unused end of the log.
#[derive(Clone, Copy, Default)]
struct Header {
    fresh_until: Nanos,
    length: u16,
    name_start: u16,
    name_length: u16,
    /// Cleared when the packet is replaced or erased.
    live: bool,
}

impl Header {
    #[inline(always)]
    fn read(unit: &[u8; UNIT]) -> Self {
        let bits = u128::from_le_bytes(*unit);
        let field = |index: u32| (bits >> (64 + 16 * index)) as u16;
        Self {
            fresh_until: bits as u64,
            length: field(0),
            name_start: field(1),
            name_length: field(2),
            live: field(3) != 0,
        }
    }

    #[inline(always)]
    fn write(self) -> [u8; UNIT] {
        let fields = u64::from(self.length)
            | u64::from(self.name_start) << 16
            | u64::from(self.name_length) << 32
            | u64::from(self.live) << 48;
        (u128::from(fields) << 64 | u128::from(self.fresh_until)).to_le_bytes()
    }

    #[inline(always)]
    fn units(self) -> usize {
        1 + usize::from(self.length).div_ceil(UNIT)
    }
}

pub(crate) struct Cache {
    hasher: Hasher,
    log: Vec<[u8; UNIT]>,
    /// Where the next record goes: in the log, and counted over all time.
    head: usize,
    position: u64,
    /// The units from the oldest record to the head.
    used: usize,
    entries: usize,
    by_name: Vec<Set>,
    /// The newest packet under each prefix.
    by_prefix: Vec<u64>,
    /// The position up to which `by_prefix` is complete, and until when it must keep up.
    indexed: u64,
    demand_until: Nanos,
    scratch: Box<[u8]>,
    /// This worker's part of the settings in [`CacheControl`].
    capacity: usize,
    admit: bool,
    serve: bool,
    /// The erasure under way, with the positions that it has yet to go through.
    erasing: Option<(Arc<Erasure>, std::ops::Range<u64>)>,
}

/// Other bits of the hash choose the worker and the slot.
#[inline(always)]
fn tag(hash: u64) -> u16 {
    (hash >> 16) as u16
}

impl Cache {
    pub(crate) fn new(bytes: usize, hasher: Hasher) -> Self {
        Self {
            hasher,
            log: table([0; UNIT], bytes / UNIT),
            head: 0,
            // Zeroed index entries must look dead.
            position: 1 << 47,
            indexed: 1 << 47,
            demand_until: 0,
            used: 0,
            entries: 0,
            by_name: table(Set::default(), bytes / 256),
            by_prefix: table(0, bytes / 128),
            scratch: Box::new([0; MAX_PACKET]),
            capacity: usize::MAX,
            admit: true,
            serve: true,
            erasing: None,
        }
    }

    pub(crate) fn is_enabled(&self) -> bool {
        !self.log.is_empty() && self.serve
    }

    /// Whether Data that is inserted now can be found again.
    pub(crate) fn keeps_data(&self) -> bool {
        self.is_enabled() && self.admit && self.capacity > 0
    }

    pub(crate) fn has_work(&self, control: &CacheControl, worker: usize) -> bool {
        self.erasing.is_some()
            || self.entries > self.capacity
            || control.erasures.get(worker).is_some_and(|queue| !queue.is_empty())
    }

    /// Takes over the settings, and does a slice of the work that they cause.
    #[inline]
    pub(crate) fn follow(&mut self, control: &CacheControl, worker: usize) {
        let (total, workers) = (control.capacity.load(Relaxed), control.erasures.len());
        self.capacity = total / workers + usize::from(worker < total % workers);
        (self.admit, self.serve) = (control.admit.load(Relaxed), control.serve.load(Relaxed));
        if self.has_work(control, worker) {
            self.work(control, worker);
        }
    }

    #[cold]
    fn work(&mut self, control: &CacheControl, worker: usize) {
        for _ in 0..SLICE {
            if self.entries > self.capacity {
                self.evict();
            }
        }
        let end = self.position;
        let started = || Some((control.erasures.get(worker)?.pop()?, 0..end));
        let Some((order, mut left)) = self.erasing.take().or_else(started) else { return };
        left.start = left.start.max(self.position - self.used as u64);
        for _ in 0..SLICE {
            if left.is_empty() {
                return order.finish();
            }
            let age = (self.position - left.start) as usize;
            let name = self.record(age).and_then(|(header, wire)| name_in(header, wire));
            if name.is_some_and(|name| name.starts_with(order.prefix.as_name().as_bytes())) {
                if !order.claim() {
                    return order.finish();
                }
                self.kill(age);
            }
            left.start += self.units_at(self.behind_head(age)).1 as u64;
        }
        self.erasing = Some((order, left));
    }

    /// The header at `unit`, and the units up to the next.
    #[inline(always)]
    fn units_at(&self, unit: usize) -> (Header, usize) {
        let header = self.log.get(unit).map(Header::read).unwrap_or_default();
        (header, if header.length == 0 { self.log.len() - unit } else { header.units() })
    }

    #[cold]
    fn kill(&mut self, age: usize) {
        let at = self.behind_head(age);
        if let Some(unit) = self.log.get_mut(at).filter(|unit| Header::read(unit).live) {
            *unit = Header { live: false, ..Header::read(unit) }.write();
            self.entries -= 1;
        }
    }

    pub(crate) fn entries(&self) -> usize {
        self.entries
    }

    pub(crate) fn bytes(&self) -> usize {
        self.used * UNIT
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, hash: u64) {
        self.by_name.get(scale(hash, self.by_name.len())).map(prefetch);
    }

    /// Prefetches the start of the record that probably has `hash`. The index should be in the cache by now.
    #[inline(always)]
    pub(crate) fn prefetch_record(&self, hash: u64) {
        let set = self.by_name.get(scale(hash, self.by_name.len()));
        if let Some(&entry) = set.and_then(|set| set.0.iter().find(|&&entry| entry as u16 == tag(hash))) {
            let at = self.behind_head(Self::age(self.position, entry).min(self.used));
            (0..5).for_each(|line| _ = self.log.get(at + 4 * line).map(prefetch));
        }
    }

    /// How many units before the head an index entry points.
    #[inline(always)]
    fn age(position: u64, entry: u64) -> usize {
        ((position << TAG_BITS | 0xffff).wrapping_sub(entry) >> TAG_BITS) as usize
    }

    #[inline(always)]
    fn behind_head(&self, age: usize) -> usize {
        if age <= self.head { self.head - age } else { self.head + self.log.len() - age }
    }

    #[inline(always)]
    fn record(&self, age: usize) -> Option<(Header, &[u8])> {
        let (header, rest) = self.log.get(self.behind_head(age)..)?.split_first()?;
        let header = Some(Header::read(header)).filter(|header| header.live)?;
        Some((header, rest.as_flattened().get(..header.length.into())?))
    }

    /// The Data that answers `interest`. `hash` is that of its name without the implicit digest.
    #[inline(always)]
    pub(crate) fn find(&mut self, interest: &Interest<'_>, hash: u64, now: Nanos) -> Option<&[u8]> {
        let named = &self.by_name.get(scale(hash, self.by_name.len()))?.0;
        let may_hit =
            named.iter().fold(interest.can_be_prefix(), |any, &entry| any | (entry as u16 == tag(hash)));
        if may_hit { self.search(&{ *interest }, hash, now) } else { None }
    }

    #[inline(never)]
    fn search(&mut self, interest: &Interest<'_>, hash: u64, now: Nanos) -> Option<&[u8]> {
        if interest.can_be_prefix() {
            self.demand_until = now + PREFIX_DEMAND;
            self.index_prefixes();
        }
        let named = &self.by_name.get(scale(hash, self.by_name.len())).filter(|_| self.serve)?.0;
        let under =
            self.by_prefix.get(scale(hash, self.by_prefix.len())).filter(|_| interest.can_be_prefix());
        let age =
            named.iter().chain(under).filter(|&&entry| entry as u16 == tag(hash)).find_map(|&entry| {
                let age =
                    Some(Self::age(self.position, entry)).filter(|age| (1..=self.used).contains(age))?;
                self.record(age)
                    .is_some_and(|(header, wire)| answers(interest, header, wire, now))
                    .then_some(age)
            })?;
        let age = if age > self.log.len() / 2 { self.renew(age)? } else { age };
        self.record(age).map(|(_, wire)| wire)
    }

    /// Appends a record again, and returns its new age.
    #[cold]
    fn renew(&mut self, age: usize) -> Option<usize> {
        // The scratch buffer is lent out so that the log can change while it is read. An empty box is free.
        let mut scratch = std::mem::take(&mut self.scratch);
        let copy = self.record(age).and_then(|(header, wire)| {
            let copy = scratch.get_mut(..wire.len())?;
            copy.copy_from_slice(wire);
            Some((header, &*copy, name_in(header, copy)?))
        });
        let age = copy.and_then(|(header, wire, name)| {
            self.kill(age);
            self.append(header, wire, self.hasher.bytes(name)).map(|()| header.units())
        });
        self.scratch = scratch;
        age
    }

    /// Stores `data`, whose name hashes to `hash`, in the place of any Data of that name.
    #[inline]
    pub(crate) fn insert(&mut self, data: &Data<'_>, hash: u64, now: Nanos) {
        let (wire, name) = (data.wire(), data.name());
        let header = Header {
            fresh_until: now + Nanos::from(data.freshness_ms()) * MILLI,
            length: wire.len() as u16,
            name_start: name.as_bytes().as_ptr().addr().wrapping_sub(wire.as_ptr().addr()) as u16,
            name_length: name.as_bytes().len() as u16,
            live: true,
        };
        let limit = self.capacity.max(self.entries);
        if self.admit && self.append(header, wire, hash).is_some() {
            while self.entries > limit {
                self.evict();
            }
        }
    }

    #[inline(always)]
    fn append(&mut self, header: Header, wire: &[u8], hash: u64) -> Option<()> {
        if header.units() > self.log.len() {
            return None;
        }
        if self.head + header.units() > self.log.len() {
            self.advance(Header::default(), self.log.len() - self.head);
        }
        let (at, position) = (self.head, self.position);
        self.advance(header, header.units());
        self.entries += 1;
        self.log.get_mut(at + 1..)?.as_flattened_mut().get_mut(..wire.len())?.copy_from_slice(wire);
        self.index(hash, position);
        (0..header.units().min(WRITE_AHEAD))
            .step_by(4)
            .for_each(|unit| _ = self.log.get(at + WRITE_AHEAD + unit).map(prefetch));
        Some(())
    }

    /// Evicts until `units` are free at the head, then takes them.
    #[inline(always)]
    fn advance(&mut self, header: Header, units: usize) {
        while self.used + units > self.log.len() {
            self.evict();
        }
        if let Some(unit) = self.log.get_mut(self.head) {
            *unit = header.write();
        }
        self.head = if self.head + units == self.log.len() { 0 } else { self.head + units };
        self.position += units as u64;
        self.used += units;
    }

    #[inline(always)]
    fn evict(&mut self) {
        let (header, units) = self.units_at(self.behind_head(self.used));
        self.used -= units;
        self.entries -= usize::from(header.live);
    }

    /// Points the index of names at the record at `position`.
    #[inline(always)]
    fn index(&mut self, hash: u64, position: u64) {
        let entry = |hash: u64| position << TAG_BITS | u64::from(tag(hash));
        let staleness =
            |old: u64| if old as u16 == tag(hash) { usize::MAX } else { Self::age(position, old) };
        let set = scale(hash, self.by_name.len());
        if let Some(slot) =
            self.by_name.get_mut(set).and_then(|set| set.0.iter_mut().max_by_key(|old| staleness(**old)))
        {
            let age = Self::age(self.position, std::mem::replace(slot, entry(hash)));
            if (1..=self.used).contains(&age) {
                self.kill(age);
            }
        }
    }

    pub(crate) fn has_spare_work(&self) -> bool {
        self.indexed != self.position
    }

    /// Call this after each batch, and say whether it was empty.
    #[inline]
    pub(crate) fn catch_up(&mut self, is_idle: bool, now: Nanos) {
        if self.has_spare_work() && (is_idle || now < self.demand_until) {
            self.index_prefixes();
        }
    }

    /// Indexes a slice of the records that are not in `by_prefix` yet.
    #[inline(never)]
    fn index_prefixes(&mut self) {
        self.indexed = self.indexed.max(self.position - self.used as u64);
        for _ in 0..2 * crate::BATCH {
            let age @ 1.. = (self.position - self.indexed) as usize else { return };
            let at = self.behind_head(age);
            let (header, units) = self.units_at(at);
            let wire = self.log.get(at + 1..).filter(|_| header.live).unwrap_or_default().as_flattened();
            let name = name_in(header, wire).and_then(|name| Name::parse(name).ok()).unwrap_or_default();
            for (_, hash) in self.hasher.proper_prefixes(name).take(MAX_PREFIX_DEPTH) {
                let slot = scale(hash, self.by_prefix.len());
                if let Some(slot) = self.by_prefix.get_mut(slot) {
                    *slot = self.indexed << TAG_BITS | u64::from(tag(hash));
                }
            }
            self.indexed += units as u64;
        }
    }
}

#[inline(always)]
fn name_in(header: Header, wire: &[u8]) -> Option<&[u8]> {
    wire.get(header.name_start.into()..)?.get(..header.name_length.into())
}

fn answers(interest: &Interest<'_>, header: Header, wire: &[u8], now: Nanos) -> bool {
    let (stem, digest) = interest.stem_and_digest();
    let rest = name_in(header, wire).and_then(|name| name.strip_prefix(stem.as_bytes()));
    rest.is_some_and(|rest| rest.is_empty() || (interest.can_be_prefix() && digest.is_none()))
        && (now < header.fresh_until || !interest.must_be_fresh())
        && digest.is_none_or(|digest| Data::parse(wire).is_ok_and(|data| data.digest() == *digest))
}
