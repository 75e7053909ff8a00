//! Guesses at the shared codes that a state does not use. The caller checks each.

use hashbrown::HashMap;

/// A state with fewer transitions has so few codes that trying some is cheap.
const WIDE: u32 = 32;

#[derive(Default)]
pub(super) struct Codes {
    /// What the wide states have given up. Using these again keeps codes dense, and so short.
    freed: HashMap<u32, Vec<u32>>,
    draws: u32,
}

impl Codes {
    /// Notes that `state`, which had `used` transitions, no longer has the shared `code`.
    pub(super) fn free(&mut self, state: u32, used: u32, code: u32) {
        if used > WIDE {
            self.freed.entry(state).or_default().push(code);
        }
    }

    /// Call this when `state` has lost a transition and has `used` left.
    pub(super) fn shrink(&mut self, state: u32, used: u32) {
        if used == WIDE - 1 {
            self.freed.remove(&state);
        }
    }

    /// Codes count up from 0 in each state. Deletions leave gaps, so once the next in turn is taken,
    /// this draws from a range that is at least half free.
    pub(super) fn guess(&mut self, state: u32, used: u32, attempt: u32) -> u32 {
        if used >= WIDE
            && let Some(code) = self.freed.get_mut(&state).and_then(Vec::pop)
        {
            return code;
        }
        self.draws = self.draws.wrapping_add(0x9e37_79b9);
        let drawn = ((u64::from(self.draws) * u64::from(2 * used + 1)) >> 32) as u32;
        (if attempt == 0 { used } else { drawn }) << 1
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let lists = self.freed.values().map(|codes| crate::heap_size(4 * codes.capacity()));
        lists.sum::<usize>() + self.freed.allocation_size()
    }
}
