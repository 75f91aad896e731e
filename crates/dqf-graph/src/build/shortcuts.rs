//! Random long edges, for nodes whose nearest neighbours are far nearer than the rest of the data.
//!
//! In a tight cluster all of a node's edges stay inside it, and in few dimensions they make slow progress. Edges whose
//! lengths are spread evenly over all scales cure both (Kleinberg, 2000).

use dqf_distance::Points;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::edges::NODES_IN_TASK;
use super::partition::child_seed;
use crate::Graph;
use crate::graph::filled;

/// A node gets one long edge for each halving of its neighbourhood's squared radius below this share of the data's.
const TIGHT: f32 = 0.25;
/// At most one slot in this many is given to them.
pub(crate) const SLOTS_PER_SHORTCUT: usize = 3;
/// Targets that are drawn for each, since some turn out to be near.
const TRIES: usize = 4;
/// Nodes that are numbered closer together than this are likely to be neighbours already.
const LEAST_OFFSET: f32 = 16.0;

/// The squared radius of each node's neighbourhood. `nearest` holds its nearest neighbours, in order.
pub(super) fn squared_radii(points: &Points, nearest: &Graph) -> Vec<f32> {
    let radius = |position: &mut Vec<f32>, node: u32| {
        points.position(node, position);
        nearest.neighbours(node).last().map_or(f32::INFINITY, |&last| points.distance(position, last))
    };
    (0..points.len() as u32).into_par_iter().map_init(|| vec![0.0; points.width()], radius).collect()
}

/// `radii` are the [`squared_radii`]. The nearer that close numbers are in space, as after
/// [`locality_order`](super::locality_order), the more scales the edges cover.
pub(super) fn add_shortcuts(points: &Points, graph: &mut Graph, radii: &[f32], seed: u64) {
    let len = points.len();
    let degree = graph.degree();
    graph.rows_mut().par_chunks_mut(NODES_IN_TASK * degree).enumerate().for_each(|(task, rows)| {
        let rng = &mut ChaCha8Rng::seed_from_u64(child_seed(seed, task));
        let mut position = vec![0.0; points.width()];
        for (node, slots) in (task * NODES_IN_TASK..).zip(rows.chunks_mut(degree)) {
            points.position(node as u32, &mut position);
            let radius = radii[node];
            let typical = points.distance(&position, rng.random_range(0..len as u32));
            let wanted = ((TIGHT * typical / radius).log2() as usize).min(degree / SLOTS_PER_SHORTCUT);
            // A full row gives up its last edges, which are the least needed.
            let first = filled(slots).len().min(degree - wanted);
            let mut added = 0;
            for _ in 0..TRIES * wanted {
                let offset = (LEAST_OFFSET * (len as f32 / (2.0 * LEAST_OFFSET)).powf(rng.random())) as usize % len;
                let target = (if rng.random() { node + offset } else { node + len - offset } % len) as u32;
                if added < wanted && !slots.contains(&target) && points.distance(&position, target) > 2.0 * radius {
                    slots[first + added] = target;
                    added += 1;
                }
            }
        }
    });
}
