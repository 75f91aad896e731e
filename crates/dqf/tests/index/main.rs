//! The index as its users see it, held against brute force in `f64`.

mod attributes;
mod cases;
mod churn;
mod concurrency;
mod damage;
mod determinism;
mod drawn;
mod exclusions;
mod files;
mod filters;
mod geometry;
mod hard_queries;
mod hot_parts;
mod learning;
mod logged;
mod queries;
mod recall;
mod refusals;
mod released;
mod sequences;
mod shapes;
mod sign_codes;
mod support;
mod unlike_traffic;
mod updates;
