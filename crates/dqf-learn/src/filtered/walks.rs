//! Whether walks of the full graph suit a subset, and how far they may go.

use super::limits::{Limits, ProbeGroups};
use crate::calibration::tally::Sums;
use crate::cost::Prices;
use crate::{FullIndex, Request, Scratch};

/// Walks are tried on this request, and judged by it for all.
const USUAL_K: usize = 10;
const USUAL_RECALL: f64 = 0.95;
/// A group of probes may fall this far short of the recall, as queries that are unlike the vectors may.
const ALLOWED_SHORTFALL: f32 = 0.02;
/// The queries whose walks give up lie far from the members. Their scans of clusters cost about this many times the mean.
pub(super) const FAR_SCAN_FACTOR: f64 = 1.6;

/// How walks of the full graph fared on a subset's probes, with a scan of its clusters after each that gave up.
pub(super) struct WalkFindings {
    keep_recall: bool,
    cost_less: bool,
}

impl WalkFindings {
    pub fn measure(
        full: &FullIndex,
        members: usize,
        is_member: impl Fn(u32) -> bool,
        limits: &Limits,
        groups: &ProbeGroups,
    ) -> Self {
        let prices = Prices::of(full);
        let rows = limits.get(USUAL_K, USUAL_RECALL).map_or(members as f64, |limit| limit.rows);
        let scan_price = prices.hot_scored * rows;
        let share = members as f64 / full.points.len() as f64;
        let request = within_budget(full, Request::new(USUAL_K, USUAL_RECALL), share, FAR_SCAN_FACTOR * scan_price);

        let mut scratch = Scratch::default();
        let mut keep_recall = true;
        let mut walked = 0;
        for (_, group) in &groups.0 {
            let mut recalls = Sums::default();
            for probe in group {
                let eligible = |node| is_member(node) && probe.allows(node);
                let has_walked = full.try_walks(&probe.query, &request, &[], eligible, &mut scratch);
                if has_walked {
                    recalls.add(probe.recall(USUAL_K, &scratch.results), 1.0);
                }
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

/// `request`, for a walk of `full` whose scan would cost `budget`.
#[inline]
pub(super) fn within_budget(full: &FullIndex, request: Request, share: f64, budget: f64) -> Request {
    let scan = Prices::of(full).scanned * share * full.points.len() as f64;
    Request { share, scan_cost: budget / scan, ..request }
}
