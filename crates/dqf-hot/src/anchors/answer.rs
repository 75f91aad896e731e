//! Answering a query from an anchor.

use dqf_base::prefetch;
use dqf_distance::{Candidate, Points};
use dqf_graph::Pool;

use super::Anchors;
use super::directory::TABLES;

/// A sketch that differs by this many bits more than the best so far is not worth a look at its centre.
const DIFFERENCE_SLACK: u32 = 5;
/// A query is compared with no more centres than this, which bounds the cost of a miss.
const MOST_CENTRES: usize = 12;
/// If a query is within no anchor's squared radius, the nearest is still asked up to this many times that.
const RADIUS_SLACK: f32 = 2.0;
/// Members scored before their deviations are trusted.
const FEWEST_SCORED: usize = 6;
/// The nodes past a list's end are many, so they must be this many deviations further off than an unscored member.
const EDGE_MARGIN: f32 = 1.0;
/// The wider the deviations are beside the scores, the more nodes lie within each. This much caution is added for a
/// deviation as large as the `k`-th score, up to a limit.
const CROWDING: f32 = 30.0;
const MOST_CROWDING: f32 = 4.0;
/// Members that are merged into the results at once.
const BATCH: usize = 16;

/// The anchor nearest a query.
#[derive(Clone, Copy, Debug)]
pub struct Found {
    /// Its rank in popularity.
    pub anchor: usize,
    /// The squared distance of the query from its centre.
    offset: f32,
}

/// What came of asking an anchor.
#[derive(Clone, Copy, Debug)]
pub struct Verdict {
    /// Whether its members hold the query's results.
    pub trusted: bool,
    /// How many were scored.
    pub scored: usize,
}

/// How a query's scores differ from the usual ones.
#[derive(Default)]
struct Deviations {
    /// Taken off each, so that the variance is not lost in rounding.
    first: f32,
    count: f32,
    sum: f32,
    squares: f32,
}

impl Deviations {
    #[inline]
    fn add(&mut self, deviation: f32) {
        self.first = if self.count == 0.0 { deviation } else { self.first };
        self.count += 1.0;
        self.sum += deviation - self.first;
        self.squares += (deviation - self.first).powi(2);
    }

    #[inline]
    fn mean_and_variance(&self) -> (f32, f32) {
        let mean = self.sum / self.count;
        (self.first + mean, (self.squares - self.sum * mean) / (self.count - 1.0))
    }
}

/// The variance of the differences between the scores of `nodes` for `query` and their usual ones.
pub(super) fn variance(points: &Points, query: &[f32], nodes: &[Candidate]) -> f32 {
    let mut deviations = Deviations::default();
    nodes.iter().for_each(|node| deviations.add(points.score(query, node.node()) - node.score()));
    deviations.mean_and_variance().1
}

impl Anchors {
    /// The anchor that a prepared query seems to belong to.
    #[inline]
    pub fn find(&self, points: &Points, query: &[f32]) -> Option<Found> {
        let sketch = self.sketcher.sketch(points.kernels(), query);
        let mut tried = [u32::MAX; MOST_CENTRES];
        let mut count = 0;
        let mut best = None::<Found>;
        let mut allowed = u32::MAX;
        for table in 0..TABLES {
            // Most hits end in the first table, so the others are loaded only after it.
            if table == 1 {
                self.directory.prefetch(sketch);
            }
            for (anchor, differences) in self.directory.bucket(table, sketch) {
                if differences > allowed || tried.contains(&anchor) {
                    continue;
                } else if count == MOST_CENTRES {
                    return best;
                }
                tried[count] = anchor;
                count += 1;
                allowed = allowed.min(differences + DIFFERENCE_SLACK);
                prefetch(self.centre_bytes(anchor as usize));
                let anchor = anchor as usize;
                let head = &self.heads[anchor];
                prefetch(&self.members(anchor)[..BATCH.min(head.members as usize)]);
                let offset =
                    points.kernels().l2_bytes(query, self.sketcher.centre(), self.centre_bytes(anchor), head.weights);
                if offset <= head.squared_radius {
                    return Some(Found { anchor, offset });
                } else if offset <= RADIUS_SLACK * head.squared_radius && best.is_none_or(|best| offset < best.offset) {
                    best = Some(Found { anchor, offset });
                }
            }
        }
        best
    }

    /// Scores `eligible` members into `results` until the next is too far to be among the `k` nearest, by `caution`
    /// standard deviations more than is usual. If the members would run out first, `results` is a good start for a walk.
    #[inline]
    #[allow(clippy::too_many_arguments)]
    pub fn answer(
        &self,
        points: &Points,
        query: &[f32],
        found: Found,
        k: usize,
        caution: f32,
        eligible: impl Fn(u32) -> bool,
        results: &mut Pool,
    ) -> Verdict {
        let members = self.members(found.anchor);
        results.reset(k.min(members.len()));
        let Some(edge) = members.last().map(|last| last.score()) else { return Verdict { trusted: false, scored: 0 } };
        let usual_kth = members[k.min(members.len()) - 1].score();
        let mut deviations = Deviations::default();
        let mut scored = 0;
        let mut wanted = k.max(FEWEST_SCORED).min(members.len());
        loop {
            members[scored..wanted].iter().for_each(|member| points.prefetch(member.node()));
            for batch in members[scored..wanted].chunks(BATCH) {
                let mut offered = [Candidate::NONE; BATCH];
                let mut count = 0;
                let bound = results.bound();
                for member in batch {
                    let score = points.score(query, member.node());
                    deviations.add(score - member.score());
                    offered[count % BATCH] = Candidate::new(score, member.node());
                    count += usize::from(score < bound && eligible(member.node()));
                }
                results.merge(&offered[..count]);
            }
            scored = wanted;

            // A few members can deviate little by chance. So the variance is at least what a query this far from the
            // centre, in a random direction, would cause.
            let (shift, variance) = deviations.mean_and_variance();
            let deviation = variance.max(points.score_variance(found.offset, members[scored - 1])).sqrt();
            let crowding = (CROWDING * deviation / (usual_kth + shift).abs()).min(MOST_CROWDING);
            let margin = (caution + crowding).max(0.0) * deviation;
            let limit = results.score_at(k - 1) - shift + margin;
            // Written so that NaN, from scores that overflowed, means going on.
            let is_beyond = |score: f32, limit: f32| score > limit;
            if members.get(scored).is_none_or(|next| is_beyond(next.score(), limit)) {
                return Verdict { trusted: is_beyond(edge, limit + EDGE_MARGIN * deviation), scored };
            } else if edge < usual_kth + margin {
                // Even if the rest of the list holds nearer results, it will end too soon.
                return Verdict { trusted: false, scored };
            }
            let batch = members[scored..].iter().take(k / 2 + 2);
            wanted += batch.filter(|member| !is_beyond(member.score(), limit)).count();
        }
    }
}
