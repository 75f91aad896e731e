//! The presets, and all that each one decides.

use dqf_distance::{Metric, UnknownName};
use dqf_graph::{BuildSettings, GraphKind};
use serde::{Deserialize, Serialize};

/// What an index is made for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Preset {
    /// Speed. Distances are exact.
    #[default]
    Fast,
    /// Sets that barely fit in memory. Vectors are rounded to a byte a value, and distances are those of the rounded.
    Compact,
    /// The algorithms and defaults of the DQF paper, on 32-bit floats.
    Paper,
}

impl std::fmt::Display for Preset {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.pad(match self {
            Self::Fast => "fast",
            Self::Compact => "compact",
            Self::Paper => "paper",
        })
    }
}

impl std::str::FromStr for Preset {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        UnknownName::choose("preset", name, &[Self::Fast, Self::Compact, Self::Paper])
    }
}

/// What never changes about an index.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Settings {
    pub dim: usize,
    pub metric: Metric,
    pub preset: Preset,
    pub graph: GraphKind,
    pub seed: u64,
}

impl Settings {
    pub fn for_graph(&self) -> BuildSettings<'static> {
        // Beside short vectors, the edges are most of a compact index.
        let degree = if self.preset == Preset::Compact && self.dim <= 64 { 24 } else { 32 };
        BuildSettings { kind: self.graph, degree, fill: self.preset == Preset::Fast, weights: None, seed: self.seed }
    }

    /// The most bytes that anchors may take beside a full index of `bytes`.
    pub fn hot_budget(&self, bytes: usize) -> usize {
        (bytes / if self.preset == Preset::Compact { 12 } else { 8 }).max(2 << 20)
    }
}
