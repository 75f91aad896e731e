//! The walk that judges from its own hops how much it has yet to find, and goes as deep as that needs.

use dqf_distance::Candidate;
use dqf_graph::{BestFirst, Hop, HopSpace, Pool};
use dqf_stop::{Landmarks, Signals, Trend};

use super::{FullIndex, Request, Scratch};
use crate::calibration::StopRule;
use crate::cost::Prices;

/// A walk that is expected to cost more than this share of a scan is not begun: too many would end in the scan anyway.
const LARGEST_SHARE_OF_SCAN: f64 = 0.7;
/// However large the index, a walk for up to 100 results gives up after this many hops.
const MOST_HOPS: usize = 1 << 14;
/// Seeds only shorten the way to the query. With many, a walk would see no new results, and take that for the end.
const MOST_SEEDS: usize = 2;
/// The rule has not seen the nodes that came after it, which may be a cluster of a new kind. A walk that has found only
/// such nodes needs this much less risk to stop.
const MARGIN_AMONG_NEW_NODES: f32 = 1.5;
/// In a cluster that is tighter than any it has seen, the rule is sure at once. So such a walk also takes at least this
/// many times the usual hops.
const HOPS_AMONG_NEW_NODES: f32 = 2.0;
/// Few probes walk this many times the usual hops, so the rule knows little of such walks, and is too hopeful in them.
/// They need this much less risk for each further doubling. Both were set on queries in the middle of a removed cluster.
const LONG_WALK: f32 = 24.0;
const MARGIN_PER_DOUBLING: f32 = 0.5;
/// Hops to nodes that a filter refuses lead to results too, which the rule does not see. So it may take this much more
/// risk for each doubling of the hops that they cause, up to a limit. Both were set on a shop's departments.
const CREDIT_PER_DOUBLING: f32 = 0.55;
const MOST_CREDIT: f32 = 1.2;
/// A filter that refuses the query's nearest nodes leaves a *hole*, and the results lie on its rim. A search for as many
/// results as the hole has nodes would miss mostly those on the rim, so the walk takes this many times that one's hops.
/// With 1, holes of 200 had a recall of 0.92 to 0.94 for 0.95.
const HOPS_PAST_HOLE: f64 = 1.4;
/// Behind many refused nodes, the results lie so close together that rounded scores would put the wrong ones first.
const REFUSED_PER_RESULT_FOR_EXACT_SCORES: usize = 4;
/// The share that a filter passes is judged as if this many hops had passed beforehand, so a bad start ends no walk.
const ASSUMED_PASSES: f32 = 3.0;

/// When one walk ends.
#[derive(Clone, Copy)]
pub(crate) struct Stop {
    k: usize,
    /// The risk at which it has found enough.
    threshold: f32,
    /// The mean hops to that risk, for queries like the vectors.
    usual_hops: f32,
    /// The hops after which a scan takes over.
    most_hops: usize,
}

impl Stop {
    /// Whether a walk with these `signals` has found enough. `filtered_out` are its hops to nodes that a filter refused.
    #[inline]
    fn is_reached(&self, rule: &StopRule, signals: &Signals, tracker: &Tracker, filtered_out: usize) -> bool {
        let hops = tracker.trend.hops() as f32;
        let mut to_spare = self.threshold - rule.risk(signals);
        if filtered_out > 0 {
            let doublings = (1.0 + filtered_out as f32 / hops).log2();
            to_spare += (CREDIT_PER_DOUBLING * doublings).min(MOST_CREDIT);
        }
        if to_spare < 0.0 {
            return false;
        }
        let length = hops / (LONG_WALK * self.usual_hops);
        if length > 1.0 && to_spare < MARGIN_PER_DOUBLING * length.log2() {
            return false;
        }
        let new_share = tracker.share_from(rule.known_nodes);
        // Squared, since new nodes that are mixed with old ones are of no new kind.
        let fewest_hops = HOPS_AMONG_NEW_NODES * new_share * new_share * self.usual_hops;
        to_spare >= MARGIN_AMONG_NEW_NODES * new_share && hops >= fewest_hops
    }

    /// The hops that a walk needs to get past the `refused` nodes that are nearer than most of its results.
    #[inline]
    fn hops_past_hole(&self, rule: &StopRule, tracker: &Tracker, refused: &[f32]) -> usize {
        let middle = tracker.nearest.score_at(self.k / 2);
        let hole = refused.iter().filter(|&&score| score < middle).count();
        if hole == 0 { 0 } else { (HOPS_PAST_HOLE * rule.hops(hole, self.threshold)) as usize }
    }

    /// Whether a filter passes so few of the nodes around the query that the walk would end in a scan anyway.
    #[inline]
    fn is_out_of_reach(&self, passed: usize, filtered_out: usize) -> bool {
        let share = (passed as f32 + ASSUMED_PASSES) / ((passed + filtered_out) as f32 + ASSUMED_PASSES);
        self.usual_hops > share * self.most_hops as f32
    }
}

/// The candidates to keep for `k` results, so that the rounding of their scores loses none.
#[inline]
pub(crate) fn kept_for(k: usize) -> usize {
    k + k / 3 + 2
}

/// Follows a walk for `k` results. Searches and their calibration share it, so both see the same signals.
pub(crate) struct Tracker<'a> {
    pub nearest: &'a mut Pool,
    pub trend: Trend,
    k: usize,
    typical_score: f32,
}

impl<'a> Tracker<'a> {
    #[inline]
    pub fn new(k: usize, typical_score: f32, nearest: &'a mut Pool) -> Self {
        nearest.reset(kept_for(k));
        Self { nearest, trend: Trend::new(k), k, typical_score }
    }

    /// The share of the nearest nodes whose number is at least `first`.
    #[inline]
    fn share_from(&self, first: usize) -> f32 {
        let nearest = self.nearest.items();
        nearest.iter().filter(|near| near.node() as usize >= first).count() as f32 / nearest.len() as f32
    }

    /// Takes in a hop, and returns the walk's signals if it is time to look at them.
    #[inline]
    pub fn observe(&mut self, hop: &Hop) -> Option<Signals> {
        let score = hop.found.score();
        let is_result = score < self.nearest.score_at(self.k - 1);
        if score <= self.nearest.bound() {
            self.nearest.merge(&[hop.found]);
        }
        if !self.trend.observe(score, hop.estimate, hop.revisits, is_result) {
            return None;
        }
        let (best, kth) = (self.nearest.score_at(0), self.nearest.score_at(self.k - 1));
        Some(self.trend.check(Landmarks::new(best, kth, self.typical_score)))
    }
}

impl FullIndex {
    /// When walks for `request` should end, unless a scan is the better way.
    #[inline]
    pub(super) fn stop_for(&self, rule: &StopRule, request: &Request) -> Option<Stop> {
        let threshold = rule.threshold(request.k, request.recall, request.care)?;
        let most_hops = self.most_hops(request.k, self.scanned_for(request));
        let usual_hops = rule.hops(request.k, threshold);
        // Only the hops to eligible nodes count towards the stop.
        let expected_hops = usual_hops / request.share;
        let hops_of_scan = self.scanned_for(request) / Prices::of(self).scanned_per_hop();
        let stop = Stop { k: request.k, threshold, usual_hops: usual_hops as f32, most_hops };
        (expected_hops < LARGEST_SHARE_OF_SCAN * hops_of_scan).then_some(stop)
    }

    /// The hops after which a walk for `k` results gives way to a scan of `scanned` vectors.
    #[inline]
    pub(crate) fn most_hops(&self, k: usize, scanned: f64) -> usize {
        let as_dear_as_scan = scanned / Prices::of(self).scanned_per_hop();
        (as_dear_as_scan as usize).min(MOST_HOPS * k.div_ceil(100))
    }

    #[inline]
    pub(crate) fn best_first<'a>(&'a self, query: &'a [f32], most: usize, space: &'a mut HopSpace) -> BestFirst<'a> {
        BestFirst::new(&self.points, &self.graph, self.packing.as_ref(), query, most, space)
    }

    /// Leaves the results in the scratch, unless the walk has to give up.
    #[inline]
    pub(super) fn walk_until(
        &self,
        stop: &Stop,
        query: &[f32],
        seeds: &[Candidate],
        eligible: impl Fn(u32) -> bool,
        scratch: &mut Scratch,
    ) -> bool {
        let Some(rule) = self.calibration.rule() else { return false };
        let Scratch { results, hot: nearest, hops: space, refused, work, .. } = scratch;
        let mut search = self.best_first(query, stop.most_hops, space);
        search.seed(&seeds[..seeds.len().min(MOST_SEEDS)]);
        let mut tracker = Tracker::new(stop.k, search.typical_score(), nearest);
        work.walks += 1;
        refused.clear();
        refused.reserve(stop.most_hops);
        let mut has_stopped = false;
        for mut hop in search.take(stop.most_hops) {
            work.hops += 1;
            let node = hop.found.node();
            if self.removed.contains(node) {
                continue;
            }
            if !eligible(node) {
                refused.push(hop.found.score());
                if stop.is_out_of_reach(tracker.trend.hops(), refused.len()) {
                    break;
                }
                continue;
            }
            if refused.len() >= REFUSED_PER_RESULT_FOR_EXACT_SCORES * stop.k && self.rounds_scores() {
                hop.found = Candidate::new(self.points.score(query, node), node);
                work.scored += 1;
            }
            let Some(signals) = tracker.observe(&hop) else { continue };
            if stop.is_reached(rule, &signals, &tracker, refused.len()) {
                let needed = stop.hops_past_hole(rule, &tracker, refused);
                has_stopped = tracker.trend.hops() + refused.len() >= needed;
                if has_stopped || needed > stop.most_hops {
                    break;
                }
            }
        }
        if !has_stopped || nearest.items().len() < stop.k {
            return false;
        }
        results.clear();
        results.extend_from_slice(nearest.items());
        if self.rounds_scores() {
            work.scored += self.rescore(query, stop.k, results) as u64;
        }
        results.truncate(stop.k);
        true
    }
}
