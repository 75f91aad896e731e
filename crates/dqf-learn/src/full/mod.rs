//! The search over all vectors: a walk as deep as the recall needs, or a scan where that is cheaper.

mod budget;
mod build;
mod edit;
mod effort;
mod hops;
mod newcomers;
mod on_lists;
mod rescore;
mod signs;
mod walk;

use dqf_base::{BitSet, Damage, SectionReader, SectionWriter, ensure};
use dqf_distance::{Candidate, Nearest, Points};
use dqf_graph::lists::Lists;
use dqf_graph::{Graph, Hop, HopSpace, Packing, Pool, Walk};
use dqf_hot::cells::ScanSpace;

pub(crate) use budget::{Budget, Depth, Verdict};
pub(crate) use walk::{Scale, Tracker};

use crate::{Calibration, Work};

/// Fewer vectors than this get no graph: a scan is about as quick, and exact.
pub const SCANNED_BELOW: usize = 1000;
/// Vectors to have on their way from memory during a scan.
const VECTORS_AHEAD: usize = 8;

/// The candidates to keep for `k` results, so that the rounding of their scores loses none.
#[inline]
pub(crate) fn kept_for(k: usize) -> usize {
    k + k / 3 + 2
}

/// Puts `candidate` in its place among the `k` nearest `results`, which are in order, if it belongs there.
#[inline]
pub(crate) fn let_in(results: &mut Vec<Candidate>, k: usize, candidate: Candidate) {
    if results.get(k - 1).is_none_or(|&last| candidate < last) {
        results.truncate(k - 1);
        results.insert(results.partition_point(|&result| result < candidate), candidate);
    }
}

/// Space for one search after another.
#[derive(Default)]
pub struct Scratch {
    /// The last search's results, nearest first.
    pub results: Vec<Candidate>,
    /// The state of a walk with a pool of a fixed size.
    pub(crate) walk: Walk,
    pub(crate) pool: Pool,
    pub(crate) hops: HopSpace,
    pub(crate) visited: Vec<Hop>,
    pub(crate) cells: ScanSpace,
    /// Near nodes that a hot tier came across, for the walk to start from.
    pub(crate) seeds: Vec<Candidate>,
    /// Nodes that the filter of the last search has refused, some more than once.
    pub(crate) refused: Vec<u32>,
    /// Whether the last search asked its filter about the nodes in their exact order, nearest first.
    pub has_asked_in_order: bool,
    /// What the searches in this space have done.
    pub work: Work,
    nearest: Nearest,
}

impl Scratch {
    /// What all searches in this space have done since the last call.
    pub fn take_work(&mut self) -> Work {
        std::mem::take(&mut self.work)
    }

    /// The results of the last walk, and then the next live nodes that it came across, up to `count` in all.
    pub(crate) fn results_and_next(&self, full: &FullIndex, count: usize) -> Vec<Candidate> {
        let mut results: Vec<u32> = self.results.iter().map(|result| result.node()).collect();
        results.sort_unstable();
        let is_next = |node: u32| !full.removed.contains(node) && results.binary_search(&node).is_err();
        let mut next: Vec<Candidate> =
            self.visited.iter().map(|hop| hop.found).filter(|it| is_next(it.node())).collect();
        next.sort_unstable();
        self.results.iter().copied().chain(next).take(count).collect()
    }
}

/// What a search is asked for.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// How many results, at least one.
    pub k: usize,
    /// The recall to aim at. At 1 the search is a scan.
    pub recall: f64,
    /// The size of the pool, if the recall is not to choose how deep to go.
    pub effort: Option<usize>,
    /// About what share of the nodes is eligible.
    pub share: f64,
    /// About how many of the nearest nodes each query excludes, on top of that.
    pub lost: usize,
    /// What a scan would cost for each vector, as a share of what it costs for one query alone.
    pub scan_cost: f64,
}

impl Request {
    /// A request for `k` of all nodes.
    pub fn new(k: usize, recall: f64) -> Self {
        Self { k, recall, effort: None, share: 1.0, lost: 0, scan_cost: 1.0 }
    }

    /// The same, with the share of true neighbours that it may miss halved so many `times`.
    #[inline]
    #[must_use]
    pub fn with_caution(self, times: u8) -> Self {
        let recall = if times == 0 { self.recall } else { 1.0 - (1.0 - self.recall) / 2_f64.powi(times.into()) };
        Self { recall, ..self }
    }
}

/// The way to a request's results.
#[derive(Clone, Copy)]
pub(crate) enum Method<'a> {
    /// A walk that judges for itself when it has found enough.
    Walk(walk::Course<'a>),
    /// A walk with a pool of the caller's size.
    Effort(Request, usize),
    Scan,
}

/// All vectors, their graph, and what a recall takes on it. A clone is a snapshot, and takes microseconds.
#[derive(Clone)]
pub struct FullIndex {
    /// The vectors.
    pub points: Points,
    /// Their graph; empty if they are few, or in a file.
    pub graph: Graph,
    /// How the graph's rows are packed, if they are.
    pub packing: Option<Packing>,
    /// In place of the graph, if the vectors are in a file.
    pub lists: Option<Lists>,
    /// Nodes that walks pass through but that are never results.
    pub removed: BitSet,
    /// When a search for each `k` and recall may stop.
    pub calibration: Calibration,
}

impl FullIndex {
    /// Leaves in the scratch the nearest `eligible` nodes that are not removed. `seeds` are nodes known to be near.
    pub fn search(
        &self,
        query: &[f32],
        request: &Request,
        seeds: &[Candidate],
        eligible: impl Fn(u32) -> bool,
        scratch: &mut Scratch,
    ) {
        if !self.try_walks(query, request, seeds, &eligible, scratch) {
            let nodes = (0..self.points.len() as u32).filter(|&node| !self.removed.contains(node) && eligible(node));
            self.scan(query, request.k, nodes, scratch);
        }
    }

    /// As [`Self::search`], but returns false once a scan would be cheaper than going on.
    #[inline]
    pub fn try_walks(
        &self,
        query: &[f32],
        request: &Request,
        seeds: &[Candidate],
        eligible: impl Fn(u32) -> bool,
        scratch: &mut Scratch,
    ) -> bool {
        self.follow(&self.method(request, &self.calibration, Depth::COLD), query, seeds, eligible, scratch)
    }

    /// How to search for `request`, at a `depth` of this stop `rule`. One method serves any number of queries.
    #[inline]
    pub(crate) fn method<'a>(&self, request: &Request, rule: &'a Calibration, depth: Depth) -> Method<'a> {
        match request.effort {
            Some(effort) => Method::Effort(*request, effort),
            None => self.course(request, rule, depth).map_or(Method::Scan, Method::Walk),
        }
    }

    /// Leaves the results in the scratch, unless a scan is the cheaper way to them.
    #[inline]
    pub(crate) fn follow(
        &self,
        method: &Method,
        query: &[f32],
        seeds: &[Candidate],
        eligible: impl Fn(u32) -> bool,
        scratch: &mut Scratch,
    ) -> bool {
        match method {
            Method::Walk(course) => self.walk(*course, query, seeds, eligible, scratch),
            Method::Effort(request, effort) => self.walk_with_effort((request, *effort), query, eligible, scratch),
            Method::Scan => false,
        }
    }

    /// Leaves in the scratch the `k` nearest of `nodes`.
    pub fn scan(&self, query: &[f32], k: usize, nodes: impl Iterator<Item = u32> + Clone, scratch: &mut Scratch) {
        let mut ahead = nodes.clone();
        ahead.by_ref().take(VECTORS_AHEAD).for_each(|node| self.points.prefetch(node));
        scratch.nearest.reset(k);
        for node in nodes {
            if let Some(later) = ahead.next() {
                self.points.prefetch(later);
            }
            scratch.nearest.offer(self.points.kernels(), self.points.score(query, node), node);
            scratch.work.scanned += 1;
        }
        scratch.results.clear();
        scratch.results.extend(scratch.nearest.sorted());
    }

    /// How many nodes a walk can reach: all, or none if they are so few that they have no graph.
    #[inline]
    pub fn walkable(&self) -> usize {
        if self.lists.is_some() { self.points.len() } else { self.graph.len() }
    }

    /// The nodes that are not removed.
    pub fn live_nodes(&self) -> Vec<u32> {
        let mut live = Vec::with_capacity(self.points.len().saturating_sub(self.removed.len()));
        live.extend((0..self.points.len() as u32).filter(|&node| !self.removed.contains(node)));
        live
    }

    /// The share of the nodes that are not removed.
    #[inline]
    pub fn live_share(&self) -> f64 {
        1.0 - self.removed.len() as f64 / self.points.len().max(1) as f64
    }

    /// The share of the nodes that came after the calibration.
    pub fn uncalibrated_share(&self) -> f64 {
        self.points.len().saturating_sub(self.calibration.known_nodes()) as f64 / self.points.len().max(1) as f64
    }

    /// Adds the sections of all but `removed`, which the ids imply.
    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        self.points.save(sections);
        self.graph.save(sections);
        if let Some(packing) = &self.packing {
            packing.save(sections);
        }
        self.lists.iter().for_each(|lists| lists.save(sections));
        self.calibration.save(sections);
    }

    /// Reads and checks what [`Self::save`] wrote.
    pub fn open(sections: &SectionReader, removed: BitSet) -> Result<Self, Damage> {
        let points = Points::open(sections)?;
        ensure(points.len() < Candidate::NODE_LIMIT as usize, "there are too many vectors")?;
        let mut graph = Graph::open_any(sections)?;
        let covers_points = graph.len() == points.len() && points.len() >= SCANNED_BELOW;
        ensure(graph.is_empty() || covers_points, "the graph and the vectors differ in length")?;
        let packing = Packing::open(sections, &points, &mut graph)?;
        ensure(packing.is_some() || graph.row_bytes() == 4 * graph.degree(), "the graph's codes are missing")?;
        let calibration = Calibration::open(sections, points.len())?;
        let lists = Lists::open(sections, &points)?;
        ensure(lists.is_none() || graph.is_empty(), "the vectors have both lists and a graph")?;
        Ok(Self { points, graph, packing, lists, removed, calibration })
    }
}
