//! An allocator that gives large blocks back to the system as soon as they are freed.
//!
//! The C library of Linux begins that way. But once it has freed a large block, each thread may keep twice as much
//! unused, and [`release_free_memory`](crate::release_free_memory) cannot get that back.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::null_mut;

use libc::{MAP_ANONYMOUS, MAP_FAILED, MAP_PRIVATE, MREMAP_MAYMOVE, PROT_READ, PROT_WRITE, c_void};

/// A smaller block comes from the heap, which is quicker.
const SMALLEST_MAP: usize = 1 << 20;
const SMALLEST_PAGE: usize = 4096;

/// The system's allocator, but with pages of its own for each large block.
pub struct MappingAllocator;

fn is_mapped(size: usize, align: usize) -> bool {
    size >= SMALLEST_MAP && align <= SMALLEST_PAGE
}

fn null_if_failed(start: *mut c_void) -> *mut u8 {
    if start == MAP_FAILED { null_mut() } else { start.cast() }
}

fn map_zeros(size: usize) -> *mut u8 {
    // SAFETY: a new anonymous map touches no memory that is in use.
    null_if_failed(unsafe { libc::mmap(null_mut(), size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) })
}

// SAFETY: a block's layout alone says where it came from, so it goes back there. Maps are aligned to pages.
unsafe impl GlobalAlloc for MappingAllocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if is_mapped(layout.size(), layout.align()) {
            return map_zeros(layout.size());
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if is_mapped(layout.size(), layout.align()) {
            return map_zeros(layout.size());
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if is_mapped(layout.size(), layout.align()) {
            // SAFETY: it is a whole map of ours, which the caller no longer uses.
            unsafe { libc::munmap(block.cast(), layout.size()) };
        } else {
            // SAFETY: it came from there, with this layout.
            unsafe { System.dealloc(block, layout) }
        }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        match [layout.size(), size].map(|size| is_mapped(size, layout.align())) {
            // SAFETY: it came from there, with this layout.
            [false, false] => unsafe { System.realloc(block, layout, size) },
            // SAFETY: it is a whole map of ours, and the caller uses only the address that is returned.
            [true, true] => null_if_failed(unsafe { libc::mremap(block.cast(), layout.size(), size, MREMAP_MAYMOVE) }),
            // SAFETY: the caller promises that `size` makes a layout. Both blocks hold the bytes that are copied.
            _ => unsafe {
                let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                if !moved.is_null() {
                    moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                    self.dealloc(block, layout);
                }
                moved
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[global_allocator]
    static ALLOCATOR: MappingAllocator = MappingAllocator;

    #[test]
    fn values_stay_while_a_block_grows_into_a_map_and_shrinks_out_of_it() {
        let mut values = Vec::new();
        (0..SMALLEST_MAP as u32).for_each(|value| values.push(value));
        for len in [SMALLEST_MAP, SMALLEST_MAP / 3, 100] {
            values.truncate(len);
            values.shrink_to_fit();
            assert!(values.iter().copied().eq(0..len as u32));
        }
    }
}
