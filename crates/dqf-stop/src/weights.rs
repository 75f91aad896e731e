//! The three tiers of sample weights.

use crate::{Features, Replay};

/// The paper's w_boost is (0.1 / (1 - recall))^0.7, from recall 0.9 up.
const LOWEST_BOOSTED_RECALL: f64 = 0.9;
const BOOST_NUMERATOR: f64 = 0.1;
const BOOST_EXPONENT: f64 = 0.7;
/// The boost is infinite at recall 1, so higher targets are weighed as this one.
const HIGHEST_BOOSTED_RECALL: f64 = 0.9999;

/// How training samples are weighed.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Weighting {
    /// Class balance within a query, times the query's difficulty, times a boost for "continue".
    ThreeTier {
        /// The recall that searches aim at.
        recall: f64,
    },
    /// Every sample weighs 1: the paper's ablation.
    Uniform,
}

/// A labelled and weighed check.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Sample {
    /// The search's features at the check.
    pub features: Features,
    /// Whether the top k was final.
    pub stop: bool,
    /// The sample's weight in training.
    pub weight: f64,
}

/// The third tier: the extra weight of a "continue" sample at this recall.
pub fn continue_boost(recall: f64) -> f64 {
    let missed = 1.0 - recall.min(HIGHEST_BOOSTED_RECALL);
    if recall >= LOWEST_BOOSTED_RECALL { (BOOST_NUMERATOR / missed).powf(BOOST_EXPONENT) } else { 1.0 }
}

/// Every check of every replay, in order, with its label and weight.
pub fn weighted_samples(replays: &[Replay], weighting: Weighting) -> impl Iterator<Item = Sample> {
    let mean_position =
        replays.iter().map(|replay| f64::from(replay.stop_position)).sum::<f64>() / replays.len() as f64;
    replays.iter().flat_map(move |replay| {
        let (continue_weight, stop_weight) = match weighting {
            Weighting::ThreeTier { recall } => three_tiers(replay, mean_position, recall),
            Weighting::Uniform => (1.0, 1.0),
        };
        replay.checks.iter().map(move |&features| {
            let stop = replay.should_stop(&features);
            Sample { features, stop, weight: if stop { stop_weight } else { continue_weight } }
        })
    })
}

/// The weights of this query's "continue" and "stop" samples.
fn three_tiers(replay: &Replay, mean_position: f64, recall: f64) -> (f64, f64) {
    let total = replay.checks.len();
    let stops = replay.checks.iter().filter(|check| replay.should_stop(check)).count();
    let balance = |class_size: usize| total as f64 / (2 * class_size.max(1)) as f64;
    let position = f64::from(replay.stop_position);
    let difficulty = if position > mean_position { position / mean_position } else { 1.0 };
    let continue_weight = balance(total - stops) * difficulty * continue_boost(recall);
    let stop_weight = balance(stops) * difficulty;
    (continue_weight, stop_weight)
}
