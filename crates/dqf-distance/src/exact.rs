//! Exact nearest neighbours, by scanning.

use dqf_base::{Buffer, Interrupted, Stage};
use rayon::prelude::*;

use crate::kernels::{TILE_QUERIES, TILE_ROWS, Tile};
use crate::screen::screened_scan;
use crate::{Candidate, Metric, Nearest, Points};

/// Bytes of queries that one pass over the vectors serves: they should stay in the second-level cache.
const PASS_BYTES: usize = 384 << 10;
/// Queries that are screened in one pass. Each pass rounds every vector again.
const SCREENED_AT_ONCE: usize = 2048;
/// Bytes of vectors that meet each block of queries in turn.
const CHUNK_BYTES: usize = 64 << 10;
/// A filter leaves vectors far apart, which the processor cannot foresee.
const ROWS_AHEAD: usize = 8;
/// Tiles add in another order than `score` does, so this many more than `k` are kept for the near ties.
const SPARE_RESULTS: usize = 4;
/// A scan looks whether it is to stop once in this many chunks, which is 16 MB of vectors.
const CHUNKS_PER_CHECK: usize = 256;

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
    let in_pass = (PASS_BYTES / (4 * width)).max(1).next_multiple_of(TILE_QUERIES);
    let scan = |queries: &[f32]| {
        if let Some(found) = screened_scan(points, nodes, queries, k, stage)? {
            return stage.advance(found.len()).map(|()| found);
        }
        let mut found = Vec::new();
        for queries in queries.chunks(in_pass * width) {
            found.extend(scan_together(points, nodes, queries, k, stage)?);
            stage.advance(queries.len() / width)?;
        }
        Ok(found)
    };
    let shares = queries.par_chunks(fair_share.clamp(TILE_QUERIES, SCREENED_AT_ONCE) * width).map(scan);
    Ok(shares.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect())
}

/// As [`exact_nearest`], in one pass on this thread. `stage` does not advance, but can stop it.
pub fn scan_together(
    points: &Points,
    nodes: &[u32],
    queries: &[f32],
    k: usize,
    stage: &Stage,
) -> Result<Vec<Vec<Candidate>>, Interrupted> {
    let dim = points.dim();
    let width = points.width();
    let kernels = points.kernels();
    let dot = points.metric() == Metric::Ip;
    let count = queries.len() / width;
    let mut transposed = Buffer::<f32>::zeroed(count.next_multiple_of(TILE_QUERIES) * dim);
    for (index, query) in queries.chunks(width).enumerate() {
        let block = &mut transposed[index / TILE_QUERIES * TILE_QUERIES * dim..][..TILE_QUERIES * dim];
        block.chunks_exact_mut(TILE_QUERIES).zip(query).for_each(|(line, &value)| line[index % TILE_QUERIES] = value);
    }
    let mut nearest: Vec<Nearest> = (0..count).map(|_| Nearest::default()).collect();
    nearest.iter_mut().for_each(|nearest| nearest.reset(k.min(nodes.len()) + SPARE_RESULTS));
    let mut bounds = vec![[f32::INFINITY; TILE_QUERIES]; count.div_ceil(TILE_QUERIES)];

    let in_chunk = (CHUNK_BYTES / (4 * width)).max(1).next_multiple_of(TILE_ROWS);
    let mut rows = Buffer::<f32>::zeroed(in_chunk * width);
    let mut tile = Tile::default();
    for (index, chunk) in nodes.chunks(in_chunk).enumerate() {
        if index % CHUNKS_PER_CHECK == 0 {
            stage.advance(0)?;
        }
        let mut ahead = nodes[index * in_chunk..].iter().skip(ROWS_AHEAD);
        for (&node, row) in chunk.iter().zip(rows.chunks_mut(width)) {
            if let Some(&later) = ahead.next() {
                points.prefetch(later);
            }
            points.scaled(node, row);
        }
        let blocks = transposed.chunks(TILE_QUERIES * dim).zip(nearest.chunks_mut(TILE_QUERIES)).zip(&mut bounds);
        for ((block, nearest), bounds) in blocks {
            let real_queries = u32::MAX >> (TILE_QUERIES - nearest.len());
            for (tile_nodes, rows) in chunk.chunks(TILE_ROWS).zip(rows.chunks(TILE_ROWS * width)) {
                kernels.score_tile(block, rows, dot, bounds, &mut tile);
                for ((&node, scores), within) in tile_nodes.iter().zip(&tile.scores).zip(tile.within) {
                    let mut within = within & real_queries;
                    while within != 0 {
                        let query = within.trailing_zeros() as usize;
                        nearest[query].offer(kernels, scores[query], node);
                        bounds[query] = nearest[query].bound();
                        within &= within - 1;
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
