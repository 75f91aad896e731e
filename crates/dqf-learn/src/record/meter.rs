//! Counting the work of all searches, to tell users where their time goes.

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;
use serde::Serialize;

use super::first_free;
use crate::cost::Prices;
use crate::{FullIndex, Work};

/// Where the time of recorded searches has gone, by their counted steps. The four shares add up to 1.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct TimeSpent {
    /// The seconds that all those steps would take on one core of a reference machine.
    pub nominal_seconds: f64,
    /// The share in looking queries up in the hot tier, and in scoring rounded copies of popular or filtered vectors.
    pub lookups: f64,
    /// The share in walks of the graph.
    pub walks: f64,
    /// The share in giving candidates their exact distances.
    pub reranking: f64,
    /// The share in scans of the stored vectors.
    pub scans: f64,
    /// The nodes that a walk visits, on average.
    pub hops_per_walk: f64,
    /// The share of the walks that reached their limit, and returned what they had found.
    pub walks_cut_short: f64,
}

/// Sums the work of any number of threads. No search waits for it.
pub struct Meter(Vec<CachePadded<Mutex<Work>>>);

impl Meter {
    /// For a machine with so many `cores`.
    pub fn new(cores: usize) -> Self {
        Self((0..2 * cores).map(|_| CachePadded::default()).collect())
    }

    /// Counts `work`, unless more threads than there are cores do so at once.
    #[inline]
    pub fn add(&self, work: Work) {
        if let Some(mut sum) = first_free(&self.0) {
            *sum += work;
        }
    }

    /// What the work so far comes to on `full`, if there was any.
    pub fn time_spent(&self, full: &FullIndex) -> Option<TimeSpent> {
        let mut work = Work::default();
        self.0.iter().for_each(|sum| work += *sum.lock());
        let Work { walks, cut_short, hops, scored, scanned, .. } = work;
        let prices = Prices::of(full);
        let total = Some(prices.total(&work)).filter(|&total| total > 0.0)?;
        let share = |work: Work| prices.total(&work) / total;
        Some(TimeSpent {
            nominal_seconds: (total + prices.query * work.queries as f64) / 1e9,
            lookups: share(Work { walks: 0, hops: 0, scored: 0, scanned: 0, ..work }),
            walks: share(Work { walks, hops, ..Work::default() }),
            reranking: share(Work { scored, ..Work::default() }),
            scans: share(Work { scanned, ..Work::default() }),
            hops_per_walk: hops as f64 / walks.max(1) as f64,
            walks_cut_short: cut_short as f64 / walks.max(1) as f64,
        })
    }
}

impl std::fmt::Display for TimeSpent {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [lookups, walks, reranking, scans, cut_short] =
            [self.lookups, self.walks, self.reranking, self.scans, self.walks_cut_short].map(|share| 100.0 * share);
        write!(out, "Searches spend {walks:.0}% of their time in walks, {scans:.0}% in scans, ")?;
        write!(out, "{lookups:.0}% in lookups and {reranking:.0}% in re-ranking.")?;
        if self.hops_per_walk > 0.0 {
            write!(out, " A walk takes {:.0} hops, and {cut_short:.1}% are cut short.", self.hops_per_walk)?;
        }
        Ok(())
    }
}
