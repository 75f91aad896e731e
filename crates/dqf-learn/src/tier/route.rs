//! The way from a prepared query to its nearest nodes: the hot tier, a walk, or neither.

use super::paper::AuditedPaper;
use super::{HotTier, Kind};
use crate::anchored::{AnchoredTier, Strategy, Walks};
use crate::{FullIndex, Request, Scratch, Served};

/// An anchor's list is too short for a filter that passes less than this.
const LEAST_SHARE_FOR_ANCHORS: f64 = 0.05;
/// A filter that passes this much leaves the answers nearly as they are.
const NEARLY_ALL: f64 = 0.95;

/// Why searches are to be more careful than planned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Alert {
    /// There is no reason.
    #[default]
    None,
    /// The hot tier answers much less of the traffic than it did.
    HitsFell,
    /// The audit found too low a recall.
    RecallSlipped,
}

#[derive(Clone, Copy)]
enum Front<'a> {
    Nothing,
    Mixed(&'a AnchoredTier, Strategy),
    Paper(&'a AuditedPaper),
}

/// How to serve any number of queries that make the same request.
pub struct Route<'a> {
    full: &'a FullIndex,
    request: Request,
    front: Front<'a>,
    walks: Walks,
    counts_results: bool,
    is_usual: bool,
}

impl HotTier {
    /// The route for `request`. `passing` is the share of the live nodes that the search's filter passes, if it has one.
    #[inline]
    pub fn route<'a>(
        &'a self,
        full: &'a FullIndex,
        mut request: Request,
        passing: Option<f64>,
        alert: Alert,
    ) -> Route<'a> {
        let is_nearly_unfiltered = passing.is_none_or(|passing| passing >= NEARLY_ALL);
        let is_usual = is_nearly_unfiltered && request.pool.is_none() && request.recall < 1.0;
        let front = match &self.0 {
            Kind::Mixed(Some(tier)) if request.pool.is_none() => {
                let mut strategy = tier.strategy(request.k, request.recall).unwrap_or(Strategy::COLD);
                // A plan lets walks fall a little short, since the hot tier's better answers make up the mean. With a
                // filter, an alert or a changed index, those answers cannot be counted on.
                if !is_nearly_unfiltered || alert != Alert::None || !tier.suits(full) {
                    strategy = strategy.conservative();
                }
                if !is_nearly_unfiltered {
                    strategy.cell_limit = None;
                }
                if alert == Alert::RecallSlipped || passing.is_some_and(|passing| passing < LEAST_SHARE_FOR_ANCHORS) {
                    strategy = strategy.without_hot_tier();
                }
                // Until new plans are in, searches aim to miss half as much.
                if alert != Alert::None && request.recall < 0.99 {
                    request.recall = (1.0 + request.recall) / 2.0;
                }
                Front::Mixed(tier, strategy)
            }
            Kind::Paper(Some(paper)) => match paper.finding.and_then(|found| found.fallback) {
                Some(care) if request.pool.is_none() => {
                    request.care *= care;
                    Front::Nothing
                }
                _ if passing.is_some() => Front::Nothing,
                _ => Front::Paper(paper),
            },
            _ => Front::Nothing,
        };
        let counts_results = matches!(self.0, Kind::Paper(_));
        let strategy = if let Front::Mixed(_, strategy) = &front { strategy } else { &Strategy::COLD };
        let walks = Walks::new(full, &request, strategy);
        Route { full, request, front, walks, counts_results, is_usual }
    }
}

impl Route<'_> {
    /// Whether these searches are of the kind that a tier learns from: for a recall, and among nearly all nodes.
    #[inline]
    pub fn is_usual(&self) -> bool {
        self.is_usual && !self.full.graph.is_empty()
    }

    /// The share of the queries that should be answered without a walk.
    #[inline]
    pub fn expected_hit_rate(&self) -> f64 {
        if let Front::Mixed(_, strategy) = &self.front { strategy.plan.hit_rate } else { 0.0 }
    }

    /// Leaves the nearest `eligible` nodes in the scratch, unless a scan is the better way to them.
    #[inline]
    pub fn search(
        &self,
        query: &[f32],
        eligible: impl Fn(u32) -> bool + Copy,
        scratch: &mut Scratch,
    ) -> Option<Served> {
        let Self { full, request, walks, .. } = self;
        match &self.front {
            Front::Mixed(tier, strategy) => tier.serve(full, (strategy, walks), query, request.k, eligible, scratch),
            Front::Paper(paper) if paper.search(full, request, query, scratch) => Some(Served::ByWalk),
            _ => full.follow(&walks.usual, query, &[], eligible, scratch).then_some(Served::ByWalk),
        }
    }

    /// Names the counters that a query just `served` adds one to: those of its anchor, of its entry among the repeats, or
    /// under the paper's tier of its results. Their sums are the hits of the next [`Traffic`](crate::anchored::Traffic).
    /// Returns whether the query is also one of that traffic's misses.
    #[inline]
    pub fn counters(&self, served: Served, scratch: &Scratch, mut count: impl FnMut(u32)) -> bool {
        match (served, &self.front) {
            (Served::ByAnchor(anchor), _) => count(anchor),
            (Served::AsRepeat(entry), Front::Mixed(tier, _)) => count(tier.anchors.len() as u32 + entry),
            _ => {
                scratch.results.iter().filter(|_| self.counts_results).for_each(|result| count(result.node()));
                return true;
            }
        }
        false
    }
}
