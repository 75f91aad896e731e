//! A query as 16-bit integers, which are multiplied with a row of bytes in a third of the steps that floats take.

use dqf_base::Buffer;

use crate::kernels::LARGEST_WORD;
use crate::{Kernels, Metric, Points};

/// A prepared query, for scoring vectors that were rounded to bytes around one base.
#[derive(Default)]
pub struct WordQuery {
    words: Buffer<i16>,
    difference: Vec<f32>,
    /// A score is `shift + length_factor * squared length + factor * step * dot product`.
    shift: f32,
    length_factor: f32,
    factor: f32,
}

impl WordQuery {
    /// Takes a prepared `query` of `points`, for vectors around `base`.
    #[inline]
    pub fn set(&mut self, points: &Points, query: &[f32], base: &[f32]) {
        let kernels = points.kernels();
        let inner_product = points.metric() == Metric::Ip;
        let of_base = f32::from(!inner_product);
        self.difference.clear();
        self.difference.extend(query.iter().zip(base).map(|(value, base)| value - of_base * base));
        let step = (kernels.largest(&self.difference) / LARGEST_WORD).max(f32::MIN_POSITIVE);
        self.words.grow(query.len().saturating_sub(self.words.len()));
        for (word, value) in self.words.iter_mut().zip(&self.difference) {
            // Adding 1.5 * 2^23 leaves the rounded value in the low bits.
            *word = (value * step.recip() + 12_582_912.0).to_bits() as i16;
        }
        self.shift = points.score_scaled(query, base);
        (self.length_factor, self.factor) = if inner_product { (0.0, -step) } else { (1.0, -2.0 * step) };
    }

    /// About the score of `base + step * bytes`, given the `squared_length` of `step * bytes`.
    #[inline(always)]
    pub fn score(&self, kernels: &Kernels, bytes: &[i8], step: f32, squared_length: f32) -> f32 {
        let dot = kernels.dot_words(&self.words[..bytes.len()], bytes);
        self.shift + self.length_factor * squared_length + self.factor * step * dot
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::{Encoding, Weights};

    #[test]
    fn it_scores_as_floats_do() {
        let (rng, mut rounded) = (&mut ChaCha8Rng::seed_from_u64(0), WordQuery::default());
        for (width, metric) in [(48, Metric::L2), (16, Metric::Ip), (9008, Metric::L2), (64, Metric::Ip)] {
            let mut draw = || (0..width).map(|_| rng.random_range(-1.0..3.0)).collect::<Vec<f32>>();
            let (base, query) = (draw(), draw());
            let bytes: Vec<i8> = (0..width).map(|_| rng.random_range(-127..=127)).collect();
            let (points, step) = (Points::from_rows(&base, width, metric, Encoding::Floats), 0.01);
            let squared_length = bytes.iter().map(|&byte| (step * f32::from(byte)).powi(2)).sum();
            let truth = points.score_bytes(&query, &base, &bytes, Weights { base: 1.0, own: step });
            rounded.set(&points, &query, &base);
            for kernels in Kernels::available() {
                let score = rounded.score(kernels, &bytes, step, squared_length);
                assert!((score - truth).abs() < 1e-3 * width as f32, "{score}, {truth}");
            }
        }
    }
}
