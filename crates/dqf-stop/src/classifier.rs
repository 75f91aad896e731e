//! A stop tree over features of the caller's own choice.

use serde::{Deserialize, Serialize};

use crate::fit::TrainingData;
use crate::tree::{Node, check_nodes, leaf_probability};

/// A node keeps the number of its feature in one byte.
const MOST_FEATURES: usize = 256;

/// Why samples, or a stored classifier, were refused. Samples and features count from 0.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is nothing to fit to.
    #[error("there are no samples")]
    NoSamples,
    /// A sample has too few features or too many.
    #[error("a sample must have from 1 to {MOST_FEATURES} features, not {0}")]
    FeatureCount(usize),
    /// A slice does not have the length that the other arguments call for.
    #[error("expected {expected} {what}, but there are {found}")]
    Length {
        /// What the slice holds.
        what: &'static str,
        /// The length that it should have.
        expected: usize,
        /// The length that it has.
        found: usize,
    },
    /// A feature is NaN or infinite.
    #[error("feature {feature} of sample {sample} is NaN or infinite")]
    NotFinite {
        /// The sample.
        sample: usize,
        /// The feature in it.
        feature: usize,
    },
    /// The weight of the sample of this number is not a positive, finite number.
    #[error("the weight of sample {0} is not positive and finite")]
    Weight(usize),
    /// A deserialised classifier is not a valid tree.
    #[error("{0}")]
    Damaged(String),
}

/// A decision tree that gives the probability that a search is done, from any features of its state.
///
/// [`StopTree`](crate::StopTree) is the same tree over the paper's seven features, with its labels and weights.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct StopClassifier {
    feature_count: usize,
    nodes: Vec<Node>,
}

impl StopClassifier {
    /// Fits a tree. `features` has a row of `feature_count` values for each sample, and `done` has its label.
    pub fn fit(features: &[f32], feature_count: usize, done: &[bool]) -> Result<Self, Error> {
        Self::fit_weighted(features, feature_count, done, &vec![1.0; done.len()])
    }

    /// As [`fit`](Self::fit), with a weight for each sample.
    pub fn fit_weighted(features: &[f32], feature_count: usize, done: &[bool], weights: &[f32]) -> Result<Self, Error> {
        check_feature_count(feature_count)?;
        check_length("feature values", done.len() * feature_count, features.len())?;
        check_length("weights", done.len(), weights.len())?;
        check_finite(features, feature_count)?;
        if done.is_empty() {
            return Err(Error::NoSamples);
        }
        if let Some(sample) = weights.iter().position(|weight| !(weight.is_finite() && *weight > 0.0)) {
            return Err(Error::Weight(sample));
        }
        let labels = done.iter().map(|&done| done.into()).collect();
        let weights = weights.iter().map(|&weight| weight.into()).collect();
        let nodes = TrainingData::new(features, labels, weights).fit_nodes();
        Ok(Self { feature_count, nodes })
    }

    /// The weighted share of the samples like this one that were done. Allocates nothing.
    #[inline]
    pub fn probability(&self, features: &[f32]) -> Result<f32, Error> {
        check_length("feature values", self.feature_count, features.len())?;
        check_finite(features, self.feature_count)?;
        Ok(leaf_probability(&self.nodes, features))
    }
}

#[derive(Deserialize)]
struct Unchecked {
    feature_count: usize,
    nodes: Vec<Node>,
}

impl TryFrom<Unchecked> for StopClassifier {
    type Error = Error;

    fn try_from(Unchecked { feature_count, nodes }: Unchecked) -> Result<Self, Error> {
        check_feature_count(feature_count)?;
        check_nodes(&nodes, feature_count).map_err(Error::Damaged)?;
        Ok(Self { feature_count, nodes })
    }
}

fn check_feature_count(count: usize) -> Result<(), Error> {
    if (1..=MOST_FEATURES).contains(&count) { Ok(()) } else { Err(Error::FeatureCount(count)) }
}

#[inline]
fn check_length(what: &'static str, expected: usize, found: usize) -> Result<(), Error> {
    if expected == found { Ok(()) } else { Err(Error::Length { what, expected, found }) }
}

#[inline]
fn check_finite(features: &[f32], feature_count: usize) -> Result<(), Error> {
    match features.iter().position(|value| !value.is_finite()) {
        Some(place) => Err(Error::NotFinite { sample: place / feature_count, feature: place % feature_count }),
        None => Ok(()),
    }
}
