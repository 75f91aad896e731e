//! Repair edges: fitting a graph to the answers that its queries get.
//!
//! A build links nodes that are near each other. The answers to a query that lies outside the data can be far apart, and
//! then few edges join them, so a search that has found some is slow to find the rest. Each such answer gets an edge from
//! the query's best ones, in place of an edge that the queries do not use. NGFix and RoarGraph have the idea.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use dqf_base::{Interrupted, Monitor};
use dqf_distance::Candidate;

use super::balance::take_shortcuts;
use super::scratch::{Scratch, map_with_scratch};
use super::{Editor, Patch};
use crate::build::edges::measure;
use crate::build::{FILLING_LIMITS, SLOTS_PER_SHORTCUT};
use crate::{NO_NODE, Rule, SpanningTree};

/// An answer that at most this many of the others lead to is hard to find, and asks for this many more edges.
/// With one of each, the queries of a web search log needed a twentieth more hops.
const FEW_LINKS: usize = 2;
const NEW_LINKS: usize = 2;
/// A node keeps the edges to it if they are no more than the degree over this.
const DEGREE_PER_KEPT_SOURCE: usize = 4;
/// Rows whose spare edges are worked out between two reports of progress.
const ROWS_AT_ONCE: usize = 1024;

/// The edges that one node is to exchange.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rewiring {
    node: u32,
    /// The old end, which is [`NO_NODE`] for an empty slot, and the new one.
    swaps: Vec<(u32, u32)>,
}

/// For each end of an edge from one node, the answers that hang on that edge. An answer is shared among its edges.
type Weights = BTreeMap<u32, f32>;

/// What the queries make of one node's edges.
#[derive(Default)]
struct Demand {
    used: Weights,
    wanted: Weights,
}

impl Editor<'_> {
    /// Chooses repair edges for at most `most_rows` nodes. `answers` has each past query's nearest nodes, in order;
    /// about 15 are enough. Every node that can be reached stays so, whichever of the rewirings are applied.
    pub fn choose_rewirings<'n>(
        &self,
        answers: impl IntoIterator<Item = &'n [u32]>,
        most_rows: usize,
        monitor: Monitor,
    ) -> Result<Vec<Rewiring>, Interrupted> {
        let mut demands: Vec<(u32, Demand)> = self.demands(answers).into_iter().collect();
        demands.retain(|(_, demand)| !demand.wanted.is_empty());
        // The weights are positive, so their bits are in their order.
        demands.sort_by_cached_key(|(_, demand)| Reverse(demand.wanted.values().sum::<f32>().to_bits()));
        demands.truncate(most_rows);

        let stage = monitor.stage("choosing repair edges", demands.len());
        let tree = SpanningTree::avoiding(self.graph, self.removed);
        let mut in_degrees = self.in_degrees();
        let mut rewirings = Vec::new();
        for demands in demands.chunks(ROWS_AT_ONCE) {
            let spares = map_with_scratch(demands, |scratch, (node, _)| self.spare_edges(*node, &tree, scratch));
            for ((node, demand), spare) in demands.iter().zip(spares) {
                let swaps = self.swaps(demand, spare, &mut in_degrees);
                if !swaps.is_empty() {
                    rewirings.push(Rewiring { node: *node, swaps });
                }
            }
            stage.advance(demands.len())?;
        }
        Ok(rewirings)
    }

    /// Plans `rewirings`, which may have been chosen on an earlier state of the graph. What no longer fits is left out.
    pub fn plan_rewirings(&self, rewirings: &[Rewiring]) -> Patch {
        let rewired = |Rewiring { node, swaps }: &Rewiring| {
            let mut row = self.graph.row(*node).to_vec();
            let slots = &mut row[..self.graph.degree()];
            for &(old, new) in swaps {
                let slot = slots.iter().position(|&end| end == old);
                if let Some(slot) = slot.filter(|_| self.is_live(new) && !slots.contains(&new)) {
                    slots[slot] = new;
                }
            }
            (*node, row)
        };
        self.patch(rewirings.iter().filter(|rewiring| self.is_live(rewiring.node)).map(rewired).collect())
    }

    fn is_live(&self, node: u32) -> bool {
        self.has(node) && !self.removed.contains(node)
    }

    fn demands<'n>(&self, answers: impl IntoIterator<Item = &'n [u32]>) -> BTreeMap<u32, Demand> {
        let mut demands = BTreeMap::<u32, Demand>::new();
        for nearest in answers {
            let live: Vec<u32> = nearest.iter().copied().filter(|&node| self.is_live(node)).collect();
            for &answer in &live {
                let others = live.iter().copied().filter(|&other| other != answer);
                let (linked, unlinked): (Vec<u32>, Vec<u32>) =
                    others.partition(|&other| self.slots(other).contains(&answer));
                for &source in &linked {
                    *demands.entry(source).or_default().used.entry(answer).or_default() += 1.0 / linked.len() as f32;
                }
                if linked.len() > FEW_LINKS {
                    continue;
                }
                let weight = 1.0 / (linked.len() + 1) as f32;
                for &source in unlinked.iter().take(NEW_LINKS) {
                    *demands.entry(source).or_default().wanted.entry(answer).or_default() += weight;
                }
            }
        }
        demands
    }

    /// For each node, the edges that lead to it from live ones.
    fn in_degrees(&self) -> Vec<u32> {
        let mut in_degrees = vec![0; self.graph.len()];
        for &end in self.live().flat_map(|node| self.graph.neighbours(node)) {
            in_degrees[end as usize] += 1;
        }
        in_degrees
    }

    /// The ends of the edges that `node` can do without, least needed first, after [`NO_NODE`] for each empty slot.
    /// Its shortcuts stay, and so does the half of a row that pruning prefers: other queries need those.
    fn spare_edges(&self, node: u32, tree: &SpanningTree, scratch: &mut Scratch) -> Vec<u32> {
        let Scratch { pruner, position, nodes, pool, .. } = scratch;
        let degree = self.graph.degree();
        let neighbours = self.graph.neighbours(node);
        // Edges to removed nodes are for the repair to replace.
        nodes.clear();
        nodes.extend(neighbours.iter().filter(|&&end| self.is_live(end)));
        position.resize(self.points.width(), 0.0);
        self.points.position(node, position);
        measure(self.points, position, nodes, pool);
        take_shortcuts(pool, degree / SLOTS_PER_SHORTCUT);
        pruner.start(self.points, pool, 0);
        FILLING_LIMITS.iter().for_each(|&limit| pruner.sweep(self.points, pool, Rule::Ratio, limit, degree));

        let hidden = pruner.kept().iter().skip(degree / 2).rev().copied().map(Candidate::node);
        let empty = std::iter::repeat_n(NO_NODE, degree - neighbours.len());
        empty.chain(hidden.filter(|&end| !tree.needs(node, end))).collect()
    }

    /// Pairs the most wanted edges with the least used of the `spare` ones, for as long as that gains.
    fn swaps(&self, demand: &Demand, mut spare: Vec<u32>, in_degrees: &mut [u32]) -> Vec<(u32, u32)> {
        let fewest_sources = (self.graph.degree() / DEGREE_PER_KEPT_SOURCE) as u32;
        let use_of = |end: &u32| demand.used.get(end).copied().unwrap_or(0.0);
        spare.retain(|&end| end == NO_NODE || in_degrees[end as usize] > fewest_sources);
        spare.sort_by(|a, b| use_of(a).total_cmp(&use_of(b)));
        let mut wanted: Vec<(&u32, &f32)> = demand.wanted.iter().collect();
        wanted.sort_by(|a, b| b.1.total_cmp(a.1));

        let gaining = spare.into_iter().zip(wanted).take_while(|(old, (_, weight))| **weight > use_of(old));
        let swaps: Vec<(u32, u32)> = gaining.map(|(old, (&new, _))| (old, new)).collect();
        for &(old, _) in swaps.iter().filter(|&&(old, _)| old != NO_NODE) {
            in_degrees[old as usize] -= 1;
        }
        swaps
    }
}
