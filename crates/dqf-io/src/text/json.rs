//! JSON Lines: on each line an array of numbers, or an object that holds one.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::value::RawValue;

use super::lines::{Line, Lines};
use super::list::{append_numbers, is_list};
use crate::ReadOptions;
use crate::columns::{Column, Content, Roles, Tags};
use crate::error::{Fault, Outcome, excerpt};
use crate::table::Table;
use crate::value::Value;

/// Values stay text, so that each number is rounded once and ids keep all their digits.
type Object<'a> = BTreeMap<String, &'a RawValue>;

/// JSON has no comments, but exports start with one all the same, and no row can look like it.
fn is_filler(line: &Line) -> bool {
    line.is_blank() || ["//", "#"].iter().any(|mark| line.text.trim_start().starts_with(mark))
}

pub(super) fn is_json(sample: &[Line]) -> bool {
    let text = sample.iter().find(|line| !is_filler(line)).map_or("", |line| line.text.trim());
    text.starts_with("{\"") || text == "[" || text.starts_with("[{") || text.starts_with("[[")
}

pub(super) fn read<T: Value>(mut lines: Lines, options: &ReadOptions) -> Outcome<Table<T>> {
    let columns = columns(lines.sample())?;
    let roles = (!columns.is_empty()).then(|| assign::<T>(&columns, options)).transpose()?;
    let (mut table, mut tags) = (Table::default(), Tags::default());
    while let Some(line) = lines.next()? {
        if is_filler(&line) {
            continue;
        }
        let (start, row) = (table.values.len(), table.rows());
        match &roles {
            Some(roles) => append_object(&line, &columns, roles, &mut table.values, &mut tags),
            None => append_numbers(&line.text, &mut table.values),
        }
        .and_then(|()| table.end_row(start))
        .map_err(|fault| fault.at_line(line.number).at_row(row))?;
    }
    roles.map_or(Ok(()), |roles| tags.attach(roles, &mut table))?;
    Ok(table)
}

/// The keys of the first objects; none if the lines are bare arrays.
fn columns(sample: &[Line]) -> Outcome<Vec<Column>> {
    let Some(first) = sample.iter().find(|line| !is_filler(line)) else { return Ok(Vec::new()) };
    let text = first.text.trim();
    if text.strip_prefix('[').is_some_and(|rest| rest.is_empty() || rest.trim_start().starts_with(['[', '{'])) {
        return Err(Fault::unsupported("this is one JSON array; `jq -c '.[]'` turns it into one item a line"));
    }
    if !text.starts_with('{') {
        return Ok(Vec::new());
    }
    parse(first).map_err(|fault| fault.at_line(first.number))?;
    let mut contents = BTreeMap::new();
    for (key, value) in sample.iter().filter_map(|line| parse(line).ok()).flatten() {
        let known = contents.entry(key).or_insert(Content::Nothing);
        if *known == Content::Nothing {
            *known = content(value.get());
        }
    }
    Ok(contents.into_iter().map(|(name, content)| Column { name: Some(name), content }).collect())
}

fn content(json: &str) -> Content {
    match json.as_bytes()[0] {
        _ if is_list(json.trim_start_matches('"')) => Content::Lists,
        b'"' => Content::Text,
        b'[' | b'{' | b'n' => Content::Nothing,
        _ => Content::Numbers,
    }
}

fn assign<T: Value>(columns: &[Column], options: &ReadOptions) -> Outcome<Roles> {
    let mut roles = Roles::assign::<T>(columns, options)?;
    let names = roles.vector.iter().filter_map(|&at| columns[at].name.as_deref());
    let stems: BTreeSet<_> = names.map(|name| name.trim_end_matches(|c: char| c.is_ascii_digit())).collect();
    if options.columns.is_none() && stems.len() > 1 {
        return Err(Fault::ambiguous("no key holds a list of numbers; name the keys in order, as in --columns x,y,z"));
    }
    // The order of an object's keys means nothing, so there is no reordering to mention.
    roles.notes.retain(|note| note != crate::columns::REORDERED);
    Ok(roles)
}

fn parse(line: &Line) -> Outcome<Object<'_>> {
    serde_json::from_str(&line.text).map_err(|error| {
        let before = line.text.get(error.column().saturating_sub(2)..).unwrap_or_default();
        if let Err(undecoded) = line.check_decoded(&line.text) {
            return undecoded;
        }
        // Python writes these, though JSON has no such numbers.
        if let Some(word) =
            ["NaN", "Infinity"].iter().find(|word| before.chars().take(12).collect::<String>().contains(**word))
        {
            return Fault::malformed(format!("{word} is not a finite number"));
        }
        let cause = error.to_string();
        let cause = cause.split(" at line ").next().unwrap_or_default();
        Fault::malformed(format!("not a JSON object on one line: {cause} near {}", excerpt(before)))
    })
}

fn append_object<T: Value>(
    line: &Line,
    columns: &[Column],
    roles: &Roles,
    values: &mut Vec<T>,
    tags: &mut Tags,
) -> Outcome<()> {
    let object = parse(line)?;
    let get = |at: usize| object.get(columns[at].name.as_ref()?).map(|json| json.get()).filter(|&json| json != "null");
    for &at in &roles.vector {
        let json = get(at).ok_or_else(|| Fault::malformed(format!("{} is missing", columns[at].title(at))))?;
        append_numbers(json.trim_matches('"'), values)?;
    }
    tags.take(roles, |at| match get(at) {
        Some(json) if json.starts_with('"') => {
            line.check_decoded(json.trim_matches('"'))?;
            serde_json::from_str(json).map_err(Fault::malformed)
        }
        other => Ok(other.unwrap_or_default().to_owned()),
    })
}
