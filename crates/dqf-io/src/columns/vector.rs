//! Finds the column or columns of the vector.

use std::collections::HashSet;

use super::names::{self, Likeness};
use super::{Column, Content, titles};
use crate::ReadOptions;
use crate::error::{Fault, Outcome};
use crate::value::Value;

/// Two numbered columns may be `score1` and `score2`; more of them look like a vector.
const SHORTEST_RIVAL_SERIES: usize = 3;

pub(super) fn find<T: Value>(
    columns: &[Column],
    taken: &[Option<usize>],
    options: &ReadOptions,
) -> Outcome<Vec<usize>> {
    let free: Vec<_> = (0..columns.len()).filter(|&at| !taken.contains(&Some(at))).collect();
    let lists: Vec<_> = free.iter().copied().filter(|&at| columns[at].content == Content::Lists).collect();
    // Beside a list or a run like `n0`, `n1`, ..., as in a truth file, `id` only names the row.
    let has_rows =
        T::IS_COORDINATE || !options.id_list && (!lists.is_empty() || names::series(columns, &free).is_some());
    let called = |names| free.iter().copied().find(|&at| columns[at].is(names));
    if !T::IS_COORDINATE
        && let Some(at) = called(names::ID).filter(|_| !has_rows).or_else(|| called(names::ID_LIST))
    {
        return Ok(vec![at]);
    }
    let list = choose_list(columns, &lists)?;
    if T::IS_COORDINATE {
        check_rivals(columns, &free, list)?;
    }
    if let Some(at) = list {
        return Ok(vec![at]);
    }
    let is_tag = |column: &Column| match column.name.as_deref() {
        Some(name) if has_rows => names::is_conventional(name),
        _ => column.is(names::ROW_NUMBER),
    };
    find_scalars(columns, free.into_iter().filter(|&at| !is_tag(&columns[at])).collect(), options.attributes)
}

/// The only column of lists, or the one whose name is most like a vector's.
fn choose_list(columns: &[Column], lists: &[usize]) -> Outcome<Option<usize>> {
    let best = lists.iter().map(|&at| columns[at].likeness()).max();
    let likely: Vec<_> = lists.iter().copied().filter(|&at| Some(columns[at].likeness()) == best).collect();
    if likely.len() > 1 {
        let likely = titles(columns, likely);
        return Err(Fault::ambiguous(format!("columns {likely} all hold lists; choose with --columns")));
    }
    Ok(likely.first().copied())
}

/// Refuses to go on with `list`, or with single numbers, where other columns look more like the vector.
fn check_rivals(columns: &[Column], free: &[usize], list: Option<usize>) -> Outcome<()> {
    let likeness = list.map_or(Likeness::None, |at| columns[at].likeness());
    let is_rival = |column: &Column| {
        !matches!(column.content, Content::Numbers | Content::Lists)
            && column.likeness() > likeness
            && column.likeness() != Likeness::Generic
    };
    if let Some(&at) = free.iter().find(|&&at| is_rival(&columns[at])) {
        return Err(Fault::ambiguous(format!(
            "column {} is named like a vector but does not start with lists of numbers, such as [1,2,3]; name the \
             vector with --columns",
            columns[at].title(at)
        )));
    }
    if let Some(at) = list.filter(|_| likeness == Likeness::None)
        && let Some(series) = names::series(columns, free).filter(|series| series.len() >= SHORTEST_RIVAL_SERIES)
    {
        return Err(Fault::ambiguous(format!(
            "the vector may be the lists in column {} or columns {}; choose with --columns",
            columns[at].title(at),
            titles(columns, series)
        )));
    }
    Ok(())
}

/// The columns of a vector that is spread over one column a coordinate.
fn find_scalars(columns: &[Column], candidates: Vec<usize>, keeps_others: bool) -> Outcome<Vec<usize>> {
    let numbers: Vec<_> = candidates.iter().copied().filter(|&at| columns[at].content == Content::Numbers).collect();
    let (Some(&first), Some(&last)) = (numbers.first(), numbers.last()) else {
        return Err(Fault::malformed("no column holds the numbers of a vector; --columns names them"));
    };
    if let Some(series) = names::series(columns, &candidates) {
        let members: HashSet<_> = series.iter().collect();
        let others = titles(columns, numbers.into_iter().filter(|at| !members.contains(at)));
        if others.is_empty() || keeps_others && series.len() >= SHORTEST_RIVAL_SERIES {
            return Ok(series);
        }
        return Err(Fault::ambiguous(format!(
            "column {others} holds numbers but is not named like {}; say what it is with --id-column or \
             --label-column, or name the vector with --columns",
            titles(columns, series.into_iter().take(2)),
        )));
    }
    // A gap among the coordinates is damage to report, not a column to leave out.
    let is_coordinate = |&at: &usize| match (columns[at].content, &columns[at].name) {
        (Content::Numbers, _) | (Content::Nothing | Content::TextLists | Content::Other, Some(_)) => true,
        (_, None) => (first..last).contains(&at),
        _ => false,
    };
    Ok(candidates.into_iter().filter(is_coordinate).collect())
}
