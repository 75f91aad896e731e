//! What probes get at each level, and sums of that.

use std::array::from_fn;

use super::StopRule;
use super::levels::{LEVELS, SCAN, threshold_at};
use super::trace::Checks;

/// What one probe gets at each level.
#[derive(Clone)]
pub(crate) struct Outcomes {
    recalls: [f32; LEVELS],
    hops: [f32; LEVELS],
}

impl Outcomes {
    /// A scan counts as `hops_of_scan`.
    pub fn new(rule: &StopRule, Checks { checks, gave_up }: &Checks, hops_of_scan: f32) -> Self {
        let mut outcomes = Self { recalls: [1.0; LEVELS], hops: [hops_of_scan; LEVELS] };
        let mut level = 0;
        let mut hops = 0;
        let mut weighted_hops = 0.0;
        for check in checks {
            weighted_hops += check.weight * (check.hops - hops) as f32;
            hops = check.hops;
            let risk = rule.risk(&check.signals);
            while level < SCAN && risk <= threshold_at(level as f32) {
                (outcomes.recalls[level], outcomes.hops[level]) = (check.recall, weighted_hops);
                level += 1;
            }
        }
        outcomes.hops[level..SCAN].fill(weighted_hops + gave_up * hops_of_scan);
        outcomes
    }
}

/// Weighted sums over the recalls of probes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sums {
    pub weight: f32,
    squared_weights: f32,
    /// Of the shares missed and not of the recalls, which would be lost in rounding near 1.
    misses: f32,
    squared_misses: f32,
}

impl Sums {
    #[inline]
    pub fn add(&mut self, recall: f32, weight: f32) {
        self.weight += weight;
        self.squared_weights += weight * weight;
        self.misses += weight * (1.0 - recall);
        self.squared_misses += (weight * (1.0 - recall)).powi(2);
    }

    /// The probes of both.
    pub fn with(self, other: Self) -> Self {
        Self {
            weight: self.weight + other.weight,
            squared_weights: self.squared_weights + other.squared_weights,
            misses: self.misses + other.misses,
            squared_misses: self.squared_misses + other.squared_misses,
        }
    }

    /// The mean recall. No probes at all count as perfect.
    pub fn mean(&self) -> f32 {
        1.0 - self.misses / self.weight.max(f32::MIN_POSITIVE)
    }

    /// The standard error of the mean.
    pub fn error(&self) -> f32 {
        let variance = self.squared_misses - (1.0 - self.mean()).powi(2) * self.squared_weights;
        variance.max(0.0).sqrt() / self.weight.max(f32::MIN_POSITIVE)
    }

    /// The mean, less `errors` standard errors.
    pub fn lower_bound(&self, errors: f32) -> f32 {
        (self.mean() - errors * self.error()).clamp(0.0, 1.0)
    }
}

/// The sums of probes that are walked for, at each level.
#[derive(Clone)]
pub(crate) struct Tally {
    sums: [Sums; LEVELS],
    hops: [f32; LEVELS],
}

impl Default for Tally {
    fn default() -> Self {
        Self { sums: [Sums::default(); LEVELS], hops: [0.0; LEVELS] }
    }
}

impl Tally {
    pub fn add(&mut self, outcomes: &Outcomes, weight: f32) {
        for level in 0..LEVELS {
            self.sums[level].add(outcomes.recalls[level], weight);
            self.hops[level] += weight * outcomes.hops[level];
        }
    }

    pub fn weight(&self) -> f32 {
        self.sums[0].weight
    }

    pub fn mean_hops(&self) -> [f32; LEVELS] {
        self.hops.map(|hops| hops / self.weight().max(f32::MIN_POSITIVE))
    }

    /// What `judge` makes of the sums at each level, lowered where need be so that it never falls from one to the next.
    pub fn recalls(&self, judge: impl Fn(usize, Sums) -> f32) -> [f32; LEVELS] {
        let mut recalls: [f32; LEVELS] = from_fn(|level| judge(level, self.sums[level]));
        (0..SCAN).rev().for_each(|level| recalls[level] = recalls[level].min(recalls[level + 1]));
        recalls
    }
}
