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

const OUTLIERS: usize = 16;
/// A descent starts from the nearest of this many newcomers. The walk is given the nearest few that it has met.
const SAMPLED: usize = 16;
const STARTS: usize = 4;

impl FullIndex {
    /// Keeps those of the outliers and of the `new` nodes that lie furthest from the middle of the vectors.
    pub(super) fn note_outliers(&mut self, new: Range<u32>) {
        let Self { points, graph, calibration, .. } = self;
        let mut middle = vec![0.0; points.width()];
        match graph.entries().first() {
            _ if points.metric() == Metric::Ip => {}
            Some(&entry) => points.position(entry, &mut middle),
            None => return,
        }
        let nearness = |node| match points.metric() {
            Metric::Ip => points.inverse_length(node),
            _ => -points.distance(&middle, node),
        };
        calibration.outliers.extend(new);
        calibration.outliers.sort_by_cached_key(|&node| Candidate::new(nearness(node), node));
        calibration.outliers.truncate(OUTLIERS);
    }

    /// Lets `search` also start where a greedy descent among the newcomers of the graph ends. That takes few scores
    /// unless they are each other's neighbours, as those of a new kind are.
    #[inline]
    pub(super) fn start_among_newcomers(&self, query: &[f32], search: &mut Hops, pool: &mut Pool, work: &mut Work) {
        let new = self.calibration.known_nodes()..self.graph.len();
        if new.len() <= self.calibration.outliers.len() {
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
