//! The values of one attribute.

use super::{Blobs, cell};
use crate::Kind;

/// A [cell] for each row, all of one kind.
#[derive(Clone, Debug, Default)]
pub(crate) struct Column {
    cells: Blobs,
    kind: Option<Kind>,
    /// The cells that have the kind. Once there are none, the column may take another.
    typed_cells: usize,
}

impl Column {
    pub fn kind(&self) -> Option<Kind> {
        self.kind
    }

    #[inline]
    pub fn cell(&self, row: u32) -> &[u8] {
        self.cells.get(row)
    }

    /// The rows that have a value, in order, with their cells.
    pub fn iter(&self) -> impl Iterator<Item = (u32, &[u8])> {
        self.cells.iter()
    }

    /// `new` must not be of another kind than the column.
    pub fn set(&mut self, row: u32, new: &[u8]) {
        let new_kind = cell::kind(new);
        self.typed_cells -= usize::from(cell::kind(self.cell(row)).is_some());
        self.typed_cells += usize::from(new_kind.is_some());
        self.kind = self.kind.or(new_kind).filter(|_| self.typed_cells > 0);
        self.cells.set(row, new);
    }
}
