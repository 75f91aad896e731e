//! The keys of a JSON object as attributes.

use serde_json::value::RawValue;

use super::Object;
use crate::AttributeValue;
use crate::attributes::Gathered;
use crate::error::{Fault, Outcome};
use crate::value::Number;

/// Each level is parsed anew, so depth costs time.
const MAX_DEPTH: usize = 8;

/// Sets the attribute `name` of `row`. The keys of a nested object become `name.key`.
pub(super) fn gather(gathered: &mut Gathered, row: usize, name: &str, json: &str, depth: usize) -> Outcome<()> {
    if !json.starts_with('{') || depth == MAX_DEPTH {
        return gathered.set(name, row, value(json));
    }
    let object: Object = serde_json::from_str(json).map_err(Fault::malformed)?;
    object.iter().try_for_each(|(key, json)| gather(gathered, row, &format!("{name}.{key}"), json.get(), depth + 1))
}

fn value(json: &str) -> Option<AttributeValue> {
    if !json.starts_with('[') {
        return scalar(json);
    }
    let items: Vec<&RawValue> = serde_json::from_str(json).ok()?;
    items.iter().map(|item| scalar(item.get())).collect::<Option<_>>().map(AttributeValue::List)
}

fn scalar(json: &str) -> Option<AttributeValue> {
    match json.as_bytes()[0] {
        b'n' => Some(AttributeValue::Missing),
        b'"' => serde_json::from_str(json).ok().map(AttributeValue::Text),
        _ => AttributeValue::from_number(Number::parse(json).ok()?),
    }
}
