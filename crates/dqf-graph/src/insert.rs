//! Linking new nodes into a graph. The work only reads the graph, so searches go on; applying it is a short copy.

use std::collections::BTreeMap;

use dqf_base::{Interrupted, Monitor};
use dqf_distance::{Candidate, Points};
use rayon::prelude::*;

use crate::build::edges::{looser_limits, measure};
use crate::graph::{fill, filled};
use crate::packed::{Coding, RowScratch};
use crate::{BuildSettings, ExactLayer, Exhaust, Graph, NO_NODE, Packing, Pruner, Rule, SpanningTree, Walk, knn_graph};

/// The pool of the search for a new node's candidates.
const SEARCH_POOL: usize = 96;
/// Candidates from among the other new nodes, which no search can find yet.
const NEW_NEIGHBOURS: usize = 24;

/// Rows that replace a graph's own.
pub struct Patch {
    rows: BTreeMap<u32, Vec<u32>>,
}

impl Patch {
    /// Writes the rows into the graph that they were planned on.
    pub fn apply(&self, graph: &mut Graph) {
        let len = self.rows.last_key_value().map_or(0, |(&node, _)| node as usize + 1);
        graph.grow(len.saturating_sub(graph.len()));
        self.rows.iter().for_each(|(&node, row)| graph.row_mut(node).copy_from_slice(row));
    }
}

#[derive(Default)]
struct Scratch {
    walk: Walk,
    pruner: Pruner,
    position: Vec<f32>,
    pool: Vec<Candidate>,
    gaps: Vec<Candidate>,
}

/// Plans the edges to and from the points that `graph`, which is not empty, does not have yet.
/// `tree` spans the graph, and is made to span it as patched.
pub fn plan_insertion(
    points: &Points,
    graph: &Graph,
    packing: Option<&Packing>,
    tree: &mut SpanningTree,
    settings: &BuildSettings,
) -> Result<Patch, Interrupted> {
    let (first, degree) = (graph.len() as u32, graph.degree());
    let new: Vec<u32> = (first..points.len() as u32).collect();
    let among_new = knn_graph(&points.select(&new), NEW_NEIGHBOURS, settings.seed, Monitor::default())?;
    let edges = |scratch: &mut Scratch, &node: &u32| {
        let others = among_new.neighbours(node - first).iter().map(|other| other + first);
        scratch.choose_edges(points, graph, node, others, settings)
    };
    let chosen: Vec<Chosen> = new.par_iter().with_min_len(16).map_init(Scratch::default, edges).collect();

    let mut rows = BTreeMap::new();
    let mut offers = BTreeMap::<u32, Vec<u32>>::new();
    for (&node, chosen) in new.iter().zip(&chosen) {
        let mut row = vec![0; graph.stride()];
        fill(&mut row[..degree], chosen.edges.iter().copied());
        rows.insert(node, row);
        chosen.edges.iter().for_each(|&target| offers.entry(target).or_default().push(node));
    }
    for &target in offers.keys().filter(|&&target| target < first) {
        rows.insert(target, graph.row(target).to_vec());
    }
    let mut work: Vec<_> = rows.iter_mut().filter_map(|(&node, row)| Some((node, row, offers.get(&node)?))).collect();
    work.par_iter_mut().with_min_len(64).for_each_init(Scratch::default, |scratch, (node, row, sources)| {
        for &source in sources.iter() {
            let strict = chosen[(source - first) as usize].strict().contains(node);
            scratch.offer_edge(points, tree, *node, source, strict, &mut row[..degree]);
        }
    });

    for (&node, chosen) in new.iter().zip(&chosen) {
        attach(graph, tree, &mut rows, node, chosen);
    }
    rows.retain(|&node, row| node >= first || row[..degree] != graph.row(node)[..degree]);
    if let Some(packing) = packing {
        let mut work: Vec<_> = rows.iter_mut().collect();
        work.par_iter_mut().with_min_len(64).for_each_init(RowScratch::default, |scratch, (node, row)| {
            let coding = if **node < first { Coding::Changed(graph.row(**node)) } else { Coding::Whole(None) };
            packing.code_row(points, **node, coding, row, degree, scratch);
        });
    }
    Ok(Patch { rows })
}

struct Chosen {
    edges: Vec<u32>,
    /// How many of the edges the rule itself keeps; the rest fill the row.
    strict: usize,
    /// The nearest node that was in the graph before.
    anchor: u32,
}

impl Chosen {
    fn strict(&self) -> &[u32] {
        &self.edges[..self.strict]
    }
}

/// Gives `node` a parent: a node in the tree that has an edge to it, or else one that is given such an edge.
fn attach(graph: &Graph, tree: &mut SpanningTree, rows: &mut BTreeMap<u32, Vec<u32>>, node: u32, chosen: &Chosen) {
    let degree = graph.degree();
    let links = |parent: &&u32| tree.reaches(**parent) && rows[*parent][..degree].contains(&node);
    if let Some(&parent) = chosen.edges.iter().find(links) {
        return tree.attach(node, parent);
    }
    let parents = [chosen.anchor].into_iter().chain(chosen.edges.iter().copied()).chain((0..node).rev());
    for parent in parents {
        if tree.reaches(parent) {
            let slots = &mut rows.entry(parent).or_insert_with(|| graph.row(parent).to_vec())[..degree];
            if let Some(slot) = slots.iter().position(|&to| to == node).or_else(|| tree.spare_slot(parent, slots)) {
                slots[slot] = node;
                return tree.attach(node, parent);
            }
        }
    }
}

impl Scratch {
    fn choose_edges(
        &mut self,
        points: &Points,
        graph: &Graph,
        node: u32,
        others: impl Iterator<Item = u32>,
        settings: &BuildSettings,
    ) -> Chosen {
        let Self { walk, pruner, position, pool, .. } = self;
        position.resize(points.width(), 0.0);
        points.position(node, position);
        let mut layer = ExactLayer::by_position(points, graph, position);
        walk.reset(graph.len(), SEARCH_POOL);
        layer.offer(graph.entries(), walk);
        walk.run(&mut layer, &mut Exhaust);
        pool.clear();
        pool.extend(walk.pool.items().iter().map(|found| found.with_mark(false)));
        let anchor = pool.first().map_or(graph.entries()[0], |nearest| nearest.node());
        pool.extend(others.map(|other| Candidate::new(points.distance(position, other), other)));
        settings.sort(pool);

        let (rule, limit) = settings.kind.rule();
        pruner.start(points, pool, 0);
        pruner.sweep(points, pool, rule, limit, graph.degree());
        let strict = pruner.kept().len();
        if settings.fill {
            looser_limits(rule).iter().for_each(|&limit| pruner.sweep(points, pool, rule, limit, graph.degree()));
        }
        Chosen { edges: pruner.kept().iter().map(|kept| kept.node()).collect(), strict, anchor }
    }

    /// Offers `node` an edge to `target`. A full row takes it in place of the longer edge that points most nearly the
    /// same way, which costs two distances for each edge where pruning the row afresh would cost one for each pair.
    fn offer_edge(
        &mut self,
        points: &Points,
        tree: &SpanningTree,
        node: u32,
        target: u32,
        strict: bool,
        slots: &mut [u32],
    ) {
        let Self { position, pool: lengths, gaps, .. } = self;
        if slots.contains(&target) {
            return;
        } else if let Some(empty) = slots.iter_mut().find(|slot| **slot == NO_NODE) {
            return *empty = target;
        }
        position.resize(points.width(), 0.0);
        filled(slots).iter().take(6).for_each(|&neighbour| points.prefetch(neighbour));
        points.position(node, position);
        let length = points.distance(position, target);
        measure(points, position, slots, lengths);
        points.position(target, position);
        measure(points, position, slots, gaps);

        let cosine = |slot: usize| Rule::Angle.overlap(lengths[slot].score(), length, gaps[slot].score());
        let is_longer = |slot: &usize| lengths[*slot].score() > length;
        let hidden_by = (0..slots.len()).filter(|slot| !is_longer(slot)).map(cosine).fold(-1.0, f32::max);
        let spare = (0..slots.len()).filter(|slot| is_longer(slot) && !tree.needs(node, slots[*slot]));
        match spare.max_by(|&a, &b| cosine(a).total_cmp(&cosine(b))) {
            Some(slot) if cosine(slot) > hidden_by || (strict && hidden_by <= 0.6) => slots[slot] = target,
            _ if strict && hidden_by <= 0.5 => {
                if let Some(slot) = tree.spare_slot(node, slots) {
                    slots[slot] = target;
                }
            }
            _ => {}
        }
    }
}
