//! The one calibrator: it walks for probes whose true answers are known, and sees what each way of stopping gives.
//!
//! A new index is calibrated on probes that are made from its vectors. Hot tiers use the same walks and levels on
//! recorded queries.

pub(crate) mod levels;
mod measure;
pub(crate) mod probes;
mod rule;
pub(crate) mod tally;
#[cfg(test)]
mod tests;
mod trace;

use dqf_base::{Damage, ensure};
use serde::{Deserialize, Serialize};

pub(crate) use measure::{needed_recall, outcomes};
pub(crate) use rule::StopRule;

/// Each `k` that is measured.
pub(crate) const MEASURED: [usize; 7] = [1, 2, 5, 10, 20, 50, 100];
/// A factor on a pool that was worked out from those of other `k`.
const UNMEASURED_MARGIN: f64 = 1.08;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Curve {
    k: usize,
    /// Pools, and the recall that each gives queries like the vectors.
    #[serde(rename = "rungs")]
    points: Vec<(usize, f64)>,
}

impl Curve {
    /// The pool at which the recall first reaches `recall`.
    fn pool_reaching(&self, recall: f64) -> Option<f64> {
        let above = self.points.iter().position(|&(_, reached)| reached >= recall)?;
        let (low_pool, low) = self.points[above.saturating_sub(1)];
        let (pool, reached) = self.points[above];
        let share = if reached > low { (recall - low) / (reached - low) } else { 0.0 };
        Some(low_pool as f64 + share * (pool as f64 - low_pool as f64))
    }
}

/// What each `k` and recall take in one index.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Calibration {
    curves: Vec<Curve>,
    /// Files of format version 1 have none, and walk with the curves' pools.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    rule: Option<StopRule>,
}

impl Calibration {
    /// Whether each search chooses its own depth. A calibration from a file of format version 1 does not.
    pub fn adapts(&self) -> bool {
        self.rule.is_some()
    }

    #[inline]
    pub(crate) fn rule(&self) -> Option<&StopRule> {
        self.rule.as_ref()
    }

    /// The fixed pool that gives `recall` on `k` results to queries like the vectors, or none if only a scan does.
    pub fn pool(&self, k: usize, recall: f64) -> Option<usize> {
        if recall >= 1.0 {
            return None;
        }
        let measured = |curve: &Curve| curve.pool_reaching(recall);
        let pool = match self.curves.iter().position(|curve| curve.k >= k) {
            Some(index) if index == 0 || self.curves[index].k == k => measured(&self.curves[index])?,
            Some(index) => {
                let (low, high) = (&self.curves[index - 1], &self.curves[index]);
                let share = (k - low.k) as f64 / (high.k - low.k) as f64;
                UNMEASURED_MARGIN * ((1.0 - share) * measured(low)? + share * measured(high)?)
            }
            // The pool grows more slowly than `k` does, so this errs on the safe side.
            None => self.curves.last().and_then(|last| Some(measured(last)? * k as f64 / last.k as f64))?,
        };
        Some(pool.ceil() as usize)
    }

    /// This calibration, for an index in which the first `n` nodes have become the first `end(n)`.
    pub(crate) fn renumbered(&self, end: impl Fn(usize) -> usize) -> Self {
        let mut renumbered = self.clone();
        renumbered.rule.iter_mut().for_each(|rule| rule.known_nodes = end(rule.known_nodes));
        renumbered
    }

    pub(crate) fn check(&self) -> Result<(), Damage> {
        let ordered = self.curves.is_sorted_by(|a, b| a.k < b.k) && self.curves.iter().all(|curve| curve.k > 0);
        let points = || self.curves.iter().flat_map(|curve| &curve.points);
        ensure(
            ordered
                && self.rule.as_ref().is_none_or(StopRule::is_sound)
                && points().all(|&(pool, recall)| pool < 1 << 24 && (0.0..=1.0).contains(&recall)),
            "the calibration is impossible",
        )
    }
}
