//! What the hops of a best-first search say about how much it has yet to find.
//!
//! Every signal is a count or a ratio of scores, so none depends on the scale of the vectors.

use crate::{Signals, rough_log};

/// The place among the signals of the base-2 logarithm of the hops for each result.
pub const HOPS_SIGNAL: usize = 1;
/// The places of those that tell how far the results are from the query, and from other vectors.
pub const CONTRAST_SIGNALS: [usize; 2] = [9, 10];

/// The next check comes after one more hop for every this many so far, so a search overshoots by at most that share.
const CHECK_SPACING: u32 = 8;
/// The share of a running sum that is kept from one check to the next. Changes of the top k are summed at both rates.
const SHORT_MEMORY: f32 = 0.6;
const LONG_MEMORY: f32 = 0.85;
/// Added to a count, and to a ratio of scores, before the logarithm is taken, since either can be zero.
const COUNT_FLOOR: f32 = 0.1;
const RATIO_FLOOR: f32 = 0.01;

/// The scores that a search's hops are compared with. Lower is nearer.
#[derive(Clone, Copy, Debug)]
pub struct Landmarks {
    best: f32,
    kth: f32,
    typical: f32,
    zero: f32,
}

impl Landmarks {
    /// The `best` and the `kth` score so far, the `typical` score of a random vector, and the score that counts as `zero`.
    #[inline]
    pub fn new(best: f32, kth: f32, typical: f32, zero: f32) -> Self {
        Self { best, kth, typical, zero }
    }
}

/// Running sums over the hops of one search for `k` results.
#[derive(Clone, Copy, Debug)]
pub struct Trend {
    k: u32,
    hops: u32,
    next_check: u32,
    /// The last hop that changed the top k.
    last_change: u32,
    /// Decayed sums over the recent hops.
    recent: Recent,
    /// Changes of the top k since the last check, and their decayed sums.
    changes: f32,
    short_changes: f32,
    long_changes: f32,
}

#[derive(Clone, Copy, Debug, Default)]
struct Recent {
    count: f32,
    scores: f32,
    estimates: f32,
    errors: f32,
    revisits: f32,
}

impl Trend {
    /// For a search that has not begun.
    #[inline]
    pub fn new(k: usize) -> Self {
        let k = k as u32;
        let recent = Recent::default();
        let next_check = k + 2;
        Self { k, hops: 0, next_check, last_change: 0, recent, changes: 0.0, short_changes: 0.0, long_changes: 0.0 }
    }

    /// The hops so far.
    #[inline]
    pub fn hops(&self) -> usize {
        self.hops as usize
    }

    /// Notes a hop to a node whose `score` was expected to be `estimate`, and of whose neighbours `revisits` had been
    /// visited. `is_result` tells whether it entered the top k. Returns whether a check is due.
    #[inline]
    pub fn observe(&mut self, score: f32, estimate: f32, revisits: u32, is_result: bool) -> bool {
        self.hops += 1;
        // The first hops only lead to the query's neighbourhood, and would drown out what is seen there.
        if 2 * self.hops > self.k + 2 {
            self.recent.count += 1.0;
            self.recent.scores += score;
            self.recent.estimates += estimate;
            self.recent.errors += (score - estimate).abs();
            self.recent.revisits += revisits as f32;
            self.changes += f32::from(is_result);
        }
        self.last_change = if is_result { self.hops } else { self.last_change };
        self.hops >= self.next_check
    }

    /// Notes a hop that scouts far from the results, and so says nothing of their neighbourhood.
    #[inline]
    pub fn observe_scout(&mut self, is_result: bool) {
        self.hops += 1;
        self.changes += f32::from(is_result);
        self.last_change = if is_result { self.hops } else { self.last_change };
    }

    /// Makes the check that is due, and returns its signals.
    #[inline]
    pub fn check(&mut self, Landmarks { best, kth, typical, zero }: Landmarks) -> Signals {
        self.next_check = self.hops + (self.hops / CHECK_SPACING).max(2);
        self.short_changes = SHORT_MEMORY * self.short_changes + self.changes;
        self.long_changes = LONG_MEMORY * self.long_changes + self.changes;
        self.changes = 0.0;

        let Recent { count, scores, estimates, errors, revisits } = self.recent;
        self.recent = Recent {
            count: SHORT_MEMORY * count,
            scores: SHORT_MEMORY * scores,
            estimates: SHORT_MEMORY * estimates,
            errors: SHORT_MEMORY * errors,
            revisits: SHORT_MEMORY * revisits,
        };
        let hops = self.hops as f32;
        let k = self.k as f32;
        let recent_score = scores / count;
        // How far the search has come past its best result. The other differences are shares of this.
        let span = (recent_score - best).max(kth - best).max(1e-6 * kth.abs()).max(f32::MIN_POSITIVE);
        let log_span = rough_log(span);
        let least_gap = RATIO_FLOOR * span;
        let reach = (kth - zero).abs() + least_gap;
        [
            rough_log(k),
            // How long the search has run, and for what share of that the top k has stood still.
            rough_log(hops / k),
            rough_log((hops - self.last_change as f32 + 1.0) / hops),
            // How often the top k has changed lately.
            rough_log((self.short_changes + COUNT_FLOOR) / k),
            rough_log((self.long_changes + COUNT_FLOOR) / k),
            // How many neighbours of a recent hop had been visited before.
            rough_log(revisits / count + COUNT_FLOOR),
            // How far past the k-th result the recent hops were, and were estimated to be, and how wrong that was.
            (recent_score - kth) / span,
            ((estimates / count - kth) / span).clamp(-3.0, 3.0),
            rough_log(errors / count / span + RATIO_FLOOR),
            // How far the k-th result is from the query, and how much nearer than a random vector.
            rough_log(reach) - log_span,
            rough_log((typical - kth).max(least_gap)) - log_span,
            // The recent hops' gap to the k-th result again, as a share of its score.
            rough_log((recent_score - kth).max(least_gap) / reach),
        ]
    }
}
