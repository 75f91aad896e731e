//! The presets, and all that each one decides.

use dqf_base::{Interrupted, Monitor};
use dqf_distance::{Metric, Points, UnknownName};
use dqf_graph::{BuildSettings, GraphKind};
use dqf_learn::{FullIndex, HotTier};
use serde::{Deserialize, Serialize};

use crate::PaperSettings;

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
    /// Sets that do not fit in memory. The vectors stay in the index file, and distances are exact.
    Disk,
}

impl std::fmt::Display for Preset {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.pad(match self {
            Self::Fast => "fast",
            Self::Compact => "compact",
            Self::Paper => "paper",
            Self::Disk => "disk",
        })
    }
}

impl std::str::FromStr for Preset {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        UnknownName::choose("preset", name, &[Self::Fast, Self::Compact, Self::Paper, Self::Disk])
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
    /// For the preset `paper`, unless the defaults hold.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub paper: Option<PaperSettings>,
}

impl Settings {
    pub fn check_paper(&self) -> Result<(), String> {
        match self.paper {
            Some(_) if self.preset != Preset::Paper => {
                Err(format!("the paper's parameters are for the preset paper, not {}", self.preset))
            }
            paper => paper.map_or(Ok(()), |paper| paper.validate()),
        }
    }

    pub fn for_graph(&self) -> BuildSettings<'static> {
        // Edges are most of a compact index of short vectors. With long ones, the bytes are better spent on sign codes.
        let degree = if self.preset == Preset::Compact { 24 } else { 32 };
        BuildSettings { kind: self.graph, degree, fill: self.preset == Preset::Fast, weights: None, seed: self.seed }
    }

    pub fn build(&self, points: Points, monitor: Monitor) -> Result<FullIndex, Interrupted> {
        let build = if self.preset == Preset::Paper { FullIndex::build_unrefined } else { FullIndex::build };
        build(points, &self.for_graph(), monitor)
    }

    /// A hot tier that has learned nothing.
    pub fn empty_tier(&self) -> HotTier {
        if self.preset == Preset::Paper { HotTier::paper(self.paper.unwrap_or_default()) } else { HotTier::mixed() }
    }

    /// The most bytes that the kept filters may take beside a full index of `bytes`.
    pub fn filter_budget(&self, bytes: usize) -> usize {
        (bytes / if self.preset == Preset::Compact { 4 } else { 1 }).max(64 << 20)
    }

    /// The most bytes that the hot tier may take beside a full index of `bytes`.
    pub fn hot_budget(&self, bytes: usize) -> usize {
        (bytes / if self.preset == Preset::Compact { 32 } else { 8 }).max(2 << 20)
    }

    /// The most bytes that the probes of an epoch may take beside a full index of `bytes`.
    pub fn epoch_budget(&self, bytes: usize) -> usize {
        // With fewer probes than this, plans would keep so wide a margin that learning would hardly pay.
        let least = 12 * dqf_learn::least_room(self.dim);
        if self.preset == Preset::Compact { (bytes / 4).max(least) } else { usize::MAX }
    }
}
