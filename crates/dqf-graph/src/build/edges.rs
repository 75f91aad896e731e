//! Each node's edges: its pruned candidates, the reverse of other nodes' edges, and fillers.

use dqf_base::{Interrupted, Monitor};
use dqf_distance::{Candidate, Points};
use rayon::prelude::*;

use super::BuildSettings;
use crate::graph::fill;
use crate::{ExactLayer, Graph, Pool, Pruner, Rule, Walk};

pub(crate) const NODES_IN_TASK: usize = 256;
/// The pool of the search that finds NSG's and Vamana's candidates.
const SEARCH_POOL: usize = 64;
/// NSSG's candidates are the nearest of the neighbours of this many neighbours.
const FIRST_HOPS: usize = 12;
const TWO_HOP_POOL: usize = 128;
/// Vectors to have on their way from memory while one is measured.
const VECTORS_AHEAD: usize = 6;

/// Where candidates come from, beside a node's nearest neighbours.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    Nowhere,
    TwoHops,
    Search(&'a Graph),
}

#[derive(Default)]
struct Scratch {
    walk: Walk,
    pruner: Pruner,
    position: Vec<f32>,
    nodes: Vec<u32>,
    pool: Vec<Candidate>,
}

/// Ever looser limits, for filling a row.
pub(crate) fn looser_limits(rule: Rule) -> &'static [f32] {
    match rule {
        Rule::Angle => &[0.5, 0.56, 0.63, 0.72, 0.85, 1.0],
        Rule::Ratio => &[1.1, 1.2, 1.35, 1.6, 2.5, f32::MAX],
    }
}

pub(super) fn select(
    points: &Points,
    nearest: &Graph,
    source: Source,
    settings: &BuildSettings,
    monitor: Monitor,
) -> Result<Graph, Interrupted> {
    let len = points.len();
    let degree = settings.degree;
    let (rule, limit) = settings.kind.rule();

    // A forward row starts with the edges that the rule itself keeps; `strict` counts them.
    let mut forward = Graph::new(len, degree);
    let mut strict = vec![0_u16; len];
    let stage = monitor.stage("pruning edges", len);
    let tasks = forward.rows_mut().par_chunks_mut(NODES_IN_TASK * degree).zip(strict.par_chunks_mut(NODES_IN_TASK));
    tasks.enumerate().try_for_each_init(Scratch::default, |scratch, (task, (rows, strict))| {
        for ((node, slots), strict) in ((task * NODES_IN_TASK) as u32..).zip(rows.chunks_mut(degree)).zip(&mut *strict)
        {
            scratch.gather_candidates(points, nearest, source, node);
            let Scratch { pruner, pool, .. } = scratch;
            settings.sort(pool);
            pruner.start(points, pool, 0);
            pruner.sweep(points, pool, rule, limit, degree);
            *strict = pruner.kept().len() as u16;
            if settings.fill {
                looser_limits(rule).iter().for_each(|&limit| pruner.sweep(points, pool, rule, limit, degree));
            }
            fill(slots, pruner.kept().iter().map(|kept| kept.node()));
        }
        stage.advance(strict.len())
    })?;

    let split = |node: u32| forward.neighbours(node).split_at(usize::from(strict[node as usize]));
    let sources = Sources::new(len, |node| split(node).0);
    let mut graph = Graph::new(len, degree);
    graph.set_entries(nearest.entries().to_vec());
    let stage = monitor.stage("adding reverse edges", len);
    let tasks = graph.rows_mut().par_chunks_mut(NODES_IN_TASK * degree).enumerate();
    tasks.try_for_each_init(Scratch::default, |scratch, (task, rows)| {
        for (node, slots) in ((task * NODES_IN_TASK) as u32..).zip(rows.chunks_mut(degree)) {
            let (own, fillers) = split(node);
            scratch.nodes.clear();
            scratch.nodes.extend(own.iter().chain(sources.of(node).iter().filter(|source| !own.contains(source))));
            if scratch.nodes.len() > degree {
                scratch.prune_nodes(points, node, settings, limit);
            }
            let nodes = &scratch.nodes;
            fill(slots, nodes.iter().chain(fillers.iter().filter(|filler| !nodes.contains(filler))).copied());
        }
        stage.advance(rows.len() / degree)
    })?;
    Ok(graph)
}

impl Scratch {
    fn locate(&mut self, points: &Points, node: u32) {
        self.position.resize(points.width(), 0.0);
        points.position(node, &mut self.position);
    }

    /// Leaves the candidates of `node` in `pool`.
    fn gather_candidates(&mut self, points: &Points, nearest: &Graph, source: Source, node: u32) {
        self.locate(points, node);
        let Self { walk, position, nodes, pool, .. } = self;
        pool.clear();
        nodes.clear();
        nodes.extend(nearest.neighbours(node));
        walk.reset(points.len(), SEARCH_POOL);
        walk.visited.insert(node);
        match source {
            Source::Nowhere => {}
            Source::TwoHops => {
                let nearest_few = nearest.neighbours(node).iter().take(FIRST_HOPS);
                nearest_few.for_each(|&neighbour| nodes.extend(nearest.neighbours(neighbour)));
            }
            Source::Search(graph) => {
                let mut layer = ExactLayer::by_position(points, graph, position);
                layer.offer(graph.entries(), walk);
                walk.run(&mut layer, &mut |next: Candidate, _: usize, _: &Pool, _: &Walk| {
                    nodes.push(next.node());
                    false
                });
                nodes.extend(graph.neighbours(node));
                walk.visited.reset(points.len());
                walk.visited.insert(node);
            }
        }
        walk.visited.insert_all(nodes, &mut walk.fresh);
        measure(points, position, &walk.fresh, pool);
        if matches!(source, Source::TwoHops) && pool.len() > TWO_HOP_POOL {
            pool.select_nth_unstable(TWO_HOP_POOL);
            pool.truncate(TWO_HOP_POOL);
        }
    }

    /// Cuts `nodes` down to the edges that `node` keeps of them.
    fn prune_nodes(&mut self, points: &Points, node: u32, settings: &BuildSettings, limit: f32) {
        self.locate(points, node);
        let Self { pruner, position, nodes, pool, .. } = self;
        let (rule, _) = settings.kind.rule();
        measure(points, position, nodes, pool);
        settings.sort(pool);
        pruner.start(points, pool, 0);
        pruner.sweep(points, pool, rule, limit, settings.degree);
        if settings.fill {
            looser_limits(rule).iter().for_each(|&limit| pruner.sweep(points, pool, rule, limit, settings.degree));
        }
        nodes.clear();
        nodes.extend(pruner.kept().iter().map(|kept| kept.node()));
    }
}

/// Replaces `pool` with `nodes` and their distances from `position`.
pub(crate) fn measure(points: &Points, position: &[f32], nodes: &[u32], pool: &mut Vec<Candidate>) {
    pool.clear();
    for (index, &node) in nodes.iter().enumerate() {
        if let Some(&later) = nodes.get(index + VECTORS_AHEAD) {
            points.prefetch(later);
        }
        pool.push(Candidate::new(points.distance(position, node), node));
    }
}

/// For each node, the nodes that have an edge to it.
pub(super) struct Sources {
    starts: Vec<usize>,
    nodes: Vec<u32>,
}

impl Sources {
    pub fn new<'a>(len: usize, targets: impl Fn(u32) -> &'a [u32]) -> Self {
        let mut starts = vec![0; len + 1];
        (0..len as u32).flat_map(&targets).for_each(|&target| starts[target as usize] += 1);
        for node in 1..=len {
            starts[node] += starts[node - 1];
        }
        let mut nodes = vec![0; starts[len]];
        for source in 0..len as u32 {
            for &target in targets(source) {
                starts[target as usize] -= 1;
                nodes[starts[target as usize]] = source;
            }
        }
        Self { starts, nodes }
    }

    pub fn of(&self, node: u32) -> &[u32] {
        &self.nodes[self.starts[node as usize]..self.starts[node as usize + 1]]
    }
}
