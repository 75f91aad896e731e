//! A second round of edges, chosen from the nodes that a search of a draft graph visits.
//!
//! Neighbours of neighbours all lie close by. A search also passes the nodes on the way there and round about, and edges
//! to those are what a query from outside the data needs.

use dqf_base::{Interrupted, Monitor};
use dqf_distance::{Candidate, Metric, Points};
use rayon::prelude::*;

use super::BuildSettings;
use super::edges::{NODES_IN_TASK, Sources, measure};
use crate::graph::{fill, filled};
use crate::{BestFirst, ExactLayer, Graph, HopSpace, Packing, Pool, Pruner, Rule, Walk};

/// Hops of a search over packed codes. Fewer make a quicker build, and a graph that serves far queries worse.
const PACKED_HOPS: usize = 112;
/// The pool of a search that scores every neighbour, whose hops cost several times more.
const EXACT_POOL: usize = 40;
/// The same for rows that are not filled, which take fewer edges from it.
const SPARSE_EXACT_POOL: usize = 28;
/// Limits of the MRNG rule. A row that is to be full goes through them in turn; any other uses one in the middle.
pub(crate) const FILLING_LIMITS: [f32; 7] = [1.0, 1.08, 1.18, 1.35, 1.6, 2.5, f32::MAX];
const SPARSE_LIMIT: [f32; 1] = [1.15];
/// A node with many edges to it is easily found, so it counts as further away by this power of their number.
const HUB_PENALTY: f32 = 0.1;
/// No more reverse edges than this compete for one row.
const MOST_COMPETING: usize = 256;

/// For each node, the factor on its distance when edges compete for a row.
pub(crate) struct HubPenalties(Vec<f32>);

impl HubPenalties {
    pub fn new(sources: &Sources, nodes: usize) -> Self {
        let penalty = |node: u32| (sources.of(node).len() as f32 + 3.0).powf(HUB_PENALTY);
        Self((0..nodes as u32).map(penalty).collect())
    }

    /// Leaves in `pool` those that compete, in order of preference.
    pub fn order(&self, pool: &mut Vec<Candidate>) {
        pool.sort_unstable_by_key(|it| Candidate::new(it.score() * self.0[it.node() as usize], it.node()));
        pool.truncate(MOST_COMPETING);
    }
}

#[derive(Default)]
struct Scratch {
    hops: HopSpace,
    walk: Walk,
    pruner: Pruner,
    position: Vec<f32>,
    nodes: Vec<u32>,
    pool: Vec<Candidate>,
}

/// Writes the new edges over those of `nearest`, so that no third graph has to be held.
pub(super) fn refine(
    points: &Points,
    nearest: Graph,
    draft: Graph,
    settings: &BuildSettings,
    monitor: Monitor,
) -> Result<Graph, Interrupted> {
    // Codes estimate scores, and under inner product those are not the distances that edges are chosen by.
    let (draft, packing) = if settings.fill && points.metric() != Metric::Ip {
        Packing::pack(points, &draft, settings.seed, monitor).map(|(packed, packing)| (packed, Some(packing)))?
    } else {
        (draft, None)
    };
    let exact_pool = if settings.fill { EXACT_POOL } else { SPARSE_EXACT_POOL };
    let wide_enough = nearest.degree().max(settings.degree);
    let mut graph = nearest.with_degree(wide_enough);
    choose_rows(points, &mut graph, settings, monitor, "searching for edges", |node, scratch| {
        scratch.search(points, &draft, packing.as_ref(), exact_pool, node);
        scratch.measure(points, node);
        settings.sort(&mut scratch.pool);
    })?;
    drop(draft);
    let mut graph = graph.with_degree(settings.degree);

    let sources = Sources::new(points.len(), 0..points.len(), |node| graph.neighbours(node));
    let penalties = HubPenalties::new(&sources, points.len());
    choose_rows(points, &mut graph, settings, monitor, "adding reverse edges", |node, scratch| {
        scratch.nodes.extend(sources.of(node));
        scratch.measure(points, node);
        penalties.order(&mut scratch.pool);
    })?;
    Ok(graph)
}

/// Replaces each row by the edges that are pruned from the pool that `gather` leaves in the scratch, in order of
/// preference. `gather` finds the row's present neighbours in the scratch's nodes.
fn choose_rows(
    points: &Points,
    graph: &mut Graph,
    settings: &BuildSettings,
    monitor: Monitor,
    name: &'static str,
    gather: impl Fn(u32, &mut Scratch) + Sync,
) -> Result<(), Interrupted> {
    let degree = settings.degree;
    let stride = graph.stride();
    let limits: &[f32] = if settings.fill { &FILLING_LIMITS } else { &SPARSE_LIMIT };
    let stage = monitor.stage(name, points.len());
    let tasks = graph.rows_mut().par_chunks_mut(NODES_IN_TASK * stride).enumerate();
    tasks.try_for_each_init(Scratch::default, |scratch, (task, rows)| {
        for (node, slots) in ((task * NODES_IN_TASK) as u32..).zip(rows.chunks_mut(stride)) {
            scratch.nodes.clear();
            scratch.nodes.extend(filled(slots));
            scratch.position.resize(points.width(), 0.0);
            points.position(node, &mut scratch.position);
            gather(node, scratch);
            let Scratch { pruner, pool, .. } = scratch;
            pruner.start(points, pool, 0);
            limits.iter().for_each(|&limit| pruner.sweep(points, pool, Rule::Ratio, limit, degree));
            fill(slots, pruner.kept().iter().map(|kept| kept.node()));
        }
        stage.advance(rows.len() / stride)
    })
}

impl Scratch {
    /// Adds to `nodes` those that a search for the position visits.
    fn search(&mut self, points: &Points, draft: &Graph, packing: Option<&Packing>, exact_pool: usize, node: u32) {
        let Self { hops, walk, position, nodes, .. } = self;
        if packing.is_some() {
            let search = BestFirst::new(points, draft, packing, position, PACKED_HOPS, hops);
            nodes.extend(search.take(PACKED_HOPS).map(|hop| hop.found.node()));
            return;
        }
        let mut layer = ExactLayer::by_position(points, draft, position);
        walk.reset(points.len(), exact_pool);
        layer.offer(draft.entries(), walk);
        walk.run(&mut layer, &mut |next: Candidate, _: usize, _: &Pool, _: &Walk| {
            nodes.push(next.node());
            false
        });
        nodes.extend(draft.neighbours(node));
    }

    /// Leaves in `pool` each of `nodes` but `node` itself, once, with its distance.
    fn measure(&mut self, points: &Points, node: u32) {
        let Self { walk, position, nodes, pool, .. } = self;
        walk.visited.reset(points.len());
        walk.visited.insert(node);
        walk.visited.insert_all(nodes, &mut walk.fresh);
        measure(points, position, &walk.fresh, pool);
    }
}
