//! Noticing that a UDP neighbour loses packets. UDP tells nothing, but the neighbour asks again.

use std::hash::{BuildHasher, RandomState};

use nfx_forward::link::name_in;
use nfx_forward::{Face, MILLI, Nanos};
use nfx_wire::kind;

/// At 1 Gbit/s, a second of full-sized Data.
const SLOTS: usize = 1 << 14;
/// An Interest's usual lifetime. Who asks again after longer than that is fetching anew.
const MEMORY: Nanos = 4000 * MILLI;
/// Data ends with its signature, which tells two packets of one name apart.
const TAIL: usize = 32;

/// The Data that was sent lately. A newer packet may take an older one's slot.
#[derive(Default)]
pub(super) struct Repeats<S = RandomState> {
    /// A packet's hash, and when it is forgotten.
    slots: Vec<(u64, Nanos)>,
    hasher: S,
}

impl<S: BuildHasher> Repeats<S> {
    /// Notes a packet for `face`, and returns whether it is Data that the face was sent a moment ago.
    pub(super) fn note(&mut self, face: Face, packet: &[u8], now: Nanos) -> bool {
        if packet.first() != Some(&(kind::DATA as u8)) {
            return false;
        }
        self.slots.resize(SLOTS, (0, 0));
        let hash = self.hasher.hash_one((face.0, name_in(packet), packet.last_chunk::<TAIL>()));
        let (known, until) = std::mem::replace(&mut self.slots[hash as usize % SLOTS], (hash, now + MEMORY));
        known == hash && now < until
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;
    use std::hash::{BuildHasherDefault, DefaultHasher};

    use nfx_lab::packets::{data_with, interest};

    use super::*;

    type Unkeyed = Repeats<BuildHasherDefault<DefaultHasher>>;

    #[test]
    fn an_interest_is_never_a_repeat() {
        let (mut repeats, packet) = (Unkeyed::default(), interest("/a"));
        assert_eq!([(); 2].map(|()| repeats.note(Face(1), &packet, 0)), [false; 2]);
    }

    #[test]
    fn it_finds_nearly_all_that_a_map_finds_and_nothing_else() {
        let (mut repeats, mut model) = (Unkeyed::default(), HashMap::new());
        let (mut random, mut now, mut found, mut expected) = (fastrand::Rng::with_seed(1), 0, 0, 0);
        for _ in 0..20_000 {
            now += random.u64(..10 * MILLI);
            let face = Face(random.u64(1..3));
            let packet = data_with(&format!("/a/{}", random.u8(..100)), &[random.u8(..2); 100], 0);
            let is_found = repeats.note(face, &packet, now);
            let is_repeat = model.insert((face, packet), now).is_some_and(|sent| now < sent + MEMORY);
            assert!(is_repeat || !is_found);
            (found, expected) = (found + u32::from(is_found), expected + u32::from(is_repeat));
        }
        assert!((10_000..19_000).contains(&expected) && found * 100 > expected * 95, "{found} of {expected}");
    }
}
