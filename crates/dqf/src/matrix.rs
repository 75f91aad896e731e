//! Vectors as callers pass them.

use dqf_distance::{Kernels, Metric};

use crate::error::require;
use crate::{Error, MAX_DIM, Result};

/// Borrowed vectors of one dimension, one after another.
#[derive(Clone, Copy, Debug)]
pub struct Matrix<'a> {
    values: &'a [f32],
    dim: usize,
}

impl<'a> Matrix<'a> {
    /// Takes `values` as rows of `dim`, which is from 1 to [`MAX_DIM`].
    #[inline]
    pub fn new(values: &'a [f32], dim: usize) -> Result<Self> {
        check_dim(dim)?;
        require!(values.len().is_multiple_of(dim), "{} values are no whole number of rows of {dim}", values.len());
        Ok(Self { values, dim })
    }

    /// The number of vectors.
    #[inline]
    pub fn rows(&self) -> usize {
        self.values.len() / self.dim
    }

    /// The values in one vector.
    #[inline]
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// One vector. Panics if there is no such row.
    #[inline]
    pub fn row(&self, row: usize) -> &'a [f32] {
        &self.values[row * self.dim..][..self.dim]
    }

    /// All the values.
    #[inline]
    pub fn values(&self) -> &'a [f32] {
        self.values
    }

    pub(crate) fn iter(&self) -> std::slice::ChunksExact<'a, f32> {
        self.values.chunks_exact(self.dim)
    }

    pub(crate) fn part(&self, first: usize, rows: usize) -> Self {
        Self { values: &self.values[first * self.dim..][..rows * self.dim], dim: self.dim }
    }

    /// Refuses what an index of this dimension and metric cannot take.
    pub(crate) fn check(&self, dim: usize, metric: Metric) -> Result<()> {
        if self.dim != dim {
            return Err(Error::Dimension { expected: dim, found: self.dim });
        }
        let kernels = Kernels::get();
        self.iter().enumerate().try_for_each(|(row, values)| check_row(kernels, row, values, metric))
    }
}

#[inline]
pub(crate) fn check_dim(dim: usize) -> Result<()> {
    require!((1..=MAX_DIM).contains(&dim), "the dimension must be from 1 to {MAX_DIM}, not {dim}");
    Ok(())
}

#[inline]
pub(crate) fn check_row(kernels: &Kernels, row: usize, values: &[f32], metric: Metric) -> Result<()> {
    let largest = kernels.largest(values);
    if !largest.is_finite() {
        return Err(Error::NotFinite { row, column: values.iter().take_while(|it| it.is_finite()).count() });
    } else if metric == Metric::Cosine && largest == 0.0 {
        return Err(Error::ZeroVector { row });
    }
    Ok(())
}
