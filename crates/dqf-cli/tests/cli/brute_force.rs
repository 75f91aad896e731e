//! Seeded vectors and their true neighbours, with no help from the code under test.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub type Rows = Vec<Vec<f32>>;

pub const DIM: usize = 12;

pub fn random(rows: usize, seed: u64) -> Rows {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    (0..rows).map(|_| (0..DIM).map(|_| random.random_range(-1.0..1.0)).collect()).collect()
}

pub fn distance(metric: &str, a: &[f32], b: &[f32]) -> f64 {
    let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(&x, &y)| f64::from(x) * f64::from(y)).sum::<f64>();
    match metric {
        "l2" => dot(a, a) + dot(b, b) - 2.0 * dot(a, b),
        "cosine" => 1.0 - dot(a, b) / (dot(a, a) * dot(b, b)).sqrt(),
        _ => 1.0 - dot(a, b),
    }
}

/// Every row number, nearest first.
pub fn ranking(metric: &str, base: &[Vec<f32>], query: &[f32]) -> Vec<i64> {
    let mut scored: Vec<_> = base.iter().map(|vector| distance(metric, vector, query)).zip(0..).collect();
    scored.sort_by(|a, b| a.0.total_cmp(&b.0));
    scored.into_iter().map(|(_, row)| row).collect()
}

pub fn nearest(metric: &str, base: &[Vec<f32>], queries: &[Vec<f32>], k: usize) -> Vec<Vec<i64>> {
    queries.iter().map(|query| ranking(metric, base, query).into_iter().take(k).collect()).collect()
}

pub fn recall(found: &[Vec<i64>], truth: &[Vec<i64>]) -> f64 {
    assert_eq!(found.len(), truth.len());
    let hits = found.iter().zip(truth).map(|(found, truth)| truth.iter().filter(|id| found.contains(id)).count());
    hits.sum::<usize>() as f64 / truth.concat().len() as f64
}
