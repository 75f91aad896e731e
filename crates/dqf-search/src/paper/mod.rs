//! The paper's system above a base graph: the competitive search, the training of its stop tree, and upkeep.
//!
//! Every query here has been through [`Points::prepare`](dqf_distance::Points::prepare).
//!
//! ```
//! use dqf_base::{BitSet, Monitor};
//! use dqf_distance::{Encoding, Metric, Points};
//! use dqf_graph::{BuildSettings, Walk};
//! use dqf_search::paper::{Base, Goal, PaperTier};
//!
//! let grid: Vec<f32> = (0..900).flat_map(|i| [(i / 30) as f32, (i % 30) as f32]).collect();
//! let points = Points::from_rows(&grid, 2, Metric::L2, Encoding::Floats);
//! let graph = dqf_graph::build(&points, &BuildSettings::default(), Monitor::default()).unwrap();
//! let base = Base { points: &points, graph: &graph, removed: &BitSet::default() };
//!
//! let query = points.prepare_all(&[3.1, 4.2]);
//! let (mut tier, mut walk) = (PaperTier::default(), Walk::default());
//! tier.learn(&base, &query.repeat(300), 1, 0.95, 0, Monitor::default()).unwrap();
//! assert!(tier.search(&base, &query, 1, Goal::Recall(0.95), &mut walk));
//! assert_eq!(walk.pool.items()[0].node(), 3 * 30 + 4);
//! ```

mod base;
mod compete;
mod costs;
mod settings;
#[cfg(test)]
mod tests;
mod tier;
mod training;
mod training_set;
mod upkeep;
mod validation;

pub use base::Base;
pub(crate) use compete::Search;
pub use costs::Costs;
pub use settings::{Schedule, Settings, Stopping, Upkeep};
pub use tier::{Goal, PaperTier};
pub use training_set::TrainingSet;
