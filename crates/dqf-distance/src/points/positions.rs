//! The positions that graphs are built on.
//!
//! Under inner product a position is the vector's difference from a *pole*, divided by the squared length of that. The
//! vectors at the edge of the set, which are the likely answers, then become neighbours of each other (Zhou and others,
//! 2019). That holds only if the pole lies among the vectors. Moving all vectors alike changes no ranking, so it can.

use std::sync::Arc;

use dqf_base::{Buffer, Rows};
use rayon::prelude::*;

use super::encode::{SAMPLE, inverse_square};
use super::{Encoding, Points, RowInfo, Stored, sampled_median};
use crate::{Metric, Weights};

impl Points {
    /// Moves the pole from the origin to the middle of the vectors. Graphs that were built before no longer fit.
    ///
    /// The pole is the base row. Whole numbers have a base that says nothing of them, so theirs stays the origin.
    pub fn centre_positions(&mut self) {
        let has_own_base = self.encoding() == Encoding::Quantized || self.byte_base().is_none();
        if self.metric() != Metric::Ip || !has_own_base || self.filed.is_some() {
            return;
        }
        if self.encoding() == Encoding::Floats {
            let pole = sampled_median(self.len(), SAMPLE, self.width, |node, row| self.scaled(node as u32, row));
            self.base = Arc::new(Buffer::from_slice(&pole));
        }
        self.layout.is_centred = true;
        let info = |scaled: &mut Vec<f32>, node| {
            self.scaled(node, scaled);
            RowInfo { extra: self.inverse_square_from_pole(scaled), ..self.info(node) }
        };
        let infos: Vec<_> = (0..self.len() as u32).into_par_iter().map_init(|| vec![0.0; self.width], info).collect();
        self.infos = Rows::new(Buffer::from_slice(&infos), 1);
    }

    pub(super) fn inverse_square_from_pole(&self, scaled: &[f32]) -> f32 {
        inverse_square(self.kernels.l2(scaled, &self.base, f32::from(self.layout.is_centred)))
    }

    /// The score that counts as none when others are compared by their ratios: that of the pole under inner product.
    #[inline]
    pub fn zero_score(&self, query: &[f32]) -> f32 {
        if self.layout.is_centred { -self.kernels.dot(query, &self.base, 1.0) } else { 0.0 }
    }

    /// Under inner product, one over the distance of `node` from the pole.
    #[inline]
    pub fn inverse_length(&self, node: u32) -> f32 {
        self.info(node).extra.sqrt()
    }

    #[inline(always)]
    fn position_weights(&self, stored: &Stored, RowInfo { weights, extra }: RowInfo) -> Weights {
        if self.metric() != Metric::Ip {
            return weights;
        }
        let of_base = if matches!(stored, Stored::Bytes(_)) { weights.base } else { 0.0 };
        Weights { base: (of_base - f32::from(self.layout.is_centred)) * extra, own: weights.own * extra }
    }

    /// Writes the position of `node`.
    #[inline]
    pub fn position(&self, node: u32, out: &mut [f32]) {
        self.with_row(node, |stored, info| {
            let weights = self.position_weights(&stored, info);
            let lacks_pole = self.layout.is_centred && !matches!(stored, Stored::Bytes(_));
            self.write(stored, weights, out);
            if lacks_pole {
                out.iter_mut().zip(self.base.iter()).for_each(|(value, base)| *value += weights.base * base);
            }
        });
    }

    /// The squared distance from a position to that of `node`.
    #[inline(always)]
    pub fn distance(&self, position: &[f32], node: u32) -> f32 {
        match &self.filed {
            None => self.distance_of(position, self.stored(node), self.info(node)),
            Some(filed) => filed.with_row(node, |stored, info| self.distance_of(position, stored, info)),
        }
    }

    #[inline(always)]
    fn distance_of(&self, position: &[f32], stored: Stored, info: RowInfo) -> f32 {
        let weights = self.position_weights(&stored, info);
        let around = |part: std::ops::Range<usize>, row: &[f32]| {
            self.kernels.l2_around(&position[part.clone()], &self.base[part], row, weights)
        };
        match stored {
            Stored::Floats(row) if self.layout.is_centred => around(0..row.len(), row),
            Stored::Halves(row) if self.layout.is_centred => self.layout.half.sum(row, around),
            _ => self.l2(position, stored, weights),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::median_row;

    const DIM: usize = 300;

    #[test]
    fn positions_are_the_inverses_about_the_median_however_the_vectors_are_stored() {
        let rng = &mut ChaCha8Rng::seed_from_u64(0);
        let values: Vec<f32> = (0..40 * DIM).map(|_| f32::from(rng.random_range(64..128_u8)) / 64.0).collect();
        let (first, later) = values.split_at(39 * DIM);
        let pole = median_row(first, DIM);
        let inverse = |node: usize| {
            let from_pole = values[node * DIM..][..DIM].iter().zip(&pole).map(|(value, pole)| value - pole);
            let square: f32 = from_pole.clone().map(|value| value * value).sum();
            from_pole.map(move |value| value / square)
        };
        for (encoding, is_narrow) in [(Encoding::Floats, false), (Encoding::Floats, true), (Encoding::Quantized, false)]
        {
            let mut points = Points::from_rows(first, DIM, Metric::Ip, encoding);
            if is_narrow {
                points.narrow();
            }
            points.centre_positions();
            points.append(&points.encode(1, |_, row| row.copy_from_slice(later)), &[0]);
            let mut position = vec![0.0; points.width()];
            points.position(0, &mut position);
            assert_eq!(points.distance(&position, 0), 0.0);
            for node in 1..40 {
                let truth: f32 = inverse(0).zip(inverse(node)).map(|(a, b)| (a - b).powi(2)).sum();
                let distance = points.distance(&position, node as u32);
                assert!((distance / truth - 1.0).abs() < 0.01, "{encoding:?}: {distance}, {truth}");
            }
        }
    }
}
