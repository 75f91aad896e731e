//! Cache-line-aligned bytes that never move: on the heap, in pages of their own, or mapped from a file.
#![allow(unsafe_code)]

use std::alloc::{Layout, alloc_zeroed, dealloc, handle_alloc_error};
use std::fs::File;
use std::ptr::NonNull;

use memmap2::{MmapMut, MmapOptions};

/// Bytes in a cache line. Every buffer starts on one.
pub const CACHE_LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;
/// Less than this comes from the heap, since a map costs system calls and a process may only have so many.
const SMALLEST_MAP: usize = 64 << 10;
/// While Linux frees pages, other threads wait to map any. So a large map is emptied in pieces of this size.
#[cfg(target_os = "linux")]
const FREED_AT_ONCE: usize = 8 << 20;

pub(crate) struct Memory {
    start: NonNull<u8>,
    len: usize,
    /// None if the bytes are on the heap.
    map: Option<MmapMut>,
}

// SAFETY: it owns its bytes, and gives out nothing but their address.
unsafe impl Send for Memory {}
// SAFETY: as above.
unsafe impl Sync for Memory {}

fn layout(len: usize) -> Layout {
    Layout::from_size_align(len, CACHE_LINE).unwrap_or_else(|_| handle_alloc_error(Layout::new::<u8>()))
}

impl Memory {
    /// At least `needed` zeros, and `wanted` if the system grants them. Pages that are never touched cost nothing.
    pub fn zeroed(needed: usize, wanted: usize) -> Self {
        let len = wanted.max(needed).max(CACHE_LINE);
        if len < SMALLEST_MAP {
            // SAFETY: the size is not zero.
            let start = NonNull::new(unsafe { alloc_zeroed(layout(len)) });
            return Self { start: start.unwrap_or_else(|| handle_alloc_error(layout(len))), len, map: None };
        }
        let len = if len > HUGE_PAGE { len.checked_next_multiple_of(HUGE_PAGE).unwrap_or(len) } else { len };
        let map = MmapMut::map_anon(len).or_else(|_| MmapMut::map_anon(needed.max(CACHE_LINE)));
        Self::over(map.unwrap_or_else(|_| handle_alloc_error(layout(needed))))
    }

    /// `len` bytes of `file`, at least one, which are copied page by page when they are written to.
    pub fn mapped(file: &File, offset: u64, len: usize) -> std::io::Result<Self> {
        assert!(offset.is_multiple_of(CACHE_LINE as u64));
        // SAFETY: the map is private, and index files are replaced by renaming, never written in place.
        Ok(Self::over(unsafe { MmapOptions::new().offset(offset).len(len).map_copy(file)? }))
    }

    fn over(mut map: MmapMut) -> Self {
        // Searches jump about, so they pay for every page-table walk. A refusal only costs speed.
        #[cfg(target_os = "linux")]
        if map.len() >= HUGE_PAGE {
            let _ = map.advise(memmap2::Advice::HugePage);
        }
        Self { start: NonNull::from(&mut map[..]).cast(), len: map.len(), map: Some(map) }
    }

    /// The first byte, as the first of an array of `T`.
    #[inline(always)]
    pub fn start<T>(&self) -> *mut T {
        const { assert!(align_of::<T>() <= CACHE_LINE) };
        self.start.as_ptr().cast()
    }

    /// How many `T` fit.
    pub fn capacity<T>(&self) -> usize {
        self.len / size_of::<T>()
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        match &self.map {
            // SAFETY: `zeroed` allocated it with this layout.
            None => unsafe { dealloc(self.start.as_ptr(), layout(self.len)) },
            #[cfg(target_os = "linux")]
            Some(map) if self.len > FREED_AT_ONCE => {
                for start in (0..self.len).step_by(FREED_AT_ONCE) {
                    let len = FREED_AT_ONCE.min(self.len - start);
                    // SAFETY: the range is within the map, which nothing reads again.
                    let _ = unsafe { map.unchecked_advise_range(memmap2::UncheckedAdvice::DontNeed, start, len) };
                }
            }
            Some(_) => {}
        }
    }
}

/// Hands freed memory back to the system. The C library of Linux keeps it for the thread that used it, so work that runs
/// on new threads each time would come to hold many times what it needs.
pub fn release_free_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it takes no pointer, touches only memory that is free, and may be called from any thread.
    unsafe {
        libc::malloc_trim(0);
    }
}
