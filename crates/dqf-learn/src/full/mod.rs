//! The search over all vectors: a walk as deep as the recall needs, or a scan where that is cheaper.

mod adaptive;
mod build;
mod edit;
mod pooled;
mod signs;

use dqf_base::{BitSet, Damage, SectionReader, SectionWriter, ensure};
use dqf_distance::{Candidate, Encoding, Nearest, Points};
use dqf_graph::{Graph, HopSpace, Packing, Pool, Walk};
use dqf_hot::cells::ScanSpace;

pub(crate) use adaptive::{Tracker, kept_for};

use crate::{Calibration, Work};

/// Fewer vectors than this get no graph: a scan is about as quick, and exact.
pub const SCANNED_BELOW: usize = 1000;
/// Vectors to have on their way from memory during a scan.
const VECTORS_AHEAD: usize = 8;

/// Space for one search after another.
#[derive(Default)]
pub struct Scratch {
    /// The last search's results, nearest first.
    pub results: Vec<Candidate>,
    /// The state of the walk.
    pub walk: Walk,
    pub(crate) hot: Pool,
    pub(crate) hops: HopSpace,
    /// The scores of the nodes that a walk has come to, and its filter refused.
    pub(crate) refused: Vec<f32>,
    pub(crate) cells: ScanSpace,
    /// Near nodes that a hot tier came across, for the walk to start from.
    pub(crate) seeds: Vec<Candidate>,
    pub(crate) work: Work,
    nearest: Nearest,
}

impl Scratch {
    /// What all searches in this space have done since the last call.
    pub fn take_work(&mut self) -> Work {
        std::mem::take(&mut self.work)
    }
}

/// What a search is asked for.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// How many results, at least one.
    pub k: usize,
    /// The recall to aim at. At 1 the search is a scan.
    pub recall: f64,
    /// The size of the pool, if the recall is not to choose it.
    pub pool: Option<usize>,
    /// About a factor on the work that the recall chooses.
    pub care: f64,
    /// About what share of the nodes is eligible.
    pub share: f64,
    /// What a scan would cost for each vector, as a share of what it costs for one query alone.
    pub scan_cost: f64,
}

impl Request {
    /// A request for `k` of all nodes.
    pub fn new(k: usize, recall: f64) -> Self {
        Self { k, recall, pool: None, care: 1.0, share: 1.0, scan_cost: 1.0 }
    }
}

/// The way to a request's results.
#[derive(Clone, Copy)]
pub(crate) enum Method {
    /// A walk that judges for itself when it has found enough.
    Adaptive(adaptive::Stop),
    /// A walk with a pool of a size that is fixed beforehand.
    Pooled(Request),
    Scan,
}

/// All vectors, their graph, and what a recall takes on it. A clone is a snapshot, and takes microseconds.
#[derive(Clone)]
pub struct FullIndex {
    /// The vectors.
    pub points: Points,
    /// Their graph; empty if they are few.
    pub graph: Graph,
    /// How the graph's rows are packed, if they are.
    pub packing: Option<Packing>,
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
        self.follow(&self.method(request), query, seeds, eligible, scratch)
    }

    /// How to search for `request`. One method serves any number of queries.
    #[inline]
    pub(crate) fn method(&self, request: &Request) -> Method {
        match self.calibration.rule() {
            Some(rule) if request.pool.is_none() => self.stop_for(rule, request).map_or(Method::Scan, Method::Adaptive),
            _ => Method::Pooled(*request),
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
            Method::Adaptive(stop) => self.walk_until(stop, query, seeds, eligible, scratch),
            Method::Pooled(request) => self.walk_with_pools(query, request, seeds, eligible, scratch),
            Method::Scan => false,
        }
    }

    /// The vectors that a scan for `request` would score, each weighed by its cost.
    #[inline]
    fn scanned_for(&self, request: &Request) -> f64 {
        // Without a filter the way is the same for a batch as for one query, and so are the results.
        let is_filtered = request.share <= 0.5 * self.live_share();
        request.share * self.points.len() as f64 * if is_filtered { request.scan_cost } else { 1.0 }
    }

    /// Whether a walk scores nodes from rounded copies of their vectors.
    #[inline]
    pub(crate) fn rounds_scores(&self) -> bool {
        self.packing.is_some() && self.points.encoding() == Encoding::Floats
    }

    /// Replaces scores from bytes by exact ones: the first `k`, and those after them whose order is in doubt.
    /// Returns how many that were, and leaves only the `k` nearest.
    pub(crate) fn rescore(&self, query: &[f32], k: usize, results: &mut Vec<Candidate>) -> usize {
        results[..k].iter().for_each(|result| self.points.prefetch(result.node()));
        let mut largest_error = 0.0_f32;
        let mut kth = f32::NEG_INFINITY;
        let mut done = 0;
        // The largest rounding error so far stands for those to come. After only a few it needs a wide margin.
        let margin = if k < 4 { 6.0 } else { 1.5 };
        for result in results.iter_mut() {
            if done >= k && result.score() - margin * largest_error > kth {
                break;
            }
            let exact = self.points.score(query, result.node());
            largest_error = largest_error.max((exact - result.score()).abs());
            kth = if done < k { kth.max(exact) } else { kth };
            *result = Candidate::new(exact, result.node());
            done += 1;
        }
        results.truncate(done);
        results.sort_unstable();
        results.truncate(k);
        done
    }

    /// Leaves in the scratch the `k` nearest of `nodes`.
    pub fn scan(&self, query: &[f32], k: usize, nodes: impl Iterator<Item = u32> + Clone, scratch: &mut Scratch) {
        let mut ahead = nodes.clone().skip(VECTORS_AHEAD);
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

    /// The nodes that are not removed.
    pub fn live_nodes(&self) -> Vec<u32> {
        (0..self.points.len() as u32).filter(|&node| !self.removed.contains(node)).collect()
    }

    /// The share of the nodes that are not removed.
    #[inline]
    pub fn live_share(&self) -> f64 {
        1.0 - self.removed.len() as f64 / self.points.len().max(1) as f64
    }

    /// Adds the sections of all but `removed`, which the ids imply.
    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        self.points.save(sections);
        self.graph.save(sections);
        if let Some(packing) = &self.packing {
            packing.save(sections);
        }
        sections.json("calibration", &self.calibration);
    }

    /// Reads and checks what [`Self::save`] wrote.
    pub fn open(sections: &SectionReader, removed: BitSet) -> Result<Self, Damage> {
        let points = Points::open(sections)?;
        ensure(points.len() < Candidate::NODE_LIMIT as usize, "there are too many vectors")?;
        let graph = Graph::open_any(sections)?;
        let covers_points = graph.len() == points.len() && points.len() >= SCANNED_BELOW;
        ensure(graph.is_empty() || covers_points, "the graph and the vectors differ in length")?;
        let packing = Packing::open(sections, &points, &graph)?;
        ensure(packing.is_some() || graph.row_bytes() == 4 * graph.degree(), "the graph's codes are missing")?;
        let calibration: Calibration = sections.json("calibration")?;
        calibration.check()?;
        Ok(Self { points, graph, packing, removed, calibration })
    }
}
