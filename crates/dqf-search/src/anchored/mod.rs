//! The search of the `fast` and `compact` presets: an anchor's answer if it can be trusted, and else the full search.

mod learn;
mod plan;

use dqf_base::{Damage, SectionReader, SectionWriter};
use dqf_hot::anchors::Anchors;
use serde::{Deserialize, Serialize};

pub use learn::{Lesson, Traffic};
pub use plan::Plan;
use plan::Tuning;

use crate::{FullIndex, Scratch};

/// What the last look at the traffic found.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Findings {
    /// The results that most searches asked for.
    pub k: usize,
    /// The recall that most searches asked for.
    pub target: f64,
    /// The share of held-out queries that the anchors answer.
    pub hit_rate: f64,
    /// The recall of held-out queries, against much deeper searches.
    pub recall: f64,
    /// The same, of the queries that the anchors do not answer.
    pub miss_recall: f64,
    /// The same, with the anchors and plans that were in use while those queries were served.
    pub served_recall: Option<f64>,
    /// About how many times less work a query takes than it would with nothing learned.
    pub gain: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Settings {
    /// In order of `k`.
    tunings: Vec<Tuning>,
    findings: Findings,
}

/// All that was learned from the traffic.
#[derive(Clone)]
pub struct AnchoredTier {
    /// The anchors.
    pub anchors: Anchors,
    settings: Settings,
}

impl AnchoredTier {
    /// How to serve `k` results at `recall`, if the traffic has shown a way.
    pub fn plan(&self, k: usize, recall: f64) -> Option<Plan> {
        let tunings = &self.settings.tunings;
        let above = tunings.iter().position(|tuning| tuning.k >= k)?;
        let plan = tunings[above].plan(recall)?;
        if above == 0 || tunings[above].k == k {
            return Some(plan);
        }
        Some(plan.at_least_as_safe_as(tunings[above - 1].plan(recall)?))
    }

    /// What the last look at the traffic found.
    pub fn findings(&self) -> &Findings {
        &self.settings.findings
    }

    /// Leaves the `k` nearest in the scratch and returns the anchor that gave them. If none can, it leaves any near
    /// nodes that it came across, to seed the full search.
    #[inline]
    pub fn answer(
        &self,
        full: &FullIndex,
        query: &[f32],
        k: usize,
        caution: f32,
        eligible: impl Fn(u32) -> bool,
        scratch: &mut Scratch,
    ) -> Option<usize> {
        scratch.results.clear();
        scratch.members_scored = 0;
        let found = self.anchors.find(&full.points, query)?;
        let eligible = |node| !full.removed.contains(node) && eligible(node);
        let verdict = self.anchors.answer(&full.points, query, found, k, caution, eligible, &mut scratch.hot);
        scratch.results.extend_from_slice(scratch.hot.items());
        scratch.members_scored = verdict.scored;
        verdict.trusted.then_some(found.anchor)
    }

    /// Adds the `anchors` sections.
    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        sections.json("anchors", &self.settings);
        self.anchors.save(sections);
    }

    /// Reads and checks what [`Self::save`] wrote, if it did.
    pub fn open(sections: &SectionReader, full: &FullIndex) -> Result<Option<Self>, Damage> {
        if !sections.has("anchors") {
            return Ok(None);
        }
        let settings: Settings = sections.json("anchors")?;
        dqf_base::ensure(
            !full.graph.is_empty() && settings.findings.k <= learn::LARGEST_K,
            "the hot tier is impossible",
        )?;
        Ok(Some(Self { settings, anchors: Anchors::open(sections, &full.points)? }))
    }
}
