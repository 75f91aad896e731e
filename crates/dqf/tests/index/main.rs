//! The index as its users see it, held against brute force in `f64`.

mod cases;
mod concurrency;
mod damage;
mod determinism;
mod files;
mod filters;
mod geometry;
mod learning;
mod queries;
mod recall;
mod refusals;
mod released;
mod sequences;
mod support;
mod updates;
