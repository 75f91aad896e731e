//! The pool that each `k` and recall take, for queries that are like the vectors.

use dqf_base::{Damage, Interrupted, Monitor, ensure};
use dqf_distance::exact_nearest;
use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use crate::FullIndex;
use crate::ladder::{Probe, climb, lower_bound, pool_reaching};

/// Each `k` that is measured, and on how many probes: the fewer results, the more one query's recall varies.
pub(crate) const MEASURED: [(usize, usize); 7] =
    [(1, 2000), (2, 2000), (5, 1500), (10, 2000), (20, 700), (50, 350), (100, 250)];
const ENOUGH: f64 = 0.998;
/// Added to a pool that was worked out from those of other `k`.
const UNMEASURED_MARGIN: f64 = 1.08;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Curve {
    k: usize,
    /// Pools, and the recall that each can be counted on for.
    rungs: Vec<(usize, f64)>,
}

/// Measured curves of recall against the pool.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Calibration {
    curves: Vec<Curve>,
}

impl FullIndex {
    /// Stored vectors as queries, each left out of its own search, without their truths.
    pub(crate) fn vector_probes(&self, live: &[u32], count: usize, seed: u64) -> Vec<Probe> {
        let probe = |&node: &u32| {
            let mut query = vec![0.0; self.points.width()];
            self.points.as_query(node, &mut query);
            Probe { query, left_out: Some(node), truth: Vec::new() }
        };
        live.choose_multiple(&mut ChaCha8Rng::seed_from_u64(!seed), count).map(probe).collect()
    }

    /// The probes for [`Calibration::measure`], with exact truths.
    pub(crate) fn probes(&self, seed: u64, monitor: Monitor) -> Result<Vec<Probe>, Interrupted> {
        let live = self.live_nodes();
        let mut probes = self.vector_probes(&live, MEASURED[0].1, seed);
        let queries: Vec<f32> = probes.iter().flat_map(|probe| probe.query.iter().copied()).collect();
        let (k, stage) = (MEASURED[MEASURED.len() - 1].0, monitor.stage("finding exact answers", probes.len()));
        for (probe, truth) in probes.iter_mut().zip(exact_nearest(&self.points, &live, &queries, k + 1, &stage)?) {
            probe.truth = truth.into_iter().filter(|near| Some(near.node()) != probe.left_out).collect();
        }
        Ok(probes)
    }
}

impl Calibration {
    pub(crate) fn measure(full: &FullIndex, probes: &[Probe], monitor: Monitor) -> Result<Self, Interrupted> {
        let stage = monitor.stage("calibrating", MEASURED.len());
        let measure = |(k, count): (usize, usize)| {
            let rungs = climb(full, &probes.iter().take(count).collect::<Vec<_>>(), k, ENOUGH, &stage)?;
            stage.advance(1)?;
            Ok(Curve {
                k,
                rungs: rungs.into_iter().map(|rung| (rung.pool, lower_bound(rung.recalls.into_iter()))).collect(),
            })
        };
        Ok(Self { curves: MEASURED.into_iter().map(measure).collect::<Result<_, _>>()? })
    }

    /// The pool that gives `recall` on `k` results, or none if only a scan does.
    pub fn pool(&self, k: usize, recall: f64) -> Option<usize> {
        if recall >= 1.0 {
            return None;
        }
        let measured = |curve: &Curve| pool_reaching(curve.rungs.iter().copied(), recall);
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

    /// The pool for `recall` or, failing that, the largest that was measured.
    pub(crate) fn pool_or_deepest(&self, k: usize, recall: f64) -> usize {
        let deepest = || self.curves.iter().filter_map(|curve| Some(curve.rungs.last()?.0)).max();
        self.pool(k, recall).or_else(deepest).unwrap_or(0).max(k)
    }

    pub(crate) fn check(&self) -> Result<(), Damage> {
        let ordered = self.curves.is_sorted_by(|a, b| a.k < b.k) && self.curves.iter().all(|curve| curve.k > 0);
        let rungs = || self.curves.iter().flat_map(|curve| &curve.rungs);
        ensure(
            ordered && rungs().all(|&(pool, recall)| pool < 1 << 24 && (0.0..=1.0).contains(&recall)),
            "the calibration is impossible",
        )
    }
}
