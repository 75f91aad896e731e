//! The probability at which to stop, chosen on queries that the tree was not trained on.

/// A threshold that no probability reaches.
pub const NEVER_STOP: f32 = 2.0;

/// The mean recall must clear the target by this many standard errors: one-sided 95% confidence.
const STANDARD_ERRORS: f64 = 1.645;

/// What a search has found, and paid, at some moment.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Outcome {
    /// The share of the true neighbours in its top k.
    pub recall: f32,
    /// The work done, in any unit.
    pub cost: f32,
}

/// One held-out query, searched to the end. It tells what every threshold would have done.
#[derive(Clone, Debug, Default)]
pub struct Trial {
    /// At each check, the tree's probability and the outcome of stopping there.
    pub checks: Vec<(f32, Outcome)>,
    /// The outcome of never stopping.
    pub end: Outcome,
}

impl Trial {
    /// The outcome of stopping at the first check whose probability is at least `threshold`.
    pub fn outcome(&self, threshold: f32) -> Outcome {
        self.checks.iter().find(|(probability, _)| *probability >= threshold).map_or(self.end, |(_, outcome)| *outcome)
    }
}

/// A threshold and its means over the trials.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Choice {
    /// Stop once the tree's probability is at least this.
    pub threshold: f32,
    /// Mean recall.
    pub recall: f64,
    /// Mean cost.
    pub cost: f64,
}

/// The cheapest threshold whose mean recall is safely at least `recall`; `None` if even never stopping falls short.
pub fn choose_threshold(trials: &[Trial], recall: f64) -> Option<Choice> {
    let mut thresholds: Vec<f32> = trials.iter().flat_map(|trial| &trial.checks).map(|check| check.0).collect();
    thresholds.push(NEVER_STOP);
    thresholds.sort_unstable_by(f32::total_cmp);
    thresholds.dedup();
    // A higher threshold stops no query earlier, so recall and cost both rise along the list.
    let first_safe = thresholds.partition_point(|&threshold| safe_choice(trials, threshold, recall).is_none());
    safe_choice(trials, *thresholds.get(first_safe)?, recall)
}

/// The means at this threshold, if the recall clears `target` by the safety margin.
fn safe_choice(trials: &[Trial], threshold: f32, target: f64) -> Option<Choice> {
    let mean = |value: fn(Outcome) -> f64| {
        trials.iter().map(|trial| value(trial.outcome(threshold))).sum::<f64>() / trials.len() as f64
    };
    let recall = mean(|outcome| outcome.recall.into());
    let variance = mean(|outcome| f64::from(outcome.recall).powi(2)) - recall * recall;
    let standard_error = (variance.max(0.0) / trials.len() as f64).sqrt();
    let is_safe = recall - STANDARD_ERRORS * standard_error >= target;
    is_safe.then(|| Choice { threshold, recall, cost: mean(|outcome| outcome.cost.into()) })
}
