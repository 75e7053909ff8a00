//! The load-balancing hash: from a component and its parent to a bucket.

use std::hash::{BuildHasher, RandomState};

use nfx_wire::tlv::read_header;

use crate::simd::{Instructions, Job, Kernel, LANES};

/// The size of the component that `name` starts with. For a broken name it is at most its length.
#[inline(always)]
pub(crate) fn first_component(name: &[u8]) -> usize {
    #[cold]
    fn long(name: &[u8]) -> usize {
        read_header(name).map_or(name.len(), |(_, header, length)| header + length)
    }
    match *name {
        [..253, length @ ..253, ..] if usize::from(length) + 2 <= name.len() => usize::from(length) + 2,
        _ => long(name).min(name.len()),
    }
}

/// A keyed hash, so that nobody can choose prefixes that crowd one bucket.
#[derive(Clone, Copy, Default)]
pub(crate) struct Hasher {
    keys: [u64; 4],
    /// For the writer. All kernels give the same hashes.
    instructions: Instructions,
}

impl Hasher {
    pub(crate) fn new(seed: Option<u64>) -> Self {
        let mut state = seed.unwrap_or_else(|| RandomState::new().hash_one(0));
        let keys = std::array::from_fn(|_| {
            state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
            fold(fold(state, 0xbf58_476d_1ce4_e5b9), 0x94d0_49bb_1331_11eb)
        });
        Self { keys, instructions: Instructions::choose(false) }
    }

    /// Hashes the first `length` bytes of `name`.
    #[inline(always)]
    pub(crate) fn hash<K: Kernel>(&self, kernel: K, mut name: &[u8], mut length: usize) -> u32 {
        let mut state = 0;
        loop {
            let [a, b, c, d] = kernel.words(kernel.window(name), length.min(LANES));
            state =
                fold(a ^ self.keys[0] ^ state, b ^ self.keys[1]) ^ fold(c ^ self.keys[2], d ^ self.keys[3]);
            if length <= LANES {
                return (state ^ state >> 32) as u32;
            }
            (name, length) = (name.get(LANES..).unwrap_or_default(), length - LANES);
        }
    }

    /// Splits off the first component of `name`, and gives its home below the parent `id`.
    #[inline]
    pub(crate) fn home<'a>(&self, name: &'a [u8], id: u32) -> (&'a [u8], u32) {
        struct Hash<'a>(&'a Hasher, &'a [u8], usize, &'a mut u32);
        impl Job for Hash<'_> {
            #[inline(always)]
            fn run<K: Kernel>(self, kernel: K) {
                *self.3 = self.0.hash(kernel, self.1, self.2);
            }
        }
        let (length, mut hash) = (first_component(name), 0);
        self.instructions.run(Hash(self, name, length, &mut hash));
        (&name[..length], hash.wrapping_add(id))
    }

    #[inline(always)]
    pub(crate) fn hash_number(&self, number: u32) -> u32 {
        let state = fold(u64::from(number) ^ self.keys[0], self.keys[1]);
        (state ^ state >> 32) as u32
    }
}

#[inline(always)]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

/// The number of buckets under linear hashing, which grows and shrinks a table one bucket at a time.
#[derive(Clone, Copy)]
pub(crate) struct Size {
    buckets: u32,
    mask: u32,
}

impl Default for Size {
    fn default() -> Self {
        Self::new(1)
    }
}

impl Size {
    pub(crate) fn new(buckets: usize) -> Self {
        Self { buckets: buckets as u32, mask: (buckets.next_power_of_two() - 1) as u32 }
    }

    /// The buckets that `keys` need at `load` keys each, with parent ids below `ids`. More than
    /// half of any number of buckets is a power of two, so twice the ids keeps parents apart.
    pub(crate) fn needed(keys: usize, load: usize, ids: usize) -> usize {
        (keys / load).max(2 * ids).max(1)
    }

    pub(crate) fn buckets(self) -> usize {
        self.buckets as usize
    }

    /// Whether to give a bucket back. The slack keeps a table from splitting and merging in turn.
    pub(crate) fn exceeds(self, needed: usize) -> bool {
        self.buckets() > needed + needed / 8 + 1
    }

    #[inline(always)]
    pub(crate) fn bucket(self, home: u32) -> u32 {
        let bucket = home & self.mask;
        std::hint::select_unpredictable(bucket < self.buckets, bucket, bucket & self.mask >> 1)
    }

    /// The bucket from which the last one was split.
    pub(crate) fn buddy_of_last(self) -> usize {
        ((self.buckets - 1) & self.mask >> 1) as usize
    }
}
