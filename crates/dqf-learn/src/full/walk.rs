//! The walk that judges from its own hops how much it has yet to find, and goes as deep as that needs.
//!
//! It follows the nearest nodes, whether or not they may be results. Where filters or removals refuse some, the results
//! lie further down that ranking, and the walk becomes one for as many nodes as it takes to hold them. So one
//! calibration serves every filter.

use dqf_distance::Candidate;
use dqf_graph::{Hop, Pool};
use dqf_stop::{Landmarks, Signals, Trend};

use super::budget::{Budget, Depth, Verdict};
use super::hops::Hops;
use super::{FullIndex, Request, Scratch, let_in};
use crate::Calibration;
use crate::calibration::levels::SCAN;

/// A walk that is expected to cost more than this share of a scan is not begun: the scan is exact, and never dearer.
const LARGEST_SHARE_OF_SCAN: f32 = 0.8;
/// Few walks take less than this share of the usual hops, so that many can be read at once.
const LEAST_SHARE_OF_USUAL: f32 = 0.7;
/// Seeds only shorten the way to the query. With many, a walk would see no new results, and take that for the end.
const MOST_SEEDS: usize = 2;
/// The nodes that a walk follows grow at most this many times at once, while too few of them are eligible.
const LARGEST_GROWTH: usize = 3;
/// A walk for an unfamiliar query follows twice its results and this many more nodes, and halves its misses this often.
/// The changes among that many show what it lacks, even where the scores mislead.
const UNFAMILIAR_NODES: usize = 24;
const UNFAMILIAR_CAUTION: u8 = 2;
/// It takes this many nodes to tell that a query is unfamiliar.
const FEWEST_TO_TELL: usize = 5;

/// How to walk for any number of queries that make the same request.
#[derive(Clone, Copy)]
pub(crate) struct Course<'a> {
    request: Request,
    rule: &'a Calibration,
    depth: Depth,
    /// The nearest nodes that the walk follows.
    followed: usize,
    budget: Budget,
    /// What such a walk usually takes.
    usual_hops: f32,
}

/// The scores of one query that those of its hops are compared with.
#[derive(Clone, Copy)]
pub(crate) struct Scale {
    typical: f32,
    zero: f32,
}

impl Scale {
    #[inline]
    pub fn of(full: &FullIndex, query: &[f32], search: &Hops) -> Self {
        Self { typical: search.typical_score(), zero: full.points.zero_score(query) }
    }
}

/// Follows the `k` nearest nodes of a walk. Searches and their calibration share it, so both see the same signals.
pub(crate) struct Tracker<'a> {
    nearest: &'a mut Pool,
    trend: Trend,
    scale: Scale,
}

impl<'a> Tracker<'a> {
    #[inline]
    pub fn new(k: usize, scale: Scale, nearest: &'a mut Pool) -> Self {
        nearest.reset(k);
        Self { nearest, trend: Trend::new(k), scale }
    }

    /// Takes in a hop, and returns the walk's signals if it is time to look at them.
    #[inline]
    pub fn observe(&mut self, hop: &Hop) -> Option<Signals> {
        let score = hop.found.score();
        let is_near = score < self.nearest.bound();
        if is_near {
            self.nearest.merge(&[hop.found]);
        }
        if hop.is_scouting {
            self.trend.observe_scout(is_near);
            return None;
        }
        let is_due = self.trend.observe(score, hop.estimate, hop.revisits, is_near);
        is_due.then(|| {
            let (best, kth) = (self.nearest.score_at(0), self.nearest.bound());
            self.trend.check(Landmarks::new(best, kth, self.scale.typical, self.scale.zero))
        })
    }

    /// Puts the first `k` eligible nodes in `results`. Returns how many nodes a walk has to follow to find such results.
    #[inline]
    fn pick(&self, k: usize, eligible: impl Fn(u32) -> bool, results: &mut Vec<Candidate>) -> usize {
        results.clear();
        let mut ranks = 0;
        for (rank, &near) in (1..).zip(self.nearest.items()).filter(|(_, near)| eligible(near.node())).take(k) {
            results.push(near);
            ranks += rank;
        }
        let followed = self.nearest.capacity();
        if results.len() < k {
            return (followed * (k + 1)).div_ceil(results.len() + 1).min(LARGEST_GROWTH * followed);
        }
        // Later ranks are missed more often. The first n nodes have the same mean rank as these results.
        let needed = 2 * ranks / k - 1;
        if needed > followed + followed / 8 { needed } else { followed }
    }

    /// Whether `rule` has seen nothing like this walk: its scores are odd, or many of its nearest nodes came later.
    #[inline]
    fn is_unfamiliar(&self, rule: &Calibration, signals: &Signals) -> bool {
        let nearest = self.nearest.items();
        let late = nearest.iter().filter(|near| near.node() as usize >= rule.known_nodes()).count();
        4 * late > nearest.len() || !rule.has_seen(signals)
    }
}

impl FullIndex {
    /// The course for `request` at `depth`, unless a scan is the better way.
    #[inline]
    pub(super) fn course<'a>(&self, request: &Request, rule: &'a Calibration, depth: Depth) -> Option<Course<'a>> {
        let passing = (request.share / self.live_share()).min(1.0);
        self.course_following((request.k as f64 / passing).round() as usize + request.lost, request, rule, depth)
    }

    #[inline]
    fn course_following<'a>(
        &self,
        followed: usize,
        request: &Request,
        rule: &'a Calibration,
        depth: Depth,
    ) -> Option<Course<'a>> {
        if request.recall >= 1.0 || followed >= self.walkable() {
            return None;
        }
        let level = rule.level(followed, request.recall) + depth.levels;
        let budget = Budget::new(self, followed, request.share * request.scan_cost).at(level, depth.hops);
        let usual_hops = rule.hops(followed, level);
        let is_cheaper = level < SCAN as f32 && usual_hops < LARGEST_SHARE_OF_SCAN * budget.scan;
        is_cheaper.then_some(Course { request: *request, rule, depth, followed, budget, usual_hops })
    }

    /// Leaves the results in the scratch, unless the walk finds early on that a scan is the better way.
    #[inline]
    pub(super) fn walk(
        &self,
        mut course: Course,
        query: &[f32],
        seeds: &[Candidate],
        eligible: impl Fn(u32) -> bool,
        scratch: &mut Scratch,
    ) -> bool {
        let Scratch { results, pool, hops: space, visited, work, .. } = scratch;
        let k = course.request.k;
        let eligible = |node| !self.removed.contains(node) && eligible(node);
        let mut search = self.best_first(query, course.budget.most_hops, space);
        search.seed(&seeds[..seeds.len().min(MOST_SEEDS)]);
        self.start_among_newcomers(query, &mut search, pool, work);
        search.expect(|| (LEAST_SHARE_OF_USUAL * course.usual_hops) as usize);
        let scale = Scale::of(self, query, &search);
        visited.clear();
        visited.reserve(course.budget.most_hops);
        work.walks += 1;
        loop {
            // A walk that follows more nodes than before first goes over its earlier hops again.
            let mut tracker = Tracker::new(course.followed, scale, pool);
            visited.iter().for_each(|hop| _ = tracker.observe(hop));
            let mut last_check = None;
            for hop in search.by_ref().take(course.budget.most_hops.saturating_sub(visited.len())) {
                work.hops += 1;
                if self.calibration.outliers.contains(&hop.found.node()) {
                    continue;
                }
                visited.push(hop);
                let Some(signals) = tracker.observe(&hop) else { continue };
                match course.budget.verdict(course.rule.risk(&signals), visited.len()) {
                    Verdict::GoOn => continue,
                    Verdict::Scan => return false,
                    Verdict::Stop => last_check = Some(signals),
                }
                break;
            }
            let mut needed = tracker.pick(k, eligible, results);
            let Some(signals) = last_check else {
                work.cut_short += 1;
                break;
            };
            let mut request = course.request;
            let safe = 2 * k + UNFAMILIAR_NODES;
            if course.followed < safe && tracker.is_unfamiliar(course.rule, &signals) {
                let is_sure = course.followed >= FEWEST_TO_TELL;
                needed = needed.max(if is_sure { safe } else { FEWEST_TO_TELL });
                request = request.with_caution(if is_sure { UNFAMILIAR_CAUTION } else { 0 });
            }
            if needed <= course.followed {
                break;
            }
            let Some(deeper) = self.course_following(needed, &request, course.rule, course.depth) else {
                return false;
            };
            course = deeper;
        }
        if results.len() < k {
            return false;
        }
        let others = visited.iter().map(|hop| (hop.found, hop.rounding));
        work.scored += self.rescore(query, results, others, eligible);
        // These are scored after the walk. Among its results, they would make it look nearer its end than it is.
        for &node in &self.calibration.outliers {
            let late = Candidate::new(self.points.score(query, node), node);
            if late < results[k - 1] && eligible(node) {
                let_in(results, k, late);
            }
            work.scored += 1;
        }
        true
    }
}
