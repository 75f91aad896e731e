//! Turns one column of one row group into a stream of cells.

use std::fs::File;
use std::sync::Arc;

use parquet::basic::{ConvertedType, LogicalType, Type};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{DataType, FixedLenByteArray};
use parquet::file::metadata::RowGroupMetaData;
use parquet::schema::types::ColumnDescriptor;

use super::zstd::pages;
use crate::binary::cells::{Cell, Visitor};
use crate::columns::Content;
use crate::error::{Fault, Outcome};
use crate::value::Number;

const BATCH_ROWS: usize = 256;

/// What a column's single values are. Dates and decimals are stored as integers, but are not those integers.
pub(super) fn content(column: &ColumnDescriptor) -> Content {
    use ConvertedType::{INT_8, INT_16, INT_32, INT_64, NONE, UINT_8, UINT_16, UINT_32, UINT_64};
    match (column.physical_type(), column.logical_type_ref(), column.converted_type()) {
        (Type::FLOAT | Type::DOUBLE | Type::BOOLEAN, ..)
        | (Type::FIXED_LEN_BYTE_ARRAY, Some(LogicalType::Float16), _)
        | (Type::INT32 | Type::INT64, None, NONE)
        | (_, _, INT_8 | INT_16 | INT_32 | INT_64 | UINT_8 | UINT_16 | UINT_32 | UINT_64) => Content::Numbers,
        (Type::BYTE_ARRAY, _, ConvertedType::UTF8 | ConvertedType::ENUM | ConvertedType::JSON) => Content::Text,
        _ => Content::Other,
    }
}

/// Gives `visit` the cells up to row `end`, each with its row.
pub(super) fn visit(file: &Arc<File>, group: &RowGroupMetaData, at: usize, end: usize, visit: Visitor) -> Outcome<()> {
    let chunk = group.column(at);
    let column = chunk.column_descr();
    let rows = group.num_rows() as usize;
    let unsigned = matches!(column.converted_type(), ConvertedType::UINT_32 | ConvertedType::UINT_64);
    let integer = move |signed: i128, bits: u64| Number::Integer(if unsigned { bits.into() } else { signed });
    let found = match get_column_reader(chunk.column_descr_ptr(), pages(file, chunk, rows)?) {
        ColumnReader::FloatColumnReader(reader) => {
            drain(reader, column, |&x| Cell::Number(Number::Single(x)), end, visit)
        }
        ColumnReader::DoubleColumnReader(reader) => {
            drain(reader, column, |&x| Cell::Number(Number::Double(x)), end, visit)
        }
        ColumnReader::BoolColumnReader(reader) => {
            drain(reader, column, |&x| Cell::Number(Number::Boolean(x)), end, visit)
        }
        ColumnReader::Int32ColumnReader(reader) => {
            drain(reader, column, |&x| Cell::Number(integer(x.into(), (x as u32).into())), end, visit)
        }
        ColumnReader::Int64ColumnReader(reader) => {
            drain(reader, column, |&x| Cell::Number(integer(x.into(), x as u64)), end, visit)
        }
        ColumnReader::ByteArrayColumnReader(reader) => {
            drain(reader, column, |text| Cell::Text(text.data()), end, visit)
        }
        ColumnReader::FixedLenByteArrayColumnReader(reader) => drain(reader, column, half_float, end, visit),
        ColumnReader::Int96ColumnReader(_) => Err(Fault::unsupported("it holds timestamps")),
    }?;
    if found == rows.min(end) { Ok(()) } else { Err(Fault::malformed(format!("it has {found} rows, not {rows}"))) }
}

fn half_float(bytes: &FixedLenByteArray) -> Cell<'_> {
    let number = |bytes| Cell::Number(Number::Single(half::f16::from_le_bytes(bytes).to_f32()));
    bytes.data().try_into().map_or(Cell::Null, number)
}

/// Returns the number of rows.
fn drain<D: DataType>(
    mut reader: ColumnReaderImpl<D>,
    column: &ColumnDescriptor,
    cell: impl Fn(&D::T) -> Cell<'_>,
    end: usize,
    visit: Visitor,
) -> Outcome<usize> {
    // The definition level of an item in a list. One less is an empty list, and less than that a null.
    let item_level = column.repeated_ancestor_def_level();
    let (mut defined, mut repeated, mut values) = (Vec::new(), Vec::new(), Vec::new());
    let mut rows = 0;
    while rows < end {
        defined.clear();
        repeated.clear();
        values.clear();
        let wanted = BATCH_ROWS.min(end - rows);
        let (_, _, levels) = reader.read_records(wanted, Some(&mut defined), Some(&mut repeated), &mut values)?;
        if levels == 0 {
            break;
        }
        let mut values = values.iter();
        for at in 0..levels {
            // A column that is not a list has no repetition levels, and one without nulls no definition levels.
            let level = defined.get(at).copied().unwrap_or(column.max_def_level());
            if rows == 0 || repeated.get(at).is_none_or(|&level| level == 0) {
                rows += 1;
                if column.max_rep_level() > 0 {
                    visit(rows - 1, if level >= item_level - 1 { Cell::List } else { Cell::Null })?;
                }
            }
            if level >= item_level {
                let value = if level == column.max_def_level() { values.next() } else { None };
                visit(rows - 1, value.map_or(Cell::Null, &cell))?;
            }
        }
    }
    Ok(rows)
}
