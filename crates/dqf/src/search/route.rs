//! The way from a prepared query to its nearest nodes: the hot tier, a walk, or neither.

use dqf_distance::Candidate;
use dqf_search::anchored::Plan;
use dqf_search::paper::Goal;
use dqf_search::{Request, Scratch};

use super::filter::Filter;
use crate::SearchOptions;
use crate::contents::{Contents, Tier};
use crate::learn::{Alert, Demand};

/// An anchor's list is too short for a filter that passes less than this.
const LEAST_SHARE_FOR_ANCHORS: f64 = 0.05;
/// A filter that passes this much leaves the answers nearly as they are, so its queries can be learned from.
const NEARLY_ALL: f64 = 0.95;

/// How a query was served.
#[derive(Clone, Copy)]
pub(super) enum Served {
    ByAnchor(u32),
    ByWalk,
}

pub(super) struct Route<'a> {
    contents: &'a Contents,
    tier: Option<&'a Tier>,
    filter: Option<&'a Filter<'a>>,
    request: Request,
    /// For the anchors, if they are to be asked.
    plan: Option<Plan>,
    nearly_unfiltered: bool,
}

impl<'a> Route<'a> {
    #[inline]
    pub fn new(
        contents: &'a Contents,
        tier: Option<&'a Tier>,
        options: &SearchOptions,
        filter: Option<&'a Filter<'a>>,
        (alert, scan_cost): (Alert, f64),
    ) -> Self {
        let passing = filter.map_or(1.0, |filter| filter.share(contents));
        let (k, recall) = (options.k.min(contents.live_nodes()).max(1), contents.limits.aim(options.k, options.recall));
        let share = passing * contents.full.live_share();
        let mut request = Request { pool: options.effort, share, scan_cost, ..Request::new(k, recall) };
        let nearly_unfiltered = passing >= NEARLY_ALL;

        let mut plan = None;
        if let (Some(Tier::Anchored(tier, _)), None) = (tier, options.effort) {
            plan = tier.plan(k, recall);
            // A plan lets rare queries fall a little short because popular ones do better, which needs them to be there.
            let as_planned = nearly_unfiltered && alert == Alert::None;
            request.care = plan.map_or(1.0, |plan| if as_planned { plan.care } else { plan.care.max(1.0) });
            if alert != Alert::None && recall < 0.99 {
                request.recall = (1.0 + recall) / 2.0;
            }
            plan = plan.filter(|_| alert != Alert::RecallSlipped && passing >= LEAST_SHARE_FOR_ANCHORS);
        }
        Self { contents, tier, filter, request, plan, nearly_unfiltered }
    }

    /// The results that a query gets, in nodes.
    pub fn k(&self) -> usize {
        self.request.k
    }

    /// What these searches ask for, unless there is nothing to learn from them.
    #[inline]
    pub fn demand(&self, options: &SearchOptions) -> Option<Demand> {
        let usual = self.nearly_unfiltered && options.effort.is_none() && options.recall < 1.0;
        (usual && !self.contents.full.graph.is_empty()).then_some(Demand { k: options.k, recall: options.recall })
    }

    /// The share of the queries that the anchors should answer.
    #[inline]
    pub fn expected_hit_rate(&self) -> f64 {
        self.plan.map_or(0.0, |plan| plan.hit_rate)
    }

    /// Leaves the results in `scratch`, unless a scan is the better way to them.
    #[inline]
    pub fn search(&self, query: &[f32], seeds: &mut Vec<Candidate>, scratch: &mut Scratch) -> Option<Served> {
        match self.filter {
            None => self.search_among(query, |_| true, seeds, scratch),
            Some(filter) => self.search_among(query, |node| filter.passes_node(self.contents, node), seeds, scratch),
        }
    }

    #[inline]
    fn search_among(
        &self,
        query: &[f32],
        eligible: impl Fn(u32) -> bool + Copy,
        seeds: &mut Vec<Candidate>,
        scratch: &mut Scratch,
    ) -> Option<Served> {
        let (full, request) = (&self.contents.full, &self.request);
        seeds.clear();
        match (self.tier, self.plan.and_then(|plan| plan.caution)) {
            (Some(Tier::Anchored(tier, _)), Some(caution)) => {
                if let Some(anchor) = tier.answer(full, query, request.k, caution, eligible, scratch) {
                    return Some(Served::ByAnchor(anchor as u32));
                }
                seeds.extend_from_slice(&scratch.results);
            }
            (Some(Tier::Paper(tier)), _) if self.filter.is_none() => {
                let base = self.contents.base();
                let goal = request.pool.map_or(Goal::Recall(request.recall), |pool| Goal::Effort(pool.max(request.k)));
                if tier.search(&base, query, request.k, goal, &mut scratch.walk) {
                    scratch.results.clear();
                    scratch.results.extend(base.results(&scratch.walk).take(request.k));
                    if scratch.results.len() == request.k {
                        return Some(Served::ByWalk);
                    }
                }
            }
            _ => {}
        }
        full.try_walks(query, request, seeds, eligible, scratch).then_some(Served::ByWalk)
    }
}
