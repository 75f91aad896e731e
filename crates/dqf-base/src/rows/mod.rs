//! A table that is cloned in constant time, and changed without copying it.
//!
//! Clones share one store. An appended row goes straight into it, where older clones do not look. A changed row is at
//! first kept *aside*, in a persistent map. Once no clone is left that could read its old value,
//! [`Rows::settle`] moves it into the store.
#![allow(unsafe_code)]

mod aside;
mod store;
#[cfg(test)]
mod tests;

use std::sync::atomic::{Ordering, fence};
use std::sync::{Arc, Mutex};

use bytemuck::Pod;

use crate::Buffer;
use aside::Aside;
use store::Store;

/// The most rows that one call of [`Rows::settle`] moves, which keeps it to about a millisecond.
const SETTLED_AT_ONCE: usize = 1024;

/// The clones that descend from one call of [`Rows::settle`].
struct Generation<T> {
    /// Only generations hold it, so its count is the number of those that are alive.
    store: Arc<Store>,
    /// Rows that every clone of this generation has aside, and so never reads from the store.
    hidden: Vec<(u32, Arc<[T]>)>,
    settling: Mutex<()>,
}

/// Rows of a fixed number of plain values. A clone is a snapshot: no change to another clone shows in it.
///
/// ```
/// use dqf_base::{Buffer, Rows};
///
/// let mut rows = Rows::new(Buffer::from_slice(&[1, 2, 3, 4]), 2);
/// let snapshot = rows.clone();
/// rows.row_mut(0)[1] = 9;
/// rows.push(&[5, 6]);
/// assert_eq!((rows.len(), rows.row(0)), (3, &[1, 9][..]));
/// assert_eq!((snapshot.len(), snapshot.row(0)), (2, &[1, 2][..]));
/// ```
#[derive(Clone)]
pub struct Rows<T> {
    /// The store's first block, from which the rows below `direct` can be read at once.
    first: *const T,
    direct: usize,
    width: usize,
    len: usize,
    generation: Arc<Generation<T>>,
    aside: Aside<T>,
}

// SAFETY: `first` points into the store that `generation` keeps alive, and a row is written only while no other clone
// can read it.
unsafe impl<T: Send + Sync> Send for Rows<T> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync> Sync for Rows<T> {}

impl<T: Pod> Rows<T> {
    /// The rows of `width` values, at least one, that `values` holds. A part of a row at the end is left out.
    pub fn new(values: Buffer<T>, width: usize) -> Self {
        let len = values.len() / width;
        let store = Arc::new(Store::new(values.into_memory(), width * size_of::<T>(), len));
        let first = store.locate(0).0.cast();
        let generation = Arc::new(Generation { store, hidden: Vec::new(), settling: Mutex::new(()) });
        Self { first, direct: len, width, len, generation, aside: Aside::Empty }
    }

    /// No rows yet.
    pub fn empty(width: usize) -> Self {
        Self::new(Buffer::default(), width)
    }

    /// The number of rows.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no rows.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// A row. Panics if there is no such row.
    #[inline(always)]
    pub fn row(&self, row: u32) -> &[T] {
        let start = if (row as usize) < self.direct {
            self.first.wrapping_add(row as usize * self.width)
        } else {
            self.locate(row)
        };
        // SAFETY: it is the start of a whole row that `self` keeps alive, and nobody writes a row that a clone can read.
        unsafe { std::slice::from_raw_parts(start, self.width) }
    }

    #[inline(never)]
    fn locate(&self, row: u32) -> *const T {
        assert!((row as usize) < self.len, "there is no row {row} among {}", self.len);
        match self.aside.get(row) {
            Some(changed) => changed.as_ptr(),
            None => self.generation.store.locate(row as usize).0.cast(),
        }
    }

    /// Whether the store is this clone's alone to write to, and holds all its rows.
    fn owns_store(&mut self) -> bool {
        let is_alone = |generation: &mut Generation<T>| {
            generation.hidden.is_empty()
                && Arc::get_mut(&mut generation.store).is_some_and(|store| store.allow_writes())
        };
        self.aside.is_empty() && Arc::get_mut(&mut self.generation).is_some_and(is_alone)
    }

    /// A row to change. Panics if there is no such row.
    pub fn row_mut(&mut self, row: u32) -> &mut [T] {
        if self.owns_store() {
            // SAFETY: `locate` gives a whole row in the store, which no other clone shares.
            return unsafe { std::slice::from_raw_parts_mut(self.locate(row).cast_mut(), self.width) };
        }
        if self.aside.get(row).is_none() {
            self.put_aside(row, self.row(row).into());
        }
        Arc::make_mut(self.aside.get_mut(row).expect("it was put aside"))
    }

    /// Makes each of `rows` equal to `values`, which they all share. Panics if there is no such row.
    pub fn fill(&mut self, rows: impl Iterator<Item = u32>, values: &[T]) {
        assert_eq!(values.len(), self.width);
        let shared: Arc<[T]> = values.into();
        for row in rows {
            assert!((row as usize) < self.len);
            self.put_aside(row, Arc::clone(&shared));
        }
    }

    /// As [`Self::fill`], with zeros.
    pub fn clear(&mut self, rows: impl Iterator<Item = u32>) {
        self.fill(rows, &vec![T::zeroed(); self.width]);
    }

    fn put_aside(&mut self, row: u32, values: Arc<[T]>) {
        self.aside.insert(row, values);
        self.direct = 0;
    }

    /// Appends a row. Panics if `values` are not one row.
    pub fn push(&mut self, values: &[T]) {
        assert_eq!(values.len(), self.width);
        let row = u32::try_from(self.len).expect("rows are numbered in 32 bits");
        let store = &self.generation.store;
        // Memory may be refused, and the row must not be taken then.
        let (start, _) = store.locate(self.len);
        if store.take(self.len) {
            // SAFETY: the row was beyond the end of every clone, and only this one has taken it.
            unsafe { start.cast::<T>().copy_from_nonoverlapping(values.as_ptr(), self.width) };
        } else {
            self.put_aside(row, values.into());
        }
        self.len += 1;
        self.update_direct();
    }

    fn update_direct(&mut self) {
        self.direct = if self.aside.is_empty() { self.len.min(self.generation.store.first_rows) } else { 0 };
    }

    /// Whether no row is kept aside. Rows are read fastest then.
    pub fn is_settled(&self) -> bool {
        self.aside.is_empty()
    }

    /// Takes one step towards [`Self::is_settled`], and tells whether it could.
    ///
    /// Rows are moved one step after they are chosen, and only once all clones from before that choice are gone.
    pub fn settle(&mut self) -> bool {
        let generation = Arc::clone(&self.generation);
        let Generation { store, hidden, settling } = &*generation;
        if self.aside.is_empty() {
            return false;
        }
        let Ok(_turn) = settling.try_lock() else { return false };
        if Arc::strong_count(store) > 1 || !store.allow_writes() {
            return false;
        }
        // The last reads of the generations that are gone must come before the writes below.
        fence(Ordering::Acquire);
        for (row, values) in hidden {
            // SAFETY: this is the only generation alive, and none of its clones reads a hidden row from the store. Only
            // the holder of `settling` gets here, or can start another generation.
            unsafe { store.locate(*row as usize).0.cast::<T>().copy_from_nonoverlapping(values.as_ptr(), self.width) };
            if self.aside.get(*row).is_some_and(|latest| Arc::ptr_eq(latest, values)) {
                self.aside.remove(*row);
            }
        }
        self.start_generation();
        true
    }

    fn start_generation(&mut self) {
        let chosen = self.aside.iter().take(SETTLED_AT_ONCE);
        let hidden = chosen.map(|(row, values)| (row, Arc::clone(values))).collect();
        let store = Arc::clone(&self.generation.store);
        self.generation = Arc::new(Generation { store, hidden, settling: Mutex::new(()) });
        self.update_direct();
    }

    /// All values in order, in as few slices as their places allow.
    pub fn slices(&self) -> Vec<&[T]> {
        let mut changed: Vec<usize> = self.aside.iter().map(|(row, _)| row as usize).collect();
        changed.sort_unstable();
        let mut slices = Vec::new();
        let mut next = 0;
        for end in changed.into_iter().chain([self.len]) {
            while next < end {
                let (start, together) = self.generation.store.locate(next);
                let rows = together.min(end - next);
                // SAFETY: these are rows of this clone that stand together in the store; see `row`.
                slices.push(unsafe { std::slice::from_raw_parts(start.cast::<T>(), rows * self.width) });
                next += rows;
            }
            if end < self.len {
                slices.push(self.row(end as u32));
                next += 1;
            }
        }
        slices
    }

    /// A copy of `rows`, in that order, that shares nothing with these.
    #[must_use]
    pub fn select(&self, rows: &[u32]) -> Self {
        let mut values = Buffer::zeroed(rows.len() * self.width);
        values.chunks_mut(self.width).zip(rows).for_each(|(copy, &row)| copy.copy_from_slice(self.row(row)));
        Self::new(values, self.width)
    }

    /// Renumbers the rows, so that row `i` becomes what row `order[i]` was.
    pub fn permute(&mut self, order: &[u32]) {
        let width = self.width;
        crate::buffer::permute_rows(self.as_mut_slice(), width, order);
    }

    /// All values as one slice to change. They are copied first if they are shared, or do not stand together.
    pub fn as_mut_slice(&mut self) -> &mut [T] {
        if !self.owns_store() || self.direct < self.len {
            let mut values = Buffer::zeroed(self.len * self.width);
            let mut rest = &mut values[..];
            for slice in self.slices() {
                rest.split_off_mut(..slice.len()).expect("the slices make up the rows").copy_from_slice(slice);
            }
            *self = Self::new(values, self.width);
        }
        // SAFETY: all rows are in the first block of a store that no other clone shares.
        unsafe { std::slice::from_raw_parts_mut(self.first.cast_mut(), self.len * self.width) }
    }
}
