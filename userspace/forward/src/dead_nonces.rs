//! The dead nonce list, which catches an Interest that loops back after its PIT entry has gone.

use crate::hash::scale;
use crate::memory::{prefetch, table};
use crate::{MILLI, Nanos};

pub(crate) const LIFETIME_MS: u32 = 6000;
/// An entry is 40 bits of hash, then its expiry in ticks of 67 ms.
const TICK_BITS: u32 = 26;
const TIME_BITS: u32 = 24;
const TIME_MASK: u64 = (1 << TIME_BITS) - 1;
const LIFETIME_TICKS: u64 = ((LIFETIME_MS as Nanos * MILLI) >> TICK_BITS) + 1;

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Set([u64; 4]);

/// When a set is full, its oldest entry makes way.
pub(crate) struct DeadNonces {
    sets: Vec<Set>,
    /// While nothing is in the list, nobody needs to look.
    empty_from: Nanos,
}

/// The ticks that `entry` has left; 0 if it has expired.
fn ticks_left(entry: u64, now: Nanos) -> u64 {
    let left = entry.wrapping_sub(now >> TICK_BITS) & TIME_MASK;
    if left <= LIFETIME_TICKS { left } else { 0 }
}

impl DeadNonces {
    pub(crate) fn new(entries: usize) -> Self {
        Self { sets: table(Set::default(), entries.div_ceil(4)), empty_from: 0 }
    }

    #[inline(always)]
    fn set(&self, key: u64, now: Nanos) -> Option<&Set> {
        self.sets.get(scale(key, self.sets.len())).filter(|_| now < self.empty_from)
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, key: u64, now: Nanos) {
        self.set(key, now).map(prefetch);
    }

    /// `key` is the hash of a name and a nonce.
    #[inline(always)]
    pub(crate) fn contains(&self, key: u64, now: Nanos) -> bool {
        let is_it = |&entry: &u64| entry & !TIME_MASK == key << TIME_BITS && ticks_left(entry, now) > 0;
        self.set(key, now).is_some_and(|set| set.0.iter().any(is_it))
    }

    pub(crate) fn insert(&mut self, key: u64, now: Nanos) {
        let expiry = (now >> TICK_BITS) + LIFETIME_TICKS;
        self.empty_from = expiry << TICK_BITS;
        let index = scale(key, self.sets.len());
        let entries = self.sets.get_mut(index).into_iter().flat_map(|set| &mut set.0);
        if let Some(oldest) = entries.min_by_key(|entry| ticks_left(**entry, now)) {
            *oldest = key << TIME_BITS | expiry & TIME_MASK;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_holds_what_a_list_of_expiry_times_holds() {
        let (mut rng, mut list, mut model) =
            (fastrand::Rng::with_seed(1), DeadNonces::new(1 << 14), Vec::new());
        for now in (0..3000).map(|step| step * 10 * MILLI) {
            model.push((rng.u64(..), now));
            list.insert(model[model.len() - 1].0, now);
            let (key, inserted) = model[rng.usize(..model.len())];
            match (now - inserted) / MILLI {
                ..5950 => assert!(list.contains(key, now)),
                6100.. => assert!(!list.contains(key, now)),
                _ => {}
            }
            assert!(!list.contains(rng.u64(..), now));
        }
    }
}
