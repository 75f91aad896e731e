//! A column of distinct keys, with a hash table from each key to its row.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::{Blobs, Paged};

const FEWEST_SLOTS: usize = 16;

/// At most one key for each row. A key is never empty.
#[derive(Clone, Debug, Default)]
pub(crate) struct Keys {
    by_row: Blobs,
    /// Open addressing with linear probing, at most half full.
    slots: Paged<Slot>,
    /// A power of two, or zero.
    capacity: usize,
    len: usize,
}

#[derive(Clone, Copy, Debug, Default)]
struct Slot {
    /// Zero marks a free slot, and is no key's hash.
    hash: u32,
    row: u32,
}

#[inline]
fn hash_of(key: &[u8]) -> u32 {
    // Mixed once more, since linear probing suffers from any pattern in the low bits.
    let mixed = FxBuildHasher.hash_one(key).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed >> 32) as u32).max(1)
}

impl Keys {
    pub fn len(&self) -> usize {
        self.len
    }

    /// The key of `row`, which is empty if it has none.
    #[inline]
    pub fn key(&self, row: u32) -> &[u8] {
        self.by_row.get(row)
    }

    #[inline]
    pub fn row(&self, key: &[u8]) -> Option<u32> {
        self.place_of(key).map(|place| self.slots.get(place).row)
    }

    /// The rows that have keys, in order, with their keys.
    pub fn iter(&self) -> impl Iterator<Item = (u32, &[u8])> {
        self.by_row.iter()
    }

    /// Gives a row that has no key one that no row has.
    pub fn insert(&mut self, row: u32, key: &[u8]) {
        if 2 * (self.len + 1) > self.capacity {
            self.grow();
        }
        self.put(Slot { hash: hash_of(key), row });
        self.by_row.set(row, key);
        self.len += 1;
    }

    /// Takes away the key of `row`, if it has one.
    pub fn remove(&mut self, row: u32) {
        let Some(mut gap) = self.place_of(self.key(row)) else { return };
        // A lookup ends at the first free slot, so the entries that had to step over this one move back.
        let mut place = self.wrap(gap + 1);
        while self.slots.get(place).hash != 0 {
            let slot = self.slots.get(place);
            let steps_taken = self.wrap(place.wrapping_sub(slot.hash as usize));
            if steps_taken >= self.wrap(place.wrapping_sub(gap)) {
                self.slots.set(gap, slot);
                gap = place;
            }
            place = self.wrap(place + 1);
        }
        self.slots.set(gap, Slot::default());
        self.by_row.set(row, &[]);
        self.len -= 1;
    }

    #[inline]
    fn wrap(&self, place: usize) -> usize {
        place & self.capacity.saturating_sub(1)
    }

    #[inline]
    fn place_of(&self, key: &[u8]) -> Option<usize> {
        let hash = hash_of(key);
        let mut place = self.wrap(hash as usize);
        loop {
            let slot = self.slots.get(place);
            if slot.hash == 0 {
                return None;
            } else if slot.hash == hash && self.key(slot.row) == key {
                return Some(place);
            }
            place = self.wrap(place + 1);
        }
    }

    fn put(&mut self, slot: Slot) {
        let mut place = self.wrap(slot.hash as usize);
        while self.slots.get(place).hash != 0 {
            place = self.wrap(place + 1);
        }
        self.slots.set(place, slot);
    }

    fn grow(&mut self) {
        let old_slots = std::mem::take(&mut self.slots);
        let old_capacity = self.capacity;
        self.capacity = (2 * old_capacity).max(FEWEST_SLOTS);
        for slot in (0..old_capacity).map(|place| old_slots.get(place)).filter(|slot| slot.hash != 0) {
            self.put(slot);
        }
    }
}
