//! The hot tier of the `fast` and `compact` presets: up to three parts that answer without a walk, and a plan for each
//! `k` and recall that says which to ask, how far to trust them, and how deep to walk when none answers.
//!
//! | A query that... | is answered by |
//! |---|---|
//! | has come before, to the bit | its entry among the *repeats* |
//! | is much like some that have | an *anchor* |
//! | is new, but has popular answers | the hot objects of its *cell* |
//!
//! Learning also fits the walks to the traffic: their depth, and the edges that they follow.

mod carry;
mod cells;
mod ingest;
mod late;
mod learn;
mod memory;
mod plan;
mod region;
mod review;
mod serve;
mod strategy;
mod trainer;
mod trial;
mod upkeep;
mod validation;

use std::sync::Arc;

use dqf_base::{Damage, SectionReader, SectionWriter, ensure};
use dqf_hot::anchors::Anchors;
use dqf_hot::repeats::Repeats;
use serde::{Deserialize, Serialize};

pub(crate) use carry::Shift;
use cells::JudgedCells;
use memory::Memory;
use region::Region;
pub(crate) use serve::Walks;
pub use strategy::Plan;
pub(crate) use strategy::Strategy;
use strategy::Tuning;
pub use trainer::{Traffic, Trainer};

use crate::FullIndex;
use crate::audit::Shares;

/// What the last look at the traffic found.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Findings {
    /// The results that most searches asked for.
    pub k: usize,
    /// The recall that most searches asked for.
    pub target: f64,
    /// The share of held-out queries that are answered without a walk.
    pub hit_rate: f64,
    /// The recall of held-out queries, against exact answers.
    pub recall: f64,
    /// The same, of the queries that are walked for.
    pub miss_recall: f64,
    /// The same, with the tier that was in use while those queries were served.
    pub served_recall: Option<f64>,
    /// About how many times less work a query takes than it would with nothing learned.
    pub gain: f64,
}

/// The rest of what was found. Files of format version 1 have none of it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Details {
    pub shares: Shares,
    /// Whether the audit found too low a recall, even with deeper walks.
    pub falls_short: bool,
    /// The geometric mean of the queries' costs with nothing learned.
    cold_cost: f64,
    /// The fingerprint of the stop rule that the plans were made for.
    rule: u32,
    /// The number of nodes when they were made.
    nodes: usize,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Settings {
    /// In order of `k`.
    tunings: Vec<Tuning>,
    findings: Findings,
    #[serde(default)]
    details: Option<Details>,
    /// The nodes that there were when the anchors' lists were made. In files of format version 1 that is all of them.
    #[serde(default = "all_nodes")]
    anchored_nodes: u32,
    /// Where the traffic lies, if that sets it apart from other queries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    region: Option<Region>,
}

impl Settings {
    /// Those for every `k` and recall.
    fn strategies_mut(&mut self) -> impl Iterator<Item = &mut Strategy> {
        self.tunings.iter_mut().flat_map(|tuning| &mut tuning.plans).map(|(_, strategy)| strategy)
    }
}

fn all_nodes() -> u32 {
    u32::MAX
}

/// All that was learned from the traffic.
#[derive(Clone)]
pub struct AnchoredTier {
    /// The anchors.
    pub anchors: Anchors,
    repeats: Option<Arc<Repeats>>,
    cells: Option<Arc<JudgedCells>>,
    settings: Settings,
    memory: Memory,
}

impl AnchoredTier {
    #[inline]
    pub(crate) fn strategy(&self, k: usize, recall: f64) -> Option<Strategy> {
        let tunings = &self.settings.tunings;
        let above = tunings.iter().position(|tuning| tuning.k >= k)?;
        let strategy = tunings[above].strategy(recall)?;
        if above == 0 || tunings[above].k == k {
            return Some(strategy);
        }
        Some(strategy.at_least_as_safe_as(tunings[above - 1].strategy(recall)?))
    }

    /// What the last look at the traffic found.
    pub fn findings(&self) -> &Findings {
        &self.settings.findings
    }

    pub(crate) fn details(&self) -> Details {
        let shares = Shares { anchors: self.findings().hit_rate, ..Shares::default() };
        self.settings.details.unwrap_or(Details { shares, ..Details::default() })
    }

    /// Whether the plans were made for the calibration that `full` has now, and nearly for its nodes.
    #[inline]
    pub(crate) fn suits(&self, full: &FullIndex) -> bool {
        match (&self.settings.details, full.calibration.rule()) {
            (Some(details), Some(rule)) => details.rule == rule.fingerprint() && late::is_fresh(full, details.nodes),
            (details, rule) => details.is_none() && rule.is_none(),
        }
    }

    pub(crate) fn repeats(&self) -> Option<&Repeats> {
        self.repeats.as_deref()
    }

    pub(crate) fn hot_objects(&self) -> usize {
        self.cells.as_ref().map_or(0, |judged| judged.cells.objects())
    }

    pub(crate) fn bytes(&self) -> usize {
        let cells = self.cells.as_ref().map_or(0, |judged| judged.cells.bytes());
        self.anchors.bytes() + self.repeats().map_or(0, Repeats::bytes) + cells
    }

    /// Adds the `anchors`, `repeats` and `cells` sections.
    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        sections.json("anchors", &self.settings);
        self.anchors.save(sections);
        self.repeats.iter().for_each(|repeats| repeats.save(sections));
        self.cells.iter().for_each(|cells| cells.save(sections));
    }

    /// Reads and checks what [`Self::save`] wrote, if it did.
    pub fn open(sections: &SectionReader, full: &FullIndex) -> Result<Option<Self>, Damage> {
        if !sections.has("anchors") {
            return Ok(None);
        }
        let mut settings: Settings = sections.json("anchors")?;
        settings.anchored_nodes = settings.anchored_nodes.min(full.points.len() as u32);
        ensure(!full.graph.is_empty() && settings.findings.k <= trainer::LARGEST_K, "the hot tier is impossible")?;
        let has_sound_region = settings.region.as_ref().is_none_or(|region| region.fits(&full.points));
        ensure(has_sound_region, "the traffic's region has a wrong shape")?;
        Ok(Some(Self {
            anchors: Anchors::open(sections, &full.points)?,
            repeats: Repeats::open(sections, full.points.len())?.map(Arc::new),
            cells: JudgedCells::open(sections, &full.points)?.map(Arc::new),
            settings,
            memory: Memory::default(),
        }))
    }
}
