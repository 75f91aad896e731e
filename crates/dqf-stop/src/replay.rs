//! Labels from replayed searches, and the pool size to replay with.

use crate::Features;

/// The paper's μ grows from 1 at recall 0.9 to 3 at recall 0.99.
const GROWTH_START: f64 = 0.9;
const GROWTH_SPAN: f64 = 0.09;
const LARGEST_MULTIPLIER: f64 = 3.0;

/// One past query, searched to the end without stopping early.
#[derive(Clone, Debug, Default)]
pub struct Replay {
    /// The features at each check, in order.
    pub checks: Vec<Features>,
    /// The distance count at which the top k last changed.
    pub stop_position: u32,
}

impl Replay {
    /// The paper's label: whether the top k was already final at this check.
    pub fn should_stop(&self, check: &Features) -> bool {
        check.distance_count() > self.stop_position as f32
    }
}

/// The paper's μ: how many times larger the pool is in a replay than in a search for this recall.
pub fn budget_multiplier(recall: f64) -> f64 {
    let rate = LARGEST_MULTIPLIER.ln() / GROWTH_SPAN;
    (rate * (recall - GROWTH_START)).exp().clamp(1.0, LARGEST_MULTIPLIER)
}

/// The pool size to replay with, for searches of pool size `pool` that aim at `recall`.
pub fn training_pool(pool: usize, recall: f64) -> usize {
    (pool as f64 * budget_multiplier(recall)).round() as usize
}
