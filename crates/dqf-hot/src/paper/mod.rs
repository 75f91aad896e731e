//! The paper's hot index (sections IV and VI): which nodes are popular, a small graph over them, and its upkeep.
//!
//! ```
//! use dqf_base::Monitor;
//! use dqf_distance::{Encoding, Metric, Points};
//! use dqf_hot::paper::{Changes, HotGraph, Scores};
//!
//! let line: Vec<f32> = (0..100).map(|x| x as f32).collect();
//! let points = Points::from_rows(&line, 1, Metric::L2, Encoding::Floats);
//! let mut scores = Scores::default();
//! scores.record([(10, 9), (11, 8), (12, 7), (13, 1)]);
//! let hot = HotGraph::build(&points, scores.ranking(4, |_| true), &scores, true, 0, Monitor::default()).unwrap();
//!
//! scores.next_epoch();
//! scores.record([(50, 20), (51, 2), (52, 2)]);
//! let changes = Changes::choose(hot.nodes(), &scores, 4, |_| true);
//! let hot = hot.updated(&points, &changes, &scores, true, 0, Monitor::default()).unwrap();
//! assert_eq!(hot.nodes(), [10, 11, 12, 50]);
//! ```

mod buffer;
mod cost_model;
mod detector;
mod editor;
mod graph;
mod scores;
#[cfg(test)]
mod tests;
mod weights;

pub use buffer::Changes;
pub use cost_model::CostModel;
pub use detector::Detector;
pub use graph::{HotGraph, HotLayer};
pub use scores::Scores;
