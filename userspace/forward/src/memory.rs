//! Hints to the memory system.
#![allow(unsafe_code)]

/// Starts loading the cache line of `item`.
#[inline(always)]
pub(crate) fn prefetch<T>(item: &T) {
    prefetch_at(std::ptr::from_ref(item).cast());
}

#[inline(always)]
fn prefetch_at(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults and changes nothing, and every x86-64 has it.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// As [`prefetch`], and takes the line from any other core that has it.
#[inline(always)]
fn prefetch_to_write(byte: &u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults and changes nothing. Processors without this one skip it.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) byte, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = byte;
}

/// Starts loading the first bytes of `packet`, which another core or a NIC may have written.
#[inline(always)]
pub fn prefetch_head(packet: &[u8]) {
    prefetch_at(packet.as_ptr());
    prefetch_at(packet.as_ptr().wrapping_add(packet.len().saturating_sub(1).min(64)));
}

/// Starts loading what forwarding touches: the head, where the addresses will be rewritten, and the
/// signature fields at the end of a Data packet.
#[inline(always)]
pub fn prefetch_packet(packet: &[u8]) {
    packet.first().map(prefetch_to_write);
    // For a short packet these fall on the same line, which is cheaper than a branch on its length.
    let last = packet.len().saturating_sub(1);
    for offset in [last.min(64), last.saturating_sub(63), last] {
        prefetch_at(packet.as_ptr().wrapping_add(offset));
    }
}

/// A table of `length` copies of `item`, on transparent hugepages if the kernel gives them. All of it
/// is written here, so that no packet waits for a page fault.
pub fn table<T: Clone>(item: T, length: usize) -> Vec<T> {
    const HUGE_PAGE: usize = 2 << 20;
    let mut table = Vec::<T>::with_capacity(length);
    let skip = table.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
    let bytes = (length * size_of::<T>()).saturating_sub(skip) / HUGE_PAGE * HUGE_PAGE;
    if bytes > 0 {
        // SAFETY: the range lies inside the vector's allocation, and this advice leaves contents alone.
        unsafe { libc::madvise(table.as_mut_ptr().byte_add(skip).cast(), bytes, libc::MADV_HUGEPAGE) };
    }
    table.resize(length, item);
    table
}
