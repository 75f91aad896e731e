//! Checks of the vectors that callers pass.

use crate::{Encoding, Kernels, Metric, Points, Unit};

/// Why vectors were refused. Rows and columns count from 0.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InputError {
    /// A vector needs at least one value.
    #[error("the dimension must be at least 1")]
    ZeroDimension,
    /// The values end in the middle of a row.
    #[error("{values} values are no whole number of rows of {dim}")]
    PartialRow {
        /// How many values there are.
        values: usize,
        /// How many a row has.
        dim: usize,
    },
    /// A vector is not as long as those that it is compared with.
    #[error("the vector has {found} dimensions, but the others have {expected}")]
    Dimension {
        /// The others' length.
        expected: usize,
        /// Its own.
        found: usize,
    },
    /// A value is NaN or infinite.
    #[error("row {row}, column {column} is NaN or infinite")]
    NotFinite {
        /// The vector.
        row: usize,
        /// The value in it.
        column: usize,
    },
    /// A vector has no direction, and the metric is cosine.
    #[error("row {row} is a zero vector, which has no cosine distance")]
    ZeroVector {
        /// The vector.
        row: usize,
    },
    /// A vector is so much longer than the stored ones that its distances would overflow.
    #[error("row {row} is too large to compare with the stored vectors")]
    TooLarge {
        /// The vector.
        row: usize,
    },
}

/// Checks that `values` are whole rows of `dim` values that `metric` can compare, and returns the number of rows.
pub fn check_rows(values: &[f32], dim: usize, metric: Metric) -> Result<usize, InputError> {
    if dim == 0 {
        return Err(InputError::ZeroDimension);
    }
    if !values.len().is_multiple_of(dim) {
        return Err(InputError::PartialRow { values: values.len(), dim });
    }
    for (row, vector) in values.chunks(dim).enumerate() {
        check_vector(vector, row, metric)?;
    }
    Ok(values.len() / dim)
}

/// `row` is the number that the vector has in an error.
pub(crate) fn check_vector(vector: &[f32], row: usize, metric: Metric) -> Result<(), InputError> {
    let largest = Kernels::get().largest(vector);
    if !largest.is_finite() {
        let column = vector.iter().take_while(|value| value.is_finite()).count();
        return Err(InputError::NotFinite { row, column });
    }
    if metric == Metric::Cosine && largest == 0.0 {
        return Err(InputError::ZeroVector { row });
    }
    Ok(())
}

impl Points {
    /// Stores `values`, which are rows of `dim`, as 32-bit floats.
    pub fn try_from_rows(values: &[f32], dim: usize, metric: Metric) -> Result<Self, InputError> {
        check_rows(values, dim, metric)?;
        Ok(Self::from_rows(values, dim, metric, Encoding::Floats))
    }

    /// [`prepare`](Self::prepare) for a query that has not been checked. `prepared` is given the right length.
    pub fn try_prepare(&self, query: &[f32], prepared: &mut Vec<f32>) -> Result<Unit, InputError> {
        if query.len() != self.dim() {
            return Err(InputError::Dimension { expected: self.dim(), found: query.len() });
        }
        check_vector(query, 0, self.metric())?;
        prepared.resize(self.width(), 0.0);
        let unit = self.prepare(query, prepared);
        if self.can_score(prepared) { Ok(unit) } else { Err(InputError::TooLarge { row: 0 }) }
    }

    /// [`prepare_all`](Self::prepare_all) for queries that have not been checked.
    pub fn try_prepare_all(&self, queries: &[f32]) -> Result<Vec<f32>, InputError> {
        check_rows(queries, self.dim(), self.metric())?;
        let prepared = self.prepare_all(queries);
        match prepared.chunks(self.width()).position(|query| !self.can_score(query)) {
            Some(row) => Err(InputError::TooLarge { row }),
            None => Ok(prepared),
        }
    }
}
