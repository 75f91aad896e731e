//! How to serve each `k` and recall: which parts to ask, how sure they have to be, and how deep to walk if none answers.

mod planner;
mod region;

use serde::{Deserialize, Serialize};

pub(crate) use planner::{Evidence, plan};
pub(crate) use region::Region;

use crate::full::Depth;
use crate::parts::PARTS;

/// How to serve one `k` at one recall. The default is that of an index that has learned nothing.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Plan {
    /// The bar of each part that is asked.
    pub bars: [Option<f32>; PARTS],
    /// The share of the queries that the parts are expected to answer.
    pub hit_rate: f64,
    /// That of the walks for the others. It may count on the parts' better answers to raise the mean.
    pub depth: Depth,
    /// That for queries in the traffic's region, if it is less.
    pub in_region: Option<Depth>,
    /// The depth that walks need to reach the recall alone.
    pub alone: Depth,
}

impl Plan {
    /// The same, with walks that count on nothing else: neither on the parts' answers, nor on easy traffic.
    #[inline]
    pub fn conservative(self) -> Self {
        Self { depth: self.depth.max(self.alone).max(Depth::COLD), in_region: None, ..self }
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
            in_region: low.in_region.zip(high.in_region).map(|(low, high)| low.max(high)),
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
    /// Where the traffic lies, if that sets it apart from other queries.
    pub region: Option<Region>,
    /// The fingerprint of the calibration that they were made for, and the nodes that there were.
    pub calibration: u32,
    pub nodes: usize,
}

impl Plans {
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

    /// Replaces each plan by what `change` makes of it.
    pub fn change(&mut self, change: impl Fn(Plan) -> Plan) {
        self.of_k.iter_mut().flat_map(|of_k| &mut of_k.plans).for_each(|(_, plan)| *plan = change(*plan));
    }
}
