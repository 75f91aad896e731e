//! What a file holds once it is read.

use crate::error::{Fault, Outcome};
use crate::value::Value;

/// The rows of any file, in the type the caller wants.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Table<T> {
    pub values: Vec<T>,
    pub width: usize,
    pub labels: Option<Vec<String>>,
    pub ids: Option<Vec<i64>>,
    pub distance: Option<String>,
    pub notes: Vec<String>,
}

impl<T: Value> Table<T> {
    pub fn new(values: Vec<T>, width: usize) -> Self {
        Self { values, width, ..Self::default() }
    }

    pub fn rows(&self) -> usize {
        self.values.len().checked_div(self.width).unwrap_or(0)
    }

    /// Ends the row that began at value `start`. The first row sets the width of all.
    pub fn end_row(&mut self, start: usize) -> Outcome<()> {
        let found = self.values.len() - start;
        if self.width == 0 {
            self.width = checked_width::<T>(found as u64)?;
        }
        if found == self.width { Ok(()) } else { Err(ragged(found, self.width)) }
    }
}

/// Appends an item, or reports that memory has run out.
pub(crate) fn push<T>(items: &mut Vec<T>, item: T) -> Outcome<()> {
    items.try_reserve(1)?;
    items.push(item);
    Ok(())
}

pub(crate) fn checked_width<T: Value>(width: u64) -> Outcome<usize> {
    match usize::try_from(width) {
        Ok(0) => Err(Fault::malformed("a row has no values")),
        Ok(width) if width <= T::MAX_WIDTH => Ok(width),
        _ => Err(Fault::too_large(format!("a row of {width} values is past the limit of {}", T::MAX_WIDTH))),
    }
}

pub(crate) fn ragged(found: impl std::fmt::Display, expected: usize) -> Fault {
    Fault::malformed(format!("this row has dimension {found}, the others {expected}"))
}

/// At least one vector, all of one dimension and all finite.
#[derive(Clone, Debug, PartialEq)]
pub struct Vectors(pub(crate) Table<f32>);

impl Vectors {
    /// The vectors, one after another.
    pub fn values(&self) -> &[f32] {
        &self.0.values
    }

    /// The vectors, without a copy.
    pub fn into_values(self) -> Vec<f32> {
        self.0.values
    }

    /// The number of values in a vector.
    pub fn dim(&self) -> usize {
        self.0.width
    }

    /// The number of vectors.
    pub fn rows(&self) -> usize {
        self.0.rows()
    }

    /// Each row's word or string id, if the file has them.
    pub fn labels(&self) -> Option<&[String]> {
        self.0.labels.as_deref()
    }

    /// Each row's integer id, if the file has a column of them.
    pub fn ids(&self) -> Option<&[i64]> {
        self.0.ids.as_deref()
    }

    /// The distance that an ann-benchmarks file is meant for, such as `euclidean` or `angular`.
    pub fn distance(&self) -> Option<&str> {
        self.0.distance.as_deref()
    }

    /// What the reader passed over or decided, in sentences to show to the user.
    pub fn notes(&self) -> &[String] {
        &self.0.notes
    }
}

/// Equally long rows of ids, such as each query's true neighbours.
#[derive(Clone, Debug, PartialEq)]
pub struct IdRows(pub(crate) Table<i64>);

impl IdRows {
    /// The rows, one after another.
    pub fn ids(&self) -> &[i64] {
        &self.0.values
    }

    /// The rows, without a copy.
    pub fn into_ids(self) -> Vec<i64> {
        self.0.values
    }

    /// The number of ids in a row.
    pub fn width(&self) -> usize {
        self.0.width
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.0.rows()
    }
}

/// The size of the matrix in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shape {
    /// The number of vectors.
    pub rows: usize,
    /// The number of values in each.
    pub dim: usize,
}
