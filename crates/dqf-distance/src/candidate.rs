//! A node and its score in one word.

use bytemuck::{Pod, Zeroable};

/// A scored node. Candidates order by score, then by node, as plain integers do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub struct Candidate(pub(crate) i64);

/// Maps the bits of a float to an integer of the same order, and back.
#[inline(always)]
fn ordered(bits: i32) -> i32 {
    bits ^ ((bits >> 31) & i32::MAX)
}

impl Candidate {
    /// Node numbers are below this.
    pub const NODE_LIMIT: u32 = u32::MAX >> 1;
    /// An empty slot: infinitely far, and marked.
    pub const NONE: Self = Self((f32::INFINITY.to_bits() as i64) << 32 | u32::MAX as i64);

    /// An unmarked candidate. A score that overflowed into NaN counts as infinite.
    #[inline(always)]
    pub fn new(score: f32, node: u32) -> Self {
        let score = if score < f32::INFINITY { score } else { f32::INFINITY };
        Self(i64::from(ordered(score.to_bits() as i32)) << 32 | i64::from(node << 1))
    }

    /// The score: lower is nearer.
    #[inline(always)]
    pub fn score(self) -> f32 {
        f32::from_bits(ordered((self.0 >> 32) as i32) as u32)
    }

    /// The node.
    #[inline(always)]
    pub fn node(self) -> u32 {
        self.0 as u32 >> 1
    }

    /// Whether it is marked. A search marks the candidates that it has expanded.
    #[inline(always)]
    pub fn is_marked(self) -> bool {
        self.0 & 1 == 1
    }

    /// The same candidate, with the mark set or cleared. The mark does not change the order of different nodes.
    #[inline(always)]
    pub fn with_mark(self, mark: bool) -> Self {
        Self(self.0 & !1 | i64::from(mark))
    }
}
