//! Files of named arrays. One is the matrix, and those with an entry for each of its rows are like a table's columns.

mod choose;
#[cfg(feature = "npz")]
pub(crate) mod npz;
#[cfg(feature = "safetensors")]
pub(crate) mod safetensors;
mod side;

use std::io::BufRead;

use self::side::Beside;
use super::cells::Placed;
use super::element::Element;
use super::npy::rows_and_width;
use super::packed::{Packed, at_end};
use crate::ReadOptions;
use crate::columns::{Roles, Tags};
use crate::error::{Fault, Outcome, excerpt};
use crate::table::Table;
use crate::value::Value;

struct Array {
    name: String,
    shape: Vec<u64>,
    column_major: bool,
    items: Items,
}

enum Items {
    Numbers(Element),
    /// NumPy's strings: so many bytes each, padded with zeros.
    #[cfg_attr(not(feature = "npz"), expect(dead_code))]
    Strings {
        size: usize,
        is_utf32: bool,
    },
    /// The type, as the format spells it.
    Other(String),
}

trait Archive {
    /// Exactly the values of the array at position `at`.
    fn open(&mut self, at: usize) -> Outcome<Box<dyn BufRead + '_>>;
}

/// The table, and the position of the array that it came from.
fn read<T: Value>(archive: &mut dyn Archive, arrays: &[Array], options: &ReadOptions) -> Outcome<(Table<T>, usize)> {
    let at = choose::matrix::<T>(arrays, options)?;
    let in_array = |fault: Fault| fault.reworded(|reason| format!("array {}: {reason}", excerpt(&arrays[at].name)));
    let mut table = numbers(&mut archive.open(at)?, &arrays[at]).map_err(in_array)?;
    if T::IS_COORDINATE {
        let mut beside = Beside { archive, arrays, rows: table.rows() };
        let columns = beside.columns();
        let roles = Roles::beside(at, &columns, options)?;
        let mut tags = Tags::default();
        Placed { batch: &mut beside, columns: &columns, first_row: 0 }.take_tags(&roles, &mut tags)?;
        tags.attach(roles, &columns, &mut table);
    }
    Ok((table, at))
}

fn numbers<T: Value>(body: &mut dyn BufRead, array: &Array) -> Outcome<Table<T>> {
    let element = match &array.items {
        &Items::Numbers(element) => element,
        Items::Strings { .. } => return Err(Fault::unsupported("it holds strings, not numbers")),
        Items::Other(name) => return Err(unknown_type(name)),
    };
    let (rows, width) = rows_and_width::<T>(&array.shape)?;
    let packed = Packed { element, rows, width, column_major: array.column_major };
    let table = packed.read(body, None)?;
    if at_end(body)? { Ok(table) } else { Err(packed.trailing_bytes()) }
}

fn unknown_type(name: &str) -> Fault {
    Fault::unsupported(format!("the type {} is not read; save numbers as float32, and text as str", excerpt(name)))
}
