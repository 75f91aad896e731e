//! The fitted tree, as a flat array.

use serde::{Deserialize, Serialize};

use crate::{FEATURE_COUNT, Features};

/// A fitted stop tree. The default tree never advises stopping.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StopTree {
    /// The root first; children come after their parent.
    pub(crate) nodes: Vec<Node>,
    pub(crate) importances: [f64; FEATURE_COUNT],
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Node {
    Leaf { probability: f32 },
    Split { feature: u8, threshold: f32, at_most: u32, above: u32 },
}

impl StopTree {
    /// The weighted share of training samples like this one whose top k was final. Allocates nothing.
    #[inline]
    pub fn probability(&self, features: &Features) -> f32 {
        leaf_probability(&self.nodes, features.values())
    }

    /// Each feature's share of the fall in Gini impurity. They sum to 1, or are all 0 if the tree has no split.
    pub fn importances(&self) -> [f64; FEATURE_COUNT] {
        self.importances
    }

    /// The memory that the tree takes.
    pub fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(self.nodes.as_slice())
    }

    /// Checks a deserialised tree. One that passes can neither loop nor panic in [`probability`](Self::probability).
    pub fn validate(&self) -> Result<(), String> {
        check_nodes(&self.nodes, FEATURE_COUNT)
    }
}

/// The probability in the leaf that `features` lead to, or 0 if the tree has no node.
#[inline]
pub(crate) fn leaf_probability(nodes: &[Node], features: &[f32]) -> f32 {
    let mut position = 0;
    loop {
        match nodes.get(position as usize) {
            Some(&Node::Split { feature, threshold, at_most, above }) => {
                position = if features[usize::from(feature)] <= threshold { at_most } else { above };
            }
            Some(&Node::Leaf { probability }) => return probability,
            None => return 0.0,
        }
    }
}

pub(crate) fn check_nodes(nodes: &[Node], feature_count: usize) -> Result<(), String> {
    for (position, node) in nodes.iter().enumerate() {
        let follows = |child: u32| (position + 1..nodes.len()).contains(&(child as usize));
        let is_valid = match *node {
            Node::Leaf { probability } => (0.0..=1.0).contains(&probability),
            Node::Split { feature, threshold, at_most, above } => {
                usize::from(feature) < feature_count && threshold.is_finite() && follows(at_most) && follows(above)
            }
        };
        if !is_valid {
            return Err(format!("node {position} of the stop tree is invalid: {node:?}"));
        }
    }
    Ok(())
}
