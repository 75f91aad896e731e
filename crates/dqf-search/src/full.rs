//! The search over all vectors: a walk as deep as the recall needs, or a scan where that is cheaper.

use dqf_base::{BitSet, Damage, Interrupted, Monitor, SectionReader, SectionWriter, ensure};
use dqf_distance::{Candidate, Encoding, Nearest, Points};
use dqf_graph::{BuildSettings, ExactLayer, Exhaust, Graph, Layer, PackedLayer, Packing, Pool, Walk};

use crate::Calibration;

/// Fewer vectors than this get no graph: a scan is about as quick, and exact.
pub const SCANNED_BELOW: usize = 1000;
/// What a place in the pool costs a walk, in vectors scanned: with packed codes, and without.
const PACKED_COST: f64 = 6.0;
const EXACT_COST: f64 = 14.0;
/// Packed codes that need a larger pool than this for a usual search may be too coarse for the data.
const SUSPECT_POOL: usize = 300;

/// Space for one search after another.
#[derive(Default)]
pub struct Scratch {
    /// The last search's results, nearest first.
    pub results: Vec<Candidate>,
    /// The state of the walk.
    pub walk: Walk,
    pub(crate) hot: Pool,
    pub(crate) members_scored: usize,
    nearest: Nearest,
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
    /// A factor on the pool that the recall chooses.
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

/// All vectors, their graph, and what a recall takes on it.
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
    /// The pool for each `k` and recall.
    pub calibration: Calibration,
}

impl FullIndex {
    /// Builds and calibrates. With `settings.fill` the rows are packed, unless that turns out slower on these points.
    pub fn build(points: Points, settings: &BuildSettings, monitor: Monitor) -> Result<Self, Interrupted> {
        let graph = Graph::new(0, settings.degree);
        let mut full =
            Self { points, graph, packing: None, removed: BitSet::default(), calibration: Calibration::default() };
        if full.points.len() < SCANNED_BELOW {
            return Ok(full);
        }
        full.graph = dqf_graph::build(&full.points, settings, monitor)?;
        let probes = full.probes(settings.seed, monitor)?;
        let mut packed = None;
        if settings.fill {
            let (graph, packing) = Packing::pack(&full.points, &full.graph, settings.seed, monitor)?;
            let plain = std::mem::replace(&mut full.graph, graph);
            full.packing = Some(packing);
            full.calibration = Calibration::measure(&full, &probes, monitor)?;
            if full.calibration.pool(10, 0.99).is_some() && full.calibration.pool(10, 0.95) < Some(SUSPECT_POOL) {
                return Ok(full);
            }
            packed = Some((
                full.usual_cost(),
                std::mem::replace(&mut full.graph, plain),
                full.packing.take(),
                full.calibration,
            ));
            full.calibration = Calibration::default();
        }
        full.calibration = Calibration::measure(&full, &probes, monitor)?;
        if let Some((_, graph, packing, calibration)) = packed.filter(|(cost, ..)| *cost <= full.usual_cost()) {
            (full.graph, full.packing, full.calibration) = (graph, packing, calibration);
        }
        Ok(full)
    }

    /// Measures the calibration again, as is due once many vectors have come or gone.
    pub fn recalibrated(&self, seed: u64, monitor: Monitor) -> Result<Calibration, Interrupted> {
        Calibration::measure(self, &self.probes(seed, monitor)?, monitor)
    }

    fn walk_cost(&self, pool: usize) -> f64 {
        pool as f64 * if self.packing.is_some() { PACKED_COST } else { EXACT_COST }
    }

    fn usual_cost(&self) -> f64 {
        let cost =
            |recall| self.calibration.pool(10, recall).map_or(self.points.len() as f64, |pool| self.walk_cost(pool));
        cost(0.95) * cost(0.99)
    }

    /// How far down the unfiltered order the results of `request` should reach.
    fn reach(request: &Request) -> usize {
        let margin = if request.share < 0.8 { 1.15 } else { 1.0 };
        (margin * request.k as f64 / request.share.max(1e-9)).round() as usize
    }

    fn pool_for(&self, request: &Request, reach: usize) -> Option<usize> {
        let pool = match request.pool {
            Some(pool) => pool as f64 * reach as f64 / request.k as f64,
            None => self.calibration.pool(reach, request.recall)? as f64 * request.care,
        };
        Some((pool.round() as usize).max(reach).min(self.graph.len())).filter(|&pool| pool >= reach)
    }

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

    /// Walks, and then ever deeper while too few of the nodes found are eligible.
    /// Returns false once a scan would be cheaper than going on.
    #[inline]
    pub fn try_walks(
        &self,
        query: &[f32],
        request: &Request,
        seeds: &[Candidate],
        eligible: impl Fn(u32) -> bool,
        scratch: &mut Scratch,
    ) -> bool {
        let (mut reach, eligible_nodes) = (Self::reach(request), request.share * self.points.len() as f64);
        // Without a filter the way is the same for a batch as for one query, and so are the results.
        let scan = eligible_nodes * if request.share > 0.5 * self.live_share() { 1.0 } else { request.scan_cost };
        let chosen_by_user = request.pool.is_some() && request.share > 0.5;
        let mut pool = self.pool_for(request, reach).filter(|&pool| chosen_by_user || self.walk_cost(pool) < scan);
        let mut budget = scan / 2.0;
        while let Some(size) = pool {
            // Past its reach a walk's order is less sure. That evens out if it is chance that puts results there, but
            // not if the very answers to a query were removed.
            let (keep, chance) = (reach + reach / 3 + 2, 2.0 * (reach as f64 * (1.0 / request.share - 1.0)).sqrt());
            let depth = self.walk(query, request.k, keep, size, seeds, None, &eligible, scratch);
            if depth.is_some_and(|depth| depth as f64 <= reach as f64 + chance.max(0.0) + 1.0) {
                return true;
            }
            let growth = if request.share > 0.5 { 2 } else { 3 };
            (reach, budget) = (reach * growth, budget - self.walk_cost(size));
            pool = self.pool_for(request, reach).filter(|&pool| self.walk_cost(pool) < budget);
        }
        false
    }

    /// One walk, as if `left_out` were not in the graph. Tells how many of its `keep` nearest it takes to get
    /// `k` eligible ones, if they hold that many.
    #[inline]
    #[allow(clippy::too_many_arguments)]
    pub(crate) fn walk(
        &self,
        query: &[f32],
        k: usize,
        keep: usize,
        pool: usize,
        seeds: &[Candidate],
        left_out: Option<u32>,
        eligible: impl Fn(u32) -> bool,
        scratch: &mut Scratch,
    ) -> Option<usize> {
        let Scratch { results, walk, .. } = scratch;
        walk.reset(self.graph.len(), pool);
        if let Some(node) = left_out {
            walk.visited.insert(node);
        }
        let scored = if let Some(packing) = &self.packing {
            let mut layer = PackedLayer::start(&self.points, &self.graph, packing, query, keep, walk);
            walk.pool.merge(seeds);
            walk.run(&mut layer, &mut Exhaust);
            layer.scored(walk)
        } else {
            let mut layer = ExactLayer::by_score(&self.points, &self.graph, query);
            for seed in seeds {
                walk.visited.insert(seed.node());
            }
            walk.pool.merge(seeds);
            layer.offer(self.graph.entries(), walk);
            walk.run(&mut layer, &mut Exhaust);
            layer.scored(walk)
        };
        let mut depth = None;
        results.clear();
        for (place, found) in (1..).zip(scored.items().iter().take(keep)) {
            if !self.removed.contains(found.node()) && eligible(found.node()) {
                results.push(found.with_mark(false));
                depth = depth.or((results.len() == k).then_some(place));
            }
        }
        if self.packing.is_some() && self.points.encoding() == Encoding::Floats && results.len() >= k {
            self.rescore(query, k, results);
        }
        results.truncate(k);
        depth
    }

    /// Replaces scores from bytes by exact ones: the first `k`, and those after them whose order is in doubt.
    fn rescore(&self, query: &[f32], k: usize, results: &mut Vec<Candidate>) {
        results[..k].iter().for_each(|result| self.points.prefetch(result.node()));
        let (mut largest_error, mut kth, mut done) = (0.0_f32, f32::NEG_INFINITY, 0);
        // Few errors say little about the next.
        let margin = if k < 4 { 6.0 } else { 1.5 };
        for result in results.iter_mut() {
            if done >= k && result.score() - margin * largest_error > kth {
                break;
            }
            let exact = self.points.score(query, result.node());
            largest_error = largest_error.max((exact - result.score()).abs());
            kth = if done < k { kth.max(exact) } else { kth };
            (*result, done) = (Candidate::new(exact, result.node()), done + 1);
        }
        results.truncate(done);
        results.sort_unstable();
    }

    /// Leaves in the scratch the `k` nearest of `nodes`.
    pub fn scan(&self, query: &[f32], k: usize, nodes: impl Iterator<Item = u32> + Clone, scratch: &mut Scratch) {
        let mut ahead = nodes.clone().skip(8);
        scratch.nearest.reset(k);
        for node in nodes {
            if let Some(later) = ahead.next() {
                self.points.prefetch(later);
            }
            scratch.nearest.offer(self.points.kernels(), self.points.score(query, node), node);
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
        let graph = Graph::open(sections, if points.len() < SCANNED_BELOW { 0 } else { points.len() })?;
        let packing = Packing::open(sections, &points, &graph)?;
        ensure(packing.is_some() || graph.row_bytes() == 4 * graph.degree(), "the graph's codes are missing")?;
        let calibration: Calibration = sections.json("calibration")?;
        calibration.check()?;
        Ok(Self { points, graph, packing, removed, calibration })
    }
}
