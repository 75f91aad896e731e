//! The audit: probes are served as users' queries are, and their results are held against a scan's.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::calibration::probes::Probe;
use crate::calibration::tally::Sums;
use crate::cost::Prices;
use crate::{FullIndex, Scratch, Served};

/// The recall of queries like the recorded ones is promised within this of the target.
const PROMISED_WITHIN: f32 = 0.005;
/// A recall counts as short if it is so by this many standard errors.
const SURE_ERRORS: f32 = 2.0;
/// With fewer probes than this, an audit would be a guess.
pub(crate) const FEWEST_PROBES: usize = 64;
/// However large the index, an audit may scan for this many probes.
const PROBES_ALWAYS_AFFORDED: usize = 192;

/// How many of `wanted` probes can be scanned for with `budget` multiplications.
pub(crate) fn affordable(full: &FullIndex, wanted: usize, budget: f64) -> usize {
    let each = full.points.len() as f64 * full.points.width() as f64;
    wanted.min(((budget / each) as usize).max(PROBES_ALWAYS_AFFORDED))
}

/// The shares of the queries that each part answers. Walks answer the rest.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Shares {
    pub repeats: f64,
    pub anchors: f64,
    pub cells: f64,
}

impl Shares {
    pub fn hit_rate(&self) -> f64 {
        self.repeats + self.anchors + self.cells
    }
}

/// How probes fared.
#[derive(Clone, Copy, Default)]
pub(crate) struct Audit {
    pub all: Sums,
    pub walked: Sums,
    pub shares: Shares,
    /// The mean price of a query.
    pub cost: f64,
    /// The geometric mean, which a few dear queries do not move.
    pub usual_cost: f64,
}

impl Audit {
    /// Serves each of `probes`, which stands for its weight in queries. `serve` leaves `k` results in the scratch, or
    /// returns nothing if the query is to be scanned for.
    pub fn of(
        full: &FullIndex,
        probes: &[(&Probe, f32)],
        k: usize,
        serve: impl Fn(&Probe, &mut Scratch) -> Option<Served> + Sync,
    ) -> Self {
        let prices = Prices::of(full);
        let try_probe = |scratch: &mut Scratch, (probe, _): &(&Probe, f32)| {
            let served = serve(probe, scratch);
            let work = scratch.take_work();
            let cost = prices.query + prices.total(&work);
            match served {
                Some(served) => (served, probe.recall(k, &scratch.results), cost),
                None => (Served::ByWalk, 1.0, cost + prices.scanned * full.points.len() as f64),
            }
        };
        let outcomes: Vec<_> = probes.par_iter().with_min_len(64).map_init(Scratch::default, try_probe).collect();

        let mut audit = Self::default();
        let total = probes.iter().map(|&(_, weight)| f64::from(weight)).sum::<f64>();
        let mut log_cost = 0.0;
        for ((served, recall, cost), &(_, weight)) in outcomes.into_iter().zip(probes) {
            let share = f64::from(weight) / total;
            audit.all.add(recall, weight);
            audit.cost += share * cost;
            log_cost += share * cost.ln();
            match served {
                Served::AsRepeat(_) => audit.shares.repeats += share,
                Served::ByAnchor(_) => audit.shares.anchors += share,
                Served::ByCells => audit.shares.cells += share,
                Served::ByWalk => audit.walked.add(recall, weight),
            }
        }
        Self { usual_cost: log_cost.exp(), ..audit }
    }

    /// Whether the promise on `recall` is broken, beyond what chance explains.
    pub fn falls_short_of(&self, recall: f64) -> bool {
        self.all.mean() + SURE_ERRORS * self.all.error() < recall as f32 - PROMISED_WITHIN
    }
}
