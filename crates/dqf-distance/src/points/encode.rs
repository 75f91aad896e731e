//! Turning original vectors into stored rows.

use std::sync::Arc;

use dqf_base::{Buffer, FEWEST_FOR_THREADS, Rows};
use rayon::prelude::*;

use super::{Encoding, Layout, Points, RowInfo};
use crate::{Kernels, LANES, Metric, Weights};

/// Rows sampled for the scale and the base.
pub(super) const SAMPLE: usize = 1024;
/// Scaled values stay below this, so that sums of their squares stay finite.
const LARGEST_SCALED: f32 = 1e16;

/// The power of two that brings `magnitude` between 1 and 2, as far as normal floats allow.
fn inverse_power_of_two(magnitude: f32) -> f32 {
    f32::from_bits((254 - (magnitude.to_bits() >> 23).clamp(1, 253)) << 23)
}

fn norm(kernels: &Kernels, row: &[f32], scratch: &mut [f32]) -> f64 {
    let rough = inverse_power_of_two(kernels.largest(row));
    kernels.scale(row, rough, scratch);
    f64::from(kernels.dot(scratch, scratch, 1.0)).sqrt() / f64::from(rough)
}

fn inverse(value: f64) -> f32 {
    if value > 0.0 { ((1.0 / value) as f32).min(f32::MAX) } else { 0.0 }
}

/// Very short vectors are never answers; the cap only keeps their positions finite.
pub(super) fn inverse_square(square: f32) -> f32 {
    inverse(square.into()).min(1e16)
}

/// Writes `row` at unit length, unless it is zero, and returns its length.
#[inline]
pub(super) fn normalize(kernels: &Kernels, row: &[f32], out: &mut [f32]) -> f64 {
    let norm = norm(kernels, row, out);
    kernels.scale(row, inverse(norm), out);
    norm
}

/// The median of each column of `rows`: a centre that an outlier cannot move.
pub fn median_row(rows: &[f32], width: usize) -> Vec<f32> {
    let mut medians = vec![0.0; width];
    if !rows.is_empty() {
        let mut column = Vec::new();
        for (index, median) in medians.iter_mut().enumerate() {
            column.clear();
            column.extend(rows[index..].iter().step_by(width));
            *median = *column.select_nth_unstable_by(rows.len() / width / 2, f32::total_cmp).1;
        }
    }
    medians
}

/// The [`median_row`] of at most `most` of `len` rows, evenly spaced. `write` gives the row at a place.
pub fn sampled_median(len: usize, most: usize, width: usize, write: impl Fn(usize, &mut [f32])) -> Vec<f32> {
    let count = len.min(most);
    let mut sample = vec![0.0; count * width];
    sample.chunks_mut(width).enumerate().for_each(|(place, row)| write(place * len / count, row));
    median_row(&sample, width)
}

impl Encoding {
    /// Whether `row` can be stored this way.
    pub fn holds(self, row: &[f32]) -> bool {
        match self {
            Self::Floats | Self::Quantized => true,
            Self::Unsigned => row.iter().all(|&value| f32::from(value as u8) == value),
            Self::Signed => row.iter().all(|&value| f32::from(value as i8) == value),
        }
    }
}

impl Points {
    /// Stores `values`, which are rows of `dim` finite numbers that `encoding` holds.
    pub fn from_rows(values: &[f32], dim: usize, metric: Metric, encoding: Encoding) -> Self {
        let copy = |row: usize, out: &mut [f32]| out.copy_from_slice(&values[row * dim..][..dim]);
        Self::from_fn(values.len() / dim, dim, metric, encoding, copy)
    }

    /// Stores the `len` rows that `source` writes, with a scale and a base that suit them.
    pub fn from_fn(
        len: usize,
        dim: usize,
        metric: Metric,
        encoding: Encoding,
        source: impl Fn(usize, &mut [f32]) + Sync,
    ) -> Self {
        Self::suited_to(len, dim, metric, encoding, &source).encode(len, source)
    }

    /// No vectors, with a scale and a base that suit the `len` rows that `source` writes.
    pub fn suited_to(
        len: usize,
        dim: usize,
        metric: Metric,
        encoding: Encoding,
        source: impl Fn(usize, &mut [f32]) + Sync,
    ) -> Self {
        let kernels = Kernels::get();
        let width = dim.next_multiple_of(LANES);
        let magnitude = |row: &mut Vec<f32>, index| {
            source(index, row);
            kernels.largest(row)
        };
        let mut magnitudes: Vec<f32> = (0..len).into_par_iter().map_init(|| vec![0.0; dim], magnitude).collect();
        magnitudes.retain(|&magnitude| magnitude > 0.0);
        let mut scale = 1.0;
        if metric != Metric::Cosine && !magnitudes.is_empty() {
            let middle = magnitudes.len() / 2;
            let largest = kernels.largest(&magnitudes);
            let typical = *magnitudes.select_nth_unstable_by(middle, f32::total_cmp).1;
            scale = inverse_power_of_two(typical.max(4.0 * (largest / LARGEST_SCALED)));
        }
        let layout = Layout { dim, metric, encoding, scale, half: Default::default(), is_centred: false };
        let mut points = Self::with_layout(layout, Arc::new(Buffer::zeroed(width)));
        let base = match encoding {
            Encoding::Unsigned => (0..width).map(|place| if place < dim { 128.0 } else { 0.0 }).collect(),
            Encoding::Quantized => median_row(&points.scaled_sample(len, &source), width),
            Encoding::Floats | Encoding::Signed => return points,
        };
        points.base = Arc::new(Buffer::from_slice(&base));
        points
    }

    /// No vectors, for [scaled](Self::scaled) forms of these that are rounded to bytes around `base`, or means of such.
    /// They take the same prepared queries.
    #[must_use]
    pub fn rounded(&self, base: &[f32]) -> Self {
        let metric = if self.metric() == Metric::Ip { Metric::Ip } else { Metric::L2 };
        let layout =
            Layout { metric, encoding: Encoding::Quantized, scale: 1.0, is_centred: false, ..self.layout.clone() };
        Self::with_layout(layout, Arc::new(Buffer::from_slice(base)))
    }

    /// Whether `row` can join these points as they are encoded and scaled.
    pub fn holds(&self, row: &[f32]) -> bool {
        let in_range =
            self.metric() == Metric::Cosine || self.kernels.largest(row) * self.layout.scale < LARGEST_SCALED;
        in_range && self.encoding().holds(row)
    }

    /// Whether the scores of a prepared query stay finite.
    #[inline]
    pub fn can_score(&self, query: &[f32]) -> bool {
        self.kernels.largest(query) < 4.0 * LARGEST_SCALED
    }

    /// Whether these points are rounded, around a base that is about as near the rows of `source` as any would be.
    /// With the same base, a vector that is rounded a second time loses no more.
    pub fn rounding_suits(&self, len: usize, source: impl Fn(usize, &mut [f32])) -> bool {
        if self.encoding() != Encoding::Quantized || len == 0 {
            return false;
        }
        let sample = self.scaled_sample(len, source);
        let spread = |base: &[f32]| {
            let mut distances: Vec<f32> =
                sample.chunks(self.width).map(|row| self.kernels.l2(row, base, 1.0)).collect();
            let middle = distances.len() / 2;
            *distances.select_nth_unstable_by(middle, f32::total_cmp).1
        };
        let fresh = spread(&median_row(&sample, self.width));
        (1e-12..1e12).contains(&fresh) && spread(&self.base) <= 2.0 * fresh
    }

    fn scaled_sample(&self, len: usize, source: impl Fn(usize, &mut [f32])) -> Vec<f32> {
        let mut row = vec![0.0; self.dim()];
        let count = len.min(SAMPLE);
        let mut sample = vec![0.0; count * self.width];
        for (index, scaled) in sample.chunks_mut(self.width).enumerate() {
            source(index * len / count, &mut row);
            self.scale_original(&row, scaled);
        }
        sample
    }

    /// Stores the `len` rows that `source` writes, apart from these points but with their scale and base.
    pub fn encode(&self, len: usize, source: impl Fn(usize, &mut [f32]) + Sync) -> Self {
        let mut encoded = Self::with_layout(self.layout.clone(), Arc::clone(&self.base));
        let infos = if self.encoding() == Encoding::Floats {
            self.fill_rows(&mut encoded.floats, len, |index, row: &mut [f32], _, scaled| {
                source(index, &mut row[..self.dim()]);
                self.scale_original(&row[..self.dim()], scaled)
            })
        } else {
            self.fill_rows(&mut encoded.bytes, len, |index, bytes, original, scaled| {
                source(index, original);
                self.encode_bytes(original, scaled, bytes)
            })
        };
        if self.layout.has_infos() {
            encoded.infos = Rows::new(Buffer::from_slice(&infos), 1);
        }
        encoded
    }

    /// Makes `len` rows. `store` gets each with its number, and with space for an original and a scaled form.
    fn fill_rows<T: bytemuck::Pod + Send>(
        &self,
        rows: &mut Rows<T>,
        len: usize,
        store: impl Fn(usize, &mut [T], &mut [f32], &mut [f32]) -> RowInfo + Sync,
    ) -> Vec<RowInfo> {
        let mut values = Buffer::zeroed(len * self.width);
        let scratch = || (vec![0.0; self.dim()], vec![0.0; self.width]);
        let store = |(original, scaled): &mut (Vec<f32>, Vec<f32>), (index, row): (usize, &mut [T])| {
            store(index, row, original, scaled)
        };
        let infos = if len < FEWEST_FOR_THREADS {
            let scratch = &mut scratch();
            values.chunks_mut(self.width).enumerate().map(|row| store(scratch, row)).collect()
        } else {
            values.par_chunks_mut(self.width).enumerate().map_init(scratch, store).collect()
        };
        *rows = Rows::new(values, self.width);
        infos
    }

    fn scale_original(&self, row: &[f32], scaled: &mut [f32]) -> RowInfo {
        let (factor, extra) = if self.metric() == Metric::Cosine {
            let norm = normalize(self.kernels, row, scaled);
            (inverse(norm), (norm as f32).min(f32::MAX))
        } else {
            self.kernels.scale(row, self.layout.scale, scaled);
            (self.layout.scale, self.inverse_square_from_pole(scaled))
        };
        RowInfo { weights: Weights { base: factor, own: factor }, extra }
    }

    fn encode_bytes(&self, row: &[f32], scaled: &mut [f32], bytes: &mut [i8]) -> RowInfo {
        let info = self.scale_original(row, scaled);
        if self.encoding() != Encoding::Quantized {
            for ((byte, value), base) in bytes.iter_mut().zip(row).zip(self.base.iter()) {
                *byte = (value - base) as i8;
            }
            return info;
        }
        let mut weights = Weights { base: 1.0, own: self.kernels.quantize(scaled, &self.base, bytes) };
        if self.kernels.largest(scaled) < 0.5 * f32::from(i8::MAX) * weights.own {
            // Far smaller than the base, the vector would be lost in the rounding of its difference from that.
            weights = Weights { base: 0.0, own: self.kernels.quantize(scaled, &vec![0.0; self.width], bytes) };
        }
        if self.metric() == Metric::Cosine {
            // Rounding moved the vector off the unit sphere, where a squared distance is twice the cosine distance.
            self.kernels.decode(&self.base, bytes, weights, scaled);
            let correction = inverse(f64::from(self.kernels.dot(scaled, scaled, 1.0)).sqrt());
            weights = Weights { base: weights.base * correction, own: weights.own * correction };
        }
        RowInfo { weights, ..info }
    }
}

impl Layout {
    pub(super) fn has_infos(&self) -> bool {
        self.metric != Metric::L2 || self.encoding == Encoding::Quantized
    }
}
