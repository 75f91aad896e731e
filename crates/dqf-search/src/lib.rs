#![doc = include_str!("../README.md")]

mod dual_search;
pub mod paper;

pub use dqf_distance::{InputError, Metric};
pub use dqf_graph::{GraphIndex, Neighbour};
pub use dqf_hot::HotIndex;
pub use dqf_stop::{StopTree, Weighting};
pub use dual_search::{DualSearch, Error};
