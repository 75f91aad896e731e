#![doc = include_str!("../README.md")]
//!
//! ## The paper's tree
//!
//! Replay past queries with an enlarged pool ([`training_pool`]) and note the [`Features`] at every check in a
//! [`Replay`]. [`StopTree::fit`] labels and weighs those checks and fits a tree, whose answer is the probability that
//! the top k has stopped changing. [`choose_threshold`] finds the probability at which to stop for a given recall.
//!
//! ```
//! use dqf_stop::{Features, Replay, SearchState, StopTree, Weighting};
//!
//! let at = |distance_count| Features::of(&SearchState { distance_count, ..SearchState::default() });
//! // Twenty searches whose results last changed after 220 distance computations.
//! let replay = Replay { checks: (1..=10).map(|check| at(50 * check)).collect(), stop_position: 220 };
//! let tree = StopTree::fit(&vec![replay; 20], Weighting::ThreeTier { recall: 0.95 });
//! assert!(tree.probability(&at(100)) < 0.1);
//! assert!(tree.probability(&at(400)) > 0.9);
//! ```

mod classifier;
mod features;
mod fit;
mod network;
mod replay;
mod threshold;
mod tree;
mod trend;
mod weights;

pub use classifier::{Error, StopClassifier};
pub use features::{FEATURE_COUNT, FEATURE_NAMES, Features, SearchState};
pub use network::{Example, MissModel, SIGNAL_COUNT, Signals, rough_log};
pub use replay::{Replay, budget_multiplier, training_pool};
pub use threshold::{Choice, NEVER_STOP, Outcome, Trial, choose_threshold};
pub use tree::StopTree;
pub use trend::{CONTRAST_SIGNALS, HOPS_SIGNAL, Landmarks, Trend};
pub use weights::{Sample, Weighting, continue_boost, weighted_samples};
