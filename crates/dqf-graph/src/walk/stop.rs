//! Rules that end a search.

use dqf_distance::Candidate;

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
