//! Seeded vectors, and their geometry worked out without the kernels.

use dqf_base::Monitor;
use dqf_distance::{Encoding, Metric, Points};
use dqf_graph::{BuildSettings, Graph};
use proptest::prelude::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

#[derive(Clone, Copy, Debug)]
pub enum Shape {
    Uniform,
    /// Tight clusters far apart, which nearest neighbours alone do not join.
    Islands,
    /// Many copies of each of five vectors.
    Copies,
    /// One tight cluster, and now and then a vector very far from it.
    Outliers,
}

pub fn shapes() -> impl Strategy<Value = Shape> {
    prop::sample::select(&[Shape::Uniform, Shape::Islands, Shape::Copies, Shape::Outliers])
}

pub struct Cloud {
    pub values: Vec<f32>,
    pub dim: usize,
    pub metric: Metric,
}

impl Cloud {
    pub fn new(shape: Shape, len: usize, dim: usize, metric: Metric, seed: u64) -> Self {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let centres: Vec<f32> = (0..5 * dim).map(|_| rng.random_range(-1.0..1.0)).collect();
        let mut values = Vec::new();
        for row in 0..len {
            let (centre, spread) = match shape {
                Shape::Uniform => (&vec![0.0; dim][..], 1.0),
                Shape::Islands => (&centres[row % 5 * dim..][..dim], 0.02),
                Shape::Copies => (&centres[row % 5 * dim..][..dim], 0.0),
                Shape::Outliers => (&centres[..dim], if row % 50 == 49 { 1000.0 } else { 0.02 }),
            };
            values.extend(centre.iter().map(|value| value + spread * rng.random_range(-1.0..1.0_f32)));
        }
        Self { values, dim, metric }
    }

    pub fn len(&self) -> usize {
        self.values.len() / self.dim
    }

    pub fn points(&self) -> Points {
        Points::from_rows(&self.values, self.dim, self.metric, Encoding::Floats)
    }

    pub fn build(&self, settings: &BuildSettings) -> (Points, Graph) {
        let points = self.points();
        let graph = dqf_graph::build(&points, settings, Monitor::default()).unwrap();
        (points, graph)
    }

    pub fn row(&self, node: u32) -> &[f32] {
        &self.values[node as usize * self.dim..][..self.dim]
    }

    /// The squared Euclidean distance between two nodes.
    pub fn gap(&self, from: u32, to: u32) -> f64 {
        squared_distance(self.row(from), self.row(to))
    }

    /// The cosine of the angle at `node` between its edges to `a` and `b`.
    pub fn cosine(&self, node: u32, a: u32, b: u32) -> f64 {
        let edge = |to| self.row(to).iter().zip(self.row(node)).map(|(&to, &from)| f64::from(to) - f64::from(from));
        edge(a).zip(edge(b)).map(|(a, b)| a * b).sum::<f64>() / (self.gap(node, a) * self.gap(node, b)).sqrt()
    }

    /// The `k` nodes nearest `query` in the metric.
    pub fn nearest(&self, query: &[f32], k: usize) -> Vec<u32> {
        let distance = |row: &[f32]| match self.metric {
            Metric::L2 => squared_distance(query, row),
            Metric::Cosine => -dot(query, row) / dot(row, row).sqrt(),
            _ => -dot(query, row),
        };
        let mut nodes: Vec<(f64, u32)> = self.values.chunks(self.dim).map(distance).zip(0..).collect();
        nodes.sort_by(|a, b| a.0.total_cmp(&b.0));
        nodes.into_iter().take(k).map(|(_, node)| node).collect()
    }
}

fn dot(a: &[f32], b: &[f32]) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
}

fn squared_distance(a: &[f32], b: &[f32]) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| (f64::from(a) - f64::from(b)).powi(2)).sum()
}
