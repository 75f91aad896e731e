//! fvecs, ivecs and bvecs: each row is its length and its values.

use super::element::Element;
use super::packed::{at_end, read_u32};
use crate::error::{Fault, Outcome};
use crate::source::Source;
use crate::table::{Shape, Table, checked_width, ragged};
use crate::value::Value;

fn width<T: Value>(source: &Source) -> Outcome<usize> {
    read_u32(&mut &source.head[..]).and_then(|width| checked_width::<T>(width.into())).map_err(|fault| fault.at_row(0))
}

pub(crate) fn shape(source: &Source, element: Element, length: u64) -> Outcome<Shape> {
    let dim = width::<f32>(source)?;
    let row_bytes = (4 + dim * element.size()) as u64;
    let rows = (length / row_bytes) as usize;
    if length.is_multiple_of(row_bytes) { Ok(Shape { rows, dim }) } else { Err(Fault::cut_short().at_row(rows)) }
}

pub(crate) fn read<T: Value>(mut source: Source, element: Element) -> Outcome<Table<T>> {
    let width = width::<T>(&source)?;
    let mut bytes = vec![0; width * element.size()];
    let mut table = Table::new(Vec::new(), width);
    if let Some(length) = source.length {
        table.values.try_reserve_exact(length as usize / (4 + bytes.len()) * width)?;
    }
    let mut read_row = |values: &mut Vec<T>| {
        if at_end(&mut source.reader)? {
            return Ok(false);
        }
        let found = read_u32(&mut source.reader)?;
        if found as usize != width {
            return Err(ragged(found, width));
        }
        source.reader.read_exact(&mut bytes)?;
        element.decode(&bytes, values).map(|()| true)
    };
    while read_row(&mut table.values).map_err(|fault| fault.at_row(table.rows()))? {}
    Ok(table)
}
