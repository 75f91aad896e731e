//! Exact nearest neighbours, by scanning.

use dqf_base::{Buffer, Interrupted, Stage};
use rayon::prelude::*;

use crate::kernels::{TILE_QUERIES, TILE_ROWS};
use crate::{Candidate, Metric, Points};

/// Bytes of queries that one pass over the vectors serves: they should stay in the second-level cache.
const PASS_BYTES: usize = 384 << 10;
/// Bytes of vectors that meet each block of queries in turn.
const CHUNK_BYTES: usize = 64 << 10;

/// Keeps the `k` nearest of the candidates that it is offered.
#[derive(Default)]
pub struct Nearest {
    kept: Vec<Candidate>,
    k: usize,
    bound: f32,
}

impl Nearest {
    /// Starts again, to keep `k` candidates, at least 1.
    pub fn reset(&mut self, k: usize) {
        self.kept.clear();
        (self.k, self.bound) = (k.max(1), f32::INFINITY);
    }

    /// Considers one candidate.
    #[inline]
    pub fn offer(&mut self, score: f32, node: u32) {
        if score > self.bound {
            return;
        }
        self.kept.push(Candidate::new(score, node));
        if self.kept.len() >= 2 * self.k + 8 {
            self.bound = self.kept.select_nth_unstable(self.k - 1).1.score();
            self.kept.truncate(self.k);
        }
    }

    /// The nearest, in order.
    pub fn sorted(&mut self) -> &[Candidate] {
        self.kept.sort_unstable();
        self.kept.truncate(self.k);
        &self.kept
    }
}

/// For each prepared query, the `k` nearest of `nodes`, in order. `stage` advances by one for each query.
pub fn exact_nearest(
    points: &Points,
    nodes: &[u32],
    queries: &[f32],
    k: usize,
    stage: &Stage,
) -> Result<Vec<Vec<Candidate>>, Interrupted> {
    let width = points.width();
    let fair_share = (queries.len() / width).div_ceil(rayon::current_num_threads());
    let in_pass = (PASS_BYTES / (4 * width)).min(fair_share).max(1).next_multiple_of(TILE_QUERIES);
    let passes = queries.par_chunks(in_pass * width).map(|queries| {
        let found = scan_together(points, nodes, queries, k, stage)?;
        stage.advance(found.len()).map(|()| found)
    });
    Ok(passes.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect())
}

/// As [`exact_nearest`], in one pass on this thread. `stage` does not advance, but can stop it.
pub fn scan_together(
    points: &Points,
    nodes: &[u32],
    queries: &[f32],
    k: usize,
    stage: &Stage,
) -> Result<Vec<Vec<Candidate>>, Interrupted> {
    let (width, kernels, dot) = (points.width(), points.kernels(), points.metric() == Metric::Ip);
    let count = queries.len() / width;
    let mut transposed = Buffer::<f32>::zeroed(count.next_multiple_of(TILE_QUERIES) * width);
    for (index, &value) in queries.iter().enumerate() {
        let (query, dimension) = (index / width, index % width);
        transposed[(query / TILE_QUERIES * width + dimension) * TILE_QUERIES + query % TILE_QUERIES] = value;
    }
    let mut nearest: Vec<Nearest> = (0..count).map(|_| Nearest::default()).collect();
    // The tiles add in another order than `score` does, so a few spares are kept for the near ties.
    nearest.iter_mut().for_each(|nearest| nearest.reset(k.min(nodes.len()) + 4));
    let mut bounds = vec![[f32::INFINITY; TILE_QUERIES]; count.div_ceil(TILE_QUERIES)];
    bounds.as_flattened_mut()[count..].fill(f32::NEG_INFINITY);

    let in_chunk = (CHUNK_BYTES / (4 * width)).max(1).next_multiple_of(TILE_ROWS);
    let (mut rows, mut tile) = (Buffer::<f32>::zeroed(in_chunk * width), [[0.0; TILE_QUERIES]; TILE_ROWS]);
    for (index, chunk) in nodes.chunks(in_chunk).enumerate() {
        if index % 256 == 0 {
            stage.advance(0)?;
        }
        for (&node, row) in chunk.iter().zip(rows.chunks_mut(width)) {
            points.scaled(node, row);
        }
        let blocks = transposed.chunks(TILE_QUERIES * width).zip(nearest.chunks_mut(TILE_QUERIES)).zip(&mut bounds);
        for ((block, nearest), bounds) in blocks {
            for (tile_nodes, rows) in chunk.chunks(TILE_ROWS).zip(rows.chunks(TILE_ROWS * width)) {
                kernels.score_tile(block, rows, dot, &mut tile);
                for (&node, scores) in tile_nodes.iter().zip(&tile) {
                    if scores.iter().zip(bounds.iter()).fold(true, |beyond, (score, bound)| beyond & (score > bound)) {
                        continue;
                    }
                    for ((nearest, &score), bound) in nearest.iter_mut().zip(scores).zip(bounds.iter_mut()) {
                        nearest.offer(score, node);
                        *bound = nearest.bound;
                    }
                }
            }
        }
    }
    let rescore = |(nearest, query): (&mut Nearest, &[f32])| {
        let nodes = nearest.sorted().iter().map(|found| found.node());
        let mut found: Vec<_> = nodes.map(|node| Candidate::new(points.score(query, node), node)).collect();
        found.sort_unstable();
        found.truncate(k);
        found
    };
    Ok(nearest.iter_mut().zip(queries.chunks(width)).map(rescore).collect())
}
