//! Finds the array that is wanted.

use super::{Array, Items};
use crate::ReadOptions;
use crate::columns::likeness;
use crate::error::{Fault, Outcome, excerpt};
use crate::value::Value;

const BASE: &[&str] = &["train", "base"];
const QUERIES: &[&str] = &["test", "queries", "query"];
const TRUTH: &[&str] = &["neighbors", "neighbours"];
const IDS: &[&str] = &["ids", "id"];

/// The array that the user named, else the one with the usual name, else the matrix most like vectors.
pub(super) fn matrix<T: Value>(arrays: &[Array], options: &ReadOptions) -> Outcome<usize> {
    let names: Vec<_> = arrays.iter().take(8).map(|array| excerpt(&array.name)).collect();
    let names = names.join(", ") + if arrays.len() > names.len() { ", ..." } else { "" };
    if let Some(wanted) = options.dataset.as_ref().or(options.columns.as_ref()) {
        let found = arrays.iter().position(|array| array.name == *wanted);
        return found.ok_or_else(|| Fault::malformed(format!("there is no array {} among [{names}]", excerpt(wanted))));
    }
    let usual = match T::IS_COORDINATE {
        true if options.queries => QUERIES,
        true => BASE,
        false if options.id_list => IDS,
        false => TRUTH,
    };
    let called = |name: &&str| arrays.iter().position(|array| array.name.eq_ignore_ascii_case(name));
    if let Some(at) = usual.iter().find_map(called) {
        return Ok(at);
    }
    // An array with a vector's name competes whatever its type and shape, so that no lesser one is read in its place.
    let rank = |array: &Array| {
        let is_matrix = array.shape.len() > 1 && !matches!(array.items, Items::Strings { .. });
        (likeness(&array.name), is_matrix)
    };
    let best = arrays.iter().map(rank).max().ok_or_else(Fault::no_rows)?;
    match (0..arrays.len()).filter(|&at| rank(&arrays[at]) == best).collect::<Vec<_>>()[..] {
        [only] => Ok(only),
        _ => Err(Fault::ambiguous(format!("the arrays are [{names}]; choose with --dataset"))),
    }
}
