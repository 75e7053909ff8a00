//! The kernel for x86-64 processors with AVX2 and BMI2.
#![allow(unsafe_code)]

use std::arch::asm;
use std::arch::x86_64::*;

use super::{Job, Kernel, LANES, Portable, first_lanes, low_bits};
use crate::store::Place;

const PAGE: usize = 4096;

/// Exists only on a processor with the features that [`Avx2::run`] enables.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2(());

impl Avx2 {
    pub(super) fn detect() -> Option<Self> {
        use std::arch::is_x86_feature_detected as has;
        (has!("avx2") && has!("bmi1") && has!("bmi2") && has!("lzcnt") && has!("popcnt")).then_some(Self(()))
    }

    #[inline]
    pub(super) fn run(self, job: impl Job) {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        fn with_features(kernel: Avx2, job: impl Job) {
            job.run(kernel);
        }
        // SAFETY: `self` proves that `detect` found these features.
        unsafe { with_features(self, job) }
    }
}

#[inline(always)]
const fn vector(bytes: [u8; LANES]) -> __m256i {
    // SAFETY: both types are 32 plain bytes.
    unsafe { std::mem::transmute(bytes) }
}

/// Loads 32 bytes, out of the compiler's sight.
///
/// # Safety
/// All of them must be mapped. The caller may rely only on lanes that it could also read in Rust.
/// The others are then no access at all, just arbitrary values.
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn load_mapped(address: *const u8) -> __m256i {
    let loaded;
    // SAFETY: the caller promises that the load cannot fault.
    unsafe {
        asm!(
            "vmovdqu {loaded}, [{address}]",
            loaded = lateout(ymm_reg) loaded,
            address = in(reg) address,
            options(pure, readonly, nostack, preserves_flags),
        );
    }
    loaded
}

#[cold]
#[inline(never)]
fn copy_window(bytes: &[u8]) -> [u8; LANES] {
    Portable.window(bytes)
}

impl Kernel for Avx2 {
    type Vector = __m256i;

    #[inline(always)]
    fn window(self, bytes: &[u8]) -> __m256i {
        if bytes.is_empty() || bytes.as_ptr().addr() % PAGE > PAGE - LANES {
            return vector(copy_window(bytes));
        }
        // SAFETY: `self` proves AVX2. The 32 bytes lie in the page of the slice's first byte.
        unsafe { load_mapped(bytes.as_ptr()) }
    }

    #[inline(always)]
    fn load(self, place: Place<'_>, offset: u16) -> __m256i {
        // SAFETY: `self` proves AVX2. A place has 32 bytes after any offset, and the load acts as
        // relaxed loads of their words.
        unsafe { load_mapped(place.address(offset)) }
    }

    #[inline(always)]
    fn splat(self, word: u32) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_set1_epi32(word as i32) }
    }

    #[inline(always)]
    fn words(self, bytes: __m256i, length: usize) -> [u64; 4] {
        // SAFETY: `self` proves AVX2, and both types are 32 plain bytes.
        unsafe { std::mem::transmute(_mm256_and_si256(bytes, vector(*first_lanes(length)))) }
    }

    #[inline(always)]
    fn equal(self, a: __m256i, b: __m256i) -> u32 {
        // SAFETY: `self` proves AVX2.
        self.top_bits(unsafe { _mm256_cmpeq_epi8(a, b) })
    }

    #[inline(always)]
    fn top_bits(self, bytes: __m256i) -> u32 {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_movemask_epi8(bytes) as u32 }
    }

    #[inline(always)]
    fn sum(self, bytes: __m256i, count: usize) -> u32 {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let four =
                _mm256_sad_epu8(_mm256_and_si256(bytes, vector(*first_lanes(count))), _mm256_setzero_si256());
            let two = _mm_add_epi64(_mm256_castsi256_si128(four), _mm256_extracti128_si256::<1>(four));
            _mm_cvtsi128_si32(_mm_add_epi64(two, _mm_unpackhi_epi64(two, two))) as u32
        }
    }

    /// Tests all nodes at once. A node that says "left" rules out the leaves of its right subtree,
    /// and the answer is the last leaf that no node rules out.
    #[inline(always)]
    fn descend(self, nodes: __m256i, leaves: __m256i, count: u32, key: __m256i) -> u32 {
        const LANE_TIMES_8: __m256i = vector({
            let (mut lanes, mut lane) = ([0; LANES], 0);
            while lane < LANES {
                lanes[lane] = lane as u8 * 8;
                lane += 1;
            }
            lanes
        });
        // SAFETY: `self` proves AVX2.
        let ruled_out = unsafe {
            let index = _mm256_and_si256(leaves, _mm256_set1_epi8(15));
            let low = _mm256_shuffle_epi8(_mm256_permute4x64_epi64::<0x44>(key), index);
            let high = _mm256_shuffle_epi8(_mm256_permute4x64_epi64::<0xee>(key), index);
            let bytes = _mm256_blendv_epi8(low, high, _mm256_slli_epi16::<3>(leaves));
            let bit_numbers = _mm256_and_si256(nodes, _mm256_set1_epi8(7));
            let bits = _mm256_shuffle_epi8(_mm256_set1_epi64x(0x0102_0408_1020_4080), bit_numbers);
            let left = _mm256_cmpeq_epi8(_mm256_and_si256(bytes, bits), _mm256_setzero_si256());
            // Lane 0 holds the bucket's header, not a node.
            let mut reach = _mm256_and_si256(_mm256_andnot_si256(vector(*first_lanes(1)), nodes), left);
            reach = _mm256_max_epu8(reach, _mm256_slli_si256::<1>(reach));
            reach = _mm256_max_epu8(reach, _mm256_slli_si256::<2>(reach));
            reach = _mm256_max_epu8(reach, _mm256_slli_si256::<4>(reach));
            reach = _mm256_max_epu8(reach, _mm256_slli_si256::<8>(reach));
            let carry = _mm256_shuffle_epi8(reach, _mm256_set1_epi8(15));
            reach = _mm256_max_epu8(reach, _mm256_permute2x128_si256::<0x08>(carry, carry));
            self.equal(_mm256_max_epu8(reach, LANE_TIMES_8), reach)
        };
        (!ruled_out & low_bits(count) | 1).ilog2()
    }
}
