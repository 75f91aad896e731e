//! Making cells from past queries and their answers.

use bytemuck::Zeroable;
use dqf_base::{Buffer, Interrupted, Monitor};
use dqf_distance::{Candidate, LANES, Points};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Cells, Centroids, Head, Member, STAGE_ENDS, STAGES, Shape};

/// There are this many cells for the square root of the number of queries. More make shorter lists, but each is
/// learned from fewer queries, and every search has to look at all their centroids.
const CELLS_PER_ROOT: f32 = 1.2;
const MOST_CELLS: usize = 256;
/// At most one node in this many is hot. Traffic that needs more has no popular answers.
const NODES_PER_HOT_OBJECT: usize = 3;
/// A query also counts in the cells that are next nearest, since later ones like it may fall there.
const CELL_WEIGHTS: [f32; 3] = [1.0, 0.15, 0.075];
/// A node that just missed being a result counts this much.
const RUNNER_UP_WEIGHT: f32 = 0.3;
/// What all cells retrieved counts in each as much as this many queries of its own.
const SHARED_QUERIES: f32 = 3.0;

/// A prepared query and its nearest nodes.
#[derive(Clone)]
pub struct Solved {
    query: Vec<f32>,
    nearest: Vec<Candidate>,
}

impl Solved {
    /// `nearest` are in order. A few more than the results make better lists.
    pub fn new(query: &[f32], nearest: &[Candidate]) -> Self {
        Self { query: query.to_vec(), nearest: nearest.to_vec() }
    }

    /// The prepared query.
    pub fn query(&self) -> &[f32] {
        &self.query
    }

    /// Its nearest nodes, in order.
    pub fn nearest(&self) -> &[Candidate] {
        &self.nearest
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.query[..]) + size_of_val(&self.nearest[..])
    }

    /// The same query, once `later` nodes have come.
    #[must_use]
    pub fn with_nodes(&self, points: &Points, later: std::ops::Range<u32>) -> Self {
        let bound = self.nearest.last().map_or(f32::NEG_INFINITY, |last| last.score());
        let scored = later.map(|node| Candidate::new(points.score(&self.query, node), node));
        let mut nearest: Vec<_> = scored.filter(|it| it.score() < bound).chain(self.nearest.iter().copied()).collect();
        nearest.sort_unstable();
        Self::new(&self.query, &nearest[..self.nearest.len()])
    }

    /// Whether more than a third of its nearest nodes are gone, so that it no longer tells what its query retrieves.
    pub fn has_lost_answers(&self, is_gone: impl Fn(u32) -> bool) -> bool {
        3 * self.nearest.iter().filter(|near| is_gone(near.node())).count() > self.nearest.len()
    }

    /// The same query, once each node has become `node(it)` or is gone, unless it [has lost answers](Self::has_lost_answers).
    pub fn renumbered(&self, node: impl Fn(u32) -> Option<u32>) -> Option<Self> {
        let kept = self.nearest.iter().filter_map(|near| Some(Candidate::new(near.score(), node(near.node())?)));
        let is_usable = !self.has_lost_answers(|old| node(old).is_none());
        is_usable.then(|| Self { query: self.query.clone(), nearest: kept.collect() })
    }

    /// Each of the nearest nodes, and how much it counts as one of `k` results.
    fn votes(&self, k: usize) -> impl Iterator<Item = (u32, f32)> {
        let weight = move |rank| if rank < k { 1.0 } else { RUNNER_UP_WEIGHT };
        self.nearest.iter().enumerate().map(move |(rank, near)| (near.node(), weight(rank)))
    }

    fn last_score(&self, k: usize) -> f32 {
        self.nearest[..k.min(self.nearest.len())].last().map_or(0.0, |last| last.score())
    }
}

/// The nodes of `counts`, most often first.
fn ranked(counts: FxHashMap<u32, f32>) -> Vec<Member> {
    let mut members: Vec<_> = counts.into_iter().map(|(node, count)| Member { node, count }).collect();
    members.sort_unstable_by(|a, b| b.count.total_cmp(&a.count).then(a.node.cmp(&b.node)));
    members
}

impl Cells {
    /// Cells for `k` results, whose hot objects are nodes that are `eligible` and take at most `budget` bytes, as do the lists.
    /// There are none if the queries have too few different answers.
    pub fn build(
        points: &Points,
        past: &[&Solved],
        k: usize,
        eligible: impl Fn(u32) -> bool,
        budget: usize,
        seed: u64,
        monitor: Monitor,
    ) -> Result<Option<Self>, Interrupted> {
        let mut counts = FxHashMap::default();
        for (node, weight) in past.iter().flat_map(|solved| solved.votes(k)).filter(|&(node, _)| eligible(node)) {
            *counts.entry(node).or_default() += weight;
        }
        let mut popular = ranked(counts);
        popular.truncate((budget / points.width().max(64)).min(points.len() / NODES_PER_HOT_OBJECT));
        if popular.len() < LANES {
            return Ok(None);
        }
        let hot: FxHashSet<u32> = popular.iter().map(|member| member.node).collect();

        let stage = monitor.stage("clustering the traffic", past.len());
        let queries: Vec<&[f32]> = past.iter().map(|solved| solved.query()).collect();
        let cells = ((CELLS_PER_ROOT * (past.len() as f32).sqrt()) as usize).next_multiple_of(LANES).min(MOST_CELLS);
        let centroids = Centroids::fit(&queries, cells, seed, &stage)?;
        let mut voters = vec![Vec::new(); centroids.len()];
        for (solved, nearest) in past.iter().zip(centroids.assign::<{ CELL_WEIGHTS.len() }>(&queries)) {
            for (rank, cell) in nearest.iter().enumerate().filter(|(_, cell)| cell.score().is_finite()) {
                voters[cell.node() as usize].push(Voter { solved, rank, distance: cell.score() });
            }
        }

        let shape = Shape { stretch: k.div_ceil(16), known_nodes: points.len() as u32 };
        let affordable = budget / (size_of::<Member>() * centroids.len());
        let longest = (shape.stretch * STAGE_ENDS[STAGES - 1]).min(affordable).max(LANES);
        let list = |voters: &Vec<Voter>| {
            let shared =
                popular.iter().take(longest).map(|it| (it.node, it.count * SHARED_QUERIES / past.len() as f32));
            let mut counts: FxHashMap<u32, f32> = shared.collect();
            for voter in voters {
                for (node, weight) in voter.solved.votes(k).filter(|(node, _)| hot.contains(node)) {
                    *counts.entry(node).or_default() += weight * CELL_WEIGHTS[voter.rank];
                }
            }
            let mut list = ranked(counts);
            let head = describe(voters, &list, k, shape.stretch);
            list.truncate(longest);
            (head, list)
        };
        let mut heads = Buffer::default();
        let mut members = Buffer::default();
        for (head, list) in voters.par_iter().map(list).collect::<Vec<_>>() {
            heads.extend_from_slice(&[Head { first_member: members.len() as u32, members: list.len() as u32, ..head }]);
            members.extend_from_slice(&list);
        }
        stage.advance(past.len())?;
        Ok(Some(Self::assemble(points, shape, centroids, heads, members)))
    }
}

/// A past query in one of its nearest cells.
#[derive(Clone, Copy)]
struct Voter<'a> {
    solved: &'a Solved,
    /// 0 in the nearest cell.
    rank: usize,
    distance: f32,
}

/// What a cell's own queries were like, and how well `list` covers them.
fn describe(voters: &[Voter], list: &[Member], k: usize, stretch: usize) -> Head {
    let own = || voters.iter().filter(|voter| voter.rank == 0);
    let queries = own().count() as f32;
    let mean = |value: &dyn Fn(&Voter) -> f32| own().map(|voter| value(voter) / queries).sum::<f32>();
    let usual_score = mean(&|voter| voter.solved.last_score(k));
    let deviation = mean(&|voter| (voter.solved.last_score(k) - usual_score).abs());

    let places: FxHashMap<u32, usize> = list.iter().enumerate().map(|(place, member)| (member.node, place)).collect();
    let mut uncovered = [0.0; STAGES];
    let answers = (queries * k as f32).max(1.0);
    for (node, _) in own().flat_map(|voter| voter.solved.votes(k).take(k)) {
        // The Good-Turing estimate: answers that came only once stand in for those that have not come yet.
        let place = places.get(&node).copied().filter(|&place| list[place].count >= 1.0 + RUNNER_UP_WEIGHT);
        for (uncovered, end) in uncovered.iter_mut().zip(STAGE_ENDS) {
            *uncovered += f32::from(place.is_none_or(|place| place >= stretch * end)) / answers;
        }
    }
    Head {
        queries,
        spread: mean(&|voter| voter.distance),
        farthest: own().map(|voter| voter.distance).fold(0.0, f32::max),
        usual_score,
        deviation: deviation.max(1e-3 * usual_score.abs()),
        uncovered,
        ..Head::zeroed()
    }
}
