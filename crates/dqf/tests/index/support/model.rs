//! What an index should hold, searched by brute force.

use std::collections::BTreeMap;

use dqf::{Index, Metric};

use super::Rows;

#[derive(Clone)]
pub struct Model {
    pub metric: Metric,
    pub vectors: BTreeMap<i64, Vec<f32>>,
}

fn sum(a: &[f32], b: &[f32], term: impl Fn(f64, f64) -> f64) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| term(a.into(), b.into())).sum()
}

fn norm(vector: &[f32]) -> f64 {
    sum(vector, vector, |a, b| a * b).sqrt()
}

impl Model {
    /// Holds `rows` under their row numbers.
    pub fn new(metric: Metric, rows: &Rows) -> Self {
        Self { metric, vectors: (0..).zip(rows.iter().map(<[f32]>::to_vec)).collect() }
    }

    /// The vectors as `index` gives them back, which in `compact` are rounded.
    pub fn decoded(index: &Index) -> Self {
        let (ids, dim) = (index.ids(), index.dim());
        let rows = Rows { values: index.get(&ids).unwrap(), dim };
        Self { metric: index.metric(), vectors: ids.into_iter().zip(rows.iter().map(<[f32]>::to_vec)).collect() }
    }

    pub fn add(&mut self, ids: &[i64], rows: &Rows) {
        self.vectors.extend(ids.iter().copied().zip(rows.iter().map(<[f32]>::to_vec)));
    }

    pub fn ids(&self) -> Vec<i64> {
        self.vectors.keys().copied().collect()
    }

    /// The vectors, of which there must be some, in the order of their ids.
    pub fn rows(&self) -> Rows {
        let values: Vec<f32> = self.vectors.values().flatten().copied().collect();
        Rows { dim: values.len() / self.vectors.len(), values }
    }

    /// The distance, less any constant that would drown a small one.
    pub fn score(&self, query: &[f32], vector: &[f32]) -> f64 {
        match self.metric {
            Metric::L2 => sum(query, vector, |a, b| (a - b) * (a - b)),
            Metric::Cosine => -sum(query, vector, |a, b| a * b) / (norm(query) * norm(vector)),
            _ => -sum(query, vector, |a, b| a * b),
        }
    }

    pub fn distance(&self, query: &[f32], vector: &[f32]) -> f64 {
        self.score(query, vector) + if self.metric == Metric::L2 { 0.0 } else { 1.0 }
    }

    /// How far `f32` arithmetic may take a score from the truth.
    pub fn rounding(&self, query: &[f32], vector: &[f32]) -> f64 {
        let (score, inputs) = (self.score(query, vector), 2e-7 * norm(vector));
        match self.metric {
            Metric::L2 => 1e-5 * score + inputs * (2.0 * score.sqrt() + inputs),
            Metric::Cosine => 2e-6 * (1.0 + score).max(0.0).sqrt() + 1e-12,
            _ => 2e-6 * norm(query) * norm(vector),
        }
    }

    /// The scores and ids of the `k` nearest that are `eligible`, in order.
    pub fn nearest(&self, query: &[f32], k: usize, eligible: impl Fn(i64) -> bool) -> Vec<(f64, i64)> {
        let eligible = self.vectors.iter().filter(|(id, _)| eligible(**id));
        let mut scored: Vec<(f64, i64)> = eligible.map(|(&id, vector)| (self.score(query, vector), id)).collect();
        let order = |a: &(f64, i64), b: &(f64, i64)| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1));
        if scored.len() > k {
            scored.select_nth_unstable_by(k, order);
            scored.truncate(k);
            scored.shrink_to_fit();
        }
        scored.sort_unstable_by(order);
        scored
    }

    pub fn nearest_ids(&self, query: &[f32], k: usize) -> Vec<i64> {
        self.nearest(query, k, |_| true).into_iter().map(|(_, id)| id).collect()
    }
}
