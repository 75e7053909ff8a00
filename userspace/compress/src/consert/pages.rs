//! Hugepages for the trie. An update touches a few scattered lines, and on small pages each also
//! misses the TLB.
#![allow(unsafe_code, reason = "madvise has no safe wrapper for heap memory")]

const HUGEPAGE: usize = 2 << 20;

/// Asks for transparent hugepages behind the part of `vector` that has not been touched yet.
pub(super) fn prefer_hugepages<T>(mut vector: Vec<T>) -> Vec<T> {
    let start = vector.as_mut_ptr().cast::<u8>();
    let skipped = start.addr().wrapping_neg() % HUGEPAGE;
    let length = (vector.capacity() * size_of::<T>()).saturating_sub(skipped) / HUGEPAGE * HUGEPAGE;
    if length > 0 {
        // SAFETY: The range lies within the vector's allocation, and this advice changes neither the
        // contents nor the protection of memory. If it is refused, the pages stay small.
        #[cfg(target_os = "linux")]
        unsafe {
            libc::madvise(start.wrapping_add(skipped).cast(), length, libc::MADV_HUGEPAGE)
        };
    }
    vector
}
