//! Seeded data, the brute-force model, and indexes paired with it.

mod data;
mod exam;
mod model;
#[cfg(target_os = "linux")]
pub mod process;
mod subject;

use dqf::{Metric, Preset, SearchOptions};

pub use data::{DIM, Rows, Traffic, rng};
pub use exam::Exam;
pub use model::Model;
pub use subject::{SMALL_LEN, STANDARD_LEN, Subject};

pub const PRESETS: [Preset; 3] = [Preset::Fast, Preset::Compact, Preset::Paper];
pub const METRICS: [Metric; 3] = [Metric::L2, Metric::Cosine, Metric::Ip];

/// A search for `k` results that the index does not learn from.
pub fn unrecorded<'a>(k: usize) -> SearchOptions<'a> {
    SearchOptions::new().k(k).record(false)
}

pub fn ids(range: std::ops::Range<usize>) -> Vec<i64> {
    range.map(|id| id as i64).collect()
}
