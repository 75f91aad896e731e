//! A bounded list of candidates, kept in order.

use dqf_base::Buffer;
use dqf_distance::{Candidate, Kernels};

/// The nearest candidates so far.
pub struct Pool {
    kernels: &'static Kernels,
    /// Whole blocks of eight, for the kernel; what lies past the capacity is ignored.
    slots: Buffer<Candidate>,
    capacity: usize,
    len: usize,
    /// Everything before this is marked.
    cursor: usize,
}

impl Default for Pool {
    fn default() -> Self {
        Self {
            kernels: Kernels::get(),
            slots: Buffer::from_slice(&[Candidate::NONE; 8]),
            capacity: 1,
            len: 0,
            cursor: 0,
        }
    }
}

impl Pool {
    /// Empties the pool, which will then hold `capacity` candidates, at least one.
    #[inline]
    pub fn reset(&mut self, capacity: usize) {
        self.capacity = capacity.max(1);
        self.len = 0;
        self.cursor = 0;
        let padded = self.capacity.next_multiple_of(8);
        self.slots.grow(padded.saturating_sub(self.slots.len()));
        self.slots[..padded].fill(Candidate::NONE);
    }

    /// The most candidates that it holds.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The candidates, nearest first.
    #[inline]
    pub fn items(&self) -> &[Candidate] {
        &self.slots[..self.len]
    }

    /// The score at `rank`, counting from 0, or infinity if there is no candidate there.
    #[inline]
    pub fn score_at(&self, rank: usize) -> f32 {
        self.items().get(rank).map_or(f32::INFINITY, |candidate| candidate.score())
    }

    /// The score that a candidate must beat to get in.
    #[inline]
    pub fn bound(&self) -> f32 {
        self.slots[self.capacity - 1].score()
    }

    /// Takes in `new`, in any order. Returns the first rank that changed, or at least the length if none did.
    #[inline]
    pub fn merge(&mut self, new: &[Candidate]) -> usize {
        if new.is_empty() {
            return self.capacity;
        }
        self.len = (self.len + new.len()).min(self.capacity);
        let first = self.kernels.insert_sorted(&mut self.slots[..self.len.next_multiple_of(8)], new);
        self.cursor = self.cursor.min(first);
        first
    }

    /// The rank and value of the nearest candidate that is not marked.
    #[inline]
    pub fn first_unmarked(&mut self) -> Option<(usize, Candidate)> {
        while let Some(&candidate) = self.items().get(self.cursor) {
            if !candidate.is_marked() {
                return Some((self.cursor, candidate));
            }
            self.cursor += 1;
        }
        None
    }

    /// Marks the candidate at `rank` as expanded.
    #[inline]
    pub fn mark(&mut self, rank: usize) {
        self.slots[rank] = self.slots[rank].with_mark(true);
    }

    /// Clears the marks of the first `count` candidates, so that they are expanded again.
    pub fn unmark(&mut self, count: usize) {
        self.slots[..count.min(self.len)].iter_mut().for_each(|candidate| *candidate = candidate.with_mark(false));
        self.cursor = 0;
    }
}
