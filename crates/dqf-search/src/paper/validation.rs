//! Held-out queries with their true answers, on which settings are judged.

use std::collections::BTreeMap;

use dqf_base::{Interrupted, Monitor};
use dqf_distance::{Candidate, exact_nearest};
use dqf_graph::Walk;
use dqf_stop::{Outcome, Trial, choose_threshold};

use super::Base;

/// Answers come from searches with a pool at least this many times the one that reaches the recall.
const DEPTH_FACTOR: usize = 6;
const LEAST_DEPTH: usize = 320;
/// Scanning this many vectors costs about as much as one more place in a search's pool.
const SCANNED_PER_PLACE: usize = 100;
/// Queries that share their nearest node are a popular group from this share of the exam on.
const POPULAR_SHARE: f64 = 0.005;
const MOST_POPULAR_GROUPS: usize = 32;

impl Base<'_> {
    /// The pool with which the plain search safely reaches `recall` on queries like these.
    pub fn plain_pool(&self, queries: &[f32], k: usize, recall: f64, monitor: Monitor) -> Result<usize, Interrupted> {
        Ok(Exam::set(self, queries.to_vec(), (k.max(1), recall), None, monitor)?.1)
    }
}

pub(super) struct Exam {
    pub queries: Vec<f32>,
    pub k: usize,
    /// Each query's top k, nearest first.
    answers: Vec<Vec<Candidate>>,
}

impl Exam {
    /// The exam, and the pool that the plain search needs to reach `recall` on it. A good `guess` at that saves work.
    pub fn set(
        base: &Base,
        queries: Vec<f32>,
        (k, recall): (usize, f64),
        guess: Option<usize>,
        monitor: Monitor,
    ) -> Result<(Self, usize), Interrupted> {
        let (mut exam, mut pool) = (Self { queries, k, answers: Vec::new() }, guess.unwrap_or(k));
        loop {
            let depth = LEAST_DEPTH.max((DEPTH_FACTOR + 2) * pool.min(base.points.len()));
            let exact = base.live() <= SCANNED_PER_PLACE * depth;
            if exact {
                exam.answers = scan(base, &exam.queries, k, monitor)?;
            } else {
                exam.search_deeply(base, depth, monitor)?;
            }
            pool = exam.plain_pool(base, recall, pool, monitor)?;
            if exact || DEPTH_FACTOR * pool <= depth {
                return Ok((exam, pool));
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

    /// The least pool, within a twentieth, with which the plain search safely reaches `recall`.
    pub fn plain_pool(&self, base: &Base, recall: f64, guess: usize, monitor: Monitor) -> Result<usize, Interrupted> {
        let reaches = |pool: usize| {
            let trials = base.for_queries(&self.queries, (monitor, "calibrating"), |number, query, walk| {
                base.search(query, pool, walk);
                Trial { checks: Vec::new(), end: Outcome { recall: self.recall(number, base, walk), cost: 0.0 } }
            })?;
            Ok(trials.is_empty() || choose_threshold(&trials, recall).is_some())
        };
        let (mut short, mut enough) = (self.k - 1, guess.min(base.points.len()).max(self.k));
        while enough < base.points.len() && !reaches(enough)? {
            (short, enough) = (enough, enough + enough.div_ceil(2));
        }
        while enough - short > (enough / 20).max(1) {
            let middle = short.midpoint(enough);
            if reaches(middle)? { enough = middle } else { short = middle }
        }
        Ok(enough)
    }

    /// Takes the answers from deep searches. What those miss for a rare query is noise, but one query can be a fifth
    /// of the traffic, so one member of each popular group is also scanned, and lends its neighbours to the rest.
    fn search_deeply(&mut self, base: &Base, depth: usize, monitor: Monitor) -> Result<(), Interrupted> {
        self.answers = base.for_queries(&self.queries, (monitor, "finding true answers"), |_, query, walk| {
            base.search(query, depth, walk);
            base.results(walk).take(self.k).collect()
        })?;
        let mut groups = BTreeMap::<Option<u32>, Vec<usize>>::new();
        for (number, answers) in self.answers.iter().enumerate() {
            groups.entry(answers.first().map(|nearest| nearest.node())).or_default().push(number);
        }
        let is_popular = |group: &Vec<usize>| group.len() as f64 >= POPULAR_SHARE * self.len() as f64;
        let mut groups: Vec<Vec<usize>> = groups.into_values().filter(is_popular).collect();
        groups.sort_by_key(|group| std::cmp::Reverse(group.len()));
        groups.truncate(MOST_POPULAR_GROUPS);

        let query = |number: usize| &self.queries[number * base.points.width()..][..base.points.width()];
        let leaders: Vec<f32> = groups.iter().flat_map(|group| query(group[0])).copied().collect();
        for (group, lent) in groups.iter().zip(scan(base, &leaders, 3 * self.k + 16, monitor)?) {
            for &number in group {
                let score = |node: u32| Candidate::new(base.points.score(query(number), node), node);
                let answers = &mut self.answers[number];
                answers.extend(lent.iter().map(|neighbour| score(neighbour.node())));
                answers.sort_unstable();
                answers.dedup();
                answers.truncate(self.k);
            }
        }
        Ok(())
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
