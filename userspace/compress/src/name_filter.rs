//! NameFilter, as section 5.5 of the CONSERT paper describes it.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hasher};

use fastbloom::BloomFilter;
use nfx_wire::Name;

use crate::{ABSENT, DROP, Entry};

/// The bits for each key in the first and the second stage. A key meets every filter of the second.
const BITS: [usize; 2] = [16, 32];
/// As a next hop: a member of S_v.
const MEMBER: u32 = ABSENT;

/// A Bloom filter for each prefix length and one for each next hop. A false positive misroutes.
pub struct NameFilter {
    levels: Vec<Option<BloomFilter>>,
    hops: Vec<(u32, BloomFilter)>,
    has_others: bool,
}

/// The keys of `/` and of each longer prefix of `name`.
fn keys(name: Name<'_>) -> impl Iterator<Item = u64> {
    let mut hasher = DefaultHasher::new();
    [hasher.finish()].into_iter().chain(name.components().map(move |component| {
        hasher.write(component.wire);
        hasher.finish()
    }))
}

/// The key of the `#` below a prefix.
fn other(key: u64) -> u64 {
    key.rotate_left(29).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

fn filter(keys: &[u64], bits: usize) -> BloomFilter {
    // Double hashing repeats itself in a filter of only a few words.
    let mut filter =
        BloomFilter::with_num_bits((keys.len() * bits).max(1024)).seed(&1).hashes(bits as u32 / 2);
    keys.iter().for_each(|&key| _ = filter.insert_hash(key));
    filter
}

impl NameFilter {
    /// `fill` hands over plain routes as [`Entry::Route`], or all entries of a [`Consert`](crate::Consert).
    pub fn new(fill: impl FnOnce(&mut dyn FnMut(Name<'_>, Entry))) -> Self {
        let (mut levels, mut hops, mut has_others) = (Vec::new(), BTreeMap::<_, Vec<_>>::new(), false);
        fill(&mut |prefix, entry| {
            let (level, key) = keys(prefix).enumerate().last().expect("`/` has a key");
            let (key, hop) = match entry {
                Entry::Route(hop) => (key, hop),
                Entry::Other(hop) => (other(key), hop),
                Entry::Member | Entry::Implied => (key, MEMBER),
            };
            has_others |= matches!(entry, Entry::Other(_));
            levels.resize(levels.len().max(level + 1), Vec::new());
            levels[level].push(key);
            hops.entry(hop).or_default().push(key);
        });
        let mut hops: Vec<_> = hops.into_iter().collect();
        hops.sort_by_key(|(_, keys)| !keys.len());
        Self {
            levels: levels.iter().map(|keys| (!keys.is_empty()).then(|| filter(keys, BITS[0]))).collect(),
            hops: hops.iter().map(|(hop, keys)| (*hop, filter(keys, BITS[1]))).collect(),
            has_others,
        }
    }

    fn find(&self, level: &BloomFilter, key: u64) -> Option<u32> {
        let second_stage = || self.hops.iter().find(|(_, filter)| filter.contains_hash(key));
        level.contains_hash(key).then(second_stage)?.map(|(hop, _)| *hop)
    }

    /// Most likely the next hop of `name`, or [`DROP`].
    pub fn lookup(&self, name: Name<'_>) -> u32 {
        let (levels, mut others_apply) = (self.levels.iter().zip(keys(name)), self.has_others);
        let levels: Vec<_> = levels.filter_map(|(level, key)| Some((level.as_ref()?, key))).collect();
        for (level, key) in levels.into_iter().rev() {
            match others_apply
                .then(|| self.find(level, other(key)))
                .flatten()
                .or_else(|| self.find(level, key))
            {
                Some(MEMBER) => others_apply = false,
                Some(hop) => return hop,
                None => {}
            }
        }
        DROP
    }

    /// The size of all filters.
    pub fn bytes(&self) -> usize {
        let filters = self.levels.iter().flatten().chain(self.hops.iter().map(|(_, filter)| filter));
        filters.map(|filter| filter.num_bits() / 8).sum()
    }
}
