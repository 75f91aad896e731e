//! The way from a prepared query to its nearest nodes: the hot tier, a walk, or neither.

use std::cell::RefCell;

use super::paper::AuditedPaper;
use super::{HotTier, Kind, Mixed};
use crate::audit::Server;
use crate::full::{Depth, Method};
use crate::parts::late::{is_behind, is_fresh};
use crate::parts::{CELLS, PARTS, Question};
use crate::plan::Plan;
use crate::record::MOST_REFUSED;
use crate::truth::Probe;
use crate::{FullIndex, Request, Scratch, Served};

/// The parts' lists are too short for a filter that passes less than this.
const LEAST_SHARE_FOR_PARTS: f64 = 0.05;
/// A filter that passes this much leaves the answers nearly as they are.
pub const NEARLY_ALL: f64 = 0.95;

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
    /// Many of the hot tier's answers have been removed.
    AnswersGone,
}

/// What is asked before the full search.
#[derive(Clone, Copy)]
enum Front<'a> {
    Nothing,
    Mixed(&'a Mixed, Plan),
    Paper(&'a AuditedPaper),
}

/// How to serve any number of queries that make the same request.
pub struct Route<'a> {
    full: &'a FullIndex,
    request: Request,
    front: Front<'a>,
    /// How to search for the queries that the front does not answer.
    method: Method<'a>,
    counts_results: bool,
}

/// The share of the live nodes that the filter of `request` passes.
#[inline]
fn passing(full: &FullIndex, request: &Request) -> f64 {
    request.share / full.live_share()
}

impl HotTier {
    /// The route for `request`.
    #[inline]
    pub fn route<'a>(&'a self, full: &'a FullIndex, request: Request, alert: Alert) -> Route<'a> {
        let route = match &self.0 {
            Kind::Mixed(Some(tier)) if request.effort.is_none() => tier.route(full, request, tier.caution(), alert),
            Kind::Paper(_, Some(paper)) => {
                let caution = paper.findings.as_ref().filter(|_| request.effort.is_none()).map_or(0, |it| it.caution);
                paper.route(full, request, caution)
            }
            _ => Route::cold(full, request),
        };
        Route { counts_results: matches!(self.0, Kind::Paper(..)), ..route }
    }
}

impl AuditedPaper {
    /// The paper's search has no depth to turn up, so with any `caution` plain walks take over.
    #[inline]
    pub(super) fn route<'a>(&'a self, full: &'a FullIndex, request: Request, caution: u8) -> Route<'a> {
        let front = if caution == 0 { Front::Paper(self) } else { Front::Nothing };
        Route { front, ..Route::cold(full, request.with_caution(caution.saturating_sub(1))) }
    }
}

impl Mixed {
    /// How often the last audit has halved the misses that searches aim at.
    #[inline]
    pub(crate) fn caution(&self) -> u8 {
        self.measured.as_ref().map_or(0, |measured| measured.findings.caution)
    }

    #[inline]
    pub(crate) fn route<'a>(&'a self, full: &'a FullIndex, request: Request, caution: u8, alert: Alert) -> Route<'a> {
        let request = request.with_caution(caution);
        let passing = passing(full, &request);
        let request = Request { recall: self.plans.planned_recall(request.recall), ..request };
        let is_suited = self.suits(full);
        let mut plan = self.plans.get(request.k, request.recall).unwrap_or_default();
        // Where queries come again, a few hard ones can pull the mean down, and writes change which ones are hard.
        let has_changed = alert == Alert::AnswersGone || !is_fresh(full, self.plans.nodes);
        let is_in_doubt = alert == Alert::RecallSlipped || (has_changed && plan.expects_repeated_queries());
        // A plan lets walks fall a little short, since the parts' better answers make up the mean. With a filter, an
        // alert or a changed index, those answers cannot be counted on.
        if passing < NEARLY_ALL || alert != Alert::None || !is_suited {
            plan = plan.conservative();
        }
        if passing < NEARLY_ALL {
            plan = plan.without(CELLS);
        }
        if passing < LEAST_SHARE_FOR_PARTS || matches!(alert, Alert::RecallSlipped | Alert::AnswersGone) {
            plan = (0..PARTS).fold(plan, Plan::without);
        }
        // Until new plans are in, walks aim to miss half as much.
        let request = request.with_caution(is_in_doubt.into());
        let own_rule = self.plans.own_rule.as_deref().filter(|_| is_suited);
        let method = full.method(&request, own_rule.unwrap_or(&full.calibration), plan.depth);
        Route { full, request, front: Front::Mixed(self, plan), method, counts_results: false }
    }
}

impl<'a> Route<'a> {
    /// That of an index that has learned nothing.
    #[inline]
    pub(crate) fn cold(full: &'a FullIndex, request: Request) -> Self {
        let method = full.method(&request, &full.calibration, Depth::COLD);
        Self { full, request, front: Front::Nothing, method, counts_results: false }
    }

    /// This route, for an audit.
    pub(crate) fn server(self) -> impl Server {
        move |probe: &Probe, scratch: &mut Scratch| {
            let filter = |node| probe.allows(node);
            self.search(&probe.query, (!probe.excluded.is_empty()).then_some(&filter), scratch)
        }
    }

    /// Whether these searches are of the kind that a tier learns from: for a recall, and among nearly all nodes.
    #[inline]
    pub fn is_usual(&self) -> bool {
        let Self { full, request, .. } = self;
        passing(full, request) >= NEARLY_ALL && request.effort.is_none() && request.recall < 1.0 && full.walkable() > 0
    }

    /// The share of the queries that should be answered without a walk.
    #[inline]
    pub(crate) fn expected_hit_rate(&self) -> f64 {
        if let Front::Mixed(_, plan) = &self.front { plan.hit_rate } else { 0.0 }
    }

    /// Leaves the nearest nodes that any `filter` passes in the scratch, unless a scan is the better way to them.
    #[inline]
    pub fn search(&self, query: &[f32], filter: Option<&dyn Fn(u32) -> bool>, scratch: &mut Scratch) -> Option<Served> {
        scratch.refused.clear();
        scratch.has_asked_in_order = false;
        let Some(filter) = filter else { return self.serve(query, None, scratch) };
        // What it refuses is recorded with the query, so that learning sees the search as its user did.
        scratch.refused.reserve(MOST_REFUSED);
        let refused = RefCell::new(std::mem::take(&mut scratch.refused));
        let noting = |node| {
            let passes = filter(node);
            if !passes && refused.borrow().len() < MOST_REFUSED {
                refused.borrow_mut().push(node);
            }
            passes
        };
        let served = self.serve(query, Some(&noting), scratch);
        scratch.refused = refused.into_inner();
        served
    }

    #[inline]
    fn serve(&self, query: &[f32], filter: Option<&dyn Fn(u32) -> bool>, scratch: &mut Scratch) -> Option<Served> {
        let Self { full, request, .. } = self;
        scratch.seeds.clear();
        match &self.front {
            Front::Mixed(tier, plan) => {
                let question = Question { full, query, k: request.k, filter };
                if let Some(served) = tier.parts.answer(&question, &plan.bars, scratch) {
                    return Some(served);
                }
            }
            Front::Paper(paper) if filter.is_none() && paper.search(full, request, query, scratch) => {
                return Some(Served::ByWalk);
            }
            _ => {}
        }
        let seeds = std::mem::take(&mut scratch.seeds);
        let has_walked =
            full.follow(&self.method, query, &seeds, |node| filter.is_none_or(|filter| filter(node)), scratch);
        scratch.seeds = seeds;
        has_walked.then_some(Served::ByWalk)
    }

    /// Names the counters that a query just `served` adds one to: those of its anchor, of its entry among the repeats, or
    /// under the paper's tier of its results. Their sums are the hits of the next [`Traffic`](crate::Traffic).
    /// Returns whether the query is also one of that traffic's misses.
    #[inline]
    pub fn counters(&self, served: Served, scratch: &Scratch, mut count: impl FnMut(u32)) -> bool {
        match (served, &self.front) {
            (Served::ByAnchor(anchor), _) => count(anchor),
            (Served::AsRepeat(entry), Front::Mixed(tier, _)) => {
                // An entry holds no query, so only as a miss can it be brought up to date with the nodes that came later.
                let known = tier.parts.repeats.as_ref().map_or(0, |repeats| repeats.known_nodes(entry as usize));
                if is_behind(self.full, known) {
                    return true;
                }
                count(tier.parts.first_counter_of_repeats() as u32 + entry);
            }
            _ => {
                scratch.results.iter().filter(|_| self.counts_results).for_each(|result| count(result.node()));
                return true;
            }
        }
        false
    }
}
