//! The paper's defaults, and the departures from them that its experiments make.

use serde::{Deserialize, Serialize};

/// The paper's IR: the share of the vectors that are hot.
const INDEX_RATIO: f64 = 0.005;

/// How a search moves between the two graphs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Schedule {
    /// The three phases.
    #[default]
    Competitive,
    /// The hot graph to the end, and then the full graph.
    Cascade,
}

/// What ends a search before its pool is exhausted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Stopping {
    /// A tree trained with the three tiers of sample weights.
    #[default]
    WeightedTree,
    /// A tree trained without them.
    UnweightedTree,
    /// Nothing.
    Never,
}

/// What happens when the traffic drifts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Upkeep {
    /// The hot graph is repaired locally, and the tree retrained on a sample of the epoch.
    #[default]
    Adaptive,
    /// Nothing.
    Static,
    /// The hot graph is built anew, and the tree retrained on all that is known of the epoch.
    Rebuild,
}

/// A configuration of the system. The default is the paper's.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub(super) index_ratio: f64,
    pub(super) frequency_weights: bool,
    pub(super) schedule: Schedule,
    pub(super) stopping: Stopping,
    pub(super) upkeep: Upkeep,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            index_ratio: INDEX_RATIO,
            frequency_weights: true,
            schedule: Schedule::default(),
            stopping: Stopping::default(),
            upkeep: Upkeep::default(),
        }
    }
}

impl Settings {
    /// The paper's defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The share of the vectors that are hot; at least one always is.
    pub fn index_ratio(self, index_ratio: f64) -> Self {
        Self { index_ratio, ..self }
    }

    /// Whether the hot graph prefers popular nodes as neighbours.
    pub fn frequency_weights(self, frequency_weights: bool) -> Self {
        Self { frequency_weights, ..self }
    }

    /// How a search moves between the two graphs.
    pub fn schedule(self, schedule: Schedule) -> Self {
        Self { schedule, ..self }
    }

    /// What ends a search early.
    pub fn stopping(self, stopping: Stopping) -> Self {
        Self { stopping, ..self }
    }

    /// What happens when the traffic drifts.
    pub fn upkeep(self, upkeep: Upkeep) -> Self {
        Self { upkeep, ..self }
    }

    pub(super) fn hot_size(&self, live: usize) -> usize {
        ((self.index_ratio * live as f64).round() as usize).max(1)
    }
}
