//! A spanning tree of the graph. As long as its edges stay, every node can be reached.

use dqf_base::BitSet;

use crate::{Graph, NO_NODE};

/// For each node, the one whose edge leads to it on a path from the first entry.
#[derive(Clone, Default)]
pub struct SpanningTree {
    parents: Vec<u32>,
}

impl SpanningTree {
    /// Spans what can be reached of `graph`.
    pub fn new(graph: &Graph) -> Self {
        Self::avoiding(graph, &BitSet::default())
    }

    /// Spans what can be reached without passing `removed` nodes. Those count as reached, by no edge.
    pub(crate) fn avoiding(graph: &Graph, removed: &BitSet) -> Self {
        let mut tree = Self { parents: vec![NO_NODE; graph.len()] };
        removed.iter().for_each(|node| tree.attach(node, node));
        if let Some(&root) = graph.entries().first() {
            tree.attach(root, root);
            tree.spread(graph, root);
        }
        tree
    }

    /// Whether `node` can be reached.
    pub fn reaches(&self, node: u32) -> bool {
        self.parents.get(node as usize).is_some_and(|&parent| parent != NO_NODE)
    }

    /// Whether the edge is one of the tree's, and so must stay.
    pub fn needs(&self, from: u32, to: u32) -> bool {
        self.parents.get(to as usize) == Some(&from)
    }

    pub(crate) fn attach(&mut self, node: u32, parent: u32) {
        self.parents.resize(self.parents.len().max(node as usize + 1), NO_NODE);
        self.parents[node as usize] = parent;
    }

    /// Takes in all that can be reached from `start`, which is in the tree.
    pub(crate) fn spread(&mut self, graph: &Graph, start: u32) {
        let mut queue = std::collections::VecDeque::from([start]);
        while let Some(node) = queue.pop_front() {
            for &neighbour in graph.neighbours(node) {
                if !self.reaches(neighbour) {
                    self.attach(neighbour, node);
                    queue.push_back(neighbour);
                }
            }
        }
    }

    /// A slot of `node` that is empty or, failing that, the last whose edge the tree does not need.
    pub(crate) fn spare_slot(&self, node: u32, slots: &[u32]) -> Option<usize> {
        slots.iter().position(|&to| to == NO_NODE).or_else(|| slots.iter().rposition(|&to| !self.needs(node, to)))
    }
}
