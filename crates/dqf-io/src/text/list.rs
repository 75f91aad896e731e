//! A whole vector in one cell, as JSON, Python, NumPy or pgvector prints it.

use crate::error::{Fault, Outcome};
use crate::table::push;
use crate::value::Value;

/// Whether a cell was meant as a list of numbers. `[CLS]` is a word.
pub(super) fn is_list(text: &str) -> bool {
    let Some(inner) = text.strip_prefix('[') else { return false };
    let first = inner.trim_start().trim_start_matches('"').split([',', ';', ']', '"', ' ', '\n']).next();
    first.is_some_and(|first| bare(first).parse::<f64>().is_ok() || first == "null")
}

/// Appends a number, or a list of them in brackets.
pub(crate) fn append_numbers<T: Value>(text: &str, values: &mut Vec<T>) -> Outcome<()> {
    let Some(inner) = text.trim().strip_prefix('[') else { return push(values, T::parse(bare(text))?) };
    let inner = inner.strip_suffix(']').ok_or_else(|| Fault::malformed("the list is not closed by ]"))?.trim();
    if inner.contains("...") {
        return Err(Fault::malformed("the list was shortened to \"...\" when it was saved; save it with tolist()"));
    }
    let mut append = |item: &str| push(values, T::parse(bare(item))?);
    if inner.contains(',') {
        inner.split(',').try_for_each(append)
    } else {
        inner.split_whitespace().try_for_each(&mut append)
    }
}

/// A number without the quotes of JSON or the `np.float32(...)` of NumPy 2.
fn bare(item: &str) -> &str {
    let item = item.trim().trim_matches('"');
    let wrapped = item.strip_prefix("np.").and_then(|call| call.strip_suffix(')')?.split_once('('));
    wrapped.map_or(item, |(_, number)| number)
}
