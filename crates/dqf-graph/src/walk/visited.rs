//! The nodes that a search has been to.

/// One bit a node, so that it stays in the cache, and a list of what to clear.
#[derive(Default)]
pub struct Visited {
    words: Vec<u64>,
    touched: Vec<u32>,
}

impl Visited {
    /// Forgets everything, and makes room for `nodes` nodes.
    #[inline]
    pub fn reset(&mut self, nodes: usize) {
        for node in self.touched.drain(..) {
            self.words[node as usize / 64] = 0;
        }
        if self.words.len() < nodes.div_ceil(64) {
            self.words.resize(nodes.div_ceil(64), 0);
            self.touched.reserve(nodes.min(1 << 16));
        }
    }

    /// Whether `node` has been visited. A number far out of range, such as `NO_NODE`, always has.
    #[inline(always)]
    pub fn contains(&self, node: u32) -> bool {
        self.words.get(node as usize / 64).is_none_or(|word| word >> (node % 64) & 1 == 1)
    }

    /// Visits `node`, and tells whether that is the first time.
    #[inline(always)]
    pub fn insert(&mut self, node: u32) -> bool {
        let fresh = !self.contains(node);
        if fresh {
            self.words[node as usize / 64] |= 1 << (node % 64);
            self.touched.push(node);
        }
        fresh
    }

    /// Visits `nodes`, and leaves in `fresh` those for which it is the first time.
    #[inline(always)]
    pub fn insert_all(&mut self, nodes: &[u32], fresh: &mut Vec<u32>) {
        fresh.clear();
        fresh.extend_from_slice(nodes);
        // Whether a neighbour is new is a coin toss, so this counts instead of branching.
        let mut count = 0;
        for &node in nodes {
            let word = &mut self.words[node as usize / 64];
            fresh[count] = node;
            count += usize::from(*word >> (node % 64) & 1 == 0);
            *word |= 1 << (node % 64);
        }
        fresh.truncate(count);
        self.touched.extend_from_slice(fresh);
    }
}
