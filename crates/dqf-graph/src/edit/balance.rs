//! Choosing every node's edges again, from those that it has and those that lead to it.
//!
//! Insertion and repair each look at one row. Over many writes they leave ever more long edges, and some nodes that few
//! edges lead to. This is the last step of a build, which mends both without a search.

use dqf_base::{BitSet, Interrupted, Monitor};
use dqf_distance::{Candidate, Points};
use rayon::prelude::*;

use super::Editor;
use super::scratch::{Scratch, with_scratch};
use crate::build::edges::{NODES_IN_TASK, Sources, measure};
use crate::build::{FILLING_LIMITS, HubPenalties, SLOTS_PER_SHORTCUT};
use crate::graph::{fill, filled};
use crate::packed::Coding;
use crate::{BuildSettings, Graph, NO_NODE, Packing, Rule};

/// An edge whose squared length is this many times that of its row's median one is a shortcut, which pruning would lose.
const SHORTCUT_LENGTH: f32 = 4.0;

/// Balances a `graph` that has no removed nodes, and whose rows are to be full.
pub fn balance(
    points: &Points,
    graph: &mut Graph,
    packing: Option<&Packing>,
    settings: &BuildSettings,
    monitor: Monitor,
) -> Result<(), Interrupted> {
    let degree = graph.degree();
    let stride = graph.stride();
    let sources = Sources::new(graph.len(), 0..graph.len(), |node| graph.neighbours(node));
    let penalties = HubPenalties::new(&sources, graph.len());
    let stage = monitor.stage("balancing the graph", graph.len());
    graph.rows_mut().par_chunks_mut(NODES_IN_TASK * stride).enumerate().try_for_each(|(task, rows)| {
        for (node, row) in ((task * NODES_IN_TASK) as u32..).zip(rows.chunks_mut(stride)) {
            with_scratch(|scratch| {
                let before = row[..degree].to_vec();
                let edges = choose(points, node, filled(&before), sources.of(node), &penalties, degree, scratch);
                set_edges(&mut row[..degree], &edges);
                if let Some(packing) = packing {
                    packing.code_row(points, node, Coding::Changed(&before), row, degree, &mut scratch.codes);
                }
            });
        }
        stage.advance(rows.len() / stride)
    })?;
    let patch = Editor::new(points, graph, packing, &BitSet::default(), settings).plan_reconnection(monitor)?;
    patch.apply(graph);
    Ok(())
}

fn choose(
    points: &Points,
    node: u32,
    own: &[u32],
    sources: &[u32],
    penalties: &HubPenalties,
    degree: usize,
    scratch: &mut Scratch,
) -> Vec<u32> {
    let Scratch { pruner, position, nodes, pool, gaps: reverse, .. } = scratch;
    position.resize(points.width(), 0.0);
    points.position(node, position);
    measure(points, position, own, pool);
    let mut edges = take_shortcuts(pool, degree / SLOTS_PER_SHORTCUT);

    nodes.clear();
    nodes.extend(sources.iter().filter(|source| !own.contains(source)));
    measure(points, position, nodes, reverse);
    pool.extend_from_slice(reverse);
    penalties.order(pool);
    pruner.start(points, pool, 0);
    FILLING_LIMITS.iter().for_each(|&limit| pruner.sweep(points, pool, Rule::Ratio, limit, degree - edges.len()));
    edges.extend(pruner.kept().iter().map(|kept| kept.node()));
    edges
}

/// Takes up to `most` shortcuts out of a row's `edges`.
pub(super) fn take_shortcuts(edges: &mut Vec<Candidate>, most: usize) -> Vec<u32> {
    edges.sort_unstable();
    let Some(median) = edges.get(edges.len() / 2) else { return Vec::new() };
    let short = edges.partition_point(|edge| edge.score() <= SHORTCUT_LENGTH * median.score());
    edges.drain(short.max(edges.len().saturating_sub(most))..).map(Candidate::node).collect()
}

/// Makes `edges` those of `slots`. An edge that stays keeps its slot where it can, and so its code.
fn set_edges(slots: &mut [u32], edges: &[u32]) {
    let (used, spare) = slots.split_at_mut(edges.len());
    let arrivals: Vec<u32> = edges.iter().copied().filter(|edge| !used.contains(edge)).collect();
    let vacated = used.iter_mut().filter(|slot| **slot == NO_NODE || !edges.contains(slot));
    vacated.zip(arrivals).for_each(|(slot, edge)| *slot = edge);
    fill(spare, []);
}
