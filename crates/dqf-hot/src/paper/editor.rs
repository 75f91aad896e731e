//! Local changes to the hot graph: the two repairs, batch insertion, and reconnecting what those cut off.

use dqf_base::{BitSet, Interrupted, Monitor};
use dqf_distance::{Candidate, Points};
use dqf_graph::{BuildSettings, ExactLayer, Exhaust, Graph, Pruner, SpanningTree, Walk};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

/// The paper's T_rep: a node that loses this many neighbours is pruned afresh.
const FULL_REPAIR_FROM: usize = 3;
/// The pool of the search for a new node's candidates. The paper gives none; this is half as much again as the degree.
const SEARCH_POOL: usize = 48;

/// Makes the graph over `vectors`: first the nodes that stay, in their old order, then the newcomers.
pub(super) struct Editor<'a> {
    vectors: &'a Points,
    settings: BuildSettings<'a>,
    graph: Graph,
    pruner: Pruner,
    walk: Walk,
    position: Vec<f32>,
}

impl<'a> Editor<'a> {
    pub fn new(vectors: &'a Points, settings: BuildSettings<'a>) -> Self {
        let graph = Graph::new(vectors.len(), settings.degree);
        let position = vec![0.0; vectors.width()];
        Self { vectors, settings, graph, pruner: Pruner::default(), walk: Walk::default(), position }
    }

    /// `stays` tells which nodes of `old` remain; at least one does.
    pub fn edit(mut self, old: &Graph, stays: &[bool], monitor: Monitor) -> Result<Graph, Interrupted> {
        let old_of_new: Vec<u32> = (0..stays.len() as u32).filter(|&node| stays[node as usize]).collect();
        let mut new_of_old = vec![None; stays.len()];
        for (node, &old_node) in (0..).zip(&old_of_new) {
            new_of_old[old_node as usize] = Some(node);
        }
        let staying = |nodes: &[u32]| -> Vec<u32> { nodes.iter().filter_map(|&it| new_of_old[it as usize]).collect() };
        let survivors = old_of_new.len() as u32;
        let len = self.graph.len() as u32;

        let stage = monitor.stage("repairing the hot graph", self.graph.len());
        for (node, &old_node) in (0..).zip(&old_of_new) {
            let lost = old.neighbours(old_node).iter().filter(|&&neighbour| !stays[neighbour as usize]);
            let borrowed = lost.clone().flat_map(|&evicted| staying(old.neighbours(evicted))).collect();
            self.repair(node, staying(old.neighbours(old_node)), lost.count(), borrowed);
            stage.advance(1)?;
        }
        self.choose_entries(staying(old.entries()), old.entries().len(), survivors);
        self.reconnect(survivors);
        for node in survivors..len {
            self.insert(node);
            stage.advance(1)?;
        }
        self.reconnect(len);
        Ok(self.graph)
    }

    /// Gives `node` its edges, from those it `kept` and those `borrowed` from the neighbours that it lost.
    fn repair(&mut self, node: u32, kept: Vec<u32>, lost: usize, mut borrowed: Vec<u32>) {
        if lost == 0 {
            return self.graph.set_neighbours(node, kept);
        }
        borrowed.sort_unstable();
        borrowed.dedup();
        borrowed.retain(|other| *other != node && !kept.contains(other));
        let mut pool = self.measure(node, kept.iter().chain(&borrowed).copied());
        if lost < FULL_REPAIR_FROM {
            // Lightweight repair: the kept edges stay, and borrowed ones fill the gaps, nearest first.
            pool[kept.len()..].sort_unstable();
            self.prune(node, &pool, kept.len());
        } else {
            self.settings.sort(&mut pool);
            self.prune(node, &pool, 0);
        }
    }

    /// Gives a promoted node its edges, and their reverses. A full row drops its longest edge.
    fn insert(&mut self, node: u32) {
        let mut pool = self.search(node, self.graph.entries().len());
        self.settings.sort(&mut pool);
        self.prune(node, &pool, 0);
        for neighbour in self.graph.neighbours(node).to_vec() {
            let mut edges = [self.graph.neighbours(neighbour), &[node]].concat();
            if edges.len() > self.graph.degree() {
                let farthest = self.measure(neighbour, edges.iter().copied()).into_iter().max().map(Candidate::node);
                edges.retain(|&edge| Some(edge) != farthest);
            }
            self.graph.set_neighbours(neighbour, edges);
        }
    }

    /// Replaces evicted entry points with random ones of the first `survivors` nodes.
    fn choose_entries(&mut self, mut entries: Vec<u32>, wanted: usize, survivors: u32) {
        let rng = &mut ChaCha8Rng::seed_from_u64(self.settings.seed);
        let wanted = wanted.clamp(1, survivors as usize);
        for random in rand::seq::index::sample(rng, survivors as usize, wanted) {
            if entries.len() < wanted && !entries.contains(&(random as u32)) {
                entries.push(random as u32);
            }
        }
        self.graph.set_entries(entries);
    }

    /// Makes the first `count` nodes reachable. The paper's repairs restore out-edges only, so a node can lose every
    /// edge that leads to it.
    fn reconnect(&mut self, count: u32) {
        loop {
            let tree = SpanningTree::new(&self.graph);
            let mut linked = BitSet::default();
            for node in (0..count).filter(|&node| !tree.reaches(node)) {
                if !linked.contains(node) {
                    self.link_from_reached(node, &tree);
                    self.flood(node, &tree, &mut linked);
                }
            }
            // A link can replace one from earlier in the round, so another round checks. It never replaces an edge of
            // the spanning tree, so each round reaches more nodes and the loop ends.
            if linked.is_empty() {
                return;
            }
        }
    }

    /// Adds an edge to `node` from the nearest reachable node that has a free slot, or an edge that the tree can spare.
    fn link_from_reached(&mut self, node: u32, tree: &SpanningTree) {
        let near = self.search(node, 1).into_iter().map(Candidate::node);
        for parent in near.chain(0..self.graph.len() as u32).filter(|&parent| tree.reaches(parent)) {
            let mut edges = self.graph.neighbours(parent).to_vec();
            if edges.len() == self.graph.degree() {
                let Some(spare) = edges.iter().rposition(|&edge| !tree.needs(parent, edge)) else { continue };
                edges.remove(spare);
            }
            return self.graph.set_neighbours(parent, edges.into_iter().chain([node]));
        }
    }

    /// Adds to `linked` what can be reached from `start` outside the tree.
    fn flood(&self, start: u32, tree: &SpanningTree, linked: &mut BitSet) {
        let mut waiting = vec![start];
        while let Some(node) = waiting.pop() {
            if !tree.reaches(node) && linked.insert(node) {
                waiting.extend(self.graph.neighbours(node));
            }
        }
    }

    /// The nearest to `node` that a search from this many of the entries finds.
    fn search(&mut self, node: u32, entries: usize) -> Vec<Candidate> {
        self.vectors.position(node, &mut self.position);
        let mut layer = ExactLayer::by_position(self.vectors, &self.graph, &self.position);
        self.walk.reset(self.graph.len(), SEARCH_POOL);
        layer.offer(&self.graph.entries()[..entries], &mut self.walk);
        self.walk.run(&mut layer, &mut Exhaust);
        self.walk.pool.items().iter().map(|found| found.with_mark(false)).collect()
    }

    /// `others`, each with its distance from `node`.
    fn measure(&mut self, node: u32, others: impl Iterator<Item = u32>) -> Vec<Candidate> {
        self.vectors.position(node, &mut self.position);
        others.map(|other| Candidate::new(self.vectors.distance(&self.position, other), other)).collect()
    }

    /// Sets the edges of `node` to the first `fixed` of `pool`, and those of the rest that pass the angle rule.
    fn prune(&mut self, node: u32, pool: &[Candidate], fixed: usize) {
        let (rule, limit) = self.settings.kind.rule();
        self.pruner.start(self.vectors, pool, fixed);
        self.pruner.sweep(self.vectors, pool, rule, limit, self.graph.degree());
        self.graph.set_neighbours(node, self.pruner.kept().iter().map(|kept| kept.node()));
    }
}

#[cfg(test)]
mod tests {
    use dqf_distance::{Encoding, Metric};

    use super::*;

    /// The edges of the origin, which kept 1 and 2 (both due east), after borrowing 3 (east too) and 4 (north).
    fn repaired(lost: usize) -> Vec<u32> {
        let plane = [0.0, 0.0, 2.0, 0.0, 3.0, 0.1, 1.0, 0.1, 0.0, 5.0];
        let vectors = Points::from_rows(&plane, 2, Metric::L2, Encoding::Floats);
        let mut editor = Editor::new(&vectors, BuildSettings::default());
        editor.repair(0, vec![1, 2], lost, vec![4, 0, 3, 4, 1]);
        editor.graph.neighbours(0).to_vec()
    }

    #[test]
    fn light_repair_keeps_the_survivors_and_full_repair_prunes_afresh() {
        assert_eq!([0, 2, 3].map(repaired), [vec![1, 2], vec![1, 2, 4], vec![3, 4]]);
    }
}
