//! The few operations on 32 bytes at a time that lookups are made of.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod portable;

#[cfg(target_arch = "x86_64")]
pub(crate) use avx2::Avx2;
pub(crate) use portable::Portable;

use crate::store::Place;

/// The number of bytes, or lanes, in a vector.
pub(crate) const LANES: usize = 32;

/// A set of instructions. Having a value of the type proves that the processor has them.
pub(crate) trait Kernel: Copy {
    type Vector: Copy;

    /// The first bytes of `bytes`. Lanes past its end hold anything.
    fn window(self, bytes: &[u8]) -> Self::Vector;

    fn load(self, place: Place<'_>, offset: u16) -> Self::Vector;

    /// The little-endian bytes of `word`, repeated.
    fn splat(self, word: u32) -> Self::Vector;

    /// The first `length` lanes, then zeros, as little-endian words. `length` is at most [`LANES`].
    fn words(self, vector: Self::Vector, length: usize) -> [u64; 4];

    /// A bit for each lane in which the two are equal.
    fn equal(self, a: Self::Vector, b: Self::Vector) -> u32;

    /// The top bit of each lane.
    fn top_bits(self, vector: Self::Vector) -> u32;

    /// The sum of the first `count` lanes. `count` is at most [`LANES`].
    fn sum(self, vector: Self::Vector, count: usize) -> u32;

    /// The leaf that `key` reaches in a narrow bucket of `count` leaves; see [`crate::bucket`].
    fn descend(self, nodes: Self::Vector, leaves: Self::Vector, count: u32, key: Self::Vector) -> u32;
}

/// Work that can be done with any kernel.
pub(crate) trait Job {
    /// Implementations are `#[inline(always)]`, so that they are compiled for the kernel's features.
    fn run<K: Kernel>(self, kernel: K);
}

/// The kernel that a table uses.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Instructions {
    #[default]
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
}

impl Instructions {
    pub(crate) fn choose(portable: bool) -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = Avx2::detect().filter(|_| !portable) {
            return Self::Avx2(avx2);
        }
        let _ = portable;
        Self::Portable
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
        }
    }

    #[inline]
    pub(crate) fn run(self, job: impl Job) {
        match self {
            Self::Portable => job.run(Portable),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(avx2) => avx2.run(job),
        }
    }
}

/// A mask of the low `count` bits, for a `count` of at most 32.
#[inline(always)]
pub(crate) fn low_bits(count: u32) -> u32 {
    ((1u64 << (count & 63)) - 1) as u32
}

/// A vector whose first `count` lanes are all ones and whose others are zero.
#[inline(always)]
pub(crate) fn first_lanes(count: usize) -> &'static [u8; LANES] {
    static RAMP: [[u8; LANES]; 2] = [[0xff; LANES], [0; LANES]];
    RAMP.as_flattened()[LANES - count.min(LANES)..].first_chunk().unwrap_or(&RAMP[0])
}
