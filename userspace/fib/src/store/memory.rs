//! One mapping, shared between a writer and readers as 32-bit atomic words.
//!
//! Every access is in bounds and atomic whatever offsets it is given, so a mistake in an engine
//! can give a wrong answer but never undefined behaviour.
#![allow(unsafe_code)]

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::{fmt, io};

use memmap2::{Advice, MmapOptions, MmapRaw};

pub(super) const HUGE_PAGE: usize = 2 << 20;
/// Words at the end that are never handed out, so that a [`Place`] needs no bounds checks.
const TAIL: usize = (u16::MAX as usize + 65) / 4;

/// The kind of pages behind a table, best first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pages {
    /// Hugepages from the pool that `vm.nr_hugepages` reserves.
    #[default]
    Hugetlb,
    /// Transparent hugepages.
    Transparent,
    /// Plain pages.
    Plain,
}

impl fmt::Display for Pages {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Hugetlb => "hugetlb",
            Self::Transparent => "transparent",
            Self::Plain => "plain",
        })
    }
}

pub(crate) struct Memory {
    map: MmapRaw,
    /// Bytes to skip so that the words start on a hugepage boundary.
    skip: usize,
    words: usize,
    pages: Pages,
}

impl Memory {
    /// Maps at least `words` zeroed words on the best pages to be had, but no better than `best`.
    pub(crate) fn new(words: usize, best: Pages) -> io::Result<Self> {
        let bytes = ((words + TAIL) * 4).next_multiple_of(HUGE_PAGE);
        let words = bytes / 4;
        if best == Pages::Hugetlb
            && let Ok(map) = MmapOptions::new().len(bytes).huge(Some(HUGE_PAGE.ilog2() as u8)).map_anon()
        {
            return Ok(Self { map: map.into(), skip: 0, words, pages: best });
        }
        let map = MmapOptions::new().len(bytes + HUGE_PAGE).map_anon()?;
        let pages = if best != Pages::Plain && transparent_enabled() && map.advise(Advice::HugePage).is_ok() {
            Pages::Transparent
        } else {
            // This fails only on a kernel without transparent hugepages, where it is not needed.
            _ = map.advise(Advice::NoHugePage);
            Pages::Plain
        };
        Ok(Self { skip: map.as_ptr().addr().wrapping_neg() % HUGE_PAGE, map: map.into(), words, pages })
    }

    pub(crate) fn pages(&self) -> Pages {
        self.pages
    }

    /// The words that may be handed out.
    pub(crate) fn capacity(&self) -> usize {
        self.words - TAIL
    }

    #[inline(always)]
    pub(crate) fn words(&self) -> Words<'_> {
        // SAFETY: `new` mapped `skip + 4 * words` zeroed bytes, which live as long as `self`. The
        // start is page-aligned, and nothing reaches the bytes except through these atomics.
        Words(unsafe { std::slice::from_raw_parts(self.map.as_mut_ptr().add(self.skip).cast(), self.words) })
    }

    /// Writes `bytes` from word `at` on, padded with zeros to a whole word.
    pub(crate) fn write(&self, at: u32, bytes: &[u8]) {
        let room = &self.words().0[at as usize..][..bytes.len().div_ceil(4)];
        let (whole, rest) = bytes.as_chunks();
        room.iter().zip(whole).for_each(|(word, bytes)| word.store(u32::from_le_bytes(*bytes), Relaxed));
        if let Some(last) = room.get(whole.len()) {
            last.store(rest.iter().rev().fold(0, |word, &byte| word << 8 | u32::from(byte)), Relaxed);
        }
    }

    pub(crate) fn copy_from(&self, other: &Self, words: usize) {
        let pairs = self.words().0[..words].iter().zip(other.words().0);
        pairs.for_each(|(to, from)| to.store(from.load(Relaxed), Relaxed));
    }
}

fn transparent_enabled() -> bool {
    std::fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled")
        .is_ok_and(|s| !s.contains("[never]"))
}

/// Read access to a [`Memory`]. The slice is always longer than [`TAIL`].
#[derive(Clone, Copy)]
pub(crate) struct Words<'a>(&'a [AtomicU32]);

impl<'a> Words<'a> {
    /// Word `at`; 0 past the end.
    #[inline(always)]
    pub(crate) fn get(self, at: usize) -> u32 {
        let Some(word) = self.0.get(at) else {
            std::hint::cold_path();
            return 0;
        };
        word.load(Relaxed)
    }

    /// The bytes from word `at` on. An offset past the end gives some place inside.
    #[inline(always)]
    pub(crate) fn place(self, at: usize) -> Place<'a> {
        let at = at.min(self.0.len() - TAIL);
        // SAFETY: `at + TAIL` is at most the slice's length.
        Place(unsafe { &*self.0.as_ptr().add(at).cast() })
    }

    /// Starts loading the cache line of byte `offset`.
    #[inline(always)]
    pub(crate) fn prefetch(self, offset: usize) {
        let address = self.0.as_ptr().wrapping_byte_add(offset);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch never faults and changes nothing, and every x86-64 has it.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
        }
        #[cfg(not(target_arch = "x86_64"))]
        let _ = address;
    }
}

/// A stretch of memory so long that any `u16` offset, and 32 bytes after it, lie inside.
#[derive(Clone, Copy)]
pub(crate) struct Place<'a>(&'a [AtomicU32; TAIL]);

impl Place<'_> {
    /// The eight bytes at `offset`, little-endian.
    #[inline(always)]
    pub(crate) fn u64(self, offset: u16) -> u64 {
        #[cfg(target_arch = "x86_64")]
        {
            let value: u64;
            // SAFETY: the bytes lie inside the array. The load acts as relaxed loads of the words
            // that it covers, as in `u64_by_words`.
            unsafe {
                std::arch::asm!(
                    "mov {value}, [{base} + {offset}]",
                    value = lateout(reg) value,
                    base = in(reg) self.0.as_ptr(),
                    offset = in(reg) usize::from(offset),
                    options(pure, readonly, nostack, preserves_flags),
                );
            }
            value
        }
        #[cfg(not(target_arch = "x86_64"))]
        self.u64_by_words(offset)
    }

    #[cfg(any(test, not(target_arch = "x86_64")))]
    #[inline(always)]
    fn u64_by_words(self, offset: u16) -> u64 {
        let word = |index: usize| u128::from(self.0[usize::from(offset / 4) + index].load(Relaxed));
        ((word(2) << 64 | word(1) << 32 | word(0)) >> (offset % 4 * 8)) as u64
    }

    #[inline(always)]
    pub(crate) fn u32(self, offset: u16) -> u32 {
        self.u64(offset) as u32
    }

    /// The address of `offset`, from which 32 bytes can be read atomically.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(crate) fn address(self, offset: u16) -> *const u8 {
        self.0.as_ptr().cast::<u8>().wrapping_add(offset.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unaligned_reads_agree_and_stay_inside() {
        let memory = Memory::new(16, Pages::Plain).unwrap();
        memory.write(3, b"abcdefghij");
        let place = memory.words().place(3);
        assert_eq!(place.u32(7).to_le_bytes(), *b"hij\0");
        assert!((0..12).all(|offset| place.u64(offset) == place.u64_by_words(offset)));
        assert_eq!(memory.words().place(usize::MAX).u32(u16::MAX), 0);
        assert_eq!(memory.pages(), Pages::Plain);
    }
}
