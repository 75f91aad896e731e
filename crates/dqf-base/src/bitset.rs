//! A set of node numbers.

/// A growable set of small integers, one bit each.
#[derive(Clone, Debug, Default)]
pub struct BitSet {
    words: Vec<u64>,
    len: usize,
}

impl BitSet {
    /// Whether `item` is in the set.
    #[inline]
    pub fn contains(&self, item: u32) -> bool {
        self.words.get(item as usize / 64).is_some_and(|word| word >> (item % 64) & 1 == 1)
    }

    /// Adds `item`, and tells whether it was new.
    pub fn insert(&mut self, item: u32) -> bool {
        if self.contains(item) {
            return false;
        }
        let word = item as usize / 64;
        if word >= self.words.len() {
            self.words.resize(word + 1, 0);
        }
        self.words[word] |= 1 << (item % 64);
        self.len += 1;
        true
    }

    /// Takes `item` out, if it is in.
    pub fn remove(&mut self, item: u32) {
        if self.contains(item) {
            self.words[item as usize / 64] &= !(1 << (item % 64));
            self.len -= 1;
        }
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
