//! fbin, ibin, u8bin and i8bin: a count, a dimension, and the values.

use std::io::{self, Read};

use super::element::Element;
use super::packed::{Packed, read_u32};
use crate::Format;
use crate::error::Outcome;
use crate::source::Source;
use crate::table::Table;
use crate::value::Value;

/// The matrix that the header describes, and the bytes after the header if they are known.
pub(crate) fn header(source: &mut Source, format: Format) -> Outcome<(Packed, Option<u64>)> {
    let (rows, width) = (read_u32(&mut source.reader)?.into(), read_u32(&mut source.reader)?.into());
    let packed = Packed { element: Element::of(format), rows, width, column_major: false };
    Ok((packed, source.length.map(|length| length.saturating_sub(8))))
}

pub(crate) fn read<T: Value>(mut source: Source, format: Format) -> Outcome<Table<T>> {
    let (packed, available) = header(&mut source, format)?;
    let table = packed.read(&mut source.reader, available)?;
    // The truth files of big-ann-benchmarks follow their ids with as many distances.
    let distances = if format == Format::Ibin && !T::IS_COORDINATE { packed.byte_length::<T>()? as u64 } else { 0 };
    let rest = io::copy(&mut source.reader.take(distances + 1), &mut io::sink())?;
    if rest == 0 || rest == distances { Ok(table) } else { Err(packed.trailing_bytes()) }
}
