//! Sums of what probes get.

use super::levels::{LEVELS, SCAN};
use super::trace::Outcome;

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
    pub fn add(&mut self, outcomes: &[Outcome; LEVELS], weight: f32) {
        for (level, outcome) in outcomes.iter().enumerate() {
            self.sums[level].add(outcome.recall, weight);
            self.hops[level] += weight * outcome.hops;
        }
    }

    pub fn weight(&self) -> f32 {
        self.sums[0].weight
    }

    pub fn mean_hops(&self) -> [f32; LEVELS] {
        self.hops.map(|hops| hops / self.weight().max(f32::MIN_POSITIVE))
    }

    /// What `judge` makes of the sums at each level, lowered where need be so that it never falls from one to the next.
    pub fn recalls(&self, judge: impl Fn(Sums) -> f32) -> [f32; LEVELS] {
        let mut recalls: [f32; LEVELS] = self.sums.map(judge);
        (0..SCAN).rev().for_each(|level| recalls[level] = recalls[level].min(recalls[level + 1]));
        recalls
    }
}
