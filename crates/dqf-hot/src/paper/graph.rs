//! The frequency-weighted NSSG over the hot nodes, and the layer that walks it.

use dqf_base::{BitSet, Interrupted, Monitor};
use dqf_distance::{Candidate, Points};
use dqf_graph::{BuildSettings, Graph, Layer, Walk};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::editor::Editor;
use super::weights::frequency_weights;
use super::{Changes, Scores};

/// The paper gives no degree for the hot graph, so it has the base graph's.
pub(super) const DEGREE: usize = 32;
/// Vectors are prefetched this far ahead of the one being scored. The less popular hot nodes fall out of the nearer caches.
const PREFETCH_AHEAD: usize = 4;

/// A small graph over some nodes of the base graph, with its own contiguous copy of their vectors.
///
/// The copy is not serialised: call [`restore`](Self::restore) after deserialising.
#[derive(Clone, Serialize, Deserialize)]
pub struct HotGraph {
    /// The base graph's number for each slot. `graph` and `vectors` are numbered by slot.
    nodes: Vec<u32>,
    #[serde(with = "adjacency")]
    pub(super) graph: Graph,
    #[serde(skip)]
    vectors: Option<Points>,
    /// The slot of each hot node.
    #[serde(skip)]
    slots: FxHashMap<u32, u32>,
    /// The keys of `slots` again, since each check of the stop tree looks up k nodes, and bits are quicker than hashes.
    #[serde(skip)]
    members: BitSet,
}

impl HotGraph {
    /// Builds the graph over `nodes`, which are distinct. If `weighted`, higher scores are preferred as neighbours.
    pub fn build(
        points: &Points,
        nodes: Vec<u32>,
        scores: &Scores,
        weighted: bool,
        seed: u64,
        monitor: Monitor,
    ) -> Result<Self, Interrupted> {
        let vectors = points.select(&nodes);
        let weights = weighted.then(|| frequency_weights(&nodes, scores));
        let graph = dqf_graph::build(&vectors, &settings(weights.as_deref(), seed), monitor)?;
        Ok(Self::assemble(nodes, graph, vectors))
    }

    /// The graph after `changes`, made by repairing around the evicted nodes and inserting the promoted ones.
    pub fn updated(
        &self,
        points: &Points,
        changes: &Changes,
        scores: &Scores,
        weighted: bool,
        seed: u64,
        monitor: Monitor,
    ) -> Result<Self, Interrupted> {
        let evicted: BitSet = changes.evicted.iter().copied().collect();
        let kept_as: Vec<_> = self.nodes.iter().map(|&node| (!evicted.contains(node)).then_some(node)).collect();
        self.edited(points, &kept_as, &changes.promoted, weighted.then_some(scores), seed, monitor)
    }

    /// The graph after the base graph was renumbered into `points`. Nodes with no new number are evicted.
    pub fn renumbered(&self, points: &Points, new_number: impl Fn(u32) -> Option<u32>) -> Self {
        let kept_as: Vec<_> = self.nodes.iter().map(|&node| new_number(node)).collect();
        self.edited(points, &kept_as, &[], None, 0, Monitor::default()).expect("nobody can interrupt it")
    }

    /// `kept_as` holds, for each slot, the node's number in `points` if it stays.
    fn edited(
        &self,
        points: &Points,
        kept_as: &[Option<u32>],
        promoted: &[u32],
        scores: Option<&Scores>,
        seed: u64,
        monitor: Monitor,
    ) -> Result<Self, Interrupted> {
        let nodes: Vec<u32> = kept_as.iter().flatten().chain(promoted).copied().collect();
        let vectors = points.select(&nodes);
        let weights = scores.map(|scores| frequency_weights(&nodes, scores));
        let settings = settings(weights.as_deref(), seed);
        let none_stays = nodes.len() == promoted.len();
        let graph = if none_stays {
            dqf_graph::build(&vectors, &settings, monitor)?
        } else {
            let stays: Vec<bool> = kept_as.iter().map(Option::is_some).collect();
            Editor::new(&vectors, settings).edit(&self.graph, &stays, monitor)?
        };
        Ok(Self::assemble(nodes, graph, vectors))
    }

    fn assemble(nodes: Vec<u32>, graph: Graph, vectors: Points) -> Self {
        let slots = nodes.iter().copied().zip(0..).collect();
        let members = nodes.iter().copied().collect();
        Self { nodes, graph, vectors: Some(vectors), slots, members }
    }

    /// Checks a deserialised graph against the base graph's points, and copies its vectors from them.
    pub fn restore(&mut self, points: &Points) -> Result<(), String> {
        let len = self.nodes.len();
        let below = |numbers: &[u32], limit: usize| numbers.iter().all(|&number| (number as usize) < limit);
        let is_valid_row = |slots: &[u32]| slots.len() <= DEGREE && below(slots, len) && all_differ(slots);
        if !below(&self.nodes, points.len()) || !all_differ(&self.nodes) {
            return Err("a hot node is out of range, or listed twice".into());
        }
        let rows = (0..self.graph.len() as u32).map(|slot| self.graph.neighbours(slot));
        if self.graph.len() != len || !rows.chain([self.graph.entries()]).all(is_valid_row) {
            return Err("the hot graph's edges do not fit its nodes".into());
        }
        *self = Self::assemble(self.nodes.clone(), self.graph.clone(), points.select(&self.nodes));
        Ok(())
    }

    /// The hot nodes, by their numbers in the base graph.
    pub fn nodes(&self) -> &[u32] {
        &self.nodes
    }

    /// Whether a node of the base graph is hot.
    #[inline]
    pub fn contains(&self, node: u32) -> bool {
        self.members.contains(node)
    }

    /// A hot node whose copy here is not the vector that `points` has, if there is one.
    pub fn first_mismatch(&self, points: &Points) -> Option<u32> {
        let is_comparable = |own: &&Points| own.dim() == points.dim() && own.metric() == points.metric();
        let Some(own) = self.vectors.as_ref().filter(is_comparable) else { return self.nodes.first().copied() };
        let mut copy = vec![0.0; points.width()];
        let mut stored = copy.clone();
        let differs = |&(slot, &node): &(u32, &u32)| {
            if node as usize >= points.len() {
                return true;
            }
            own.scaled(slot, &mut copy);
            points.scaled(node, &mut stored);
            copy != stored
        };
        (0..).zip(&self.nodes).find(differs).map(|(_, &node)| node)
    }

    /// The share of these answers that are hot, or 0 if there are none. Each node comes with the times it was an answer.
    pub fn hit_rate(&self, counts: impl IntoIterator<Item = (u32, u32)>) -> f64 {
        let mut hits = 0.0;
        let mut total = 0.0_f64;
        for (node, times) in counts {
            total += f64::from(times);
            if self.contains(node) {
                hits += f64::from(times);
            }
        }
        hits / total.max(1.0)
    }

    /// The memory that the edges, the numbering and the copy of the vectors take, if those are 32-bit floats.
    pub fn bytes(&self) -> usize {
        let width = self.vectors.as_ref().map_or(0, Points::width);
        let member_bytes = self.nodes.iter().max().map_or(0, |&last| last as usize / 8);
        4 * self.nodes.len() * (1 + DEGREE + width) + 8 * self.slots.capacity() + member_bytes
    }

    /// The layer that searches this graph for a prepared query; `None` if the graph has not been restored.
    #[inline]
    pub fn layer<'a>(&'a self, query: &'a [f32]) -> Option<HotLayer<'a>> {
        Some(HotLayer { hot: self, vectors: self.vectors.as_ref()?, query })
    }
}

fn settings(weights: Option<&[f32]>, seed: u64) -> BuildSettings<'_> {
    BuildSettings { degree: DEGREE, weights, seed, ..BuildSettings::default() }
}

fn all_differ(numbers: &[u32]) -> bool {
    let mut sorted = numbers.to_vec();
    sorted.sort_unstable();
    sorted.windows(2).all(|pair| pair[0] != pair[1])
}

/// Walks the hot graph under the base graph's numbers, so that both can share one pool and one visited set.
#[derive(Clone, Copy)]
pub struct HotLayer<'a> {
    hot: &'a HotGraph,
    vectors: &'a Points,
    query: &'a [f32],
}

impl HotLayer<'_> {
    /// Offers the pool the entry point and a few random hot nodes.
    #[inline]
    pub fn start(&self, walk: &mut Walk) {
        self.offer(self.hot.graph.entries(), walk);
    }

    /// Offers the pool the hot neighbours of `node`, if it is hot. Returns how many it has, and the first rank of the
    /// pool that changed.
    #[inline]
    pub fn offer_neighbours(&self, node: u32, walk: &mut Walk) -> (usize, usize) {
        let neighbours = self.hot.slots.get(&node).map_or(&[][..], |&slot| self.hot.graph.neighbours(slot));
        (neighbours.len(), self.offer(neighbours, walk))
    }

    #[inline]
    fn offer(&self, slots: &[u32], walk: &mut Walk) -> usize {
        // The processor cannot predict whether a neighbour is new, or near. So both loops write every neighbour and
        // advance a count for those to keep. The remainder only spares a bounds check.
        let mut fresh = [0; DEGREE];
        let mut fresh_count = 0;
        for &slot in slots {
            fresh[fresh_count % DEGREE] = slot;
            fresh_count += usize::from(!walk.visited.contains(self.hot.nodes[slot as usize]));
        }
        let fresh = &fresh[..fresh_count];
        fresh.iter().take(PREFETCH_AHEAD).for_each(|&slot| self.vectors.prefetch(slot));

        let bound = walk.pool.bound();
        let mut near = [Candidate::NONE; DEGREE];
        let mut near_count = 0;
        for (index, &slot) in fresh.iter().enumerate() {
            if let Some(&later) = fresh.get(index + PREFETCH_AHEAD) {
                self.vectors.prefetch(later);
            }
            let node = self.hot.nodes[slot as usize];
            let score = self.vectors.score(self.query, slot);
            walk.visited.insert(node);
            near[near_count % DEGREE] = Candidate::new(score, node);
            near_count += usize::from(score < bound);
        }
        walk.scores += fresh_count;
        walk.pool.merge(&near[..near_count])
    }
}

impl Layer for HotLayer<'_> {
    #[inline]
    fn expand(&mut self, node: u32, _: usize, walk: &mut Walk) {
        self.offer_neighbours(node, walk);
    }
}

/// A graph as its entries and its lists of neighbours.
mod adjacency {
    use dqf_graph::Graph;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(graph: &Graph, serializer: S) -> Result<S::Ok, S::Error> {
        let rows: Vec<&[u32]> = (0..graph.len() as u32).map(|slot| graph.neighbours(slot)).collect();
        (graph.entries(), rows).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Graph, D::Error> {
        let (entries, rows) = <(Vec<u32>, Vec<Vec<u32>>)>::deserialize(deserializer)?;
        let mut graph = Graph::new(rows.len(), super::DEGREE);
        graph.set_entries(entries);
        (0..).zip(rows).for_each(|(slot, row)| graph.set_neighbours(slot, row));
        Ok(graph)
    }
}
