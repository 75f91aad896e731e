//! The asymmetric buffer, which keeps nodes near the boundary from entering and leaving every epoch.

use std::collections::HashSet;

use super::Scores;

/// The paper's α_l: a node enters only within this share of the hot size.
const ENTER_WITHIN: f64 = 0.75;
/// The paper's α_u: a node leaves only beyond this multiple of the hot size.
const LEAVE_BEYOND: f64 = 1.5;

/// The nodes that leave and enter the hot set.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Changes {
    /// Hot nodes that leave.
    pub evicted: Vec<u32>,
    /// Nodes that become hot, best first.
    pub promoted: Vec<u32>,
}

impl Changes {
    /// The changes to `hot` for a nominal `hot_size`. Nodes that are not `eligible` have no rank, so they leave.
    pub fn choose(hot: &[u32], scores: &Scores, hot_size: usize, eligible: impl Fn(u32) -> bool) -> Self {
        let ranking = scores.ranking((LEAVE_BEYOND * hot_size as f64) as usize, eligible);
        let may_stay: HashSet<u32> = ranking.iter().copied().collect();
        let is_hot: HashSet<u32> = hot.iter().copied().collect();
        // At least one rank may enter, or a hot set of one node could lose it and never gain another.
        let entering_ranks = ((ENTER_WITHIN * hot_size as f64) as usize).max(1);
        let may_enter = ranking.iter().take(entering_ranks);
        Self {
            evicted: hot.iter().copied().filter(|node| !may_stay.contains(node)).collect(),
            promoted: may_enter.copied().filter(|node| !is_hot.contains(node)).collect(),
        }
    }
}
