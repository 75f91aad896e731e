//! The one audit: fresh queries, which no plan was made on, are served as users' are and held against a scan.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::calibration::tally::Sums;
use crate::cost::Prices;
use crate::parts::{PARTS, late};
use crate::truth::{Probe, Witnesses};
use crate::{FullIndex, Request, Scratch, Served};

/// The recall of queries like the recorded ones is promised within this of the target.
const PROMISED_WITHIN: f32 = 0.005;
/// With fewer probes than this, an audit would be a guess.
pub(crate) const FEWEST_PROBES: usize = 64;
/// The most times that an audit halves the misses that searches aim at. A recall that is still short is reported.
pub const MOST_CAUTION: u8 = 5;

/// How probes fared.
#[derive(Clone, Copy, Default)]
pub(crate) struct Audit {
    pub recalls: Sums,
    /// The share of the queries that each part answered.
    pub shares: [f64; PARTS],
    /// The mean price of a query.
    pub cost: f64,
    /// The geometric mean, which a few dear queries do not move.
    pub usual_cost: f64,
}

/// A way to leave a probe's results in the scratch. It returns nothing if the probe is to be scanned for.
pub(crate) trait Server: Fn(&Probe, &mut Scratch) -> Option<Served> + Sync {}
impl<T: Fn(&Probe, &mut Scratch) -> Option<Served> + Sync> Server for T {}

impl Audit {
    /// Has `serve` find `k` results for each of `probes`, which stands for its weight in queries.
    pub fn of(full: &FullIndex, probes: &[(&Probe, f32)], k: usize, serve: impl Server) -> Self {
        let prices = Prices::of(full);
        let try_probe = |scratch: &mut Scratch, (probe, _): &(&Probe, f32)| {
            let served = serve(probe, scratch);
            let ids = if probe.excluded.is_empty() { k } else { 2 * k };
            let cost = prices.query + prices.id * ids as f64 + prices.total(&scratch.take_work());
            match served {
                Some(served) => (served.part(), probe.recall(k, &scratch.results), cost),
                None => (None, 1.0, cost + prices.scanned * full.points.len() as f64),
            }
        };
        let outcomes: Vec<_> = probes.par_iter().with_min_len(64).map_init(Scratch::default, try_probe).collect();

        let mut audit = Self::default();
        let total = probes.iter().map(|&(_, weight)| f64::from(weight)).sum::<f64>();
        let mut log_cost = 0.0;
        for ((part, recall, cost), &(_, weight)) in outcomes.into_iter().zip(probes) {
            let share = f64::from(weight) / total;
            audit.recalls.add(recall, weight);
            audit.cost += share * cost;
            log_cost += share * cost.ln();
            part.into_iter().for_each(|part| audit.shares[part] += share);
        }
        Self { usual_cost: log_cost.exp(), ..audit }
    }

    /// Whether the promise on `recall` is broken, by more than a standard error.
    pub fn falls_short_of(&self, recall: f64) -> bool {
        self.recalls.mean() + self.recalls.error() < recall as f32 - PROMISED_WITHIN
    }
}

/// What an audit found.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Findings {
    /// The results that it asked for.
    pub k: usize,
    /// The recall that it asked for.
    pub target: f64,
    /// The recall that it found.
    pub recall: f64,
    /// How often searches have to [halve their misses](Request::with_caution) to get that recall.
    pub caution: u8,
    /// Whether that is below the target all the same.
    pub falls_short: bool,
    /// The nodes that there were.
    pub(crate) nodes: usize,
    pub(crate) witnesses: Witnesses,
}

impl Findings {
    /// Whether writes have changed so much that these say little about `full`.
    pub fn is_outdated(&self, full: &FullIndex) -> bool {
        !late::is_fresh(full, self.nodes) || self.witnesses.are_lost(full)
    }

    /// Whether they could have come from an audit.
    pub fn is_sound(&self) -> bool {
        self.caution <= MOST_CAUTION && [self.target, self.recall].iter().all(|recall| (0.0..=1.0).contains(recall))
    }
}

/// Audits `request` on `probes`. `server` gives the way to serve it with some caution.
///
/// If the recall falls short, half of the probes find the caution that mends it, and the other half tell what that gives.
pub(crate) fn audit<S: Server>(
    full: &FullIndex,
    probes: &[(&Probe, f32)],
    request: &Request,
    server: impl Fn(u8) -> S,
) -> (Findings, Audit) {
    let Request { k, recall: target, .. } = *request;
    let mut caution = 0;
    let mut audit = Audit::of(full, probes, k, server(0));
    if audit.falls_short_of(target) {
        let [tuning, fresh] = [0, 1].map(|first| probes.iter().skip(first).step_by(2).copied().collect::<Vec<_>>());
        let is_enough = |&caution: &u8| Audit::of(full, &tuning, k, server(caution)).recalls.mean() >= target as f32;
        caution = (1..MOST_CAUTION).find(is_enough).unwrap_or(MOST_CAUTION);
        audit = Audit::of(full, &fresh, k, server(caution));
    }
    let findings = Findings {
        k,
        target,
        recall: audit.recalls.mean().into(),
        caution,
        falls_short: caution == MOST_CAUTION && audit.falls_short_of(target),
        nodes: full.points.len(),
        witnesses: Witnesses::of(probes.iter().map(|&(probe, _)| probe)),
    };
    (findings, audit)
}
