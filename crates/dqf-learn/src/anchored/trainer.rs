//! What a round of learning is given.

use dqf_base::Monitor;

use crate::{FullIndex, Request};

/// The hot tier is not made for more results than this.
pub(super) const LARGEST_K: usize = 500;

/// What was recorded since the last round. Queries are as users gave them, one after another.
#[derive(Clone, Copy, Default)]
pub struct Traffic<'a> {
    /// How many queries there were.
    pub queries: u64,
    /// How many of them each anchor answered. Under a [`HotTier`](crate::HotTier), how often each of its
    /// [counters](crate::Route::counters) was named.
    pub hits: &'a [u32],
    /// Queries that no anchor or repeat answered, none of them held out.
    pub misses: &'a [f32],
    /// How many such queries each of `misses` stands for.
    pub miss_weight: f32,
    /// A fair sample of all queries, in random order, that nothing was learned from.
    pub held_out: &'a [f32],
    /// Those of `held_out` that no anchor or repeat answered. They are learned from once the plans are made.
    pub held_out_misses: &'a [f32],
}

/// Learns a hot tier for one index, `k` and recall.
#[derive(Clone, Copy)]
pub struct Trainer<'a> {
    /// The index.
    pub full: &'a FullIndex,
    /// The results that most searches ask for.
    pub k: usize,
    /// The recall that most searches ask for.
    pub recall: f64,
    /// The most bytes that the hot tier may take in a file.
    pub budget: usize,
    /// Seeds the choice of probes.
    pub seed: u64,
    /// Hears of progress.
    pub monitor: Monitor<'a>,
}

impl Trainer<'_> {
    pub(super) fn k(&self) -> usize {
        self.live_k().min(LARGEST_K)
    }

    /// The results that a search can have.
    pub(crate) fn live_k(&self) -> usize {
        self.k.min(self.full.points.len() - self.full.removed.len()).max(1)
    }

    /// A request for all live nodes.
    pub(crate) fn request(&self, k: usize, recall: f64, care: f64) -> Request {
        Request { care, share: self.full.live_share(), ..Request::new(k, recall) }
    }

    /// A request for `recall` or, if only a scan could be sure of that, for the most that a walk can.
    pub(super) fn walked_request(&self, k: usize, recall: f64, care: f64) -> Request {
        let can_walk = |&(recall, care): &(f64, f64)| {
            self.full.calibration.rule().is_some_and(|rule| rule.threshold(k, recall, care).is_some())
        };
        let lower = (0..8).map(|doublings| (1.0 - (1.0 - recall) * 2_f64.powi(doublings), 1.0));
        let (recall, care) = [(recall, care)].into_iter().chain(lower).find(can_walk).unwrap_or((recall, care));
        self.request(k, recall, care)
    }
}
