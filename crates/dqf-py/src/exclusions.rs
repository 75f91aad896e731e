//! `exclude` with a list for each query of a batch.

use dqf::IdLists;
use numpy::PyArray1;
use numpy::prelude::*;
use pyo3::prelude::*;
use pyo3::types::{PyInt, PyList};

use crate::error::value_error;
use crate::ids::{IdList, Ids};

/// All the lists, one after another. They are of the kind of ids that the index has.
#[derive(Default)]
pub(crate) struct Exclusions {
    integers: Vec<i64>,
    strings: Vec<String>,
    starts: Vec<usize>,
}

impl Exclusions {
    /// The lists of `rows` queries, unless what is `given` is one list for all.
    pub(crate) fn of_each_query(given: &Bound<'_, PyAny>, rows: usize, index: &dqf::Index) -> PyResult<Option<Self>> {
        let each = given.py().import("dqf._per_query")?.call_method1("exclusions_of_each", (given, rows))?;
        let mut all = Self::default();
        if each.is_none() {
            return Ok(None);
        } else if let Ok(lists) = each.cast::<PyList>() {
            all.starts.push(0);
            let takes_integers = !index.has_string_ids();
            for (row, list) in lists.iter().enumerate() {
                if !(list.is_none() || (takes_integers && all.add_plain(&list))) {
                    all.add(&list, index)
                        .map_err(|error| value_error(format!("query {row}: {}", error.value(list.py()))))?;
                }
                all.starts.push(all.integers.len() + all.strings.len());
            }
        } else {
            let (ids, starts): (Bound<PyAny>, Bound<PyArray1<usize>>) = each.extract()?;
            all.add(&ids, index)?;
            all.starts = starts.to_vec()?;
        }
        Ok(Some(all))
    }

    /// Adds an array or a list of plain integers, if that is what it is. It makes no call to Python code, which would
    /// take longer than a search.
    fn add_plain(&mut self, list: &Bound<'_, PyAny>) -> bool {
        let ids = if let Ok(array) = list.cast_exact::<PyArray1<i64>>() {
            array.to_vec().ok()
        } else if let Ok(array) = list.cast_exact::<PyArray1<i32>>() {
            array.to_vec().ok().map(|ids| ids.into_iter().map(i64::from).collect())
        } else {
            plain_integers(list)
        };
        ids.map(|ids| self.integers.extend(ids)).is_some()
    }

    fn add(&mut self, list: &Bound<'_, PyAny>, index: &dqf::Index) -> PyResult<()> {
        match Ids::new("exclude", list)?.list_for(index)? {
            IdList::Integers(ids) => self.integers.extend_from_slice(ids),
            IdList::Strings(ids) => self.strings.extend_from_slice(ids),
        }
        if !self.integers.is_empty() && !self.strings.is_empty() {
            return Err(value_error("exclude must be all strings or all integers"));
        }
        Ok(())
    }

    pub(crate) fn lists(&self) -> IdLists<'_> {
        if self.strings.is_empty() {
            IdLists::new(&self.integers, &self.starts)
        } else {
            IdLists::of_strings(&self.strings, &self.starts)
        }
    }
}

/// The items of a list that holds nothing but Python's own integers.
pub(crate) fn plain_integers(given: &Bound<'_, PyAny>) -> Option<Vec<i64>> {
    let items = given.cast_exact::<PyList>().ok()?.iter();
    items.map(|item| item.cast_exact::<PyInt>().ok()?.extract().ok()).collect()
}
