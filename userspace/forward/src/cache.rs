//! The content store: a circular log of packets, and two lossy indexes into it.
//!
//! Appending overwrites the oldest packets, and an index entry that points behind the log's tail is
//! simply dead, so eviction touches no index. A hit in the older half of the log appends the packet
//! again, which keeps popular Data as LRU would.

use nfx_wire::{Data, Interest, MAX_PACKET, Name};

use crate::hash::{Hasher, scale};
use crate::memory::{prefetch, table};
use crate::{MILLI, Nanos};

/// Records start at multiples of this, and positions count in it.
const UNIT: usize = 16;
/// An index entry is a position, then 16 bits of hash.
const TAG_BITS: u32 = 16;
/// A CanBePrefix Interest finds Data through prefixes of up to this many components.
const MAX_PREFIX_DEPTH: usize = 24;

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
}

impl Header {
    #[inline(always)]
    fn read(unit: &[u8; UNIT]) -> Self {
        let bits = u128::from_le_bytes(*unit);
        let field = |index: u32| (bits >> (64 + 16 * index)) as u16;
        Self { fresh_until: bits as u64, length: field(0), name_start: field(1), name_length: field(2) }
    }

    #[inline(always)]
    fn write(self) -> [u8; UNIT] {
        let fields =
            u64::from(self.length) | u64::from(self.name_start) << 16 | u64::from(self.name_length) << 32;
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
    scratch: Box<[u8; MAX_PACKET]>,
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
            used: 0,
            entries: 0,
            by_name: table(Set::default(), bytes / 256),
            by_prefix: table(0, bytes / 128),
            scratch: Box::new([0; MAX_PACKET]),
        }
    }

    pub(crate) fn is_enabled(&self) -> bool {
        !self.log.is_empty()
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
        let header = Header::read(header);
        Some((header, rest.as_flattened().get(..header.length.into())?))
    }

    /// The Data that answers `interest`. `hash` is that of its name without the implicit digest.
    #[inline]
    pub(crate) fn find(&mut self, interest: &Interest<'_>, hash: u64, now: Nanos) -> Option<&[u8]> {
        let named = &self.by_name.get(scale(hash, self.by_name.len()))?.0;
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
        let header = self.record(age)?.0;
        let start = (self.behind_head(age) + 1) * UNIT;
        let wire = self.log.as_flattened().get(start..start + usize::from(header.length))?;
        self.scratch.get_mut(..wire.len())?.copy_from_slice(wire);
        let (at, entry) = self.make_room(header)?;
        let wire = self.scratch.get(..header.length.into())?;
        self.log.get_mut(at..)?.as_flattened_mut().get_mut(..wire.len())?.copy_from_slice(wire);
        let name = Name::parse(name_in(header, wire)?).ok()?;
        let hash = self.hasher.bytes(name.as_bytes());
        Self::index(&mut self.by_name, &mut self.by_prefix, &self.hasher, name, hash, entry);
        Some(header.units())
    }

    /// Stores `data`, whose name hashes to `hash`, in the place of any Data of that name.
    #[inline]
    pub(crate) fn insert(&mut self, data: &Data<'_>, hash: u64, now: Nanos) -> Option<()> {
        let (wire, name) = (data.wire(), data.name());
        let header = Header {
            fresh_until: now + Nanos::from(data.freshness_ms()) * MILLI,
            length: wire.len() as u16,
            name_start: name.as_bytes().as_ptr().addr().wrapping_sub(wire.as_ptr().addr()) as u16,
            name_length: name.as_bytes().len() as u16,
        };
        let (at, entry) = self.make_room(header)?;
        self.log.get_mut(at..)?.as_flattened_mut().get_mut(..wire.len())?.copy_from_slice(wire);
        Self::index(&mut self.by_name, &mut self.by_prefix, &self.hasher, name, hash, entry);
        Some(())
    }

    /// Appends `header`. Returns the unit at which its packet goes, and the record's position.
    #[inline(always)]
    fn make_room(&mut self, header: Header) -> Option<(usize, u64)> {
        if header.units() > self.log.len() {
            return None;
        }
        if self.head + header.units() > self.log.len() {
            self.advance(Header::default(), self.log.len() - self.head);
        }
        let (at, position) = (self.head, self.position);
        self.advance(header, header.units());
        self.entries += 1;
        Some((at + 1, position))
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
        let tail = self.behind_head(self.used);
        let header = self.log.get(tail).map(Header::read).unwrap_or_default();
        self.used -= if header.length == 0 { self.log.len() - tail } else { header.units() };
        self.entries -= usize::from(header.length != 0);
    }

    #[inline(always)]
    fn index(
        by_name: &mut [Set],
        by_prefix: &mut [u64],
        hasher: &Hasher,
        name: Name<'_>,
        hash: u64,
        position: u64,
    ) {
        let entry = |hash: u64| position << TAG_BITS | u64::from(tag(hash));
        let staleness =
            |old: u64| if old as u16 == tag(hash) { usize::MAX } else { Self::age(position, old) };
        let set = by_name.get_mut(scale(hash, by_name.len()));
        if let Some(slot) = set.and_then(|set| set.0.iter_mut().max_by_key(|old| staleness(**old))) {
            *slot = entry(hash);
        }
        for (_, hash) in hasher.proper_prefixes(name).take(MAX_PREFIX_DEPTH) {
            if let Some(slot) = by_prefix.get_mut(scale(hash, by_prefix.len())) {
                *slot = entry(hash);
            }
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

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use nfx_wire::{DataBuilder, InterestBuilder, NameBuf};

    use super::*;
    use crate::hash::tests::hasher;

    fn insert(cache: &mut Cache, uri: &str, content: &[u8], freshness_ms: u64, now: Nanos) -> Vec<u8> {
        let (name, mut wire) = (uri.parse::<NameBuf>().unwrap(), Vec::new());
        DataBuilder { name: name.as_name(), content, freshness_ms, ..Default::default() }.emit(&mut wire);
        cache.insert(&Data::parse(&wire).unwrap(), hasher().bytes(name.as_name().as_bytes()), now);
        wire
    }

    fn find(
        cache: &mut Cache,
        uri: &str,
        can_be_prefix: bool,
        must_be_fresh: bool,
        now: Nanos,
    ) -> Option<Vec<u8>> {
        let (name, mut wire) = (uri.parse::<NameBuf>().unwrap(), Vec::new());
        InterestBuilder { name: name.as_name(), can_be_prefix, must_be_fresh, ..Default::default() }
            .emit(&mut wire);
        let hash = hasher().bytes(name.as_name().as_bytes());
        cache.find(&Interest::parse(&wire).unwrap(), hash, now).map(<[u8]>::to_vec)
    }

    #[test]
    fn a_hit_is_what_a_map_of_names_holds() {
        let (mut rng, mut cache) = (fastrand::Rng::with_seed(1), Cache::new(1 << 16, hasher()));
        let (mut model, mut hits) = (HashMap::new(), 0);
        for now in (0..30_000).map(|step| step * MILLI) {
            let (stem, fresh) = (format!("/a/{}", rng.u32(..300)), rng.bool());
            let uri = format!("{stem}/x");
            if rng.bool() {
                let (content, freshness) = (vec![rng.u8(..); rng.usize(..900)], rng.u64(..200));
                let wire = insert(&mut cache, &uri, &content, freshness, now);
                assert_eq!(find(&mut cache, &uri, false, false, now).as_ref(), Some(&wire));
                model.insert(uri, (wire, now + freshness * MILLI));
            } else {
                let found = if rng.bool() {
                    find(&mut cache, &stem, true, fresh, now)
                } else {
                    find(&mut cache, &uri, false, fresh, now)
                };
                if let Some(found) = found {
                    assert!(found == model[&uri].0 && (!fresh || now < model[&uri].1));
                    hits += 1;
                }
                assert_eq!(find(&mut cache, &stem, false, false, now), None);
            }
            assert!(cache.bytes() <= 1 << 16);
        }
        assert!(
            hits > 2000 && (90..160).contains(&cache.entries()),
            "{hits} hits, {} entries",
            cache.entries()
        );
    }

    #[test]
    fn popular_data_outlives_the_log() {
        let mut cache = Cache::new(1 << 16, hasher());
        let popular = insert(&mut cache, "/popular", b"x", 0, 0);
        insert(&mut cache, "/unasked", b"x", 0, 0);
        for number in 0..1000 {
            insert(&mut cache, &format!("/filler/{number}"), &[0; 1000], 0, 0);
            assert_eq!(find(&mut cache, "/popular", false, false, 0).as_ref(), Some(&popular));
        }
        assert_eq!(find(&mut cache, "/unasked", false, false, 0), None);
    }
}
