//! The columns beside the vector, as typed values.

mod spelled;

use std::collections::BTreeMap;

use crate::error::{Fault, Outcome, excerpt};
use crate::value::Number;

/// Every attribute has a slot in every row, so a file with new keys on each line would take quadratic memory.
const MAX_ATTRIBUTES: usize = 1024;

/// One row's value of an [`Attribute`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum AttributeValue {
    /// A null, a NaN, an empty cell or an absent key.
    Missing,
    /// True or false.
    Boolean(bool),
    /// An integer.
    Integer(i64),
    /// A float that is not NaN.
    Float(f64),
    /// A string.
    Text(String),
    /// Values of the other kinds; lists do not nest.
    List(Vec<AttributeValue>),
}

impl AttributeValue {
    /// `None` for an integer that does not fit.
    pub(crate) fn from_number(number: Number) -> Option<Self> {
        match number {
            Number::Single(x) => Self::from_number(Number::Double(x.into())),
            Number::Double(x) if x.is_nan() => Some(Self::Missing),
            Number::Double(x) => Some(Self::Float(x)),
            Number::Integer(x) => x.try_into().ok().map(Self::Integer),
            Number::Boolean(x) => Some(Self::Boolean(x)),
        }
    }
}

/// A column beside the vector; see [`ReadOptions::attributes`](crate::ReadOptions::attributes).
#[derive(Clone, Debug, PartialEq)]
pub struct Attribute {
    name: String,
    values: Vec<AttributeValue>,
    /// Whether some value was of a kind that [`AttributeValue`] lacks, or two columns had this name.
    is_unusable: bool,
}

impl Attribute {
    /// The column's name. A field of a struct or of a nested object is called `outer.inner`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// One value a row. They are of one kind, unless JSON or the shards themselves mix kinds.
    pub fn values(&self) -> &[AttributeValue] {
        &self.values
    }

    fn pad(&mut self, rows: usize) -> Outcome<()> {
        self.values.try_reserve(rows.saturating_sub(self.values.len()))?;
        self.values.resize(rows, AttributeValue::Missing);
        Ok(())
    }
}

/// The attributes of the rows read so far, in the order in which they first appeared.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Gathered {
    columns: Vec<Attribute>,
    positions: BTreeMap<String, usize>,
    /// The decimal mark, if the values are the cells of a text table, whose types only a whole column tells.
    pub spelled_with: Option<char>,
}

impl Gathered {
    /// Rows must come in order. A `value` of `None` is one that cannot be held.
    pub fn set(&mut self, name: &str, row: usize, value: Option<AttributeValue>) -> Outcome<()> {
        let column = self.column(name)?;
        match value {
            Some(value) if row >= column.values.len() => {
                column.pad(row)?;
                column.values.try_reserve(1)?;
                column.values.push(value);
            }
            _ => column.is_unusable = true,
        }
        Ok(())
    }

    /// Adds the attributes of a shard that begins at `first_row`.
    pub fn append(&mut self, shard: Self, first_row: usize) -> Outcome<()> {
        self.spelled_with = self.spelled_with.or(shard.spelled_with);
        for more in shard.columns {
            let column = self.column(&more.name)?;
            column.pad(first_row)?;
            column.values.try_reserve(more.values.len())?;
            column.values.extend(more.values);
            column.is_unusable |= more.is_unusable;
        }
        Ok(())
    }

    /// The columns that hold anything, each `rows` long.
    pub fn finish(self, rows: usize, notes: &mut Vec<String>) -> Outcome<Vec<Attribute>> {
        let mut finished = Vec::new();
        for mut column in self.columns {
            if column.is_unusable {
                notes.push(format!(
                    "left out column {}: it is not one column of strings, 64-bit numbers, booleans or lists of them",
                    excerpt(&column.name)
                ));
            } else if column.values.iter().any(|value| *value != AttributeValue::Missing) {
                column.pad(rows)?;
                match self.spelled_with {
                    Some(decimal_mark) => spelled::give_types(&mut column.values, decimal_mark),
                    None => widen_integers(&mut column.values),
                }
                finished.push(column);
            }
        }
        Ok(finished)
    }

    fn column(&mut self, name: &str) -> Outcome<&mut Attribute> {
        if let Some(&at) = self.positions.get(name) {
            return Ok(&mut self.columns[at]);
        }
        let at = self.columns.len();
        if at == MAX_ATTRIBUTES {
            return Err(Fault::too_large(format!(
                "{} is past the limit of {MAX_ATTRIBUTES} attributes",
                excerpt(name)
            )));
        }
        self.positions.insert(name.to_owned(), at);
        self.columns.push(Attribute { name: name.to_owned(), values: Vec::new(), is_unusable: false });
        Ok(&mut self.columns[at])
    }
}

/// The values of a column, with each list replaced by its items.
fn items(values: &mut [AttributeValue]) -> impl Iterator<Item = &mut AttributeValue> {
    values.iter_mut().flat_map(|value| match value {
        AttributeValue::List(items) => &mut items[..],
        single => std::slice::from_mut(single),
    })
}

/// JSON spells the price 3.0 as `3`, so integers among floats are floats too, where that changes no value.
fn widen_integers(values: &mut [AttributeValue]) {
    if !items(values).any(|item| matches!(item, AttributeValue::Float(_))) {
        return;
    }
    for item in items(values) {
        if let AttributeValue::Integer(integer) = *item
            && integer as f64 as i128 == i128::from(integer)
        {
            *item = AttributeValue::Float(integer as f64);
        }
    }
}
