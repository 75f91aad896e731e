//! What the latest writes touched.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::store::Paged;

/// The entries that a journal remembers. Testing more than these again costs about as much as a pass over a million rows.
const REMEMBERED: u64 = 1 << 16;

/// The latest items, such as rows or nodes, that writes have touched. A clone is cheap.
///
/// Keep a clone beside a cached result. Later, only the items that were touched since have to be tested again. Of the
/// clones of one journal, only one line may go on recording and be compared.
///
/// ```
/// let mut journal = dqf_filter::Journal::new();
/// let when_cached = journal.clone();
/// journal.record(7);
/// journal.record(3);
/// journal.record(7);
/// assert_eq!(journal.touched_between(&when_cached), Some(vec![3, 7]));
/// assert_eq!(journal.touched_between(&dqf_filter::Journal::new()), None);
/// ```
#[derive(Clone, Debug)]
pub struct Journal {
    /// Shared by a journal and its clones, and by no others.
    origin: u64,
    /// The entries that there have ever been.
    len: u64,
    ring: Paged<u32>,
}

impl Journal {
    /// A journal that is related to no other. Start one whenever the items are numbered anew.
    pub fn new() -> Self {
        static ORIGINS: AtomicU64 = AtomicU64::new(0);
        Self { origin: ORIGINS.fetch_add(1, Ordering::Relaxed), len: 0, ring: Paged::default() }
    }

    /// Notes that a write has touched `item`.
    pub fn record(&mut self, item: u32) {
        self.ring.set((self.len % REMEMBERED) as usize, item);
        self.len += 1;
    }

    /// Whether one of the two comes from the other.
    #[inline]
    pub fn is_related_to(&self, other: &Self) -> bool {
        self.origin == other.origin
    }

    /// Whether nothing was touched between the two.
    #[inline]
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.is_related_to(other) && self.len == other.len
    }

    /// Whether this one has recorded more than `other`, or was started after it.
    pub fn is_later_than(&self, other: &Self) -> bool {
        (self.origin, self.len) > (other.origin, other.len)
    }

    /// The items that were touched between the two, whichever is the later, in order and each once. None if the journals
    /// are unrelated or too far apart.
    pub fn touched_between(&self, other: &Self) -> Option<Vec<u32>> {
        let (earlier, later) = if self.len < other.len { (self, other) } else { (other, self) };
        if !self.is_related_to(other) || later.len - earlier.len > REMEMBERED {
            return None;
        }
        let entries = (earlier.len..later.len).map(|entry| later.ring.get((entry % REMEMBERED) as usize));
        let mut items: Vec<u32> = entries.collect();
        items.sort_unstable();
        items.dedup();
        Some(items)
    }
}

impl Default for Journal {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_tells_all_that_was_touched_or_that_it_cannot() {
        let mut journal = Journal::new();
        (0..1000).for_each(|item| journal.record(item));
        let cached = journal.clone();
        let later: Vec<u32> = (5000..).take(REMEMBERED as usize).collect();
        later.iter().for_each(|&item| journal.record(item));
        assert_eq!(journal.touched_between(&cached).as_ref(), Some(&later));
        assert_eq!(cached.touched_between(&journal), Some(later));
        assert!(journal.is_later_than(&cached) && !journal.is_same_as(&cached));
        journal.record(0);
        assert_eq!(journal.touched_between(&cached), None);
    }
}
