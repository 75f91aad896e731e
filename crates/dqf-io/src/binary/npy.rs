//! NumPy's array files. The header is matched, not evaluated, so a hostile one costs neither time nor memory.

use std::io::Read;

use super::element::{Element, Kind};
use super::packed::{Packed, at_end};
use crate::error::{Fault, Outcome, excerpt};
use crate::source::Source;
use crate::table::Table;
use crate::value::Value;

const MAX_HEADER_BYTES: usize = 1 << 16;

pub(crate) const BFLOAT16_NOTE: &str = "took the two raw bytes of each value as bfloat16, which NumPy saves that way";

pub(crate) struct Header {
    /// `None` for an array with named fields.
    pub dtype: Option<String>,
    pub column_major: bool,
    pub shape: Vec<u64>,
    /// The bytes before the values.
    length: usize,
}

impl Header {
    pub fn read(reader: &mut dyn Read) -> Outcome<Self> {
        let mut start = [0; 8];
        reader.read_exact(&mut start)?;
        let length_bytes = match start {
            [0x93, b'N', b'U', b'M', b'P', b'Y', 1, _] => 2,
            [0x93, b'N', b'U', b'M', b'P', b'Y', 2 | 3, _] => 4,
            _ => return Err(Fault::malformed("this is not an npy file of version 1, 2 or 3")),
        };
        let mut length = [0; 4];
        reader.read_exact(&mut length[..length_bytes])?;
        let length = u32::from_le_bytes(length) as usize;
        if length > MAX_HEADER_BYTES {
            return Err(Fault::too_large(format!("an npy header of {length} bytes is past the limit")));
        }
        let mut text = vec![0; length];
        reader.read_exact(&mut text)?;
        Self::parse(&String::from_utf8_lossy(&text), start.len() + length_bytes + length)
            .ok_or_else(|| Fault::malformed("the npy header is damaged"))
    }

    fn parse(text: &str, length: usize) -> Option<Self> {
        let text = text.replace('"', "'").replace(char::is_whitespace, "");
        let between = |start: &str, ends: &[char]| text.split_once(start)?.1.split_once(ends).map(|(value, _)| value);
        let dtype = if text.contains("'descr':[") { None } else { Some(between("'descr':'", &['\''])?.to_owned()) };
        let column_major = match between("'fortran_order':", &[',', '}'])? {
            "True" => true,
            "False" => false,
            _ => return None,
        };
        let shape = between("'shape':(", &[')'])?.split_terminator(',');
        // Python 2 wrote long integers as `3L`.
        let shape = shape.map(|length| length.trim_end_matches('L').parse().ok()).collect::<Option<_>>()?;
        Some(Self { dtype, column_major, shape, length })
    }
}

/// The matrix that the header describes, and the bytes after the header if they are known.
pub(crate) fn header<T: Value>(source: &mut Source) -> Outcome<(Packed, Option<u64>)> {
    let Header { dtype, column_major, shape, length } = Header::read(&mut source.reader)?;
    let dtype = dtype.ok_or_else(|| Fault::unsupported("the array has named fields; save a plain array of numbers"))?;
    let element = parse_dtype(&dtype).ok_or_else(|| {
        Fault::unsupported(format!("dtype {} is not a real number; save array.astype('float32')", excerpt(&dtype)))
    })?;
    let (rows, width) = rows_and_width::<T>(&shape)?;
    let available = source.length.map(|total| total.saturating_sub(length as u64));
    Ok((Packed { element, rows, width, column_major }, available))
}

pub(crate) fn read<T: Value>(mut source: Source) -> Outcome<Table<T>> {
    let (packed, available) = header::<T>(&mut source)?;
    let mut table = packed.read(&mut source.reader, available)?;
    if packed.element == Element::BF16 {
        table.notes.push(BFLOAT16_NOTE.into());
    }
    if at_end(&mut source.reader)? { Ok(table) } else { Err(packed.trailing_bytes()) }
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

/// `None` unless `dtype` is a real number.
pub(crate) fn parse_dtype(dtype: &str) -> Option<Element> {
    let (kind, size) = dtype.trim_start_matches(['<', '>', '|', '=']).split_at_checked(1)?;
    let kind = match kind {
        "f" => Kind::Float,
        "i" => Kind::Signed,
        "u" => Kind::Unsigned,
        "b" => Kind::Boolean,
        // NumPy has no name for the bfloat16 of JAX and ml_dtypes, and calls it two raw bytes.
        "V" if !dtype.starts_with('>') => Kind::Bfloat,
        _ => return None,
    };
    Element::new(kind, size.parse().ok()?, dtype.starts_with('>'))
}

/// The bytes before the values of a row-major matrix.
pub(crate) fn preamble(dtype: &str, rows: usize, width: usize) -> Vec<u8> {
    let dict = format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ({rows}, {width}), }}");
    // Padded so that the values start at byte 128, as NumPy has them.
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{dict:117}\n").as_bytes()].concat()
}
