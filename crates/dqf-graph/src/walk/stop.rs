//! Rules that end a search.

use dqf_distance::Candidate;
use serde::{Deserialize, Serialize};

use super::{Pool, Walk};

/// Decides, before each expansion, whether the search is done.
pub trait Stop {
    /// `next` stands at `rank` in the pool; `scored` holds the nearest nodes whose scores are known.
    fn stop(&mut self, next: Candidate, rank: usize, scored: &Pool, walk: &Walk) -> bool;
}

impl<F: FnMut(Candidate, usize, &Pool, &Walk) -> bool> Stop for F {
    #[inline]
    fn stop(&mut self, next: Candidate, rank: usize, scored: &Pool, walk: &Walk) -> bool {
        self(next, rank, scored, walk)
    }
}

/// Plain beam search: goes on until the whole pool is expanded.
pub struct Exhaust;

impl Stop for Exhaust {
    #[inline]
    fn stop(&mut self, _: Candidate, _: usize, _: &Pool, _: &Walk) -> bool {
        false
    }
}

/// How hard a search tries.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Effort {
    /// The size of the pool.
    pub pool: u32,
    /// How much of the pool is given up for each unit of `next score / k-th score - 1`. At 0 none is.
    ///
    /// An easy query's candidates soon fall well behind its k-th result, so it ends early; a hard one's do not.
    pub haste: f32,
}

impl Effort {
    /// Plain beam search with a pool of this size.
    pub fn plain(pool: usize) -> Self {
        Self { pool: pool.min(u32::MAX as usize) as u32, haste: 0.0 }
    }
}

/// Stops as an [`Effort`] says.
pub struct WithinEffort {
    kth: usize,
    share_of_rank: f32,
    haste: f32,
}

impl WithinEffort {
    /// The rule for a search of `k` results, at least one.
    #[inline]
    pub fn new(effort: Effort, k: usize) -> Self {
        Self { kth: k - 1, share_of_rank: 1.0 / effort.pool as f32, haste: effort.haste }
    }
}

impl Stop for WithinEffort {
    #[inline]
    fn stop(&mut self, next: Candidate, rank: usize, scored: &Pool, _: &Walk) -> bool {
        let kth = scored.score_at(self.kth);
        self.haste * (next.score() - kth) > (1.0 - rank as f32 * self.share_of_rank) * kth.abs()
    }
}
