//! Held-out queries with their true answers, on which settings are judged.

use std::collections::BTreeMap;

use dqf_base::{Interrupted, Monitor};
use dqf_distance::{Candidate, exact_nearest};
use dqf_graph::Walk;
use dqf_stop::{Outcome, Trial, choose_threshold};

use super::Base;

/// A deep search stands in for a scan if its pool is this many times the one that reaches the recall. It is a margin,
/// not a tuned value.
const DEPTH_FACTOR: usize = 6;
/// Deep searches start with this multiple of a guess at that pool, so that a slightly low guess needs no second round.
const FIRST_DEPTH_FACTOR: usize = DEPTH_FACTOR + 2;
/// The pool of a deep search is never smaller, however easy the queries look.
const LEAST_DEPTH: usize = 320;
/// Scanning this many vectors costs about as much as one more place in a search's pool.
const SCANNED_PER_PLACE: usize = 100;
/// Queries that share their nearest node are a popular group once they are this share of the set.
const POPULAR_SHARE: f64 = 0.005;
/// Each group costs one scan of the whole base.
const MOST_POPULAR_GROUPS: usize = 32;
/// The plain search's pool is found to within one part in this many.
const POOL_PRECISION: usize = 20;

impl Base<'_> {
    /// The pool with which the plain search safely reaches `recall` on queries like these.
    pub fn plain_pool(&self, queries: &[f32], k: usize, recall: f64, monitor: Monitor) -> Result<usize, Interrupted> {
        let (_, pool) = ValidationSet::label(self, queries.to_vec(), k.max(1), recall, None, monitor)?;
        Ok(pool)
    }
}

pub(super) struct ValidationSet {
    pub queries: Vec<f32>,
    pub k: usize,
    /// Each query's top k, nearest first.
    answers: Vec<Vec<Candidate>>,
}

impl ValidationSet {
    /// Finds the true answers to `queries`, and the pool that the plain search needs to reach `recall` on them.
    ///
    /// How deep the search for answers must be depends on that pool, so a good `guess` at it saves work.
    pub fn label(
        base: &Base,
        queries: Vec<f32>,
        k: usize,
        recall: f64,
        guess: Option<usize>,
        monitor: Monitor,
    ) -> Result<(Self, usize), Interrupted> {
        let mut set = Self { queries, k, answers: Vec::new() };
        let mut pool = guess.unwrap_or(k);
        loop {
            let depth = LEAST_DEPTH.max(FIRST_DEPTH_FACTOR * pool.min(base.points.len()));
            let scan_is_cheaper = base.live() <= SCANNED_PER_PLACE * depth;
            if scan_is_cheaper {
                set.answers = scan(base, &set.queries, k, monitor)?;
            } else {
                set.search_deeply(base, depth, monitor)?;
                set.correct_popular_answers(base, monitor)?;
            }
            pool = set.plain_pool(base, recall, pool, monitor)?;
            if scan_is_cheaper || DEPTH_FACTOR * pool <= depth {
                return Ok((set, pool));
            }
        }
    }

    pub fn len(&self) -> usize {
        self.answers.len()
    }

    /// How often each node is an answer.
    pub fn counts(&self) -> BTreeMap<u32, u32> {
        count(self.answers.iter().flatten().map(|answer| answer.node()))
    }

    /// The recall of the walk's results for the query of this number. A node as near as the k-th answer counts.
    pub fn recall(&self, number: usize, base: &Base, walk: &Walk) -> f32 {
        let answers = &self.answers[number];
        let Some(kth) = answers.last() else { return 1.0 };
        let right = base.results(walk).take(answers.len()).filter(|found| found.score() <= kth.score());
        right.count() as f32 / answers.len() as f32
    }

    /// The plain search of each query. Its cost is the number of distances.
    pub fn plain_trials(&self, base: &Base, pool: usize, monitor: Monitor) -> Result<Vec<Trial>, Interrupted> {
        base.for_queries(&self.queries, monitor, "calibrating", |number, query, walk| {
            base.search(query, pool, walk);
            let end = Outcome { recall: self.recall(number, base, walk), cost: walk.scores as f32 };
            Trial { checks: Vec::new(), end }
        })
    }

    /// About the least pool with which the plain search safely reaches `recall`, by bisection.
    pub fn plain_pool(&self, base: &Base, recall: f64, guess: usize, monitor: Monitor) -> Result<usize, Interrupted> {
        let reaches = |pool: usize| {
            let trials = self.plain_trials(base, pool, monitor)?;
            Ok(trials.is_empty() || choose_threshold(&trials, recall).is_some())
        };
        let mut too_small = self.k - 1;
        let mut enough = guess.min(base.points.len()).max(self.k);
        while enough < base.points.len() && !reaches(enough)? {
            too_small = enough;
            enough += enough.div_ceil(2);
        }
        while enough - too_small > (enough / POOL_PRECISION).max(1) {
            let middle = too_small.midpoint(enough);
            if reaches(middle)? { enough = middle } else { too_small = middle }
        }
        Ok(enough)
    }

    fn search_deeply(&mut self, base: &Base, depth: usize, monitor: Monitor) -> Result<(), Interrupted> {
        self.answers = base.for_queries(&self.queries, monitor, "finding true answers", |_, query, walk| {
            base.search(query, depth, walk);
            base.results(walk).take(self.k).collect()
        })?;
        Ok(())
    }

    /// An answer that deep searches miss matters little for a rare query, but one query can be a fifth of the traffic.
    /// So one member of each popular group is scanned, and its neighbours become candidates for the whole group.
    fn correct_popular_answers(&mut self, base: &Base, monitor: Monitor) -> Result<(), Interrupted> {
        let groups = self.popular_groups();
        let width = base.points.width();
        let query = |number: usize| &self.queries[number * width..][..width];
        let first_members: Vec<f32> = groups.iter().flat_map(|group| query(group[0])).copied().collect();
        // The other members lie a little way off, so their answers reach past the first one's top k.
        let scanned = scan(base, &first_members, 3 * self.k + 16, monitor)?;
        for (group, neighbours) in groups.iter().zip(scanned) {
            for &number in group {
                let score = |node: u32| Candidate::new(base.points.score(query(number), node), node);
                let answers = &mut self.answers[number];
                answers.extend(neighbours.iter().map(|neighbour| score(neighbour.node())));
                answers.sort_unstable();
                answers.dedup();
                answers.truncate(self.k);
            }
        }
        Ok(())
    }

    /// The numbers of the queries that share a nearest node, for the largest such groups.
    fn popular_groups(&self) -> Vec<Vec<usize>> {
        let mut by_nearest = BTreeMap::<Option<u32>, Vec<usize>>::new();
        for (number, answers) in self.answers.iter().enumerate() {
            by_nearest.entry(answers.first().map(|nearest| nearest.node())).or_default().push(number);
        }
        let is_popular = |group: &Vec<usize>| group.len() as f64 >= POPULAR_SHARE * self.len() as f64;
        let mut groups: Vec<Vec<usize>> = by_nearest.into_values().filter(is_popular).collect();
        groups.sort_by_key(|group| std::cmp::Reverse(group.len()));
        groups.truncate(MOST_POPULAR_GROUPS);
        groups
    }
}

fn scan(base: &Base, queries: &[f32], k: usize, monitor: Monitor) -> Result<Vec<Vec<Candidate>>, Interrupted> {
    let live: Vec<u32> = (0..base.graph.len() as u32).filter(|&node| base.is_live(node)).collect();
    let stage = monitor.stage("finding true answers", queries.len() / base.points.width());
    exact_nearest(base.points, &live, queries, k, &stage)
}

/// How often each node occurs.
pub(super) fn count(nodes: impl Iterator<Item = u32>) -> BTreeMap<u32, u32> {
    let mut counts = BTreeMap::new();
    nodes.for_each(|node| *counts.entry(node).or_insert(0) += 1);
    counts
}
