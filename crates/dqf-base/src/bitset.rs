//! A set of node numbers.

use std::sync::Arc;

const WORDS_IN_PAGE: usize = 512;
const ITEMS_IN_PAGE: usize = 64 * WORDS_IN_PAGE;

/// A growable set of small integers, one bit each. Clones share their pages until they change them.
#[derive(Clone, Debug, Default)]
pub struct BitSet {
    pages: Vec<Arc<[u64; WORDS_IN_PAGE]>>,
    len: usize,
}

impl BitSet {
    /// Whether `item` is in the set.
    #[inline]
    pub fn contains(&self, item: u32) -> bool {
        let page = self.pages.get(item as usize / ITEMS_IN_PAGE);
        page.is_some_and(|page| page[item as usize / 64 % WORDS_IN_PAGE] >> (item % 64) & 1 == 1)
    }

    fn flip(&mut self, item: u32) {
        let page = item as usize / ITEMS_IN_PAGE;
        if page >= self.pages.len() {
            self.pages.resize(page + 1, Arc::new([0; WORDS_IN_PAGE]));
        }
        Arc::make_mut(&mut self.pages[page])[item as usize / 64 % WORDS_IN_PAGE] ^= 1 << (item % 64);
    }

    /// Adds `item`, and tells whether it was new.
    pub fn insert(&mut self, item: u32) -> bool {
        let is_new = !self.contains(item);
        if is_new {
            self.flip(item);
            self.len += 1;
        }
        is_new
    }

    /// Takes `item` out, if it is in.
    pub fn remove(&mut self, item: u32) {
        if self.contains(item) {
            self.flip(item);
            self.len -= 1;
        }
    }

    /// The items, in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = u32> {
        let words = self.pages.iter().flat_map(|page| page.iter()).enumerate().filter(|&(_, &word)| word != 0);
        words.flat_map(|(at, &word)| {
            (0..64).filter(move |bit| word >> bit & 1 == 1).map(move |bit| 64 * at as u32 + bit)
        })
    }

    /// How many items the set holds.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether the set holds nothing.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }
}

impl FromIterator<u32> for BitSet {
    fn from_iter<I: IntoIterator<Item = u32>>(items: I) -> Self {
        let mut set = Self::default();
        for item in items {
            set.insert(item);
        }
        set
    }
}
