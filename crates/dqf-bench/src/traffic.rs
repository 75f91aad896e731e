//! The paper's workload: queries drawn from a pool by Zipf's law, with Gaussian noise, and its drift.

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{StandardNormal, Zipf};

/// The standard deviation of one epoch's step in a query's log rank.
pub const DRIFT_STEP: f64 = 0.5;

/// The shape of the traffic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Skew {
    /// The Zipf exponent; 0 is uniform.
    pub alpha: f64,
    /// The length of the noise as a share of the query's.
    pub noise: f64,
}

/// An endless, seeded source of queries.
pub struct Traffic<'a> {
    /// The pool's vectors, the most popular first.
    ranking: Vec<&'a [f32]>,
    skew: Skew,
    rng: ChaCha8Rng,
}

impl<'a> Traffic<'a> {
    pub fn new(pool: &'a [f32], dim: usize, skew: Skew, seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut ranking: Vec<&[f32]> = pool.chunks(dim).collect();
        ranking.shuffle(&mut rng);
        Self { ranking, skew, rng }
    }

    /// `count` queries, and the rank from 0 of the pool vector behind each.
    pub fn draw(&mut self, count: usize) -> (Vec<f32>, Vec<usize>) {
        let zipf = Zipf::new(self.ranking.len() as f64, self.skew.alpha).expect("the pool and the skew were checked");
        let ranks: Vec<usize> = (0..count).map(|_| self.rng.sample(zipf) as usize - 1).collect();
        let mut queries = Vec::new();
        for vector in ranks.iter().map(|&rank| self.ranking[rank]) {
            let mean_square = vector.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>() / vector.len() as f64;
            let sigma = (self.skew.noise * mean_square.sqrt()) as f32;
            queries.extend(vector.iter().map(|value| value + sigma * self.rng.sample::<f32, _>(StandardNormal)));
        }
        (queries, ranks)
    }

    /// One step of a Gaussian random walk on every log rank. On the ranks themselves, a step that stirs the tail
    /// would replace the whole head.
    pub fn drift(&mut self) {
        let mut step = |rank: usize| ((rank + 1) as f64).ln() + DRIFT_STEP * self.rng.sample::<f64, _>(StandardNormal);
        let mut moved: Vec<_> = self.ranking.iter().enumerate().map(|(rank, &vector)| (step(rank), vector)).collect();
        moved.sort_by(|a, b| a.0.total_cmp(&b.0));
        self.ranking = moved.into_iter().map(|(_, vector)| vector).collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_follow_zipf_and_noise_has_the_asked_length() {
        let pool = vec![3.0; 100 * 4];
        let (queries, ranks) = Traffic::new(&pool, 4, Skew { alpha: 1.2, noise: 0.05 }, 0).draw(20_000);
        let total: f64 = (1..=100).map(|rank| f64::from(rank).powf(-1.2)).sum();
        for rank in [0, 1, 9] {
            let share = ranks.iter().filter(|&&drawn| drawn == rank).count() as f64 / 20_000.0;
            assert!((share - (rank as f64 + 1.0).powf(-1.2) / total).abs() < 0.01, "rank {rank}: {share}");
        }
        let noise = (queries.iter().map(|value| (value - 3.0).powi(2)).sum::<f32>() / 20_000.0).sqrt();
        assert!((noise / 6.0 - 0.05).abs() < 0.001, "{noise}");
    }
}
