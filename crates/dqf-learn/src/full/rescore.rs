//! A walk over packed rows scores each node from a copy in bytes. Its results get exact scores here.

use dqf_distance::{Candidate, Encoding, Metric};

use super::{FullIndex, let_in};

/// Rounding to whole steps errs by 1 / sqrt(12) steps on average. This is three and a half times that.
const ERROR_IN_STEPS: f32 = 1.0;
/// A query is rounded too, to 16 bits. That errs as if this share of its squared distance from the centre were added
/// to the score.
const SHARE_OF_QUERY: f32 = 1.0 / 256.0;

impl FullIndex {
    /// A function from the step of a node's bytes to how far its score can be off, where scores are about `score`.
    #[inline]
    pub(crate) fn rounding_error(&self, query: &[f32], score: f32) -> impl Fn(f32) -> f32 + use<> {
        let (linear, squared) = match &self.packing {
            Some(_) if self.points.metric() == Metric::Ip => (ERROR_IN_STEPS, 0.0),
            Some(packing) => {
                let from_centre = self.points.score_scaled(query, packing.centre());
                let distance = (score.max(0.0) + SHARE_OF_QUERY * from_centre).sqrt();
                // The errors' own squares add a twelfth of a squared step for each dimension, and seldom an eighth.
                (2.0 * ERROR_IN_STEPS * distance, self.points.dim() as f32 / 8.0)
            }
            None => (0.0, 0.0),
        };
        move |step| step * (linear + squared * step)
    }

    /// Makes the scores of `results` exact, which are the first eligible nodes of those `visited`. Each other node that
    /// rounding may have kept out is scored too, and let in if it is nearer. Returns how many nodes were scored.
    #[inline]
    pub(super) fn rescore(
        &self,
        query: &[f32],
        results: &mut Vec<Candidate>,
        visited: impl Iterator<Item = (Candidate, f32)>,
        eligible: impl Fn(u32) -> bool,
    ) -> u64 {
        let is_rounded = self.packing.is_some() && self.points.encoding() == Encoding::Floats;
        let Some(&last_rounded) = results.last().filter(|_| is_rounded) else { return 0 };
        let exact = |node| Candidate::new(self.points.score(query, node), node);
        results.iter().for_each(|result| self.points.prefetch(result.node()));
        results.iter_mut().for_each(|result| *result = exact(result.node()));
        results.sort_unstable();

        let k = results.len();
        let mut scored = k as u64;
        let mut last = results[k - 1];
        let error = self.rounding_error(query, last.score());
        for (found, step) in visited {
            if found.score() - error(step) >= last.score() || found.score() < last_rounded.score() {
                continue;
            }
            let is_result = |node| results.iter().any(|result| result.node() == node);
            if !eligible(found.node()) || (found.score() == last_rounded.score() && is_result(found.node())) {
                continue;
            }
            let_in(results, k, exact(found.node()));
            scored += 1;
            last = results[k - 1];
        }
        scored
    }
}
