#![doc = include_str!("../README.md")]
//!
//! ## Asking for a recall
//!
//! [`FullIndex`] searches all vectors, and a [`HotTier`] puts what was learned from the traffic before it. There are two
//! kinds: [`anchored`] for the `fast` and `compact` presets, and [`paper`], the paper's three-phase competitive search.
//!
//! ```
//! use dqf_base::Monitor;
//! use dqf_distance::{Encoding, Metric, Points};
//! use dqf_graph::BuildSettings;
//! use dqf_search::{FullIndex, Request, Scratch};
//!
//! let grid: Vec<f32> = (0..2500).flat_map(|i| [(i / 50) as f32, (i % 50) as f32]).collect();
//! let points = Points::from_rows(&grid, 2, Metric::L2, Encoding::Floats);
//! let full = FullIndex::build(points, &BuildSettings::default(), Monitor::default()).unwrap();
//!
//! let (query, mut scratch) = (full.points.prepare_all(&[3.1, 4.2]), Scratch::default());
//! full.search(&query, &Request::new(5, 0.99), &[], |_| true, &mut scratch);
//! assert_eq!(scratch.results[0].node(), 3 * 50 + 4);
//! ```

pub mod anchored;
mod audit;
mod calibration;
mod dual_search;
pub mod filtered;
mod full;
pub mod paper;
mod served;
mod tier;
mod work;

pub use calibration::Calibration;
pub use dqf_distance::{InputError, Metric};
pub use dqf_graph::{GraphIndex, Neighbour};
pub use dqf_hot::HotIndex;
pub use dqf_stop::{StopTree, Weighting};
pub use dual_search::{DualSearch, Error};
pub use full::{FullIndex, Request, SCANNED_BELOW, Scratch};
pub use served::Served;
pub use tier::{Alert, Edges, HotTier, Learned, Report, Route};
pub use work::Work;
