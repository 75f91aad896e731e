//! An approximate k-nearest-neighbour graph: all pairs within small overlapping groups.
//!
//! Each node keeps the `k` least (distance, node) pairs that any group offers, whatever the order of the offers,
//! so the result does not depend on the threads.

use std::cell::RefCell;
use std::sync::{Mutex, PoisonError};

use dqf_base::{Buffer, Interrupted, Monitor, Stage};
use dqf_distance::{ByteRows, Candidate, Panels, Points};
use rayon::prelude::*;

use super::partition::{ROWS_AT_ONCE, bound_for, centre, child_seed, for_each_bit, gather, split};
use crate::Graph;
use crate::graph::fill;

/// How many groups a node joins at the first and second split; one at any later.
const FANOUTS: [usize; 2] = [6, 3];
/// The same for a draft, whose mistakes a later search will mend.
pub(super) const DRAFT_FANOUTS: [usize; 2] = [4, 2];
/// A leaf is a group in which all pairs are compared, so its cost for each node grows with its size.
const LARGEST_LEAF: usize = 1024;
const USUAL_LEAF: usize = 384;
/// Each node of a group is compared with the leaders of all its parts, so one split makes no more than this many.
const MOST_PARTS: usize = 1024;
/// Lists are kept in blocks of this many, which are freed one by one as the graph is filled. A block is whole huge pages.
const LISTS_IN_BLOCK: usize = 1 << 18;
/// A lock for each list would take a tenth as much memory as the lists.
const LISTS_PER_LOCK: usize = 16;
/// Slots in the table that finds a node in a list. Far more than a list has nodes, so that few share one.
const PLACES: usize = 4096;

#[derive(Default)]
struct LeafScratch {
    rows: ByteRows,
    panels: Panels,
    products: Vec<f32>,
    masks: Vec<u16>,
    merged: Vec<Candidate>,
    /// By a node's number modulo [`PLACES`], the place in `merged` of the last such node; or anything, if there is none.
    places: Vec<u16>,
}

struct Builder<'a> {
    points: &'a Points,
    /// Each node's nearest so far, in no order but with the farthest last.
    lists: Vec<Mutex<&'a mut [Candidate]>>,
    k: usize,
    fanouts: [usize; 2],
    stage: Stage<'a>,
}

/// Each node's `k` nearest by position, or nearly, nearest first. The graph has no entries.
pub fn knn_graph(points: &Points, k: usize, seed: u64, monitor: Monitor) -> Result<Graph, Interrupted> {
    knn_graph_with(points, k, FANOUTS, seed, monitor)
}

pub(super) fn knn_graph_with(
    points: &Points,
    k: usize,
    fanouts: [usize; 2],
    seed: u64,
    monitor: Monitor,
) -> Result<Graph, Interrupted> {
    let empty_block = |first: usize| {
        let mut block = Buffer::<Candidate>::zeroed(LISTS_IN_BLOCK.min(points.len() - first) * k);
        block.fill(Candidate::NONE);
        block
    };
    let mut blocks: Vec<_> = (0..points.len()).step_by(LISTS_IN_BLOCK).map(empty_block).collect();
    let lists = blocks.iter_mut().flat_map(|block| block.chunks_mut(LISTS_PER_LOCK * k)).map(Mutex::new).collect();
    let stage = monitor.stage("finding neighbours", points.len() * fanouts.iter().product::<usize>());
    Builder { points, lists, k, fanouts, stage }.split_into_leaves((0..points.len() as u32).collect(), 0, seed)?;

    let mut rows = Buffer::zeroed(points.len() * k);
    for (rows, mut block) in rows.chunks_mut(LISTS_IN_BLOCK * k).zip(blocks) {
        rows.par_chunks_mut(k).zip(block.par_chunks_mut(k)).for_each(|(slots, list)| {
            list.sort_unstable();
            fill(slots, list.iter().filter(|&&found| found != Candidate::NONE).map(|found| found.node()));
        });
    }
    Ok(Graph::from_rows(rows, k))
}

/// Where `node` stands in `merged`, if it does.
#[inline]
fn place_of(node: u32, merged: &[Candidate], places: &[u16]) -> Option<usize> {
    let slot = node as usize % PLACES;
    let place = usize::from(places[slot]);
    match merged.get(place)?.node() {
        found if found == node => Some(place),
        found if found as usize % PLACES == slot => merged.iter().position(|known| known.node() == node),
        _ => None,
    }
}

impl Builder<'_> {
    fn split_into_leaves(&self, group: Vec<u32>, depth: usize, seed: u64) -> Result<(), Interrupted> {
        if group.len() <= LARGEST_LEAF {
            thread_local!(static SCRATCH: RefCell<LeafScratch> = RefCell::default());
            SCRATCH.with_borrow_mut(|scratch| self.join_leaf(&group, scratch));
            return self.stage.advance(group.len() * self.fanouts.iter().skip(depth).product::<usize>());
        }
        let fanout = self.fanouts.get(depth).copied().unwrap_or(1);
        let part_size = if depth == 0 { 8 * USUAL_LEAF } else { USUAL_LEAF };
        let parts = (group.len() * fanout / part_size).clamp(4 * fanout, MOST_PARTS);
        let children = split(self.points, &group, parts, fanout, seed);
        drop(group);
        let children = children.into_par_iter().enumerate();
        children.try_for_each(|(index, child)| self.split_into_leaves(child, depth + 1, child_seed(seed, index)))
    }

    fn join_leaf(&self, leaf: &[u32], scratch: &mut LeafScratch) {
        let LeafScratch { rows, panels, products, masks, merged, places } = scratch;
        let kernels = self.points.kernels();
        let k = self.k;
        gather(self.points, leaf, &centre(self.points, leaf), rows);
        panels.set_for_distances(rows);
        masks.resize(panels.padded_len() / 16, 0);
        places.resize(PLACES, 0);
        for first in (0..leaf.len()).step_by(ROWS_AT_ONCE) {
            panels.products(kernels, rows, first..leaf.len().min(first + ROWS_AT_ONCE), products);
            for (row, distances) in (first..).zip(products.chunks_mut(panels.padded_len())) {
                distances[row] = f32::INFINITY;
                let own = rows.squared_norm(row);
                let node = leaf[row] as usize;
                let mut lists = self.lists[node / LISTS_PER_LOCK].lock().unwrap_or_else(PoisonError::into_inner);
                let list = &mut lists[node % LISTS_PER_LOCK * k..][..k];
                // The bounds only save work. They are generous, so that rounding cannot make the order of offers matter.
                let worst = list[k - 1].score();
                let bound = if worst < f32::INFINITY { worst - own } else { bound_for(distances, k) };
                kernels.below(distances, bound + 1e-6 * (bound.abs() + own) + f32::MIN_POSITIVE, masks);

                merged.clear();
                for &known in list.iter().filter(|&&known| known != Candidate::NONE) {
                    places[known.node() as usize % PLACES] = merged.len() as u16;
                    merged.push(known);
                }
                for_each_bit(masks, |column| {
                    let offer = Candidate::new(distances[column] + own, leaf[column]);
                    match place_of(offer.node(), merged, places) {
                        Some(place) => merged[place] = offer.min(merged[place]),
                        None => merged.push(offer),
                    }
                });
                merged.resize(merged.len().max(k), Candidate::NONE);
                merged.select_nth_unstable(k - 1);
                list.copy_from_slice(&merged[..k]);
            }
        }
    }
}
