use dqf_base::Monitor;
use rand::Rng;

use super::*;
use crate::Encoding;

const NODES: u32 = 100;

/// Vectors away from the origin that differ along few axes, as embeddings do.
fn vectors(count: usize, dim: usize, seed: u64) -> Vec<f32> {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    (0..count * dim).map(|at| 0.5 + rng.random_range(-1.0..1.0) * if at % dim < 60 { 1.0 } else { 0.05 }).collect()
}

fn coded(dim: usize, metric: Metric) -> Points {
    let mut points = Points::from_rows(&vectors(NODES as usize, dim, 0), dim, metric, Encoding::Quantized);
    points.add_sign_codes(0, Monitor::default()).unwrap();
    points
}

fn estimates(points: &Points, codes: &SignCodes, query: &[f32]) -> Vec<f32> {
    let mut prepared = SignQuery::default();
    codes.prepare(points, query, &mut prepared);
    let estimate = |node| {
        let mut estimates = [0.0; EDGE_BLOCK];
        codes.estimate(&prepared, &[0, node], &mut estimates);
        estimates[1]
    };
    (0..points.len() as u32).map(estimate).collect()
}

#[test]
fn estimates_explain_most_of_the_scores_with_every_kernel() {
    for (dim, metric) in [(200, Metric::L2), (250, Metric::Ip), (650, Metric::Cosine)] {
        let points = coded(dim, metric);
        let query = points.prepare_all(&vectors(1, dim, 1));
        let scores: Vec<f32> = (0..NODES).map(|node| points.score(&query, node)).collect();
        let mean = scores.iter().sum::<f32>() / NODES as f32;
        let spread: f32 = scores.iter().map(|score| (score - mean).powi(2)).sum();
        for kernels in Kernels::available() {
            let codes = SignCodes { kernels, ..points.sign_codes().unwrap().clone() };
            let estimates = estimates(&points, &codes, &query);
            let error: f32 = scores.iter().zip(estimates).map(|(score, estimate)| (score - estimate).powi(2)).sum();
            // Under inner product the query keeps its offset from the origin, which adds to the error.
            let most = if metric == Metric::Ip { 0.8 } else { 0.3 };
            assert!(error < most * spread, "{metric}, {}: {error} of {spread}", kernels.name());
        }
    }
}

#[test]
fn codes_follow_their_vectors() {
    let points = coded(200, Metric::L2);
    let query = points.prepare_all(&vectors(1, 200, 1));
    let all = estimates(&points, points.sign_codes().unwrap(), &query);

    let mut changed = points.select(&[7, 3]);
    changed.append(&points, &[50, 1]);
    changed.permute(&[3, 0, 1, 2]);
    assert_eq!(estimates(&changed, changed.sign_codes().unwrap(), &query), [1, 7, 3, 50].map(|node| all[node]));
}
