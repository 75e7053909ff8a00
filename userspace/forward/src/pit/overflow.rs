//! Room for Interests that are too long to lie in their PIT entry.

use nfx_wire::MAX_PACKET;

/// The size of each class of slots, and how many PIT entries there are for each slot.
const CLASSES: [(usize, usize); 3] = [(256, 1), (1024, 8), (MAX_PACKET, 64)];

struct Class {
    size: usize,
    /// Zero pages until they are first used.
    bytes: Vec<u8>,
    free: Vec<u32>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Slot(u32);

pub(super) struct Overflow([Class; 3]);

impl Overflow {
    pub(super) fn new(entries: usize) -> Self {
        Self(CLASSES.map(|(size, share)| {
            let slots = (entries / share).max(entries.min(64));
            Class { size, bytes: vec![0; size * slots], free: (0..slots as u32).rev().collect() }
        }))
    }

    pub(super) fn store(&mut self, wire: &[u8]) -> Option<Slot> {
        self.0.iter_mut().zip(0..).filter(|(class, _)| class.size >= wire.len()).find_map(
            |(class, number)| {
                let slot = class.free.pop()?;
                class
                    .bytes
                    .get_mut(slot as usize * class.size..)?
                    .get_mut(..wire.len())?
                    .copy_from_slice(wire);
                Some(Slot(slot << 2 | number))
            },
        )
    }

    /// The slot's bytes, and whatever follows them.
    #[inline]
    pub(super) fn get(&self, slot: Slot) -> &[u8] {
        let class = self.0.get(slot.0 as usize & 3);
        class.and_then(|class| class.bytes.get((slot.0 as usize >> 2) * class.size..)).unwrap_or_default()
    }

    pub(super) fn release(&mut self, slot: Slot) {
        if let Some(class) = self.0.get_mut(slot.0 as usize & 3) {
            class.free.push(slot.0 >> 2);
        }
    }
}
