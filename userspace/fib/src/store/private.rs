//! A mapping that one thread owns, and that changes its size without a copy.
#![allow(unsafe_code)]

use std::alloc::{Layout, handle_alloc_error};

use memmap2::{Advice, MmapMut, RemapOptions};

use super::memory::HUGE_PAGE;

const PAGE: usize = 4096;

pub(super) struct Private(MmapMut);

impl Default for Private {
    fn default() -> Self {
        Self(MmapMut::map_anon(PAGE).unwrap_or_else(|_| out_of_memory(PAGE)))
    }
}

impl Private {
    #[inline]
    pub(super) fn get(&self) -> &[u8] {
        &self.0
    }

    #[inline]
    pub(super) fn get_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }

    /// Makes it at least `length` bytes long. Beyond one hugepage it asks for transparent ones.
    pub(super) fn resize(&mut self, length: usize) {
        let is_large = length > HUGE_PAGE;
        let length = length.next_multiple_of(if is_large { HUGE_PAGE } else { PAGE });
        // SAFETY: the mapping has no file whose end it could pass, and `&mut self` rules out any borrow.
        unsafe { self.0.remap(length, RemapOptions::new().may_move(true)) }
            .unwrap_or_else(|_| out_of_memory(length));
        if is_large {
            // If this is refused, the pages stay small.
            _ = self.0.advise(Advice::HugePage);
        }
    }
}

/// Fails as the global allocator does.
pub(super) fn out_of_memory(bytes: usize) -> ! {
    handle_alloc_error(Layout::array::<u8>(bytes).unwrap_or(Layout::new::<u8>()))
}
