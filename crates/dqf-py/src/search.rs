//! The path of a search from Python's arguments to its result arrays, kept short because a search may take 1 µs.

use dqf::{MAX_K, Preset, SearchOptions};
use numpy::prelude::*;
use numpy::{Element, PyArray1, PyArrayDyn};
use pyo3::prelude::*;

use crate::arguments::{Ids, Vectors};
use crate::error::{exception, value_error, warn};
use crate::{fork, gil, long_call};

/// A search that may compare more coordinates than this, a few tenths of a second's worth, can be interrupted.
const LONG_SEARCH: usize = 1 << 30;
/// A generous guess at the vectors that a graph search scores for each place in its pool.
const SCORED_PER_PLACE: usize = 32;
const USUAL_POOL: usize = 128;
/// Copying this many results costs less time under the GIL than borrowing their arrays to write in.
const SMALL_RESULT: usize = 128;
/// Results with more entries than this are allocated in the slower way that can raise `MemoryError`.
const LARGE_RESULT: usize = 1 << 16;

pub(crate) type Found<'py> = (Bound<'py, PyArrayDyn<i64>>, Bound<'py, PyArrayDyn<f32>>);

pub(crate) struct Filters<'py> {
    allow: Option<Ids<'py>>,
    exclude: Option<Ids<'py>>,
}

impl<'py> Filters<'py> {
    pub(crate) fn new(allow: Option<&Bound<'py, PyAny>>, exclude: Option<&Bound<'py, PyAny>>) -> PyResult<Self> {
        Ok(Self { allow: Ids::optional("allow", allow)?, exclude: Ids::optional("exclude", exclude)? })
    }

    pub(crate) fn options(&self) -> PyResult<SearchOptions<'_>> {
        let mut options = SearchOptions::new();
        if let Some(ids) = &self.allow {
            options = options.allow(ids.values()?);
        }
        if let Some(ids) = &self.exclude {
            options = options.exclude(ids.values()?);
        }
        Ok(options)
    }
}

pub(crate) struct Search<'py> {
    pub(crate) queries: Vectors<'py>,
    pub(crate) k: usize,
    pub(crate) recall: f64,
    pub(crate) effort: Option<usize>,
    pub(crate) filters: Filters<'py>,
    pub(crate) threads: usize,
    pub(crate) record: bool,
}

impl<'py> Search<'py> {
    pub(crate) fn run(
        &self,
        py: Python<'py>,
        index: &dqf::Index,
        progress: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Found<'py>> {
        if !(1..=MAX_K).contains(&self.k) {
            return Err(value_error(format!("k must be from 1 to {MAX_K}, not {}", self.k)));
        }
        let queries = self.queries.matrix()?;
        let options = self.filters.options()?.k(self.k).recall(self.recall).threads(self.threads).record(self.record);
        let options = match self.effort {
            Some(effort) => options.effort(effort),
            None => options,
        };
        let search = |ids: &mut [i64], distances: &mut [f32]| {
            if progress.is_some() || self.is_long(py, index, queries.values().len()) {
                long_call::run(py, progress, |observer| {
                    fork::postponed(|| index.search_into(queries, &options.progress(observer), ids, distances))
                })
            } else {
                gil::release(py, || index.search_into(queries, &options, ids, distances)).map_err(exception)
            }
        };
        let found = if self.queries.is_single() && self.k <= SMALL_RESULT {
            let (ids, distances) = (&mut [0; SMALL_RESULT][..self.k], &mut [0.0; SMALL_RESULT][..self.k]);
            search(ids, distances)?;
            (copied(py, ids), copied(py, distances))
        } else {
            let shape = &[queries.rows(), self.k][usize::from(self.queries.is_single())..];
            let (ids, distances) = (allocate(py, shape)?, allocate(py, shape)?);
            search(ids.try_readwrite()?.as_slice_mut()?, distances.try_readwrite()?.as_slice_mut()?)?;
            (ids, distances)
        };
        if self.effort.is_none() {
            warn_if_out_of_reach(py, index, self.k, self.recall)?;
        }
        Ok(found)
    }

    fn is_long(&self, py: Python<'_>, index: &dqf::Index, coordinates: usize) -> bool {
        let may_scan = self.recall >= 1.0 || self.filters.allow.is_some() || self.filters.exclude.is_some();
        let scored = if may_scan {
            gil::release(py, || index.len())
        } else {
            self.effort.unwrap_or(USUAL_POOL).max(self.k).saturating_mul(SCORED_PER_PLACE)
        };
        // However few its coordinates, a vector costs a trip to memory.
        let coordinates = coordinates.saturating_mul(256_usize.div_ceil(index.dim()));
        scored.saturating_mul(coordinates) > LONG_SEARCH
    }
}

fn copied<'py, T: Element>(py: Python<'py>, values: &[T]) -> Bound<'py, PyArrayDyn<T>> {
    PyArray1::from_slice(py, values).to_dyn().clone()
}

fn allocate<'py, T: Element>(py: Python<'py>, shape: &[usize]) -> PyResult<Bound<'py, PyArrayDyn<T>>> {
    if shape.iter().fold(1_usize, |entries, &side| entries.saturating_mul(side)) <= LARGE_RESULT {
        return Ok(PyArrayDyn::zeros(py, shape, false));
    }
    Ok(py.import("numpy")?.call_method1("zeros", (shape, T::get_dtype(py)))?.cast_into()?)
}

pub(crate) fn warn_if_out_of_reach(py: Python<'_>, index: &dqf::Index, k: usize, recall: f64) -> PyResult<()> {
    if recall >= 1.0 {
        return Ok(());
    }
    let limit = if index.preset() == Preset::Compact { gil::release(py, || index.recall_limit(k)) } else { 1.0 };
    if recall <= limit {
        return index.shortfall(recall).map_or(Ok(()), |shortfall| warn(py, &shortfall));
    }
    let message = format!(
        "recall {recall} is beyond the compact preset, whose codes allow about {limit:.3} on these vectors at k={k}; \
         build with preset=\"fast\" for more"
    );
    warn(py, &message)
}
