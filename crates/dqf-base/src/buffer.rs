//! Cache-line-aligned arrays, in anonymous memory or mapped from a file.
#![allow(unsafe_code)]

use std::alloc::{Layout, handle_alloc_error};
use std::fs::File;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use memmap2::{MmapMut, MmapOptions};

/// Bytes in a cache line. Every buffer starts on one.
pub const CACHE_LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;

/// A growable array of plain values. One that is mapped from a file is copied on write, page by page.
pub struct Buffer<T> {
    map: MmapMut,
    len: usize,
    values: PhantomData<T>,
}

impl<T: Pod> Buffer<T> {
    /// `len` zeros.
    pub fn zeroed(len: usize) -> Self {
        // Pages that are never touched cost nothing, and the spare half lets most arrays grow in place.
        let bytes = len.saturating_mul(size_of::<T>()).max(CACHE_LINE);
        let roomy = bytes.saturating_add(bytes / 2);
        let roomy = if roomy > HUGE_PAGE { roomy.checked_next_multiple_of(HUGE_PAGE).unwrap_or(roomy) } else { roomy };
        let map = MmapMut::map_anon(roomy).or_else(|_| MmapMut::map_anon(bytes)).unwrap_or_else(|_| {
            handle_alloc_error(Layout::from_size_align(bytes, CACHE_LINE).unwrap_or(Layout::new::<T>()))
        });
        Self::over(map, len)
    }

    /// A copy of `values`.
    pub fn from_slice(values: &[T]) -> Self {
        let mut buffer = Self::zeroed(values.len());
        buffer.copy_from_slice(values);
        buffer
    }

    /// Maps `len` values from `offset`, which the caller has checked to be aligned and inside the file.
    pub(crate) fn mapped(file: &File, offset: u64, len: usize) -> std::io::Result<Self> {
        assert!(offset.is_multiple_of(CACHE_LINE as u64));
        if len == 0 {
            return Ok(Self::zeroed(0));
        }
        // SAFETY: the map is private, and index files are replaced by renaming, never written in place.
        let map = unsafe { MmapOptions::new().offset(offset).len(len * size_of::<T>()).map_copy(file)? };
        Ok(Self::over(map, len))
    }

    fn over(map: MmapMut, len: usize) -> Self {
        const { assert!(align_of::<T>() <= CACHE_LINE) };
        // Searches jump about, so they pay for every page-table walk. A refusal only costs speed.
        #[cfg(target_os = "linux")]
        if map.len() >= HUGE_PAGE {
            let _ = map.advise(memmap2::Advice::HugePage);
        }
        Self { map, len, values: PhantomData }
    }

    /// Whether `extra` more values fit without moving the array.
    pub fn has_room(&self, extra: usize) -> bool {
        extra <= self.map.len() / size_of::<T>() - self.len
    }

    /// Appends `extra` zeros and returns them.
    pub fn grow(&mut self, extra: usize) -> &mut [T] {
        let old_len = self.len;
        if self.has_room(extra) {
            self.len += extra;
        } else {
            let mut larger = Self::zeroed(old_len + extra);
            larger[..old_len].copy_from_slice(self);
            *self = larger;
        }
        &mut self[old_len..]
    }

    /// Appends a copy of `values`.
    pub fn extend_from_slice(&mut self, values: &[T]) {
        self.grow(values.len()).copy_from_slice(values);
    }

    /// Rearranges rows of `width` values in place, so that row `i` becomes what row `order[i]` was.
    pub fn permute_rows(&mut self, width: usize, order: &[u32]) {
        let mut placed = vec![false; order.len()];
        let mut first_row = vec![T::zeroed(); width];
        for start in 0..order.len() {
            if placed[start] {
                continue;
            }
            first_row.copy_from_slice(&self[start * width..][..width]);
            let mut row = start;
            while order[row] as usize != start {
                let source = order[row] as usize;
                self.copy_within(source * width..(source + 1) * width, row * width);
                placed[row] = true;
                row = source;
            }
            self[row * width..][..width].copy_from_slice(&first_row);
            placed[row] = true;
        }
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the map is aligned to a cache line and holds at least `len` values; any bytes are a valid `T`.
        unsafe { std::slice::from_raw_parts(self.map.as_ptr().cast(), self.len) }
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`; the map is writable and borrowed exclusively.
        unsafe { std::slice::from_raw_parts_mut(self.map.as_mut_ptr().cast(), self.len) }
    }
}

impl<T: Pod> Clone for Buffer<T> {
    fn clone(&self) -> Self {
        Self::from_slice(self)
    }
}

impl<T: Pod> Default for Buffer<T> {
    fn default() -> Self {
        Self::zeroed(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn growing_keeps_the_values_and_adds_zeros() {
        let mut buffer = Buffer::from_slice(&[7_u32; 10]);
        assert_eq!(buffer.grow(5000), [0; 5000]);
        assert_eq!((buffer.len(), &buffer[..10]), (5010, &[7; 10][..]));
    }

    #[test]
    fn rows_follow_the_order() {
        let mut buffer = Buffer::from_slice(&[0_u8, 0, 1, 1, 2, 2, 3, 3, 4, 4]);
        buffer.permute_rows(2, &[2, 1, 4, 3, 0]);
        assert_eq!(&buffer[..], [2, 2, 1, 1, 4, 4, 3, 3, 0, 0]);
    }
}
