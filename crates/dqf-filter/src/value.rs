//! The value of an attribute, and how two of them compare.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};

/// The value of one attribute of one id. It is serialised as plain JSON.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Value {
    /// No value.
    #[default]
    Missing,
    /// True or false.
    Bool(bool),
    /// An integer. It equals the float of the same value.
    Int(i64),
    /// A finite float.
    Float(f64),
    /// A string. Strings are ordered by their code points.
    String(String),
    /// Booleans, numbers or strings, all of one kind.
    List(Vec<Value>),
}

/// What an attribute holds, alone or in lists. Only values of one kind can be compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// True or false.
    Boolean,
    /// Integers and floats.
    Number,
    /// Text.
    String,
}

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Boolean => "boolean",
            Self::Number => "number",
            Self::String => "string",
        })
    }
}

/// A borrowed value that is neither missing nor a list.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Scalar<'a> {
    Bool(bool),
    Int(i64),
    Float(f64),
    String(&'a [u8]),
}

impl Scalar<'_> {
    #[inline]
    pub fn kind(self) -> Kind {
        match self {
            Self::Bool(_) => Kind::Boolean,
            Self::Int(_) | Self::Float(_) => Kind::Number,
            Self::String(_) => Kind::String,
        }
    }

    /// A total order, in which values of different kinds go by their kinds.
    #[inline]
    pub fn compare(self, other: Self) -> Ordering {
        match (self, other) {
            (Self::Bool(a), Self::Bool(b)) => a.cmp(&b),
            (Self::Int(a), Self::Int(b)) => a.cmp(&b),
            (Self::Float(a), Self::Float(b)) => compare_floats(a, b),
            (Self::Int(a), Self::Float(b)) => compare_int_with_float(a, b),
            (Self::Float(a), Self::Int(b)) => compare_int_with_float(b, a).reverse(),
            (Self::String(a), Self::String(b)) => a.cmp(b),
            _ => self.kind().cmp(&other.kind()),
        }
    }

    pub fn to_value(self) -> Value {
        match self {
            Self::Bool(value) => Value::Bool(value),
            Self::Int(value) => Value::Int(value),
            Self::Float(value) => Value::Float(value),
            Self::String(bytes) => Value::String(String::from_utf8_lossy(bytes).into_owned()),
        }
    }
}

/// Adding zero turns -0 into 0, which `total_cmp` would keep apart.
#[inline]
fn compare_floats(a: f64, b: f64) -> Ordering {
    (a + 0.0).total_cmp(&(b + 0.0))
}

/// Above 2^53 an integer rounds as it becomes a float, so a tie is settled between integers.
#[inline]
fn compare_int_with_float(int: i64, float: f64) -> Ordering {
    compare_floats(int as f64, float).then_with(|| i128::from(int).cmp(&(float as i128)))
}

impl Value {
    #[inline]
    pub(crate) fn as_scalar(&self) -> Option<Scalar<'_>> {
        match self {
            Self::Bool(value) => Some(Scalar::Bool(*value)),
            Self::Int(value) => Some(Scalar::Int(*value)),
            Self::Float(value) => Some(Scalar::Float(*value)),
            Self::String(value) => Some(Scalar::String(value.as_bytes())),
            Self::Missing | Self::List(_) => None,
        }
    }

    /// The elements of a list, nothing for a missing value, and else the value itself.
    pub(crate) fn elements(&self) -> &[Self] {
        match self {
            Self::Missing => &[],
            Self::List(elements) => elements,
            _ => std::slice::from_ref(self),
        }
    }

    /// A few words for an error message.
    pub(crate) fn describe(&self) -> String {
        match self {
            Self::Missing => "null".into(),
            Self::Bool(value) => value.to_string(),
            Self::Int(value) => value.to_string(),
            Self::Float(value) => format!("{value:?}"),
            Self::String(value) => format!("{:?}", shortened(value)),
            Self::List(_) => "a list".into(),
        }
    }
}

/// The start of `text`, for an error message.
pub(crate) fn shortened(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

macro_rules! value_from {
    ($variant:ident: $($source:ty),*) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}

value_from!(Bool: bool);
value_from!(Int: i32, u32, i64);
value_from!(Float: f32, f64);
value_from!(String: &str, &String, String);

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Missing, Into::into)
    }
}

impl<T: Into<Value>> From<Vec<T>> for Value {
    fn from(elements: Vec<T>) -> Self {
        Self::List(elements.into_iter().map(Into::into).collect())
    }
}
