//! Holding filtered searches against a scan: walks when a subset is calibrated, and whole routes on recorded queries.

use dqf_base::{Interrupted, Monitor};
use dqf_distance::exact_nearest;

use super::limits::{Limits, ProbeGroups};
use super::route::{SubsetRoute, SubsetScratch, within_budget};
use super::subset::{Subset, scorable};
use crate::calibration::probes::Probe;
use crate::calibration::tally::Sums;
use crate::work::Prices;
use crate::{FullIndex, Request, Scratch};

/// Walks are tried on this request, and judged by it for all.
const USUAL_K: usize = 10;
const USUAL_RECALL: f64 = 0.95;
/// A group of probes may fall this far short of the recall, as queries that are unlike the vectors may.
const ALLOWED_SHORTFALL: f32 = 0.02;

/// How walks of the full graph fared on a subset's probes, with a scan of its clusters after each that gave up.
pub(super) struct WalkFindings {
    keep_recall: bool,
    cost_less: bool,
}

impl WalkFindings {
    pub fn measure(full: &FullIndex, subset: &Subset, limits: &Limits, groups: &ProbeGroups) -> Self {
        let prices = Prices::of(full);
        let rows = limits.get(USUAL_K, USUAL_RECALL).map_or(subset.len() as f64, |limit| limit.rows);
        let scan_price = prices.hot_scored * rows;
        let share = subset.len() as f64 / full.points.len() as f64;
        let request = within_budget(full, Request::new(USUAL_K, USUAL_RECALL), share, scan_price);

        let mut scratch = Scratch::default();
        let mut keep_recall = true;
        let mut walked = 0;
        for group in &groups.0 {
            let mut recalls = Sums::default();
            for probe in group {
                let eligible = |node| subset.contains(node) && Some(node) != probe.left_out;
                let has_walked = full.try_walks(&probe.query, &request, &[], eligible, &mut scratch);
                recalls
                    .add(if has_walked { probe.recall(USUAL_K, &scratch.results) } else { USUAL_RECALL as f32 }, 1.0);
                walked += usize::from(has_walked);
            }
            keep_recall &= recalls.mean() + recalls.error() >= USUAL_RECALL as f32 - ALLOWED_SHORTFALL;
        }
        Self { keep_recall, cost_less: prices.total(&scratch.take_work()) < scan_price * walked as f64 }
    }

    #[inline]
    pub fn are_worth_trying(&self) -> bool {
        self.keep_recall && self.cost_less
    }
}

impl SubsetRoute<'_> {
    /// The recall that each of `queries`, as users gave them, gets on this route. Only a scan is taken for the truth.
    pub fn audit(&self, queries: &[f32], monitor: Monitor) -> Result<Vec<f32>, Interrupted> {
        let points = &self.full.points;
        let queries = scorable(points, queries);
        let members: Vec<u32> = self.subset.nodes().collect();
        let stage = monitor.stage("auditing a filter", queries.len() / points.width());
        let truths = exact_nearest(points, &members, &queries, self.k(), &stage)?;
        let mut scratch = Scratch::default();
        let mut space = SubsetScratch::default();
        let recall = |(query, truth): (&[f32], _)| {
            self.search(query, &mut scratch, &mut space);
            Probe { truth, ..Probe::recorded(query) }.recall(self.k(), &scratch.results)
        };
        Ok(queries.chunks(points.width()).zip(truths).map(recall).collect())
    }
}
