//! NumPy's array files. The header is matched, not evaluated, so a hostile one costs neither time nor memory.

use super::element::{Element, Kind};
use super::packed::{Packed, at_end};
use crate::error::{Fault, Outcome, excerpt};
use crate::source::Source;
use crate::table::Table;
use crate::value::Value;

const MAX_HEADER_BYTES: usize = 1 << 16;

/// The matrix that the header describes, and the bytes after the header if they are known.
pub(crate) fn header<T: Value>(source: &mut Source) -> Outcome<(Packed, Option<u64>)> {
    let mut start = [0; 8];
    source.reader.read_exact(&mut start)?;
    let length_bytes = match start {
        [0x93, b'N', b'U', b'M', b'P', b'Y', 1, _] => 2,
        [0x93, b'N', b'U', b'M', b'P', b'Y', 2 | 3, _] => 4,
        _ => return Err(Fault::malformed("this is not an npy file of version 1, 2 or 3")),
    };
    let mut length = [0; 4];
    source.reader.read_exact(&mut length[..length_bytes])?;
    let length = u32::from_le_bytes(length) as usize;
    if length > MAX_HEADER_BYTES {
        return Err(Fault::too_large(format!("an npy header of {length} bytes is past the limit")));
    }
    let mut text = vec![0; length];
    source.reader.read_exact(&mut text)?;
    let packed = parse_header::<T>(&String::from_utf8_lossy(&text))?;
    Ok((packed, source.length.map(|total| total.saturating_sub((8 + length_bytes + length) as u64))))
}

pub(crate) fn read<T: Value>(mut source: Source) -> Outcome<Table<T>> {
    let (packed, available) = header::<T>(&mut source)?;
    let table = packed.read(&mut source.reader, available)?;
    if at_end(&mut source.reader)? { Ok(table) } else { Err(packed.trailing_bytes()) }
}

fn parse_header<T: Value>(text: &str) -> Outcome<Packed> {
    let text = text.replace('"', "'").replace(char::is_whitespace, "");
    let damaged = || Fault::malformed("the npy header is damaged");
    let between = |start: &str, ends: &[char]| text.split_once(start)?.1.split_once(ends).map(|(value, _)| value);
    if text.contains("'descr':[") {
        return Err(Fault::unsupported("the array has named fields; save a plain array of numbers"));
    }
    let element = parse_dtype(between("'descr':'", &['\'']).ok_or_else(damaged)?)?;
    let column_major = match between("'fortran_order':", &[',', '}']) {
        Some("True") => true,
        Some("False") => false,
        _ => return Err(damaged()),
    };
    let shape = between("'shape':(", &[')']).ok_or_else(damaged)?.split_terminator(',');
    // Python 2 wrote long integers as `3L`.
    let shape: Result<Vec<u64>, _> = shape.map(|length| length.trim_end_matches('L').parse()).collect();
    let (rows, width) = rows_and_width::<T>(&shape.map_err(|_| damaged())?)?;
    Ok(Packed { element, rows, width, column_major })
}

/// An array with one axis is one vector, or a column of ids.
pub(crate) fn rows_and_width<T: Value>(shape: &[u64]) -> Outcome<(u64, u64)> {
    match *shape {
        [rows, width] => Ok((rows, width)),
        [width] if T::IS_COORDINATE => Ok((1, width)),
        [rows] => Ok((rows, 1)),
        _ => Err(Fault::unsupported(format!("the array has {} axes; reshape it to rows and columns", shape.len()))),
    }
}

fn parse_dtype(dtype: &str) -> Outcome<Element> {
    let parse = || {
        let (kind, size) = dtype.trim_start_matches(['<', '>', '|', '=']).split_at_checked(1)?;
        let kind = match kind {
            "f" => Kind::Float,
            "i" => Kind::Signed,
            "u" => Kind::Unsigned,
            "b" => Kind::Boolean,
            _ => return None,
        };
        Element::new(kind, size.parse().ok()?, dtype.starts_with('>'))
    };
    parse().ok_or_else(|| {
        Fault::unsupported(format!("dtype {} is not a real number; save array.astype('float32')", excerpt(dtype)))
    })
}

/// The bytes before the values of a row-major matrix.
pub(crate) fn preamble(dtype: &str, rows: usize, width: usize) -> Vec<u8> {
    let dict = format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ({rows}, {width}), }}");
    // Padded so that the values start at byte 128, as NumPy has them.
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{dict:117}\n").as_bytes()].concat()
}
