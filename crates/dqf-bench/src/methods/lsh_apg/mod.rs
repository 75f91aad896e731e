//! Our version of LSH-APG (Zhao and others, PVLDB 2023), on the same kernels and search loop as our graphs.
//!
//! Points join one after another, each linked both ways to its T nearest, with at most 2T edges a node. Hash tables
//! give a search its entry points, and projected distances spare it some true ones.

mod hashes;

use anyhow::Result;
use dqf_distance::{Candidate, Encoding, Metric, Points};
use dqf_graph::{ExactLayer, Exhaust, Graph, Layer, Walk};
use rayon::prelude::*;

use super::graph::{KeptGraph, answers};
use super::{Build, Measured};
use crate::curve::{Curve, K, pools};
use crate::lab::Lab;
use crate::machine::timed;
use hashes::{HASHES, Hashes, Projection, TABLES};

const NAME: &str = "LSH-APG (our version)";
/// T and the pool of the build's searches, as in the authors' program.
const LINKS: usize = 24;
const BUILD_POOL: usize = 80;
const DEGREE: usize = 2 * LINKS;

struct LshApg<'a> {
    points: &'a Points,
    hashes: Hashes,
    graph: Graph,
}

pub fn measure(lab: &Lab, until: Option<f64>) -> Result<Measured> {
    let (dataset, seed) = (lab.dataset, lab.options.seed);
    let points = Points::from_rows(&dataset.euclidean_base(), dataset.euclidean_dim(), Metric::L2, Encoding::Floats);
    let (kept, seconds) = lab.cache.get_or_make("lsh-apg", || {
        eprintln!("  building {NAME}");
        let (index, seconds) = timed(|| LshApg::build(&points, seed));
        Ok((KeptGraph::of(&index.graph), seconds))
    })?;
    let bytes = points.len() * (4 * (points.dim() + DEGREE) + TABLES * (4 * HASHES + 12));
    let build = Build { settings: format!("T {LINKS}, {TABLES} tables of {HASHES} hashes"), seconds, bytes };
    let Some(until) = until else { return Ok(Measured { build, curve: Curve::empty(NAME) }) };

    let mut index = LshApg { points: &points, hashes: Hashes::new(&points, seed), graph: kept.into_graph() };
    (0..points.len() as u32).for_each(|node| index.hashes.insert(node));
    let curve = Curve::sweep(NAME, (lab.workload()?, K), &pools(K), until, |queries, pool| {
        let search = |query: &[f32], walk: &mut Walk| index.search(query, pool, walk);
        Ok(answers(&points, &dataset.euclidean_queries(queries), K, |node| node, search))
    })?;
    Ok(Measured { build, curve })
}

impl<'a> LshApg<'a> {
    /// Points join in batches of a fiftieth of those before them, so that their searches can share the cores.
    fn build(points: &'a Points, seed: u64) -> Self {
        let mut index = Self { points, hashes: Hashes::new(points, seed), graph: Graph::new(points.len(), DEGREE) };
        let mut edges: Vec<Vec<Candidate>> = (0..points.len()).map(|_| Vec::with_capacity(DEGREE + 1)).collect();
        let mut joined = 0;
        while joined < points.len() as u32 {
            let batch = joined..(joined + 1 + joined / 50).min(points.len() as u32);
            joined = batch.end;
            let nearest = |(walk, position): &mut (Walk, Vec<f32>), node| -> Vec<Candidate> {
                points.position(node, position);
                index.search(position, BUILD_POOL, walk);
                walk.pool.items().iter().take(LINKS).copied().collect()
            };
            let scratch = || (Walk::default(), vec![0.0; points.width()]);
            let found: Vec<_> = batch.clone().into_par_iter().with_min_len(8).map_init(scratch, nearest).collect();
            for (node, found) in batch.zip(found) {
                for other in found {
                    index.link(node, other, &mut edges);
                    index.link(other.node(), Candidate::new(other.score(), node), &mut edges);
                }
                index.hashes.insert(node);
            }
        }
        index
    }

    /// Adds an edge; a node with too many loses its longest.
    fn link(&mut self, from: u32, to: Candidate, edges: &mut [Vec<Candidate>]) {
        let edges = &mut edges[from as usize];
        edges.insert(edges.partition_point(|&edge| edge < to), to);
        edges.truncate(DEGREE);
        self.graph.set_neighbours(from, edges.iter().map(|edge| edge.node()));
    }

    fn search(&self, query: &[f32], pool: usize, walk: &mut Walk) {
        let (exact, projection) =
            (ExactLayer::by_score(self.points, &self.graph, query), self.hashes.project(self.points, query));
        let mut layer = PrunedLayer { index: self, exact, projection };
        walk.reset(self.points.len(), pool);
        layer.exact.offer(&Vec::from_iter(self.hashes.entries(&projection)), walk);
        walk.run(&mut layer, &mut Exhaust);
    }
}

/// Scores only the neighbours whose projections are near enough to the query's.
struct PrunedLayer<'a> {
    index: &'a LshApg<'a>,
    exact: ExactLayer<'a, false>,
    projection: Projection,
}

impl Layer for PrunedLayer<'_> {
    fn expand(&mut self, node: u32, _: usize, walk: &mut Walk) {
        let (LshApg { hashes, graph, .. }, bound) = (self.index, walk.pool.bound());
        let neighbours = graph.neighbours(node);
        neighbours.iter().filter(|&&it| !walk.visited.contains(it)).for_each(|&it| hashes.prefetch(it));
        for &neighbour in neighbours {
            if !walk.visited.contains(neighbour) && !hashes.may_be_within(&self.projection, neighbour, bound) {
                walk.visited.insert(neighbour);
            }
        }
        self.exact.offer(neighbours, walk);
    }
}
