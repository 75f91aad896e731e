//! The paper's hot graph with all that keeps it up, behind calls that take plain slices.

use std::collections::BTreeMap;

use dqf_base::{BitSet, Monitor};
use dqf_distance::Points;

use crate::paper::{Changes, Detector, HotGraph, Scores};

/// The paper's detector sees only a fall in the hit rate. After a jump, old counts keep many new answers out of the first
/// update, and the rate then stays low without falling. So an update is also made if it would add this share of the answers.
const LEAST_GAIN: f64 = 0.05;

/// Why a call on a [`HotIndex`] failed. A call that fails changes nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An id was recorded that the vectors do not have. [`HotIndex::forget`] drops it.
    #[error("id {id} was recorded, but there are only {len} vectors")]
    UnknownId {
        /// The id.
        id: u32,
        /// The number of vectors.
        len: usize,
    },
}

/// Counts which vectors are answers, and keeps a small graph over the most popular ones as the traffic drifts.
#[derive(Clone)]
pub struct HotIndex {
    size: usize,
    /// How often each id was an answer in this epoch.
    counts: BTreeMap<u32, u32>,
    scores: Scores,
    detector: Detector,
    graph: Option<HotGraph>,
    /// Ids that must leave the graph at the end of the epoch.
    forgotten: BitSet,
}

impl HotIndex {
    /// An index that will hold about `size` vectors, and at least one. The paper takes 0.5% of all.
    pub fn new(size: usize) -> Self {
        Self {
            size: size.max(1),
            counts: BTreeMap::new(),
            scores: Scores::default(),
            detector: Detector::default(),
            graph: None,
            forgotten: BitSet::default(),
        }
    }

    /// Counts the ids that answered a query, or several.
    pub fn record(&mut self, answers: &[u32]) {
        for &id in answers {
            let count = self.counts.entry(id).or_insert(0);
            *count = count.saturating_add(1);
        }
    }

    /// Drops all that is known of these ids, whose vectors were removed or replaced. They leave the graph at the next
    /// [`end_epoch`](Self::end_epoch).
    pub fn forget(&mut self, ids: &[u32]) {
        for &id in ids {
            self.counts.remove(&id);
            self.scores.forget(id);
            if self.graph.as_ref().is_some_and(|graph| graph.contains(id)) {
                self.forgotten.insert(id);
            }
        }
    }

    /// Ends an epoch, and tells whether the graph was built or updated. An id is a row of `points`.
    ///
    /// Older counts are halved. The first epoch with answers builds the graph. A later one updates it if the share of
    /// hot answers has fallen or could be much higher, or a hot id was forgotten.
    pub fn end_epoch(&mut self, points: &Points) -> Result<bool, Error> {
        self.check_ids(points)?;
        let counts = std::mem::take(&mut self.counts);
        let mut drifted = false;
        if !counts.is_empty() {
            self.scores.next_epoch();
            self.scores.record(counts.clone());
            drifted = match &self.graph {
                None => true,
                Some(graph) => {
                    let has_fallen = self.detector.observe(graph.hit_rate(counts.clone()));
                    has_fallen || self.gain_of_update(graph, &counts) >= LEAST_GAIN
                }
            };
        }
        if !drifted && self.forgotten.is_empty() {
            return Ok(false);
        }
        let graph = self.next_graph(points);
        if !counts.is_empty() {
            // The old graph's low hit rates are no baseline for the new one: they would hide the next drift.
            self.detector = Detector::default();
            self.detector.observe(graph.hit_rate(counts));
        }
        self.graph = Some(graph).filter(|graph| !graph.nodes().is_empty());
        self.forgotten = BitSet::default();
        Ok(true)
    }

    fn check_ids(&self, points: &Points) -> Result<(), Error> {
        let highest = self.counts.keys().next_back().copied().max(self.scores.highest_node());
        match highest {
            Some(id) if id as usize >= points.len() => Err(Error::UnknownId { id, len: points.len() }),
            _ => Ok(()),
        }
    }

    /// The share of the answers in `counts` that an update would bring into `graph`.
    fn gain_of_update(&self, graph: &HotGraph, counts: &BTreeMap<u32, u32>) -> f64 {
        let changes = Changes::choose(graph.nodes(), &self.scores, self.size, |_| true);
        let gained: f64 = changes.promoted.iter().filter_map(|id| counts.get(id)).copied().map(f64::from).sum();
        gained / counts.values().copied().map(f64::from).sum::<f64>()
    }

    fn next_graph(&self, points: &Points) -> HotGraph {
        let graph = match &self.graph {
            None => {
                let nodes = self.scores.ranking(self.size, |_| true);
                HotGraph::build(points, nodes, &self.scores, true, 0, Monitor::default())
            }
            Some(graph) => {
                // A forgotten id that is popular again has a new vector, so it leaves and is inserted anew.
                let (forgotten, others): (Vec<u32>, Vec<u32>) =
                    graph.nodes().iter().partition(|&&id| self.forgotten.contains(id));
                let mut changes = Changes::choose(&others, &self.scores, self.size, |_| true);
                changes.evicted.extend(forgotten);
                graph.updated(points, &changes, &self.scores, true, 0, Monitor::default())
            }
        };
        graph.expect("work that nobody observes is not interrupted")
    }

    /// The ids in the graph, in no order.
    pub fn ids(&self) -> &[u32] {
        self.graph.as_ref().map_or(&[], HotGraph::nodes)
    }

    /// The share of the last epoch's answers that are in the graph.
    pub fn hit_rate(&self) -> Option<f64> {
        self.detector.hit_rate()
    }

    /// The graph, once an epoch with answers has ended.
    pub fn graph(&self) -> Option<&HotGraph> {
        self.graph.as_ref()
    }
}
