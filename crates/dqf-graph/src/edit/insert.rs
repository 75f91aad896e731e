//! Linking new nodes into a graph.
//!
//! Every node stays within reach, with no pass over the graph: an edge is given up only if a detour of two shorter
//! edges leads to its end. Those either stay or have shorter detours of their own.

use std::collections::BTreeMap;

use dqf_base::{BitSet, FEWEST_FOR_THREADS, Interrupted, Monitor};
use dqf_distance::Candidate;

use super::scratch::{Scratch, map_with_scratch_from};
use super::{Editor, Patch};
use crate::build::edges::{looser_limits, measure};
use crate::graph::{fill, filled};
use crate::{NO_NODE, Rule, knn_graph};

/// Candidates from among the other new nodes, which no search can find yet.
const NEW_NEIGHBOURS: usize = 24;
/// An edge that the rule itself keeps is offered back unless a shorter one points more nearly its way than this cosine.
const HIDDEN_ABOVE: f32 = 0.6;
/// A new node has two parents, so that a search that ends near it sees it: its nearest neighbour, and one of the next few.
const PARENTS: usize = 2;
const NEAREST_PARENTS: usize = 3;
/// The edges of a detour are at most this share as long as the one they replace, which rounding cannot upset.
const SHORTER: f32 = 0.9999;

/// The edges of a new node.
struct Chosen {
    edges: Vec<u32>,
    /// How many of the edges the rule itself keeps; the rest fill the row.
    strict: usize,
}

/// An edge that a node is offered, back to a new node that has chosen it.
struct Offer<'a> {
    target: u32,
    /// The edges of `target`.
    onward: &'a [u32],
    is_strict: bool,
}

impl Editor<'_> {
    /// Plans the edges to and from the points that the graph does not have yet, given the [`Self::candidates`] of each.
    pub fn plan_insertion(&self, candidates: &[Vec<Candidate>]) -> Result<Patch, Interrupted> {
        assert_eq!(candidates.len(), self.new_nodes(), "each new point needs its candidates");
        let first = self.graph.len() as u32;
        let new: Vec<u32> = (first..self.points.len() as u32).collect();
        let among_new = (new.len() >= FEWEST_FOR_THREADS)
            .then(|| knn_graph(&self.points.select(&new), NEW_NEIGHBOURS, self.settings.seed, Monitor::default()))
            .transpose()?;
        let chosen = map_with_scratch_from(&new, new.len(), |scratch, &node| {
            let others: Vec<u32> = match &among_new {
                Some(nearest) => nearest.neighbours(node - first).iter().map(|other| other + first).collect(),
                None => new.iter().copied().filter(|&other| other != node).collect(),
            };
            self.choose_edges(node, &candidates[(node - first) as usize], &others, scratch)
        });

        let mut offers: BTreeMap<u32, Vec<Offer>> = new.iter().map(|&node| (node, Vec::new())).collect();
        for (&target, Chosen { edges, strict }) in new.iter().zip(&chosen) {
            // The last slots may yet be needed for splices.
            let onward = &edges[..edges.len().min(self.graph.degree().saturating_sub(PARENTS))];
            for (place, &node) in edges.iter().enumerate() {
                offers.entry(node).or_default().push(Offer { target, onward, is_strict: place < *strict });
            }
        }
        let offers: Vec<_> = offers.into_iter().collect();
        let rows = map_with_scratch_from(&offers, new.len(), |scratch, (node, offers)| {
            let mut row = match node.checked_sub(first) {
                Some(place) => self.new_row(&chosen[place as usize].edges),
                None => self.graph.row(*node).to_vec(),
            };
            offers.iter().for_each(|offer| self.consider(*node, offer, &mut row[..self.graph.degree()], scratch));
            (*node, row)
        });

        let mut rows: BTreeMap<u32, Vec<u32>> = rows.into_iter().collect();
        let mut attached = BitSet::default();
        for ((&node, chosen), candidates) in new.iter().zip(&chosen).zip(candidates) {
            let degree = self.graph.degree();
            let leads_here = |other: &u32| {
                let is_within_reach = *other < first || attached.contains(other - first);
                is_within_reach && rows.get(other).is_some_and(|row| row[..degree].contains(&node))
            };
            let nearest = candidates.iter().map(|near| near.node());
            let spare =
                nearest.chain(candidates.is_empty().then(|| self.graph.entries()[0])).filter(|it| !leads_here(it));
            let (closest, others) = chosen.edges.split_at(chosen.edges.len().min(1));
            let lacks_parent = [closest, others].map(|edges| !edges.iter().take(NEAREST_PARENTS).any(leads_here));
            let new_parents: Vec<u32> = spare.take(lacks_parent.iter().filter(|&&it| it).count().min(degree)).collect();
            let displaced: Vec<u32> =
                new_parents.iter().filter_map(|&parent| self.splice(parent, node, &mut rows)).collect();
            rows.entry(node).and_modify(|row| lead_on(&mut row[..degree], &displaced));
            attached.insert(node - first);
        }
        Ok(self.patch(rows))
    }

    fn new_row(&self, edges: &[u32]) -> Vec<u32> {
        let mut row = vec![0; self.graph.stride()];
        fill(&mut row[..self.graph.degree()], edges.iter().copied());
        row
    }

    fn choose_edges(&self, node: u32, candidates: &[Candidate], others: &[u32], scratch: &mut Scratch) -> Chosen {
        let Self { points, settings, .. } = *self;
        let Scratch { pruner, position, pool, .. } = scratch;
        position.resize(points.width(), 0.0);
        points.position(node, position);
        measure(points, position, others, pool);
        pool.extend_from_slice(candidates);
        settings.sort(pool);

        let (rule, limit) = settings.kind.rule();
        let degree = self.graph.degree();
        pruner.start(points, pool, 0);
        pruner.sweep(points, pool, rule, limit, degree);
        let strict = pruner.kept().len();
        if settings.fill {
            looser_limits(rule).iter().for_each(|&limit| pruner.sweep(points, pool, rule, limit, degree));
        }
        Chosen { edges: pruner.kept().iter().map(|kept| kept.node()).collect(), strict }
    }

    /// Lets `node` consider an `offer`. A full row takes it in place of the longer edge that points most nearly the same
    /// way, which costs two distances for each edge where pruning the row afresh would cost one for each pair.
    fn consider(&self, node: u32, offer: &Offer, slots: &mut [u32], scratch: &mut Scratch) {
        let points = self.points;
        let Scratch { position, pool: lengths, gaps, .. } = scratch;
        if slots.contains(&offer.target) {
            return;
        } else if let Some(empty) = slots.iter_mut().find(|slot| **slot == NO_NODE) {
            return *empty = offer.target;
        }
        position.resize(points.width(), 0.0);
        slots.iter().take(6).for_each(|&neighbour| points.prefetch(neighbour));
        points.position(node, position);
        let length = points.distance(position, offer.target);
        measure(points, position, slots, lengths);
        points.position(offer.target, position);
        measure(points, position, slots, gaps);

        let cosine = |slot: usize| Rule::Angle.overlap(lengths[slot].score(), length, gaps[slot].score());
        let is_longer = |slot: &usize| SHORTER * lengths[*slot].score() > length;
        let hiding = (0..slots.len()).filter(|slot| !is_longer(slot) && !self.removed.contains(slots[*slot]));
        let hidden_by = hiding.map(cosine).fold(-1.0, f32::max);
        let is_wanted = offer.is_strict && hidden_by <= HIDDEN_ABOVE;
        let mut spare: Vec<usize> = (0..slots.len()).filter(is_longer).collect();
        spare.retain(|&slot| is_wanted || cosine(slot) > hidden_by);
        spare.sort_by(|&a, &b| cosine(b).total_cmp(&cosine(a)));

        let mut has_detour = |slot: usize| {
            let end = slots[slot];
            let bound = SHORTER * lengths[slot].score();
            if gaps[slot].score() < bound && offer.onward.contains(&end) {
                return true;
            }
            points.position(end, position);
            let vias = lengths.iter().filter(|via| via.score() < bound).map(|via| via.node());
            let mut vias = vias.filter(|&via| self.has(via) && !self.removed.contains(via));
            vias.any(|via| self.slots(via).contains(&end) && points.distance(position, via) < bound)
        };
        if let Some(slot) = spare.into_iter().find(|&slot| has_detour(slot)) {
            slots[slot] = offer.target;
        }
    }

    /// Gives `parent` an edge to the new `node`. If its row is full, that replaces the edge that ends nearest to `node`,
    /// whose end is returned. It is seldom an outlier, which has few other edges to it.
    fn splice(&self, parent: u32, node: u32, rows: &mut BTreeMap<u32, Vec<u32>>) -> Option<u32> {
        let degree = self.graph.degree();
        let slots = &mut rows.entry(parent).or_insert_with(|| self.graph.row(parent).to_vec())[..degree];
        let mut position = vec![0.0; self.points.width()];
        self.points.position(node, &mut position);
        let gap = |slot: usize| Candidate::new(self.points.distance(&position, slots[slot]), slot as u32);
        let used = filled(slots).len();
        let slot = if used < degree { used } else { (0..degree).map(gap).min()?.node() as usize };
        Some(std::mem::replace(&mut slots[slot], node)).filter(|&end| end != NO_NODE)
    }
}

/// Gives a new node's `slots` edges to the `ends` that its splices have displaced, in place of its last other edges.
fn lead_on(slots: &mut [u32], ends: &[u32]) {
    for &end in ends {
        let free =
            slots.iter().position(|&slot| slot == NO_NODE).or(slots.iter().rposition(|slot| !ends.contains(slot)));
        if let Some(free) = free.filter(|_| !slots.contains(&end)) {
            slots[free] = end;
        }
    }
}
