//! A value as bytes, the same in memory and in a file.
//!
//! A missing value has no bytes. Any other starts with a tag. After it, a number has 8 bytes, a string has a 4-byte length
//! and its UTF-8, and a list has its elements, each with its own tag. Numbers and lengths are little-endian.

use crate::value::Scalar;
use crate::{Kind, MAX_BYTES, Value};

const FALSE: u8 = 0;
const TRUE: u8 = 1;
const INT: u8 = 2;
const FLOAT: u8 = 3;
const STRING: u8 = 4;
const LIST: u8 = 5;
/// A string's tag and length.
const LONGEST_HEADER: usize = 5;

/// Replaces `cell` with the bytes of `value`, which has been checked.
pub(crate) fn encode(value: &Value, cell: &mut Vec<u8>) {
    cell.clear();
    if let Value::List(_) = value {
        cell.push(LIST);
    }
    for scalar in value.elements().iter().filter_map(Value::as_scalar) {
        match scalar {
            Scalar::Bool(value) => cell.push(if value { TRUE } else { FALSE }),
            Scalar::Int(value) => {
                cell.push(INT);
                cell.extend(value.to_le_bytes());
            }
            Scalar::Float(value) => {
                cell.push(FLOAT);
                cell.extend(value.to_le_bytes());
            }
            Scalar::String(bytes) => {
                cell.push(STRING);
                cell.extend((bytes.len() as u32).to_le_bytes());
                cell.extend_from_slice(bytes);
            }
        }
    }
}

pub(crate) fn decode(cell: &[u8]) -> Value {
    let mut values = scalars(cell).map(Scalar::to_value);
    if cell.first() == Some(&LIST) { Value::List(values.collect()) } else { values.next().unwrap_or_default() }
}

/// The elements of a list, nothing for a missing value, and else the value itself.
#[inline]
pub(crate) fn scalars(cell: &[u8]) -> Scalars<'_> {
    Scalars(cell.strip_prefix(&[LIST]).unwrap_or(cell))
}

/// A missing value and an empty list have no kind.
pub(crate) fn kind(cell: &[u8]) -> Option<Kind> {
    scalars(cell).next().map(Scalar::kind)
}

/// Whether [`encode`] could have written `cell`.
pub(crate) fn is_sound(cell: &[u8]) -> bool {
    let is_valid = |scalar: Scalar| match scalar {
        Scalar::Float(value) => value.is_finite(),
        Scalar::String(bytes) => std::str::from_utf8(bytes).is_ok(),
        _ => true,
    };
    let first_kind = kind(cell);
    let mut rest = scalars(cell);
    let most = if cell.first() == Some(&LIST) { usize::MAX } else { 1 };
    let all_valid = rest.by_ref().take(most).all(|scalar| is_valid(scalar) && Some(scalar.kind()) == first_kind);
    all_valid && rest.0.is_empty() && cell.len() <= MAX_BYTES + LONGEST_HEADER
}

/// Holds the bytes that are still to be read, and ends at any that make no sense.
pub(crate) struct Scalars<'a>(&'a [u8]);

impl<'a> Iterator for Scalars<'a> {
    type Item = Scalar<'a>;

    #[inline]
    fn next(&mut self) -> Option<Scalar<'a>> {
        let (&tag, body) = self.0.split_first()?;
        let (scalar, rest) = match tag {
            FALSE | TRUE => (Scalar::Bool(tag == TRUE), body),
            INT => body.split_first_chunk().map(|(bytes, rest)| (Scalar::Int(i64::from_le_bytes(*bytes)), rest))?,
            FLOAT => body.split_first_chunk().map(|(bytes, rest)| (Scalar::Float(f64::from_le_bytes(*bytes)), rest))?,
            STRING => {
                let (length, body) = body.split_first_chunk()?;
                let (text, rest) = body.split_at_checked(u32::from_le_bytes(*length) as usize)?;
                (Scalar::String(text), rest)
            }
            _ => return None,
        };
        self.0 = rest;
        Some(scalar)
    }
}
