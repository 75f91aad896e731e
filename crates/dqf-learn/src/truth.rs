//! The one source of exact answers: queries with their true neighbours, found by a scan that they share.

use dqf_base::{Interrupted, Monitor};
use dqf_distance::{Candidate, Points, exact_nearest};

use dqf_graph::NO_NODE;
use serde::{Deserialize, Serialize};

use crate::FullIndex;

/// The true neighbours that every probe gets, and those that one in [`ONE_DEEP_IN`] gets. The more results a search
/// asks for, the less its recall varies, so fewer probes tell it.
pub(crate) const SHALLOW_K: usize = 10;
pub(crate) const DEEP_K: usize = 100;
const ONE_DEEP_IN: usize = 4;
/// However large the index, this many probes are scanned for: fewer would make any recall a guess.
const ALWAYS_AFFORDED: usize = 300;

/// A prepared query and its true nearest nodes.
#[derive(Clone)]
pub(crate) struct Probe {
    pub query: Vec<f32>,
    /// Nodes that count as absent, in order: the one that the query was made from would make it too easy.
    pub left_out: Vec<u32>,
    /// Nodes that its user did not want, in order.
    pub excluded: Vec<u32>,
    pub truth: Vec<Candidate>,
    /// The most results that `truth` can judge.
    pub depth: usize,
}

impl Probe {
    /// A query that is still to be given its truth.
    pub fn new(query: &[f32]) -> Self {
        Self { query: query.to_vec(), left_out: Vec::new(), excluded: Vec::new(), truth: Vec::new(), depth: 0 }
    }

    /// Whether `node` may be one of its results.
    pub fn allows(&self, node: u32) -> bool {
        self.left_out.binary_search(&node).is_err() && self.excluded.binary_search(&node).is_err()
    }

    /// The same query without the `excluded` nodes, with `depth` true neighbours. Its own truth has to reach that far.
    pub fn excluding(&self, mut excluded: Vec<u32>, depth: usize) -> Self {
        excluded.sort_unstable();
        let mut probe = Self { excluded, depth, ..Self::new(&self.query) };
        probe.truth = self.truth.iter().filter(|near| probe.allows(near.node())).take(depth).copied().collect();
        probe
    }

    /// The score of the `k`-th true neighbour. A result that ties with it is as good.
    pub fn bound(&self, k: usize) -> f32 {
        self.truth[..k.min(self.truth.len())].last().map_or(f32::INFINITY, |last| last.score())
    }

    /// The share of the `k` true neighbours that `results` holds.
    pub fn recall(&self, k: usize, results: &[Candidate]) -> f32 {
        // A remembered score may have been added up by other kernels.
        let bound = self.bound(k) + 1e-6 * self.bound(k).abs();
        self.share_of(k, results.iter().take(k).filter(|result| result.score() <= bound).count())
    }

    /// What share of the `k` true neighbours `found` of them are.
    pub fn share_of(&self, k: usize, found: usize) -> f32 {
        let wanted = k.min(self.truth.len());
        if found >= wanted { 1.0 } else { found as f32 / wanted as f32 }
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&self.query[..])
            + size_of_val(&self.truth[..])
            + size_of_val(&self.excluded[..])
    }
}

/// How many of `wanted` probes can be scanned for, among so many `nodes`, with `budget` multiplications.
pub(crate) fn affordable(points: &Points, nodes: usize, wanted: usize, budget: f64) -> usize {
    let each = nodes.max(1) as f64 * points.width() as f64;
    wanted.min(((budget / each) as usize).max(ALWAYS_AFFORDED))
}

/// The exact `k` nearest of `nodes` for each of some prepared `queries`.
pub(crate) fn nearest<'a>(
    points: &Points,
    nodes: &[u32],
    queries: impl Iterator<Item = &'a [f32]>,
    k: usize,
    monitor: Monitor,
) -> Result<Vec<Vec<Candidate>>, Interrupted> {
    let queries = queries.collect::<Vec<_>>().concat();
    let stage = monitor.stage("finding exact answers", queries.len() / points.width());
    exact_nearest(points, nodes, &queries, k, &stage)
}

/// Gives each of `probes` its `depth` true neighbours among `nodes`.
pub(crate) fn label_among(
    points: &Points,
    nodes: &[u32],
    probes: &mut [Probe],
    depth: usize,
    monitor: Monitor,
) -> Result<(), Interrupted> {
    let spare = probes.iter().map(|probe| probe.left_out.len()).max().unwrap_or(0);
    let answers = nearest(points, nodes, probes.iter().map(|probe| &probe.query[..]), depth + spare, monitor)?;
    for (probe, answer) in probes.iter_mut().zip(answers) {
        probe.truth = answer.into_iter().filter(|near| probe.allows(near.node())).take(depth).collect();
        probe.depth = depth;
    }
    Ok(())
}

/// Gives each of `probes` at least `k` true neighbours, and the first of them enough for every `k` that is measured.
pub(crate) fn label(full: &FullIndex, probes: &mut [Probe], k: usize, monitor: Monitor) -> Result<(), Interrupted> {
    label_with_spare(full, probes, (k, 0), monitor)
}

/// As [`label`], and each truth goes on for `spare` nodes beyond its depth.
pub(crate) fn label_with_spare(
    full: &FullIndex,
    probes: &mut [Probe],
    (k, spare): (usize, usize),
    monitor: Monitor,
) -> Result<(), Interrupted> {
    let live = full.live_nodes();
    let (deep, shallow) = probes.split_at_mut(probes.len().div_ceil(ONE_DEEP_IN));
    for (probes, depth) in [(deep, k.max(DEEP_K)), (shallow, k.max(SHALLOW_K))] {
        label_among(&full.points, &live, probes, depth + spare, monitor)?;
        probes.iter_mut().for_each(|probe| probe.depth = depth);
    }
    Ok(())
}

/// A sample of the true neighbours that a measurement rests on. Once many of them are removed, it no longer holds,
/// however few of all vectors those are.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Witnesses(Vec<u32>);

impl Witnesses {
    const MOST: usize = 256;
    const MOST_LOST: f32 = 0.1;

    pub fn of<'a>(probes: impl Iterator<Item = &'a Probe>) -> Self {
        let answer = |(rank, probe): (usize, &Probe)| Some(probe.truth.get(rank % SHALLOW_K)?.node());
        Self(probes.enumerate().filter_map(answer).take(Self::MOST).collect())
    }

    pub fn are_lost(&self, full: &FullIndex) -> bool {
        let lost = self.0.iter().filter(|&&node| node == NO_NODE || full.removed.contains(node)).count();
        lost as f32 > Self::MOST_LOST * self.0.len() as f32
    }

    /// Once each node has become `node(it)`, or is gone.
    pub fn renumbered(&self, node: impl Fn(u32) -> Option<u32>) -> Self {
        Self(self.0.iter().map(|&old| node(old).unwrap_or(NO_NODE)).collect())
    }
}
