//! Tables that parse cleanly and are still likely to mean something else.

use super::record::Record;
use crate::error::{Fault, Outcome};
use crate::table::Table;
use crate::value::Value;

fn coordinate<T: Value>(value: T) -> f64 {
    f32::from_number(value.to_number()).map_or(f64::NAN, f64::from)
}

/// Refuses a nameless first column that looks like row numbers or ids.
pub(super) fn check_first_column<T: Value>(table: &Table<T>, column: usize) -> Outcome<()> {
    let rows = || table.values.chunks_exact(table.width);
    let firsts = || rows().map(|row| coordinate(row[0]));
    let is_whole = |x: f64| x >= 0.0 && x.fract() == 0.0;
    if table.width < 2 || table.rows() < 3 || !firsts().all(is_whole) {
        return Ok(());
    }
    let has_fractions = |at: usize| rows().any(|row| coordinate(row[at]).fract() != 0.0);
    let stands_out = (1..table.width).all(has_fractions);
    let mut sorted: Vec<_> = firsts().map(|x| x as u64).collect();
    let (rises, counts) = (sorted.is_sorted_by(|a, b| a < b), sorted.is_sorted_by(|a, b| a.checked_add(1) == Some(*b)));
    sorted.sort_unstable();
    let is_distinct = sorted.is_sorted_by(|a, b| a < b);
    // The fewer the rows, the more evidence it takes.
    let is_suspect = match table.rows() {
        ..8 => stands_out && rises,
        8..16 => (stands_out && is_distinct) || (counts && table.width > 3),
        _ => (stands_out && is_distinct) || rises,
    };
    if !is_suspect {
        return Ok(());
    }
    let number = column + 1;
    Err(Fault::ambiguous(format!(
        "column {number} looks like ids or row numbers; give --id-column {number} if it is, or --columns {number}-{} \
         if it belongs to the vector",
        column + table.width
    )))
}

/// Refuses a last row that adds up the others, as spreadsheets have.
pub(super) fn check_totals<T: Value>(table: &Table<T>, last: &Record) -> Outcome<()> {
    let is_total = |cell: &str| ["total", "totals", "sum", "grand total"].iter().any(|w| w.eq_ignore_ascii_case(cell));
    if table.rows() < 3 || !last.cells().any(is_total) {
        return Ok(());
    }
    let (others, totals) = table.values.split_at(table.values.len() - table.width);
    let adds_up = totals.iter().enumerate().all(|(at, &total)| {
        let column = || others[at..].iter().step_by(table.width).map(|&value| coordinate(value));
        (column().sum::<f64>() - coordinate(total)).abs() <= 1e-4 * column().map(f64::abs).sum::<f64>()
    });
    if !adds_up {
        return Ok(());
    }
    Err(Fault::ambiguous("this row is the total of the others; delete it, or give --columns to keep it")
        .at_line(last.line.number))
}

/// Refuses numbers with decimal commas that were also split at commas: `0,05` gives the cells `0` and `05`.
pub(super) fn check_split_decimals(data: &[Record], vector: &[usize]) -> Outcome<()> {
    let cells = |record| vector.iter().map(move |&at| Record::cell(record, at));
    let is_halves = vector.len().is_multiple_of(2)
        && data.iter().all(|record| {
            cells(record).all(|cell| !cell.contains('.'))
                && cells(record).skip(1).step_by(2).all(|c| !c.starts_with('-'))
        });
    let is_fragment = |cell: &str| cell == "-0" || (cell.len() > 1 && cell.starts_with('0'));
    match data.iter().find(|record| is_halves && cells(record).any(is_fragment)) {
        Some(record) => Err(Fault::ambiguous(
            "the commas may be decimal commas; give --decimal comma if they are, or --decimal point",
        )
        .at_line(record.line.number)),
        None => Ok(()),
    }
}
