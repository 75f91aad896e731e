//! Seeded vectors and traffic.

use std::ops::Range;

use dqf::Matrix;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{StandardNormal, Zipf};

pub const DIM: usize = 24;
const MAIN_DIMS: usize = 4;
const CLUSTERS: usize = 12;

pub fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

#[derive(Clone, Debug)]
pub struct Rows {
    pub values: Vec<f32>,
    pub dim: usize,
}

impl Rows {
    pub fn gaussian(len: usize, dim: usize, seed: u64) -> Self {
        Self { values: rng(seed).sample_iter(StandardNormal).take(len * dim).collect(), dim }
    }

    /// Every seed draws from the same overlapping clusters.
    pub fn clustered(len: usize, seed: u64) -> Self {
        let (centres, mut rng) = (Self::gaussian(CLUSTERS, DIM, u64::MAX), rng(!seed));
        Self::gaussian(len, DIM, seed).map_rows(|row| {
            let centre = centres.row(rng.random_range(0..CLUSTERS));
            row.iter_mut().zip(centre).for_each(|(value, centre)| *value = centre + 0.6 * *value);
        })
    }

    /// Vectors that vary most in their first few dimensions.
    pub fn documents(len: usize, seed: u64) -> Self {
        Self::gaussian(len, DIM, seed).map_rows(|row| row[MAIN_DIMS..].iter_mut().for_each(|value| *value *= 0.15))
    }

    /// Queries that lie to one side of [`Self::documents`], and vary most in the other dimensions. The answers to one of
    /// them are far apart.
    pub fn questions(len: usize, seed: u64) -> Self {
        Self::gaussian(len, DIM, seed)
            .map_rows(|row| row[MAIN_DIMS..].iter_mut().for_each(|value| *value = 1.0 + 2.0 * *value))
    }

    /// The rows, each multiplied by the matrix whose rows are `axes`.
    pub fn along(&self, axes: &Self) -> Self {
        let value =
            |row: &[f32], at: usize| row.iter().zip(axes.iter()).map(|(factor, axis)| factor * axis[at]).sum::<f32>();
        Self {
            values: self.iter().flat_map(|row| (0..axes.dim).map(move |at| value(row, at))).collect(),
            dim: axes.dim,
        }
    }

    /// The rows, with Gaussian noise of this deviation.
    pub fn noisy(mut self, deviation: f32, seed: u64) -> Self {
        let noise = Self::gaussian(self.len(), self.dim, !seed);
        self.values.iter_mut().zip(noise.values).for_each(|(value, noise)| *value += deviation * noise);
        self
    }

    /// The rows, each scaled by a factor whose logarithm is normal with this deviation.
    pub fn of_many_lengths(self, deviation: f32, seed: u64) -> Self {
        let rng = &mut rng(!seed);
        self.map_rows(|row| {
            let factor = (deviation * rng.sample::<f32, _>(StandardNormal)).exp();
            row.iter_mut().for_each(|value| *value *= factor);
        })
    }

    /// So many of the rows, drawn at random.
    pub fn drawn(&self, count: usize, seed: u64) -> Self {
        let rng = &mut rng(seed);
        self.select((0..count).map(|_| rng.random_range(0..self.len())))
    }

    pub fn map_rows(mut self, change: impl FnMut(&mut [f32])) -> Self {
        self.values.chunks_mut(self.dim).for_each(change);
        self
    }

    pub fn map(mut self, change: impl Fn(f32) -> f32) -> Self {
        self.values.iter_mut().for_each(|value| *value = change(*value));
        self
    }

    pub fn len(&self) -> usize {
        self.values.len() / self.dim
    }

    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[row * self.dim..][..self.dim]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[f32]> {
        self.values.chunks(self.dim)
    }

    pub fn select(&self, rows: impl IntoIterator<Item = usize>) -> Self {
        Self { values: rows.into_iter().flat_map(|row| self.row(row)).copied().collect(), dim: self.dim }
    }

    pub fn slice(&self, rows: Range<usize>) -> Self {
        self.select(rows)
    }

    pub fn then(mut self, other: &Self) -> Self {
        self.values.extend(&other.values);
        self
    }

    pub fn matrix(&self) -> Matrix<'_> {
        Matrix::new(&self.values, self.dim).unwrap()
    }
}

/// The paper's workload: a pool of queries, asked with Zipf 1.2 and 5% noise.
pub struct Traffic {
    /// Most popular first.
    pub pool: Rows,
}

impl Traffic {
    /// Queries beyond this rank count as rare.
    const POPULAR: usize = 20;

    pub fn new(seed: u64) -> Self {
        Self { pool: Rows::clustered(1000, seed) }
    }

    /// What the standard indexes have learned.
    pub fn standard() -> Self {
        Self::new(100)
    }

    pub fn sample(&self, count: usize, seed: u64) -> Rows {
        self.draw(count, seed, 0)
    }

    pub fn rare(&self, count: usize, seed: u64) -> Rows {
        self.draw(count, seed, Self::POPULAR)
    }

    fn draw(&self, count: usize, seed: u64, least_rank: usize) -> Rows {
        let ranks = rng(seed).sample_iter(Zipf::new(self.pool.len() as f64, 1.2).unwrap());
        let ranks = ranks.map(|rank| rank as usize - 1).filter(|&rank| rank >= least_rank);
        let mut noise = rng(!seed).sample_iter::<f32, _>(StandardNormal);
        self.pool.select(ranks.take(count)).map_rows(|row| {
            let squares: f64 = row.iter().map(|&value| f64::from(value).powi(2)).sum();
            let sigma = 0.05 * (squares / row.len() as f64).sqrt() as f32;
            row.iter_mut().zip(&mut noise).for_each(|(value, noise)| *value += sigma * noise);
        })
    }
}
