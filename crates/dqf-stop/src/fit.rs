//! Fitting with smartcore, and flattening what it returns.
//!
//! smartcore's classifier takes no sample weights. Its regressor does, and on labels of 0 and 1 the weighted variance
//! is half the weighted Gini impurity, so it picks the same splits.

use serde::Deserialize;
use smartcore::linalg::basic::matrix::DenseMatrix;
use smartcore::tree::decision_tree_regressor::{DecisionTreeRegressor, DecisionTreeRegressorParameters};

use crate::tree::Node;
use crate::{FEATURE_COUNT, Replay, Sample, StopTree, Weighting, weighted_samples};

/// The paper's ten splits from root to leaf; smartcore counts the root as a level.
const LEVELS: u16 = 11;
/// The paper's minimum leaf size.
const SMALLEST_LEAF: usize = 10;
/// About a thousand leaves gain nothing from more samples, and deep searches log millions.
const MOST_SAMPLES: usize = 200_000;

type Regressor = DecisionTreeRegressor<f32, f64, DenseMatrix<f32>, Vec<f64>>;

impl StopTree {
    /// Fits a tree to the checks of these replays. With no check at all, the tree never advises stopping.
    pub fn fit(replays: &[Replay], weighting: Weighting) -> Self {
        let total: usize = replays.iter().map(|replay| replay.checks.len()).sum();
        let samples: Vec<Sample> = thinned(weighted_samples(replays, weighting), total).collect();
        if samples.is_empty() {
            return Self::default();
        }
        let regressor = TrainingData::of(&samples).fit();
        Self { nodes: flatten(&regressor), importances: importances(&regressor) }
    }
}

/// At least one sample, as smartcore takes them. Features are finite, and weights are positive and finite.
pub(crate) struct TrainingData {
    inputs: DenseMatrix<f32>,
    labels: Vec<f64>,
    weights: Vec<f64>,
}

impl TrainingData {
    /// `features` has an equally long row for each of `labels`.
    pub fn new(features: &[f32], labels: Vec<f64>, weights: Vec<f64>) -> Self {
        let feature_count = features.len() / labels.len();
        let columns = (0..feature_count).flat_map(|feature| features[feature..].iter().step_by(feature_count).copied());
        let inputs = DenseMatrix::new(labels.len(), feature_count, columns.collect(), true).expect("whole rows");
        Self { inputs, labels, weights }
    }

    fn of(samples: &[Sample]) -> Self {
        let features: Vec<f32> = samples.iter().flat_map(|sample| *sample.features.values()).collect();
        let labels = samples.iter().map(|sample| f64::from(sample.stop)).collect();
        let weights = samples.iter().map(|sample| sample.weight).collect();
        Self::new(&features, labels, weights)
    }

    pub fn fit_nodes(&self) -> Vec<Node> {
        flatten(&self.fit())
    }

    fn fit(&self) -> Regressor {
        let parameters = DecisionTreeRegressorParameters {
            max_depth: Some(LEVELS),
            min_samples_leaf: SMALLEST_LEAF,
            min_samples_split: 2 * SMALLEST_LEAF,
            seed: Some(0),
        };
        let regressor = Regressor::fit_with_weights(&self.inputs, &self.labels, &self.weights, parameters);
        regressor.expect("there are samples, and their weights are positive and finite")
    }
}

/// Keeps about `MOST_SAMPLES`. A fixed stride could pick the same check of every query; steps of the golden ratio cannot.
fn thinned(samples: impl Iterator<Item = Sample>, total: usize) -> impl Iterator<Item = Sample> {
    let share = MOST_SAMPLES as f64 / total as f64;
    let kept = move |position: usize| (position as f64 * 0.618_033_988_749_895).fract() < share;
    samples.enumerate().filter(move |(position, _)| kept(*position)).map(|(_, sample)| sample)
}

/// smartcore's nodes are private; this is their serialised form.
#[derive(Deserialize)]
struct FittedNode {
    output: f64,
    split_feature: u8,
    split_value: Option<f64>,
    true_child: Option<u32>,
    false_child: Option<u32>,
}

fn flatten(regressor: &Regressor) -> Vec<Node> {
    let serialised = serde_json::to_value(regressor).expect("a tree is plain data");
    let fitted =
        Vec::<FittedNode>::deserialize(&serialised["tree_regressor"]["nodes"]).expect("smartcore 0.7's layout");
    let nodes = fitted.iter().map(|node| match (node.split_value, node.true_child, node.false_child) {
        (Some(value), Some(at_most), Some(above)) => {
            Node::Split { feature: node.split_feature, threshold: rounded_down(value), at_most, above }
        }
        _ => Node::Leaf { probability: node.output.clamp(0.0, 1.0) as f32 },
    });
    nodes.collect()
}

fn importances(regressor: &Regressor) -> [f64; FEATURE_COUNT] {
    let gains = regressor.compute_feature_importances(false).expect("the tree is fitted");
    let total: f64 = gains.iter().map(|gain| gain.max(0.0)).sum();
    std::array::from_fn(|feature| if total > 0.0 { gains[feature].max(0.0) / total } else { 0.0 })
}

/// Rounding a midpoint up could move the sample just above it to the wrong side.
fn rounded_down(value: f64) -> f32 {
    let nearest = value as f32;
    if f64::from(nearest) > value { nearest.next_down() } else { nearest }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Features, SearchState};

    fn replay(query: u32, checks: u32) -> Replay {
        let first = (query * 7919 % 1000) as f32;
        let at = |check| Features::of(&SearchState { first, distance_count: 50 * check, ..SearchState::default() });
        Replay { checks: (1..=checks).map(at).collect(), stop_position: first as u32 / 2 + query * 31 % 200 }
    }

    #[test]
    fn the_flat_tree_predicts_what_smartcore_does() {
        let replays: Vec<Replay> = (0..300).map(|query| replay(query, 15)).collect();
        let samples: Vec<Sample> = weighted_samples(&replays, Weighting::ThreeTier { recall: 0.95 }).collect();
        let data = TrainingData::of(&samples);
        let regressor = data.fit();
        let tree = StopTree { nodes: flatten(&regressor), ..StopTree::default() };
        assert!(tree.nodes.len() > 20);
        for (sample, expected) in samples.iter().zip(regressor.predict(&data.inputs).unwrap()) {
            assert!((f64::from(tree.probability(&sample.features)) - expected).abs() < 1e-6);
        }
    }

    #[test]
    fn thinning_keeps_every_check_position_alike() {
        let replays: Vec<Replay> = (0..100_000).map(|query| replay(query, 4)).collect();
        let mut kept = [0usize; 4];
        for sample in thinned(weighted_samples(&replays, Weighting::Uniform), 400_000) {
            kept[sample.features.distance_count() as usize / 50 - 1] += 1;
        }
        assert!(kept.iter().all(|count| count.abs_diff(MOST_SAMPLES / 4) < 100), "{kept:?}");
    }
}
