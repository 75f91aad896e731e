//! Tells the type of a column of text from all of its cells. One that fits no other type stays text.

use super::AttributeValue::{self, Boolean, Float, Integer, List, Missing, Text};
use super::items;

/// How R, pandas and databases spell a missing value. In a column of words they are words: NA is Namibia.
const MISSING: &[&str] = &["na", "n/a", "nan", "null", "none"];

pub(super) fn give_types(values: &mut [AttributeValue], decimal_mark: char) {
    if !give_scalar_type(values, decimal_mark) {
        give_list_type(values);
    }
}

/// Returns whether the values, or the items of their lists, were all of one type.
fn give_scalar_type(values: &mut [AttributeValue], decimal_mark: char) -> bool {
    convert_all(values, &integer)
        || convert_all(values, &|text| float(text, decimal_mark))
        || convert_all(values, &boolean)
}

/// Converts every text or none.
fn convert_all(values: &mut [AttributeValue], parse: &dyn Fn(&str) -> Option<AttributeValue>) -> bool {
    let mut has_value = false;
    for item in items(values) {
        match item {
            Text(text) if parse(text).is_some() => has_value = true,
            Text(text) if !is_missing(text) => return false,
            _ => {}
        }
    }
    for item in items(values).filter(|_| has_value) {
        if let Text(text) = item {
            *item = parse(text).unwrap_or(Missing);
        }
    }
    has_value
}

fn is_missing(text: &str) -> bool {
    MISSING.iter().any(|mark| mark.eq_ignore_ascii_case(text))
}

/// Whether `text` starts like a number, and not like the postcode `01234` or the phone number `+4930`.
fn is_quantity(text: &str) -> bool {
    !matches!(text.trim_start_matches('-').as_bytes(), [b'+', ..] | [b'0', b'0'..=b'9', ..])
}

fn integer(text: &str) -> Option<AttributeValue> {
    text.parse().ok().filter(|_| is_quantity(text)).map(Integer)
}

fn float(text: &str, decimal_mark: char) -> Option<AttributeValue> {
    // Beside decimal commas a point groups thousands, and a float would round a long run of digits.
    let is_grouped = decimal_mark != '.' && text.contains('.');
    let is_serial_number = text.len() > 15 && text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-');
    let number: f64 = text.replace(decimal_mark, ".").parse().ok()?;
    (number.is_finite() && is_quantity(text) && !is_grouped && !is_serial_number).then_some(Float(number))
}

/// PostgreSQL writes `t` and `f`.
fn boolean(text: &str) -> Option<AttributeValue> {
    match text {
        "t" => Some(Boolean(true)),
        "f" => Some(Boolean(false)),
        _ => text.to_ascii_lowercase().parse().ok().map(Boolean),
    }
}

/// Converts a column of `{a,"b c"}`, `["a", "b c"]` or `['a', 'b c']`.
fn give_list_type(values: &mut [AttributeValue]) {
    let mut seen = Seen::default();
    let lists = values.iter().map(|value| match value {
        Text(text) => list(text, &mut seen).map(List),
        _ => Some(Missing),
    });
    let Some(mut lists) = lists.collect::<Option<Vec<_>>>() else { return };
    let is_typed = !seen.quotes && give_scalar_type(&mut lists, '.');
    // Only PostgreSQL leaves strings without quotes: `[CLS]` is a word.
    if is_typed || !seen.bare_item_in_brackets {
        values.swap_with_slice(&mut lists);
    }
}

#[derive(Default)]
struct Seen {
    quotes: bool,
    bare_item_in_brackets: bool,
}

/// The items of a list, as text.
fn list(text: &str, seen: &mut Seen) -> Option<Vec<AttributeValue>> {
    let in_brackets = text.starts_with('[');
    let inner = if in_brackets { text[1..].strip_suffix(']') } else { text.strip_prefix('{')?.strip_suffix('}') };
    let mut rest = inner?.trim();
    let mut items = Vec::new();
    while !rest.is_empty() {
        if rest.starts_with('"') || in_brackets && rest.starts_with('\'') {
            let (item, after) = quoted(rest, in_brackets)?;
            items.push(Text(item));
            seen.quotes = true;
            rest = after;
        } else {
            let (item, after) = rest.split_at(rest.find(',').unwrap_or(rest.len()));
            match (item.trim(), in_brackets) {
                ("NULL", false) | ("null" | "None", true) => items.push(Missing),
                (item, _) if item.contains(['{', '}', '"']) => return None,
                (item, _) => {
                    items.push(Text(item.to_owned()));
                    seen.bare_item_in_brackets |= in_brackets;
                }
            }
            rest = after;
        }
        // NumPy puts no commas between its strings.
        rest = rest.trim_start();
        rest = rest.strip_prefix(',').unwrap_or(rest).trim_start();
    }
    Some(items)
}

/// The string at the start of `text`, and what follows its closing quote.
fn quoted(text: &str, in_brackets: bool) -> Option<(String, &str)> {
    let mut characters = text.chars();
    let quote = characters.next()?;
    let mut item = String::new();
    let mut has_codes = false;
    loop {
        match characters.next()? {
            '\\' => {
                let escaped = characters.next()?;
                has_codes |= in_brackets && !matches!(escaped, '\\' | '\'' | '"');
                item.push(escaped);
            }
            character if character == quote => break,
            character => item.push(character),
        }
    }
    let after = characters.as_str();
    // Codes such as `\u00e9` are known only as JSON has them.
    let item = if has_codes { serde_json::from_str(&text[..text.len() - after.len()]).ok()? } else { item };
    (after.is_empty() || after.starts_with([',', ' ', '\n'])).then_some((item, after))
}
