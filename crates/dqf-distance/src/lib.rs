#![doc = include_str!("../README.md")]
//!
//! ## Stored vectors
//!
//! A query is prepared once, and then scored against any of the [`Points`]:
//!
//! ```
//! use dqf_distance::{Encoding, Metric, Points};
//!
//! let points = Points::from_rows(&[0.0, 0.0, 3.0, 4.0], 2, Metric::L2, Encoding::Floats);
//! let mut query = vec![0.0; points.width()];
//! let unit = points.prepare(&[0.0, 1.0], &mut query);
//! assert_eq!(unit.distance(points.score(&query, 1)), 18.0);
//! ```

mod byte_table;
mod candidate;
mod collect;
mod edge_codes;
mod exact;
mod frontier;
mod half_width;
mod input;
mod kernels;
pub mod kmeans;
mod metric;
mod nearest;
mod panels;
mod points;
mod projection;
mod screen;
mod sign_codes;
mod sketch;
mod slices;
mod word_query;

pub use byte_table::{ByteQuery, ByteTable, RowList};
pub use candidate::Candidate;
pub use edge_codes::{EDGE_BLOCK, EdgeCoder, EdgeScratch, EdgeTables, Projections};
pub use exact::{exact_nearest, exact_within, scan_together};
pub use frontier::Frontier;
pub use input::{InputError, check_rows};
pub use kernels::{KernelChoiceError, Kernels, LANES, Weights};
pub use metric::{Metric, Unit, UnknownName};
pub use nearest::Nearest;
pub use panels::{ByteRows, Panels};
pub use points::{Encoding, FiledRows, Points, ReadCounts, RecordFormat, median_row, sampled_median};
pub use sign_codes::{SignCodes, SignQuery};
pub use sketch::{Sketch, Sketcher};
pub use slices::{distance, distances};
pub use word_query::WordQuery;
