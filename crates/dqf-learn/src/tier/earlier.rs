//! Converting the plans and audits of format versions 1 and 2.
//!
//! They gave a walk's depth as its *care*: a factor on the calibrated work. The parts keep their bars. No walk stays
//! shallower than calibrated, since that was measured with another stop rule.

use dqf_base::{Damage, SectionReader};
use serde::Deserialize;

use super::mixed::{Measured, Saved};
use crate::full::Depth;
use crate::plan::{Plan, Plans, PlansOfK};
use crate::{Findings, FullIndex, MOST_CAUTION};

/// A walk's work grew about e-fold in this many levels.
const LEVELS_PER_CARE: f32 = 8.0;

#[derive(Deserialize)]
struct Settings {
    tunings: Vec<Tuning>,
    findings: Found,
    details: Option<Details>,
    anchored_nodes: Option<u32>,
}

#[derive(Deserialize)]
struct Tuning {
    k: usize,
    plans: Vec<(f64, Strategy)>,
}

#[derive(Deserialize)]
struct Strategy {
    caution: Option<f32>,
    care: f32,
    hit_rate: f64,
    #[serde(default)]
    asks_repeats: bool,
    cell_limit: Option<f32>,
    #[serde(default)]
    lone_care: f32,
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Found {
    k: usize,
    target: f64,
    recall: f64,
    hit_rate: f64,
    gain: f64,
    falls_short: bool,
    /// Of the paper's tier: the care of the walks that stood in for its search.
    fallback: Option<f64>,
}

#[derive(Deserialize)]
struct Details {
    shares: Shares,
    falls_short: bool,
    cold_cost: f64,
    nodes: usize,
}

#[derive(Deserialize)]
struct Shares {
    repeats: f64,
    anchors: f64,
    cells: f64,
}

impl Strategy {
    fn plan(&self) -> Plan {
        let depth = Depth { levels: LEVELS_PER_CARE * self.care.max(self.lone_care).max(1.0).ln(), hops: 0 };
        let bars = [self.asks_repeats.then_some(0.0), self.caution, self.cell_limit];
        Plan { bars, hit_rate: self.hit_rate, depth, alone: depth, ..Plan::default() }
    }
}

impl Found {
    fn findings(&self, nodes: usize) -> Findings {
        let Self { k, target, recall, falls_short, .. } = *self;
        // Each halving of the misses took about half as much work again.
        let caution = self.fallback.map_or(0, |care| (1.0 + care.log(1.5).round()) as u8).min(MOST_CAUTION);
        Findings { k, target, recall, caution, falls_short, nodes, ..Findings::default() }
    }
}

pub(super) fn mixed(sections: &SectionReader, full: &FullIndex) -> Result<Option<Saved>, Damage> {
    if !sections.has("anchors") {
        return Ok(None);
    }
    let Settings { tunings, findings: found, details, anchored_nodes } = sections.json("anchors")?;
    let Details { shares, falls_short, cold_cost, nodes } = details.unwrap_or(Details {
        shares: Shares { repeats: 0.0, anchors: found.hit_rate, cells: 0.0 },
        falls_short: false,
        cold_cost: 0.0,
        nodes: full.points.len(),
    });
    let converted = |Tuning { k, plans }| PlansOfK {
        k,
        plans: plans.iter().map(|(recall, strategy)| (*recall, strategy.plan())).collect(),
    };
    let measured = (found.k > 0).then(|| Measured {
        findings: Findings { falls_short, ..found.findings(nodes) },
        shares: [shares.repeats, shares.anchors, shares.cells],
        gain: found.gain,
        cold_cost,
    });
    let plans = Plans { of_k: tunings.into_iter().map(converted).collect(), nodes, ..Plans::default() };
    Ok(Some(Saved { plans, measured, anchored_nodes: anchored_nodes.unwrap_or(u32::MAX) }))
}

pub(super) fn paper(sections: &SectionReader, full: &FullIndex) -> Result<Option<Findings>, Damage> {
    let found = sections.has("paper.audit").then(|| sections.json::<Found>("paper.audit")).transpose()?;
    Ok(found.map(|found| found.findings(full.points.len())))
}
