//! The pending Interest table.
//!
//! There is no timer for each entry. An entry is checked for expiry whenever it is found, and a sweep
//! reclaims the rest; it looks only at groups of entries in which one may be due.

mod index;
mod overflow;
mod records;

use nfx_wire::lp::{NackReason, Token};
use nfx_wire::{Interest, InterestLayout};

use self::index::Index;
use self::overflow::{Overflow, Slot};
use self::records::{List, Pool};
use crate::hash::scale;
use crate::memory::{prefetch, table};
use crate::{Face, Nanos, Strategy};

const INLINE: usize = 96;
const GROUP: usize = 64;
const SHARES: usize = 1024;
/// A face may hold this many entries for each one that is free, and a whole port twice as many. One
/// flooding face thus leaves a ninth of the table, and a face that holds little always gets in.
const GREED: usize = 8;

/// A face that waits for Data.
#[derive(Clone, Copy, Default)]
pub(crate) struct Downstream {
    pub(crate) face: Face,
    pub(crate) expiry: Nanos,
    pub(crate) nonce: u32,
    pub(crate) token: Token,
}

/// A face that the Interest was sent to.
#[derive(Clone, Copy, Default)]
pub(crate) struct Upstream {
    pub(crate) face: Face,
    pub(crate) sent: Nanos,
    pub(crate) expiry: Nanos,
    pub(crate) nonce: u32,
    pub(crate) nack: Option<NackReason>,
}

#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Entry {
    key: u64,
    /// When the last downstream stops waiting; `Nanos::MAX` while the entry is free.
    expiry: Nanos,
    layout: InterestLayout,
    overflow: Slot,
    length: u16,
    /// The counts in `Pit::shares` that this entry is part of.
    shares: [u16; 2],
    /// How often the Interest was sent again.
    retransmissions: u8,
    strategy: Strategy,
    /// What the adaptive strategy files its measurements under.
    namespace: u64,
    upstreams: List<Upstream>,
    downstreams: List<Downstream>,
    inline: [u8; INLINE],
}

const _: () = assert!(size_of::<Entry>() == 256);

/// The number of a live entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Id(u32);

pub(crate) struct Pit {
    /// Its length is a power of two, so that an `Id` needs a mask and no check.
    entries: Vec<Entry>,
    capacity: usize,
    free: Vec<u32>,
    index: Index,
    overflow: Overflow,
    downstreams: Pool<Downstream>,
    upstreams: Pool<Upstream>,
    /// How many entries each face and each port opened, by hash.
    shares: Box<[u32; SHARES]>,
    /// For each group of entries, a time before which none expires.
    due: Vec<Nanos>,
    /// The entry at which the sweep stands, and the earliest expiry so far in its group.
    sweep: (usize, Nanos),
}

impl Pit {
    pub(crate) fn new(capacity: usize) -> Self {
        let entry = Entry {
            key: 0,
            expiry: Nanos::MAX,
            layout: InterestLayout::default(),
            overflow: Slot::default(),
            length: 0,
            shares: [0; 2],
            retransmissions: 0,
            strategy: Strategy::default(),
            namespace: 0,
            upstreams: List::default(),
            downstreams: List::default(),
            inline: [0; INLINE],
        };
        let length = capacity.next_power_of_two().max(GROUP);
        Self {
            entries: table(entry, length),
            capacity,
            free: (0..capacity as u32).rev().collect(),
            index: Index::new(capacity),
            overflow: Overflow::new(capacity),
            downstreams: Pool::new(capacity),
            upstreams: Pool::new(capacity),
            shares: Box::new([0; SHARES]),
            due: vec![Nanos::MAX; length / GROUP],
            sweep: (0, Nanos::MAX),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.capacity - self.free.len()
    }

    #[inline(always)]
    fn entry(&self, id: Id) -> &Entry {
        &self.entries[id.0 as usize & (self.entries.len() - 1)]
    }

    #[inline(always)]
    fn entry_mut(entries: &mut [Entry], id: Id) -> &mut Entry {
        &mut entries[id.0 as usize & (entries.len() - 1)]
    }

    #[inline(always)]
    pub(crate) fn prefetch_index(&self, key: u64) {
        self.index.prefetch(key);
    }

    /// Prefetches the entry that probably has `key`. The index should be in the cache by now.
    #[inline(always)]
    pub(crate) fn prefetch_entry(&self, key: u64) {
        self.index.candidates(key).next().inspect(|&id| self.prefetch(Id(id)));
    }

    /// Prefetches the entry that will be opened after `before` others. A store that misses the cache
    /// holds up all stores behind it.
    #[inline(always)]
    pub(crate) fn prefetch_free(&self, before: usize) {
        self.free.get(self.free.len().wrapping_sub(before + 1)).inspect(|&&id| self.prefetch(Id(id)));
    }

    #[inline(always)]
    fn prefetch(&self, id: Id) {
        let entry = self.entry(id);
        prefetch(&entry.key);
        prefetch(&entry.downstreams);
        prefetch(&entry.inline[0]);
        prefetch(&entry.inline[INLINE - 1]);
    }

    /// An entry with `key` whose Interest passes `test`. It may have expired.
    #[inline(always)]
    pub(crate) fn find(&self, key: u64, test: impl Fn(&Interest<'_>) -> bool) -> Option<Id> {
        self.index.candidates(key).map(Id).find(|&id| test(&self.interest(id)))
    }

    /// The Interest that opened the entry.
    #[inline(always)]
    pub(crate) fn interest(&self, id: Id) -> Interest<'_> {
        let entry = self.entry(id);
        let length = usize::from(entry.length);
        let wire = entry.inline.get(..length).or_else(|| self.overflow.get(entry.overflow).get(..length));
        entry.layout.view(wire.unwrap_or_default())
    }

    /// Whether Data of another name can satisfy the entry.
    #[inline(always)]
    pub(crate) fn is_watched(&self, id: Id) -> bool {
        self.entry(id).layout.takes_other_names()
    }

    #[inline(always)]
    pub(crate) fn key(&self, id: Id) -> u64 {
        self.entry(id).key
    }

    #[inline(always)]
    pub(crate) fn has_expired(&self, id: Id, now: Nanos) -> bool {
        self.entry(id).expiry <= now
    }

    /// Opens an entry, unless the table or the share of `face` is full. `salt` keys the shares.
    #[inline(always)]
    pub(crate) fn insert(&mut self, key: u64, interest: &Interest<'_>, face: Face, salt: u64) -> Option<Id> {
        let link = face.as_ethernet().map_or(face.0, |(port, _)| port.into());
        let shares = [face.0, !link].map(|owner| scale(owner.wrapping_mul(salt | 1), SHARES));
        if (0..2)
            .any(|index| self.shares[shares[index] % SHARES] as usize >= (GREED << index) * self.free.len())
        {
            return None;
        }
        let wire = interest.wire();
        let overflow = if wire.len() > INLINE { self.overflow.store(wire)? } else { Slot::default() };
        let id = Id(self.free.pop()?);
        shares.iter().for_each(|share| self.shares[share % SHARES] += 1);
        self.index.insert(key, id.0);
        let entry = Self::entry_mut(&mut self.entries, id);
        if let Some(inline) = entry.inline.get_mut(..wire.len()) {
            inline.copy_from_slice(wire);
        }
        (entry.key, entry.expiry, entry.layout, entry.overflow) = (key, 0, interest.layout(), overflow);
        (entry.length, entry.shares, entry.retransmissions) =
            (wire.len() as u16, shares.map(|share| share as u16), 0);
        Some(id)
    }

    #[inline(always)]
    pub(crate) fn remove(&mut self, id: Id) {
        let entry = Self::entry_mut(&mut self.entries, id);
        while self.downstreams.pop(&mut entry.downstreams).is_some() {}
        while self.upstreams.pop(&mut entry.upstreams).is_some() {}
        if usize::from(entry.length) > INLINE {
            self.overflow.release(entry.overflow);
        }
        entry.shares.iter().for_each(|&share| self.shares[usize::from(share) % SHARES] -= 1);
        entry.expiry = Nanos::MAX;
        self.index.remove(entry.key, id.0);
        self.free.push(id.0);
    }

    #[inline(always)]
    pub(crate) fn downstreams(&self, id: Id) -> impl Iterator<Item = &Downstream> + Clone {
        self.downstreams.iter(&self.entry(id).downstreams)
    }

    #[inline(always)]
    pub(crate) fn upstreams(&self, id: Id) -> impl Iterator<Item = &Upstream> + Clone {
        self.upstreams.iter(&self.entry(id).upstreams)
    }

    /// Adds or replaces the record of a face. Returns whether there was room.
    #[inline(always)]
    pub(crate) fn set_downstream(&mut self, id: Id, record: Downstream) -> bool {
        let entry = Self::entry_mut(&mut self.entries, id);
        if let Some(old) = self.downstreams.find_mut(&mut entry.downstreams, |old| old.face == record.face) {
            *old = record;
        } else if !self.downstreams.push(&mut entry.downstreams, record) {
            return false;
        }
        entry.expiry =
            self.downstreams.iter(&entry.downstreams).map(|record| record.expiry).max().unwrap_or(0);
        if let Some(due) = self.due.get_mut(id.0 as usize / GROUP) {
            *due = entry.expiry.min(*due);
        }
        true
    }

    pub(crate) fn take_downstream(
        &mut self,
        id: Id,
        test: impl Fn(&Downstream) -> bool,
    ) -> Option<Downstream> {
        self.downstreams.remove(&mut Self::entry_mut(&mut self.entries, id).downstreams, test)
    }

    #[inline(always)]
    pub(crate) fn upstream_mut(&mut self, id: Id, face: Face) -> Option<&mut Upstream> {
        self.upstreams.find_mut(&mut Self::entry_mut(&mut self.entries, id).upstreams, |old| old.face == face)
    }

    /// Adds the record of a face that has none. Returns whether there was room.
    #[inline(always)]
    pub(crate) fn add_upstream(&mut self, id: Id, record: Upstream) -> bool {
        self.upstreams.push(&mut Self::entry_mut(&mut self.entries, id).upstreams, record)
    }

    #[inline(always)]
    pub(crate) fn strategy(&self, id: Id) -> Strategy {
        self.entry(id).strategy
    }

    #[inline(always)]
    pub(crate) fn set_strategy(&mut self, id: Id, strategy: Strategy) {
        Self::entry_mut(&mut self.entries, id).strategy = strategy;
    }

    pub(crate) fn namespace(&self, id: Id) -> u64 {
        self.entry(id).namespace
    }

    pub(crate) fn set_namespace(&mut self, id: Id, namespace: u64) {
        Self::entry_mut(&mut self.entries, id).namespace = namespace;
    }

    pub(crate) fn retransmissions(&self, id: Id) -> u8 {
        self.entry(id).retransmissions
    }

    pub(crate) fn count_retransmission(&mut self, id: Id) {
        let count = &mut Self::entry_mut(&mut self.entries, id).retransmissions;
        *count = count.saturating_add(1);
    }

    /// The next expired entry, which the caller removes. `None` ends one round over the table.
    /// No entry may be added between two calls unless the sweep [`Pit::is_between_groups`].
    pub(crate) fn next_expired(&mut self, now: Nanos) -> Option<Id> {
        let (at, earliest) = &mut self.sweep;
        while let Some(due) = self.due.get_mut(*at / GROUP) {
            if *at % GROUP == 0 && *due > now {
                *at += GROUP;
                continue;
            }
            let (id, expiry) =
                (Id(*at as u32), self.entries.get(*at).map_or(Nanos::MAX, |entry| entry.expiry));
            *at += 1;
            *earliest = if expiry <= now { *earliest } else { expiry.min(*earliest) };
            if *at % GROUP == 0 {
                *due = std::mem::replace(earliest, Nanos::MAX);
            }
            if expiry <= now {
                return Some(id);
            }
        }
        *at = 0;
        None
    }

    pub(crate) fn is_between_groups(&self) -> bool {
        self.sweep.0.is_multiple_of(GROUP)
    }

    /// A time before which no entry expires.
    pub(crate) fn next_due(&self) -> Option<Nanos> {
        if self.len() == 0 { None } else { self.due.iter().copied().min() }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, HashMap};

    use nfx_wire::{InterestBuilder, NameBuf};

    use super::*;

    #[test]
    fn it_holds_what_a_map_of_names_holds() {
        let (mut rng, mut pit) = (fastrand::Rng::with_seed(1), Pit::new(512));
        let mut model: HashMap<Vec<u8>, BTreeMap<Face, Nanos>> = HashMap::new();
        for now in 1..40_000 {
            let (number, face) = (rng.usize(..200), Face(rng.u64(..4)));
            let (mut name, mut wire) = (NameBuf::default(), Vec::new());
            name.push(&vec![number as u8; if number % 20 == 0 { number * 40 } else { number }]);
            InterestBuilder { name: name.as_name(), ..Default::default() }.emit(&mut wire);
            // Few distinct keys at the end of the index make long runs that wrap around.
            let key = !((number as u64 % 50) << 32);
            let found = pit.find(key, |interest| interest.wire() == wire);
            let records = |id| pit.downstreams(id).map(|record| (record.face, record.expiry)).collect();
            assert_eq!(found.map(records).as_ref(), model.get(&wire));
            match (found, rng.u8(..8)) {
                (Some(id), 0) => {
                    pit.remove(id);
                    model.remove(&wire);
                }
                _ => {
                    let id =
                        found.or_else(|| pit.insert(key, &Interest::parse(&wire).unwrap(), face, 7)).unwrap();
                    let taken = pit.take_downstream(id, |record| record.face.0 == now % 8);
                    let records = model.entry(wire).or_default();
                    assert_eq!(taken.map(|record| record.expiry), records.remove(&Face(now % 8)));
                    let expiry = now + rng.u64(1..900);
                    assert!(pit.set_downstream(id, Downstream { face, expiry, ..Default::default() }));
                    records.insert(face, expiry);
                }
            }
            while let Some(id) = pit.next_expired(now) {
                pit.remove(id);
            }
            model.retain(|_, records| records.values().any(|&expiry| expiry > now));
            assert_eq!(pit.len(), model.len());
        }
    }
}
