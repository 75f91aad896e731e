//! Turns one column of one row group into a stream of cells.

use std::fs::File;
use std::sync::Arc;

use parquet::basic::{ConvertedType, LogicalType, Type};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{DataType, FixedLenByteArray};
use parquet::file::metadata::RowGroupMetaData;
use parquet::schema::types::ColumnDescriptor;

use super::zstd::pages;
use crate::columns::Content;
use crate::error::{Fault, Outcome};
use crate::value::Number;

const BATCH_ROWS: usize = 256;

pub(super) enum Cell<'a> {
    Number(Number),
    Text(&'a [u8]),
    Null,
}

type Visitor<'a> = &'a mut dyn FnMut(usize, Cell) -> Outcome<()>;

/// What a column's single values are. Dates and decimals are stored as integers, but are not those integers.
pub(super) fn content(column: &ColumnDescriptor) -> Content {
    use ConvertedType::{INT_8, INT_16, INT_32, INT_64, NONE, UINT_8, UINT_16, UINT_32, UINT_64};
    match (column.physical_type(), column.logical_type_ref(), column.converted_type()) {
        (Type::FLOAT | Type::DOUBLE | Type::BOOLEAN, ..)
        | (Type::FIXED_LEN_BYTE_ARRAY, Some(LogicalType::Float16), _)
        | (Type::INT32 | Type::INT64, None, NONE)
        | (_, _, INT_8 | INT_16 | INT_32 | INT_64 | UINT_8 | UINT_16 | UINT_32 | UINT_64) => Content::Numbers,
        (Type::BYTE_ARRAY, _, ConvertedType::UTF8 | ConvertedType::ENUM | ConvertedType::JSON) => Content::Text,
        _ => Content::Nothing,
    }
}

/// Gives `visit` each value with its row. Every row has at least one: an empty list is a null.
pub(super) fn visit(file: &Arc<File>, group: &RowGroupMetaData, at: usize, visit: Visitor) -> Outcome<()> {
    let chunk = group.column(at);
    let (column, rows) = (chunk.column_descr(), group.num_rows() as usize);
    let unsigned = matches!(column.converted_type(), ConvertedType::UINT_32 | ConvertedType::UINT_64);
    let integer = move |signed: i128, bits: u64| Number::Integer(if unsigned { bits.into() } else { signed });
    let found = match get_column_reader(chunk.column_descr_ptr(), pages(file, chunk, rows)?) {
        ColumnReader::FloatColumnReader(reader) => drain(reader, column, |&x| Cell::Number(Number::Single(x)), visit),
        ColumnReader::DoubleColumnReader(reader) => drain(reader, column, |&x| Cell::Number(Number::Double(x)), visit),
        ColumnReader::BoolColumnReader(reader) => drain(reader, column, |&x| Cell::Number(Number::Boolean(x)), visit),
        ColumnReader::Int32ColumnReader(reader) => {
            drain(reader, column, |&x| Cell::Number(integer(x.into(), (x as u32).into())), visit)
        }
        ColumnReader::Int64ColumnReader(reader) => {
            drain(reader, column, |&x| Cell::Number(integer(x.into(), x as u64)), visit)
        }
        ColumnReader::ByteArrayColumnReader(reader) => drain(reader, column, |text| Cell::Text(text.data()), visit),
        ColumnReader::FixedLenByteArrayColumnReader(reader) => drain(reader, column, half_float, visit),
        ColumnReader::Int96ColumnReader(_) => Err(Fault::unsupported("it holds timestamps")),
    }?;
    if found == rows { Ok(()) } else { Err(Fault::malformed(format!("it has {found} rows, not {rows}"))) }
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
    visit: Visitor,
) -> Outcome<usize> {
    let (mut defined, mut repeated, mut values, mut rows) = (Vec::new(), Vec::new(), Vec::new(), 0);
    loop {
        defined.clear();
        repeated.clear();
        values.clear();
        let (_, _, levels) = reader.read_records(BATCH_ROWS, Some(&mut defined), Some(&mut repeated), &mut values)?;
        if levels == 0 {
            return Ok(rows);
        }
        let mut values = values.iter();
        for at in 0..levels {
            // A column that is not a list has no repetition levels, and one without nulls no definition levels.
            if rows == 0 || repeated.get(at).is_none_or(|&level| level == 0) {
                rows += 1;
            }
            let is_present = defined.get(at).is_none_or(|&level| level == column.max_def_level());
            visit(rows - 1, is_present.then(|| values.next()).flatten().map_or(Cell::Null, &cell))?;
        }
    }
}
