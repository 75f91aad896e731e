//! How to serve each `k` and recall.

use serde::{Deserialize, Serialize};

/// How to serve one `k` at one recall.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Plan {
    /// The safety margin of an anchor's answer, in standard deviations beyond the usual margin. Without it, the anchors
    /// are not asked.
    pub caution: Option<f32>,
    /// About the factor on the calibrated work of a walk, for the queries that the hot tier does not answer.
    pub care: f64,
    /// The share of queries that the hot tier is expected to answer.
    pub hit_rate: f64,
}

/// A plan, with what it takes to ask the other parts.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Strategy {
    #[serde(flatten)]
    pub plan: Plan,
    #[serde(default)]
    pub asks_repeats: bool,
    /// The cells' answer is taken if its predicted log-odds of a miss are at most this. Without it, they are not asked.
    #[serde(default)]
    pub cell_limit: Option<f32>,
    /// The care that walks need to reach the recall alone. The plan's can be less, since the hot tier's better answers
    /// raise the mean.
    #[serde(default)]
    pub lone_care: f64,
    /// The care for queries in the traffic's region, if they need less than the plan's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub care_in_region: Option<f64>,
}

impl Strategy {
    /// That of an index that has learned nothing.
    pub const COLD: Self = Self {
        plan: Plan { caution: None, care: 1.0, hit_rate: 0.0 },
        asks_repeats: false,
        cell_limit: None,
        lone_care: 1.0,
        care_in_region: None,
    };

    /// The same, with walks that count on nothing else: neither on the hot tier's hits, nor on easy traffic.
    #[inline]
    pub fn conservative(mut self) -> Self {
        self.plan.care = self.plan.care.max(self.lone_care).max(1.0);
        self.care_in_region = None;
        self
    }

    /// The same with `factor` times the care, and less trust in the hot tier's answers.
    pub(super) fn stricter(mut self, factor: f64) -> Self {
        self.plan.care *= factor;
        self.lone_care *= factor;
        self.care_in_region = self.care_in_region.map(|care| care * factor);
        self.plan.caution = self.plan.caution.map(|caution| caution + 1.0);
        self.cell_limit = self.cell_limit.map(|limit| limit - factor.ln() as f32);
        self
    }

    /// Only walks, and conservative ones.
    #[inline]
    pub fn without_hot_tier(self) -> Self {
        Self { plan: Plan { care: self.conservative().plan.care, ..Self::COLD.plan }, ..Self::COLD }
    }

    pub(super) fn at_least_as_safe_as(self, other: Self) -> Self {
        let parts = |it: &Self| (it.asks_repeats, it.plan.caution.is_some(), it.cell_limit.is_some());
        let lone_care = self.lone_care.max(other.lone_care);
        let care = self.plan.care.max(other.plan.care);
        let has_same_parts = parts(&self) == parts(&other);
        let care_in_region = self.care_in_region.zip(other.care_in_region).map(|(own, other)| own.max(other));
        let (care, hit_rate) = if has_same_parts {
            (care, self.plan.hit_rate.min(other.plan.hit_rate))
        } else {
            // Without a part that one of them counts on, its walks have no credit and its hit rate says nothing.
            (care.max(lone_care).max(1.0), 0.0)
        };
        let caution = self.plan.caution.zip(other.plan.caution).map(|(own, other)| own.max(other));
        Self {
            plan: Plan { caution, care, hit_rate },
            asks_repeats: self.asks_repeats && other.asks_repeats,
            cell_limit: self.cell_limit.zip(other.cell_limit).map(|(own, other)| own.min(other)),
            lone_care,
            care_in_region: care_in_region.filter(|_| has_same_parts),
        }
    }
}

/// The strategies for one `k`.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Tuning {
    pub k: usize,
    /// In order of recall.
    pub plans: Vec<(f64, Strategy)>,
}

impl Tuning {
    #[inline]
    pub fn strategy(&self, recall: f64) -> Option<Strategy> {
        self.plans.iter().find(|(planned, _)| *planned >= recall - 1e-9).map(|&(_, strategy)| strategy)
    }
}
