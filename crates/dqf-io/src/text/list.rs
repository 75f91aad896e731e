//! A whole vector in one cell, as JSON, Python, NumPy, PostgreSQL or pgvector prints it.

use crate::columns::{Likeness, likeness};
use crate::error::{Fault, Outcome};
use crate::table::push;
use crate::value::Value;

/// Fewer numbers than this in a cell are more likely a place or a date.
const SHORTEST_RUN: usize = 3;
/// Fewer whole numbers than this are more likely a phone number, or one number with its thousands apart.
const SHORTEST_RUN_OF_INTEGERS: usize = 8;
/// The start of a long text tells enough.
const MOST_ITEMS_JUDGED: usize = 64;

/// The bracket that will close the list of numbers that `text` starts with. `[CLS]` is a word.
pub(super) fn closing_bracket(text: &str) -> Option<char> {
    let (inner, closing) = match text.strip_prefix('[') {
        Some(inner) => (inner.trim_start().trim_start_matches('"'), ']'),
        None => (text.strip_prefix('{')?.trim_start(), '}'),
    };
    let first = inner.split([',', ';', closing, '"', ' ', '\n']).next()?;
    (is_numeral(first) || first.eq_ignore_ascii_case("null")).then_some(closing)
}

/// Whether a cell was meant as a list of numbers in brackets or braces.
pub(super) fn is_list(text: &str) -> bool {
    closing_bracket(text).is_some_and(|closing| closing == ']' || text.ends_with(closing))
}

/// Whether a cell is mostly numbers, however they are wrapped: `0.1 0.2 0.3`, `(1, 2, 3)`, `array([[1., 2., 3.]])`.
pub(super) fn is_run(text: &str, is_named_vector: bool) -> bool {
    let items = text.split(|c: char| c.is_whitespace() || ",;|[](){}".contains(c)).filter(|item| !item.is_empty());
    let items: Vec<_> = items.take(MOST_ITEMS_JUDGED).collect();
    let numbers = items.iter().filter(|item| is_numeral(item)).count();
    let fractions = items.iter().filter(|item| is_numeral(item) && item.contains('.')).count();
    let is_wrapped = text.starts_with(['(', '[']) && text.ends_with([')', ']']);
    let is_long_enough = match numbers {
        SHORTEST_RUN_OF_INTEGERS.. => true,
        SHORTEST_RUN.. => is_named_vector || is_wrapped || fractions > 1,
        _ => is_named_vector && numbers == 2 && (is_wrapped || fractions == 2),
    };
    is_long_enough && numbers * 4 >= items.len() * 3
}

/// Whether at least half of a column's first cells look like vectors.
pub(crate) fn are_vectors(name: Option<&str>, cells: &[impl AsRef<str>]) -> bool {
    let is_named_vector = name.is_some_and(|name| likeness(name) > Likeness::None);
    let cells = || cells.iter().map(|cell| cell.as_ref().trim()).filter(|cell| !cell.is_empty());
    let vectors = cells().filter(|cell| is_list(cell) || is_run(cell, is_named_vector)).count();
    vectors > 0 && vectors * 2 >= cells().count()
}

/// Appends a number, or a list of them with or without brackets.
pub(crate) fn append_numbers<T: Value>(text: &str, values: &mut Vec<T>) -> Outcome<()> {
    let text = text.trim();
    let inner = match [('[', ']'), ('{', '}'), ('(', ')')].into_iter().find(|&(opening, _)| text.starts_with(opening)) {
        Some((_, closing)) => (text[1..].strip_suffix(closing).map(str::trim))
            .ok_or_else(|| Fault::malformed(format!("the list is not closed by {closing}")))?,
        None if is_run(text, true) => text,
        None => return push(values, T::parse(bare(text))?),
    };
    if inner.contains("...") {
        return Err(Fault::malformed("the list was shortened to \"...\" when it was saved; save it with tolist()"));
    }
    let mut append = |item: &str| push(values, T::parse(bare(item))?);
    // A semicolon goes first, so that the decimal commas in `1,5;2,5` are refused and not split.
    match [';', '|', ','].into_iter().find(|&separator| inner.contains(separator)) {
        Some(separator) => inner.split(separator).try_for_each(append),
        None => inner.split_whitespace().try_for_each(&mut append),
    }
}

fn is_numeral(item: &str) -> bool {
    bare(item).parse::<f64>().is_ok()
}

/// A number without the quotes of JSON or the `np.float32(...)` of NumPy 2.
fn bare(item: &str) -> &str {
    let item = item.trim().trim_matches('"');
    let wrapped = item.strip_prefix("np.").and_then(|call| call.strip_suffix(')')?.split_once('('));
    wrapped.map_or(item, |(_, number)| number)
}
