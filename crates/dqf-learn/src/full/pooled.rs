//! Walks with a pool of a fixed size: for a caller's own `effort`, and for files that have no stop rule yet.

use dqf_distance::Candidate;
use dqf_graph::{ExactLayer, Exhaust, Layer, PackedLayer};

use super::{FullIndex, Request, Scratch, kept_for};

/// What a place in the pool costs a walk, in vectors scanned: with packed codes, and without.
const PACKED_COST: f64 = 6.0;
const EXACT_COST: f64 = 14.0;
/// Under a filter that passes less than `LIGHT_FILTER`, the results are looked for this much further down than expected.
const FILTER_MARGIN: f64 = 1.15;
const LIGHT_FILTER: f64 = 0.8;

impl FullIndex {
    fn walk_cost(&self, pool: usize) -> f64 {
        pool as f64 * if self.packing.is_some() { PACKED_COST } else { EXACT_COST }
    }

    /// The rank among all nodes at which the last result of `request` is expected.
    fn last_rank(request: &Request) -> usize {
        let margin = if request.share < LIGHT_FILTER { FILTER_MARGIN } else { 1.0 };
        (margin * request.k as f64 / request.share.max(1e-9)).round() as usize
    }

    fn pool_for(&self, request: &Request, rank: usize) -> Option<usize> {
        let pool = match request.pool {
            Some(pool) => pool as f64 * rank as f64 / request.k as f64,
            None => self.calibration.pool(rank, request.recall)? as f64 * request.care,
        };
        Some((pool.round() as usize).max(rank).min(self.graph.len())).filter(|&pool| pool >= rank)
    }

    /// Walks, and then ever deeper while too few of the nodes found are eligible.
    /// Returns false once a scan would be cheaper than going on.
    #[inline]
    pub(super) fn walk_with_pools(
        &self,
        query: &[f32],
        request: &Request,
        seeds: &[Candidate],
        eligible: impl Fn(u32) -> bool,
        scratch: &mut Scratch,
    ) -> bool {
        let mut rank = Self::last_rank(request);
        let scan = self.scanned_for(request);
        let chosen_by_user = request.pool.is_some() && request.share > 0.5;
        let mut pool = self.pool_for(request, rank).filter(|&pool| chosen_by_user || self.walk_cost(pool) < scan);
        let mut budget = scan / 2.0;
        while let Some(size) = pool {
            // The pool was chosen for results down to this rank. A random filter moves the last one by up to two standard
            // deviations. If it lies further down, the query's own answers are gone, and the walk must be deeper.
            let chance = 2.0 * (rank as f64 * (1.0 / request.share - 1.0)).sqrt();
            let depth = self.walk(query, request.k, kept_for(rank), size, seeds, &eligible, scratch);
            if depth.is_some_and(|depth| depth as f64 <= rank as f64 + chance.max(0.0) + 1.0) {
                return true;
            }
            let growth = if request.share > 0.5 { 2 } else { 3 };
            rank *= growth;
            budget -= self.walk_cost(size);
            pool = self.pool_for(request, rank).filter(|&pool| self.walk_cost(pool) < budget);
        }
        false
    }

    /// One walk. Returns the rank of the `k`-th eligible node among its `keep` nearest, if they hold that many.
    #[inline]
    #[allow(clippy::too_many_arguments)]
    fn walk(
        &self,
        query: &[f32],
        k: usize,
        keep: usize,
        pool: usize,
        seeds: &[Candidate],
        eligible: impl Fn(u32) -> bool,
        scratch: &mut Scratch,
    ) -> Option<usize> {
        let Scratch { results, walk, .. } = scratch;
        walk.reset(self.graph.len(), pool);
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
        if self.rounds_scores() && results.len() >= k {
            self.rescore(query, k, results);
        }
        results.truncate(k);
        depth
    }
}
