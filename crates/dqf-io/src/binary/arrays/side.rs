//! The arrays beside the matrix, as columns of cells.

use super::{Archive, Array, Items, unknown_type};
use crate::binary::cells::{Batch, Cell, Visitor};
use crate::binary::packed::at_end;
use crate::columns::{Column, Content};
use crate::error::{Fault, Outcome};

pub(super) struct Beside<'a> {
    pub archive: &'a mut dyn Archive,
    pub arrays: &'a [Array],
    /// The rows of the matrix.
    pub rows: usize,
}

impl Beside<'_> {
    pub fn columns(&self) -> Vec<Column> {
        let content = |array: &Array| match array.items {
            Items::Numbers(_) if self.fits(array) => Content::Numbers,
            Items::Strings { .. } if self.fits(array) => Content::Text,
            _ => Content::Other,
        };
        self.arrays.iter().map(|array| Column { name: Some(array.name.clone()), content: content(array) }).collect()
    }

    fn fits(&self, array: &Array) -> bool {
        matches!(array.shape[..], [entries] | [entries, 1] if entries == self.rows as u64)
    }
}

impl Batch for Beside<'_> {
    fn visit(&mut self, at: usize, end: usize, visit: Visitor) -> Outcome<()> {
        let array = &self.arrays[at];
        if !self.fits(array) {
            return Err(Fault::malformed(format!("it has the shape {:?} beside {} vectors", array.shape, self.rows)));
        }
        let size = match &array.items {
            Items::Numbers(element) => element.size(),
            &Items::Strings { size, .. } => size,
            Items::Other(name) => return Err(unknown_type(name)),
        };
        let mut body = self.archive.open(at)?;
        let mut bytes = vec![0; size];
        for row in 0..self.rows.min(end) {
            body.read_exact(&mut bytes)?;
            match array.items {
                Items::Numbers(element) => element.for_each(&bytes, |number| visit(row, Cell::Number(number)))?,
                Items::Strings { is_utf32: true, .. } => {
                    let text = from_utf32(&bytes).ok_or_else(|| Fault::malformed("it is not Unicode").at_row(row))?;
                    visit(row, Cell::Text(unpadded(text.as_bytes())))?;
                }
                _ => visit(row, Cell::Text(unpadded(&bytes)))?,
            }
        }
        // An archive compares its checksum only at the end.
        if end < self.rows || at_end(&mut body)? { Ok(()) } else { Err(Fault::malformed("more data follows its rows")) }
    }
}

fn from_utf32(bytes: &[u8]) -> Option<String> {
    bytes.as_chunks().0.iter().map(|&unit| char::from_u32(u32::from_le_bytes(unit))).collect()
}

fn unpadded(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
}
