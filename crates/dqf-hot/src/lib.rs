#![doc = include_str!("../README.md")]
//!
//! ## Anchors
//!
//! Three past queries make one of the [`anchors`], which then answers a fourth:
//!
//! ```
//! use dqf_distance::{Candidate, Encoding, Metric, Points};
//! use dqf_graph::Pool;
//! use dqf_hot::anchors::{Anchors, Draft};
//!
//! let line: Vec<f32> = (0..100).map(|i| i as f32).collect();
//! let points = Points::from_rows(&line, 1, Metric::L2, Encoding::Floats);
//! let (popular, again) = (points.prepare_all(&[20.1]), points.prepare_all(&[20.11]));
//! let nearest = |query: &[f32]| {
//!     let mut all: Vec<_> = (0..100).map(|node| Candidate::new(points.score(query, node), node)).collect();
//!     all.sort();
//!     all[..30].to_vec()
//! };
//!
//! let mut draft = Draft::new(&points, None);
//! for query in [&popular, &again, &popular] {
//!     draft.absorb(query, &nearest(query)[..10], 1.0);
//! }
//! let anchors: Anchors = draft.finish(1, usize::MAX, |centres, _| Ok::<_, ()>(centres.chunks(points.width()).map(nearest).collect())).unwrap();
//!
//! let (anchor, mut found) = (anchors.find(&points, &again).unwrap(), Pool::default());
//! assert!(anchors.answer(&points, &again, anchor, 1, 2.0, |_| true, &mut found).trusted);
//! assert_eq!(found.items()[0].node(), 20);
//! ```

pub mod anchors;
pub mod cells;
mod hot_index;
pub mod paper;
pub mod repeats;

pub use dqf_distance::{Metric, Points};
pub use hot_index::{Error, HotIndex};
