//! Each node's edges: its pruned candidates, the reverse of other nodes' edges, and fillers.

use std::ops::Range;

use dqf_base::{Buffer, Interrupted, Monitor};
use dqf_distance::{Candidate, Points};
use rayon::prelude::*;

use super::BuildSettings;
use crate::graph::{fill, filled};
use crate::{ExactLayer, Graph, Pool, Pruner, Rule, Walk};

pub(crate) const NODES_IN_TASK: usize = 256;
/// The pool of the search that finds NSG's and Vamana's candidates.
const SEARCH_POOL: usize = 64;
/// NSSG's candidates are the nearest of the neighbours of this many neighbours.
const FIRST_HOPS: usize = 12;
const TWO_HOP_POOL: usize = 128;
/// Vectors to have on their way from memory while one is measured.
const VECTORS_AHEAD: usize = 6;
/// A draft that is not filled takes its reverse edges in this many parts, so that they need little memory.
const REVERSE_PARTS: usize = 4;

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

    let mut graph = forward;
    graph.set_entries(nearest.entries().to_vec());
    let stage = monitor.stage("adding reverse edges", len);
    let parts = if matches!(source, Source::Nowhere) && !settings.fill { REVERSE_PARTS } else { 1 };
    // A row that was pruned again, in an earlier part, may have become shorter.
    let strict_in = |node: u32, neighbours: &[u32]| usize::from(strict[node as usize]).min(neighbours.len());
    for part in 0..parts {
        let targets = part * len / parts..(part + 1) * len / parts;
        let sources = Sources::new(len, targets.clone(), |node| {
            let neighbours = graph.neighbours(node);
            &neighbours[..strict_in(node, neighbours)]
        });
        let rows = &mut graph.rows_mut()[targets.start * degree..targets.end * degree];
        let tasks = rows.par_chunks_mut(NODES_IN_TASK * degree).enumerate();
        tasks.try_for_each_init(Scratch::default, |scratch, (task, rows)| {
            for (node, slots) in ((targets.start + task * NODES_IN_TASK) as u32..).zip(rows.chunks_mut(degree)) {
                let (own, fillers) = filled(slots).split_at(strict_in(node, filled(slots)));
                scratch.nodes.clear();
                scratch.nodes.extend(own.iter().chain(sources.of(node).iter().filter(|source| !own.contains(source))));
                if scratch.nodes.len() > degree {
                    scratch.prune_nodes(points, node, settings, limit);
                }
                for &filler in fillers {
                    if !scratch.nodes.contains(&filler) {
                        scratch.nodes.push(filler);
                    }
                }
                fill(slots, scratch.nodes.iter().copied());
            }
            stage.advance(rows.len() / degree)
        })?;
    }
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

/// For each of a range of nodes, the nodes that have an edge to it.
pub(crate) struct Sources {
    first: usize,
    // Buffers, since the heap might not give their memory back.
    starts: Buffer<usize>,
    nodes: Buffer<u32>,
}

impl Sources {
    /// The sources of `targets` among `len` nodes.
    pub fn new<'a>(len: usize, targets: Range<usize>, neighbours: impl Fn(u32) -> &'a [u32]) -> Self {
        let places = |source: u32| {
            let among_targets = neighbours(source).iter().filter(|&&target| targets.contains(&(target as usize)));
            among_targets.map(|&target| target as usize - targets.start)
        };
        let mut starts = Buffer::<usize>::zeroed(targets.len() + 1);
        (0..len as u32).flat_map(places).for_each(|place| starts[place] += 1);
        for place in 1..=targets.len() {
            starts[place] += starts[place - 1];
        }
        let mut nodes = Buffer::zeroed(starts[targets.len()]);
        for source in 0..len as u32 {
            for place in places(source) {
                starts[place] -= 1;
                nodes[starts[place]] = source;
            }
        }
        Self { first: targets.start, starts, nodes }
    }

    pub fn of(&self, node: u32) -> &[u32] {
        let place = node as usize - self.first;
        &self.nodes[self.starts[place]..self.starts[place + 1]]
    }
}
