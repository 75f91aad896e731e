//! The keys of JSON objects as the columns of a table.

use std::collections::BTreeMap;

use super::string;
use crate::columns::{Column, Content};
use crate::text::list::{are_vectors, is_list};

/// A column for each key of these objects, in the order of the names.
pub(super) fn columns(objects: &[super::Object]) -> Vec<Column> {
    let mut values: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
    for (key, value) in objects.iter().flatten() {
        values.entry(key).or_default().push(value.get());
    }
    values.into_iter().map(|(key, values)| column(key, &values)).collect()
}

/// The first value that is of use tells what a key holds.
pub(super) fn column(key: &str, values: &[&str]) -> Column {
    let contents = || values.iter().map(|json| content(json)).filter(|&content| content != Content::Nothing);
    let first = contents().find(|&content| content != Content::Other).or_else(|| contents().next());
    let content = match first {
        Some(Content::Text) => {
            let texts: Vec<_> = values.iter().filter_map(|json| string(json).ok()).collect();
            if are_vectors(Some(key), &texts) { Content::Lists } else { Content::Text }
        }
        other => other.unwrap_or(Content::Nothing),
    };
    Column { name: Some(key.to_owned()), content }
}

fn content(json: &str) -> Content {
    match json.as_bytes()[0] {
        b'"' => Content::Text,
        b'n' => Content::Nothing,
        b'[' if is_list(json) => Content::Lists,
        b'[' if json[1..].trim_start().starts_with('"') => Content::TextLists,
        b'[' | b'{' => Content::Other,
        _ => Content::Numbers,
    }
}
