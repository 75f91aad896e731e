//! Decides which columns of a table, or keys of an object, are the vector, the label and the id.

mod names;
mod select;
mod tags;

pub(crate) use names::is_conventional;
pub(crate) use tags::Tags;

use crate::ReadOptions;
use crate::error::{Fault, Outcome, excerpt};
use crate::value::Value;

pub(crate) const REORDERED: &str = "took the columns in the order of the numbers in their names";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Numbers,
    Lists,
    Text,
    /// No values, or values of a type that is of no use here.
    Nothing,
}

pub(crate) struct Column {
    /// `None` in a table without a header.
    pub name: Option<String>,
    pub content: Content,
}

impl Column {
    fn is(&self, names: &[&str]) -> bool {
        self.name.as_ref().is_some_and(|name| names.iter().any(|known| known.eq_ignore_ascii_case(name)))
    }

    fn is_scalar(&self) -> bool {
        matches!(self.content, Content::Numbers | Content::Text)
    }

    /// The column at position `at`, as a message calls it.
    pub fn title(&self, at: usize) -> String {
        self.name.as_deref().filter(|name| !name.is_empty()).map_or_else(|| (at + 1).to_string(), excerpt)
    }
}

/// Positions of columns.
pub(crate) struct Roles {
    pub vector: Vec<usize>,
    pub label: Option<usize>,
    pub id: Option<usize>,
    pub notes: Vec<String>,
    /// Whether the user chose the id column, so that it must hold integers.
    id_is_chosen: bool,
    /// Whether the labels stay even if the id column turns out to hold strings.
    label_is_firm: bool,
}

impl Roles {
    pub fn assign<T: Value>(columns: &[Column], options: &ReadOptions) -> Outcome<Self> {
        let chosen = |name: &Option<String>| name.as_deref().map(|name| select::one(columns, name)).transpose();
        let (label, id) = (chosen(&options.label_column)?, chosen(&options.id_column)?);
        let vector = match &options.columns {
            Some(list) => select::many(columns, list)?,
            None => find_vector::<T>(columns, &[label, id], options.id_list)?,
        };
        let mut roles =
            Self { vector, label, id, notes: Vec::new(), id_is_chosen: id.is_some(), label_is_firm: label.is_some() };
        if options.columns.is_none() && !roles.vector.is_sorted() {
            roles.notes.push(REORDERED.into());
        }
        // An index keeps no names, so another file with these columns in another order would go unnoticed.
        let is_named = roles.vector.len() > 1 && columns[roles.vector[0]].name.is_some();
        if options.columns.is_none() && is_named && names::series(columns, &roles.vector).is_none() {
            let order = titles(columns, roles.vector.iter().copied());
            roles.notes.push(format!("the vector is columns {order}, in this order; --columns gives another"));
        }
        if T::IS_COORDINATE {
            roles.find_tags(columns);
        }
        Ok(roles)
    }

    pub fn unused(&self, count: usize) -> Vec<usize> {
        let mut used = vec![false; count];
        self.vector.iter().chain(&self.label).chain(&self.id).for_each(|&at| used[at] = true);
        (0..count).filter(|&at| !used[at]).collect()
    }

    fn find_tags(&mut self, columns: &[Column]) {
        let mut free = self.unused(columns.len());
        let mut take = |test: &dyn Fn(&Column) -> bool| {
            let found = free.iter().position(|&at| columns[at].is_scalar() && test(&columns[at]));
            found.map(|position| free.remove(position))
        };
        self.id = self.id.or_else(|| take(&|column| column.is(names::ID)));
        self.label = self.label.or_else(|| take(&|column| column.is(&["label"])));
        self.label_is_firm = self.label.is_some();
        self.label = (self.label)
            .or_else(|| names::LABEL.iter().find_map(|name| take(&|column| column.is(&[name]))))
            .or_else(|| take(&|column| column.name.as_deref().is_some_and(names::is_foreign_id)))
            .or_else(|| take(&|column| column.content == Content::Text));
        free.retain(|&at| columns[at].content != Content::Nothing);
        if !free.is_empty() {
            let unused = titles(columns, free);
            self.notes.push(format!("left out column {unused}; --id-column or --label-column keeps one"));
        }
    }
}

fn titles(columns: &[Column], positions: impl IntoIterator<Item = usize>) -> String {
    let mut positions = positions.into_iter();
    let shown: Vec<_> = positions.by_ref().take(6).map(|at| columns[at].title(at)).collect();
    shown.join(", ") + if positions.next().is_some() { ", ..." } else { "" }
}

fn find_vector<T: Value>(columns: &[Column], taken: &[Option<usize>], id_list: bool) -> Outcome<Vec<usize>> {
    let free = || (0..columns.len()).filter(|&at| !taken.contains(&Some(at)));
    let lists: Vec<_> = free().filter(|&at| columns[at].content == Content::Lists).collect();
    // Beside a list or a run like `n0`, `n1`, ..., as in a truth file, `id` only names the row.
    let has_rows = T::IS_COORDINATE
        || !id_list && (!lists.is_empty() || names::series(columns, &free().collect::<Vec<_>>()).is_some());
    let called = |names| free().find(|&at| columns[at].is(names));
    if !T::IS_COORDINATE
        && let Some(at) = called(names::ID).filter(|_| !has_rows).or_else(|| called(names::ID_LIST))
    {
        return Ok(vec![at]);
    }
    let named: Vec<_> = lists.iter().copied().filter(|&at| columns[at].is(names::VECTOR)).collect();
    match (lists.len(), named.len()) {
        (0, _) => {}
        (1, _) => return Ok(lists),
        (_, 1) => return Ok(named),
        _ => {
            let lists = titles(columns, lists);
            return Err(Fault::ambiguous(format!("columns {lists} all hold lists; choose with --columns")));
        }
    }
    let is_tag = |column: &Column| match column.name.as_deref() {
        Some(name) if has_rows => is_conventional(name),
        _ => column.is(names::ROW_NUMBER),
    };
    find_scalars(columns, free().filter(|&at| !is_tag(&columns[at])).collect())
}

/// The columns of a vector that is spread over one column a coordinate.
fn find_scalars(columns: &[Column], candidates: Vec<usize>) -> Outcome<Vec<usize>> {
    let numbers: Vec<_> = candidates.iter().copied().filter(|&at| columns[at].content == Content::Numbers).collect();
    let (Some(&first), Some(&last)) = (numbers.first(), numbers.last()) else {
        return Err(Fault::malformed("no column holds the numbers of a vector; --columns names them"));
    };
    if let Some(series) = names::series(columns, &candidates) {
        let members: std::collections::HashSet<_> = series.iter().collect();
        let others = titles(columns, numbers.into_iter().filter(|at| !members.contains(at)));
        if others.is_empty() {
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
        (Content::Numbers, _) | (Content::Nothing, Some(_)) => true,
        (_, None) => (first..last).contains(&at),
        _ => false,
    };
    Ok(candidates.into_iter().filter(is_coordinate).collect())
}
