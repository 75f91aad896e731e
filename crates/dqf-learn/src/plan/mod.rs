//! How to serve each `k` and recall: which parts to ask, how sure they have to be, and how deep to walk if none answers.

mod planner;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(crate) use planner::{UNLIKE_ALLOWANCE, plan};

use crate::full::Depth;
use crate::parts::{ANCHORS, PARTS, REPEATS};
use crate::{Calibration, FullIndex};

/// How to serve one `k` at one recall. The default is that of an index that has learned nothing.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Plan {
    /// The bar of each part that is asked.
    pub bars: [Option<f32>; PARTS],
    /// The share of the queries that the parts are expected to answer.
    pub hit_rate: f64,
    /// That of the walks for the others. It may count on the parts' better answers to raise the mean.
    pub depth: Depth,
    /// The depth that walks need to reach the recall alone.
    pub alone: Depth,
    /// Whether the walks go much deeper than the traffic needs, for the sake of queries that are unlike it.
    #[serde(skip)]
    pub has_recall_to_spare: bool,
}

impl Plan {
    /// The same, with walks that count on nothing else: neither on the parts' answers, nor on easy traffic.
    #[inline]
    pub fn conservative(self) -> Self {
        Self { depth: self.depth.max(self.alone).max(Depth::COLD), ..self }
    }

    /// Whether it was made for traffic in which queries come again, exactly or nearly.
    #[inline]
    pub fn expects_repeated_queries(&self) -> bool {
        self.bars[REPEATS].is_some() || self.bars[ANCHORS].is_some()
    }

    /// The same, without the part at this place.
    #[inline]
    pub fn without(mut self, part: usize) -> Self {
        if self.bars[part].take().is_none() { self } else { Self { hit_rate: 0.0, ..self.conservative() } }
    }

    /// A plan for a `k` between that of this one and that of `above`.
    #[inline]
    fn between(self, above: Self) -> Self {
        let mut plans = [self, above];
        for part in (0..PARTS).filter(|&part| self.bars[part].is_none() || above.bars[part].is_none()) {
            plans = plans.map(|plan| plan.without(part));
        }
        let [low, high] = plans;
        Self {
            hit_rate: low.hit_rate.min(high.hit_rate),
            depth: low.depth.max(high.depth),
            alone: low.alone.max(high.alone),
            ..high
        }
    }
}

/// The plans for one `k`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PlansOfK {
    pub k: usize,
    /// In order of recall.
    pub plans: Vec<(f64, Plan)>,
}

impl PlansOfK {
    /// That for `recall`, or for the next one up.
    #[inline]
    fn get(&self, recall: f64) -> Option<Plan> {
        self.plans.iter().find(|(planned, _)| *planned >= recall - 1e-9).map(|&(_, plan)| plan)
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Plans {
    /// In order of `k`.
    pub of_k: Vec<PlansOfK>,
    /// The stop rule that their depths refer to, if it was fitted to the traffic and is not the index's.
    pub own_rule: Option<Arc<Calibration>>,
    /// The fingerprint of the index's calibration when they were made, and the nodes that there were.
    pub calibration: u32,
    pub nodes: usize,
}

impl Plans {
    /// The recall whose plans serve `recall`. Their depths count from the level of that one.
    #[inline]
    pub fn planned_recall(&self, recall: f64) -> f64 {
        let mut planned = self.of_k.iter().take(1).flat_map(|of_k| &of_k.plans).map(|&(planned, _)| planned);
        planned.find(|&planned| planned >= recall - 1e-9).unwrap_or(recall)
    }

    /// How to serve `k` results at `recall`, if the traffic has shown a way.
    #[inline]
    pub fn get(&self, k: usize, recall: f64) -> Option<Plan> {
        let above = self.of_k.iter().position(|plans| plans.k >= k)?;
        let plan = self.of_k[above].get(recall)?;
        if above == 0 || self.of_k[above].k == k {
            return Some(plan);
        }
        Some(self.of_k[above - 1].get(recall)?.between(plan))
    }

    #[inline]
    pub fn is_for_calibration_of(&self, full: &FullIndex) -> bool {
        self.calibration == full.calibration.fingerprint()
    }

    /// Replaces each plan by what `change` makes of it.
    pub fn change(&mut self, change: impl Fn(Plan) -> Plan) {
        self.of_k.iter_mut().flat_map(|of_k| &mut of_k.plans).for_each(|(_, plan)| *plan = change(*plan));
    }
}
