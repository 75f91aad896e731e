//! The records that searches use most, kept in memory.
//!
//! Each row counts its uses. A row that is not in the cache takes one use from the row under a turning hand, and takes its
//! place only if that has none left. So a row that is used once seldom drives a popular one out, and old counts fade.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{PoisonError, RwLock};

/// The rows are dealt out to sets of this many, each with a lock of its own. Nobody waits for one: it counts as a miss.
const ROWS_PER_SET: usize = 2048;
const FEWEST_SETS: usize = 16;
const MOST_USES: u8 = 15;
/// A place's node and count.
const PLACE_BYTES: usize = 5;
/// The cache grows only by this share or more, since a change of size goes over every set.
const LEAST_GROWTH: usize = 16;

#[derive(Default)]
struct Set {
    nodes: Vec<u32>,
    uses: Vec<u8>,
    records: Vec<u8>,
    places: usize,
    hand: usize,
}

pub(super) struct Cache {
    sets: Box<[RwLock<Set>]>,
    record_bytes: usize,
    most_places: usize,
    /// The places in each set.
    places: AtomicUsize,
}

impl Cache {
    /// It has no room until it is given a [limit](Self::limit).
    pub fn new(rows: usize, record_bytes: usize) -> Self {
        let count = rows.div_ceil(ROWS_PER_SET).max(FEWEST_SETS);
        let sets = (0..count).map(|_| RwLock::default()).collect();
        Self { sets, record_bytes, most_places: rows.div_ceil(count), places: AtomicUsize::new(0) }
    }

    fn set_of(&self, node: u32) -> &RwLock<Set> {
        &self.sets[node as usize % self.sets.len()]
    }

    /// Copies the record of `node` to `out`, if it has that.
    #[inline]
    pub fn get(&self, node: u32, out: &mut [u8]) -> bool {
        let Ok(set) = self.set_of(node).try_read() else { return false };
        let place = set.nodes.iter().position(|&held| held == node);
        place.inspect(|place| out.copy_from_slice(&set.records[place * out.len()..][..out.len()])).is_some()
    }

    #[inline]
    pub fn note_use(&self, node: u32, record: &[u8]) {
        let Ok(mut set) = self.set_of(node).try_write() else { return };
        let Set { nodes, uses, records, places, hand } = &mut *set;
        if let Some(place) = nodes.iter().position(|&held| held == node) {
            uses[place] = MOST_USES.min(uses[place] + 1);
        } else if nodes.len() < *places {
            nodes.push(node);
            uses.push(0);
            records.extend_from_slice(record);
        } else if *places > 0 {
            *hand = (*hand + 1) % *places;
            match uses[*hand].checked_sub(1) {
                Some(fewer) => uses[*hand] = fewer,
                None => {
                    nodes[*hand] = node;
                    records[*hand * record.len()..][..record.len()].copy_from_slice(record);
                }
            }
        }
    }

    /// The caller lets one thread at a time do this.
    pub fn limit(&self, bytes: usize) {
        let fitting = (bytes / self.sets.len() / (self.record_bytes + PLACE_BYTES)).min(self.most_places);
        let old = self.places.load(Relaxed);
        if (old..=old + old / LEAST_GROWTH).contains(&fitting) {
            return;
        }
        // It shrinks by a little more, so that the next small loss changes nothing.
        let places = if fitting < old { fitting - fitting / (2 * LEAST_GROWTH) } else { fitting };
        self.places.store(places, Relaxed);
        for set in &self.sets {
            set.write().unwrap_or_else(PoisonError::into_inner).resize(places, self.record_bytes);
        }
        dqf_base::release_free_memory();
    }

    /// Up to `most` of the nodes that have uses left, in order. Each set gives its most used.
    pub fn popular(&self, most: usize) -> Vec<u32> {
        let mut popular = Vec::new();
        for set in &self.sets {
            let set = set.read().unwrap_or_else(PoisonError::into_inner);
            let used = set.most_used_first().filter(|&place| set.uses[place] > 0);
            popular.extend(used.take(most.div_ceil(self.sets.len())).map(|place| set.nodes[place]));
        }
        popular.truncate(most);
        popular.sort_unstable();
        popular
    }

    pub fn bytes(&self) -> usize {
        let filled = self.sets.iter().map(|set| set.read().unwrap_or_else(PoisonError::into_inner).nodes.len());
        filled.sum::<usize>() * (self.record_bytes + PLACE_BYTES)
    }
}

impl Set {
    fn most_used_first(&self) -> impl Iterator<Item = usize> {
        let mut places: Vec<usize> = (0..self.nodes.len()).collect();
        places.sort_by_key(|&place| std::cmp::Reverse(self.uses[place]));
        places.into_iter()
    }

    fn resize(&mut self, places: usize, record_bytes: usize) {
        let mut resized = Self {
            nodes: Vec::with_capacity(places),
            uses: Vec::with_capacity(places),
            records: Vec::with_capacity(places * record_bytes),
            places,
            hand: 0,
        };
        for place in self.most_used_first().take(places) {
            resized.nodes.push(self.nodes[place]);
            resized.uses.push(self.uses[place]);
            resized.records.extend_from_slice(&self.records[place * record_bytes..][..record_bytes]);
        }
        *self = resized;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROWS: u32 = 20_000;
    const POPULAR: u32 = 500;

    fn share_held(cache: &Cache, first: u32) -> f64 {
        let is_held = |node: &u32| {
            let mut record = [0; 4];
            let is_held = cache.get(*node, &mut record);
            assert!(!is_held || record == node.to_le_bytes());
            is_held
        };
        (first..first + POPULAR).filter(is_held).count() as f64 / f64::from(POPULAR)
    }

    #[test]
    fn threads_that_only_read_never_make_each_other_miss() {
        let cache = Cache::new(ROWS as usize, 4);
        cache.limit(9000);
        (0..POPULAR).for_each(|node| cache.note_use(node, &node.to_le_bytes()));
        let _other_readers: Vec<_> = cache.sets.iter().map(|set| set.read().unwrap()).collect();
        assert_eq!(share_held(&cache, 0), 1.0);
    }

    #[test]
    fn it_keeps_the_popular_rows_among_as_many_rare_ones_and_follows_drift() {
        let cache = Cache::new(ROWS as usize, 4);
        cache.limit(9000);
        for first in [0, 7000] {
            for step in 0..40_000_u32 {
                for node in [first + step % POPULAR, step * 7919 % ROWS] {
                    cache.note_use(node, &node.to_le_bytes());
                }
            }
            assert!(share_held(&cache, first) > 0.95 && cache.bytes() <= 9000);
        }
        cache.limit(5500);
        assert!(share_held(&cache, 7000) > 0.95 && share_held(&cache, 0) < 0.1 && cache.bytes() <= 5500);
    }
}
