//! Finds the columns that a user names.

use super::{Column, titles};
use crate::error::{Fault, Outcome, excerpt};

/// A column by its number from 1, or by its name.
pub(super) fn one(columns: &[Column], wanted: &str) -> Outcome<usize> {
    let found = match wanted.parse::<usize>() {
        Ok(number) => number.checked_sub(1).filter(|&at| at < columns.len()),
        Err(_) => (columns.iter().position(|column| column.name.as_deref() == Some(wanted)))
            .or_else(|| columns.iter().position(|column| column.is(&[wanted]))),
    };
    found.ok_or_else(|| {
        let known = titles(columns, 0..columns.len());
        Fault::malformed(format!("there is no column {}; the {} columns are {known}", excerpt(wanted), columns.len()))
    })
}

/// The columns of a list such as `x,y`, `2-65`, `v0-v63` or `2-`.
pub(super) fn many(columns: &[Column], list: &str) -> Outcome<Vec<usize>> {
    let mut positions = Vec::new();
    for part in list.split(',').map(str::trim) {
        match (one(columns, part), part.split_once('-')) {
            (Ok(at), _) => positions.push(at),
            (Err(fault), None) => return Err(fault),
            (Err(_), Some((first, last))) => {
                let first = one(columns, first)?;
                let last = if last.is_empty() { columns.len() - 1 } else { one(columns, last)? };
                if last < first {
                    return Err(Fault::malformed(format!("the range of columns {} runs backwards", excerpt(part))));
                }
                positions.extend(first..=last);
            }
        }
    }
    Ok(positions)
}
