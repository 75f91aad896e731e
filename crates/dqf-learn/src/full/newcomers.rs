//! Nodes that came after the calibration. It holds for them only as far as they are like the others.
//!
//! Few edges lead to an outlier, or to vectors of a new kind, so a walk might end before it has met them. Each walk
//! therefore scores the outliers, and starts from some of the rest.

use std::ops::Range;

use dqf_distance::{Candidate, Metric};
use dqf_graph::Pool;

use super::FullIndex;
use super::hops::Hops;
use crate::Work;

/// A newcomer is an outlier if it lies further from the middle than all of this many earlier nodes.
const COMPARED: usize = 64;
const MOST_OUTLIERS: usize = 16;
/// A descent starts from the nearest of this many newcomers. The walk is given the nearest few that it has met.
const SAMPLED: usize = 16;
const STARTS: usize = 4;

impl FullIndex {
    /// Takes note of any outliers among the `new` nodes, and keeps the furthest of all.
    pub(super) fn note_outliers(&mut self, new: Range<u32>) {
        let Self { points, graph, removed, calibration, .. } = self;
        // Among lists, the newcomers have a graph of their own, which every walk takes.
        let Some(&entry) = graph.entries().first() else { return };
        let mut middle = vec![0.0; points.width()];
        points.position(entry, &mut middle);
        let nearness = |node| match points.metric() {
            Metric::Ip => points.inverse_length(node),
            _ => -points.distance(&middle, node),
        };
        let earlier = (0..COMPARED).map(|place| (place * calibration.known_nodes() / COMPARED) as u32);
        let usual = earlier.filter(|&node| !removed.contains(node)).map(nearness).fold(f32::INFINITY, f32::min);
        calibration.outliers.extend(new.filter(|&node| nearness(node) < usual));
        calibration.outliers.sort_by_cached_key(|&node| Candidate::new(nearness(node), node));
        calibration.outliers.truncate(MOST_OUTLIERS);
    }

    /// Lets `search` also start where a greedy descent among the newcomers of the graph ends. That takes few scores
    /// unless they are each other's neighbours, as those of a new kind are.
    #[inline]
    pub(super) fn start_among_newcomers(&self, query: &[f32], search: &mut Hops, pool: &mut Pool, work: &mut Work) {
        let new = self.calibration.known_nodes()..self.graph.len();
        if new.is_empty() {
            return;
        }
        let mut offer = |node: u32, pool: &mut Pool| {
            let is_pooled = pool.items().iter().any(|near| near.node() == node);
            if node as usize >= new.start && !self.removed.contains(node) && !is_pooled {
                work.scored += 1;
                let near = Candidate::new(self.points.score(query, node), node);
                if near.score() < pool.bound() {
                    pool.merge(&[near]);
                }
            }
        };
        pool.reset(STARTS);
        let count = new.len().min(SAMPLED);
        (0..count).for_each(|place| offer((new.start + place * new.len() / count) as u32, pool));
        let mut last = None;
        while let Some(nearest) = pool.items().first().map(|near| near.node()).filter(|&node| Some(node) != last) {
            self.graph.neighbours(nearest).iter().for_each(|&node| offer(node, pool));
            last = Some(nearest);
        }
        search.seed(pool.items());
    }
}
