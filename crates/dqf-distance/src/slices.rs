//! Distances between plain slices of any length.

use crate::input::check_vector;
use crate::{InputError, Kernels, LANES, Metric, check_rows};

/// Below this, a sum of squares may have lost terms that were too small for a float.
const LEAST_SAFE_SQUARE: f32 = 1e-30;

/// The distance between `a` and `b`. In an error, `a` is row 0 and `b` is row 1. Allocates nothing.
pub fn distance(metric: Metric, a: &[f32], b: &[f32]) -> Result<f32, InputError> {
    if a.len() != b.len() {
        return Err(InputError::Dimension { expected: a.len(), found: b.len() });
    }
    if a.is_empty() {
        return Err(InputError::ZeroDimension);
    }
    if let Some(distance) = in_single_precision(metric, a, b) {
        return Ok(distance);
    }
    check_vector(a, 0, metric)?;
    check_vector(b, 1, metric)?;
    Ok(metric.between(a, b) as f32)
}

/// The distance from `query` to each of `rows`, which lie one after another and are as long as it is.
///
/// The query is checked first, and is row 0 in an error of its own.
pub fn distances(metric: Metric, query: &[f32], rows: &[f32]) -> Result<Vec<f32>, InputError> {
    check_rows(query, query.len(), metric)?;
    if !rows.len().is_multiple_of(query.len()) {
        return Err(InputError::PartialRow { values: rows.len(), dim: query.len() });
    }
    let to_row = |(row, vector)| match in_single_precision(metric, query, vector) {
        Some(distance) => Ok(distance),
        None => check_vector(vector, row, metric).map(|()| metric.between(query, vector) as f32),
    };
    rows.chunks(query.len()).enumerate().map(to_row).collect()
}

/// `None` if a sum left the range of floats. Every invalid value has that effect, so valid ones need no pass of checks.
fn in_single_precision(metric: Metric, a: &[f32], b: &[f32]) -> Option<f32> {
    let distance = match metric {
        Metric::L2 => squared_distance(a, b),
        Metric::Ip => 1.0 - dot(a, b),
        Metric::Cosine => {
            let length = |vector| Some(dot(vector, vector)).filter(|it| (LEAST_SAFE_SQUARE..=f32::MAX).contains(it));
            let lengths = length(a)?.sqrt() * length(b)?.sqrt();
            1.0 - (dot(a, b) / lengths).clamp(-1.0, 1.0)
        }
    };
    distance.is_finite().then_some(distance)
}

fn squared_distance(a: &[f32], b: &[f32]) -> f32 {
    let (a_blocks, a_tail) = split_blocks(a);
    let (b_blocks, b_tail) = split_blocks(b);
    let tail: f32 = a_tail.iter().zip(b_tail).map(|(a, b)| (a - b) * (a - b)).sum();
    Kernels::get().l2(a_blocks, b_blocks, 1.0) + tail
}

fn dot(a: &[f32], b: &[f32]) -> f32 {
    let (a_blocks, a_tail) = split_blocks(a);
    let (b_blocks, b_tail) = split_blocks(b);
    let tail: f32 = a_tail.iter().zip(b_tail).map(|(a, b)| a * b).sum();
    Kernels::get().dot(a_blocks, b_blocks, 1.0) + tail
}

/// The whole blocks, which the kernels take, and the values after them.
fn split_blocks(vector: &[f32]) -> (&[f32], &[f32]) {
    vector.split_at(vector.len() - vector.len() % LANES)
}
