//! The class `dqf.Index`. Its doc comments are the Python docstrings; its types are in `python/dqf/_native.pyi`.

// Python's keyword arguments are these functions' parameters.
#![allow(clippy::too_many_arguments)]

use std::path::PathBuf;
use std::sync::Arc;

use dqf::{AddOptions, LearnOptions};
use numpy::prelude::*;
use numpy::{PyArray1, PyArrayDyn};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyType};

use crate::arguments::{self, Ids, Vectors, count};
use crate::error::{exception, value_error};
use crate::search::{Filters, Found, Search, warn_if_out_of_reach};
use crate::{fork, gil, long_call};

/// Adding no more vectors than this is too quick to be worth a thread that watches for Ctrl-C.
const SHORT_ADD: usize = 16;

type Given<'a, 'py> = Option<&'a Bound<'py, PyAny>>;

/// A nearest-neighbour index that learns from its own traffic.
///
/// `Index(dim)` is empty and grows by `add`; `Index.build` starts from vectors. Any number of threads may use one
/// index at once. Bad input or a damaged file raises `ValueError`, an I/O failure `OSError`.
#[pyclass(frozen, weakref, module = "dqf")]
pub(crate) struct Index(Arc<dqf::Index>);

impl Index {
    fn wrap(py: Python<'_>, index: dqf::Index) -> Self {
        Self(gil::release(py, || fork::track(index)))
    }

    fn call<T: Send>(&self, py: Python<'_>, work: impl FnOnce(&dqf::Index) -> dqf::Result<T> + Send) -> PyResult<T> {
        gil::release(py, || work(&self.0)).map_err(exception)
    }
}

#[pymethods]
impl Index {
    #[new]
    #[pyo3(signature = (dim, metric="l2", preset="fast", graph="nssg", seed=0))]
    fn new(py: Python<'_>, dim: i64, metric: &str, preset: &str, graph: &str, seed: i128) -> PyResult<Self> {
        let options = arguments::settings(metric, preset, graph, seed)?;
        Ok(Self::wrap(py, dqf::Index::new(count("dim", dim)?, &options).map_err(exception)?))
    }

    /// Build an index of `vectors`, an (n, dim) array-like.
    ///
    /// `ids` are integers from 0 to 2**63 - 1, by default the row numbers; `labels` are strings, one a vector.
    /// `metric` is "l2", "cosine" or "ip"; `preset` is "fast", "compact" or "paper"; `graph` is "nssg", "nsg" or
    /// "vamana". `threads=0` uses all cores, and the same `seed` gives the same index with any number of them.
    /// `progress` is True for a line on standard error, or a function of (stage, done, total).
    #[staticmethod]
    #[pyo3(signature = (
        vectors, ids=None, labels=None, metric="l2", preset="fast", graph="nssg", seed=0, threads=0, *, progress=None
    ))]
    fn build(
        vectors: &Bound<'_, PyAny>,
        ids: Given<'_, '_>,
        labels: Given<'_, '_>,
        metric: &str,
        preset: &str,
        graph: &str,
        seed: i128,
        threads: i64,
        progress: Given<'_, '_>,
    ) -> PyResult<Self> {
        let py = vectors.py();
        let vectors = Vectors::new("vectors", vectors)?;
        if vectors.is_single() {
            return Err(value_error("vectors must have the shape (n, dim), but has one axis"));
        }
        let (matrix, ids, labels) = (vectors.matrix()?, Ids::optional("ids", ids)?, arguments::labels(labels)?);
        let mut options = arguments::settings(metric, preset, graph, seed)?.threads(count("threads", threads)?);
        if let Some(ids) = &ids {
            options = options.ids(ids.values()?);
        }
        if let Some(labels) = &labels {
            options = options.labels(labels);
        }
        let built = long_call::run(py, progress, |observer| dqf::Index::build(matrix, &options.progress(observer)))?;
        Ok(Self::wrap(py, built))
    }

    /// Warm the index up from `history`, a log of past queries, for searches with this `k` and `recall`.
    ///
    /// This is optional: an index also learns from the searches it serves.
    #[pyo3(signature = (history, k=10, recall=0.95, threads=0, *, progress=None))]
    fn learn(&self, history: &Bound<'_, PyAny>, k: i64, recall: f64, threads: i64, progress: Given) -> PyResult<()> {
        let (py, k) = (history.py(), count("k", k)?);
        let history = Vectors::new("history", history)?;
        let matrix = history.matrix()?;
        let options = LearnOptions::new().k(k).recall(recall).threads(count("threads", threads)?);
        long_call::run(py, progress, |observer| fork::postponed(|| self.0.learn(matrix, &options.progress(observer))))?;
        warn_if_out_of_reach(py, &self.0, k, recall)
    }

    /// Return `(ids, distances)` of the `k` nearest vectors to each query, nearest first.
    ///
    /// Queries of shape (n, dim) give (n, k) arrays of int64 and float32; one of shape (dim,) gives (k,) arrays.
    /// Unused slots hold id -1 and distance inf. Distances are squared Euclidean for "l2", 1 - cosine for "cosine"
    /// and 1 - dot product for "ip".
    ///
    /// `recall` is the share of true neighbours to aim at, and 1 scans exactly. `effort`, the size of the candidate
    /// pool, overrides it. `allow` and `exclude` are ids to keep to and to leave out. `threads=0` uses all cores.
    /// With `record=False` the index learns nothing from the call.
    #[pyo3(signature = (
        queries, k=10, recall=0.95, effort=None, allow=None, exclude=None, threads=0, record=true, *, progress=None
    ))]
    fn search<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        k: i64,
        recall: f64,
        effort: Option<i64>,
        allow: Given<'_, 'py>,
        exclude: Given<'_, 'py>,
        threads: i64,
        record: bool,
        progress: Given<'_, 'py>,
    ) -> PyResult<Found<'py>> {
        let search = Search {
            queries: Vectors::new("queries", queries)?,
            k: count("k", k)?,
            recall,
            effort: effort.map(|effort| count("effort", effort)).transpose()?,
            filters: Filters::new(allow, exclude)?,
            threads: count("threads", threads)?,
            record,
        };
        search.run(queries.py(), &self.0, progress)
    }

    /// Return `(ids, distances)` of all vectors within `radius` of one query, nearest first, by an exact scan.
    ///
    /// The radius is in the units of the distances, so it is squared for "l2".
    #[pyo3(signature = (query, radius, allow=None, exclude=None))]
    fn search_radius<'py>(
        &self,
        query: &Bound<'py, PyAny>,
        radius: f32,
        allow: Given<'_, 'py>,
        exclude: Given<'_, 'py>,
    ) -> PyResult<Found<'py>> {
        let py = query.py();
        let (query, filters) = (Vectors::new("query", query)?, Filters::new(allow, exclude)?);
        let (matrix, options) = (query.matrix()?, filters.options()?);
        if matrix.rows() != 1 {
            return Err(value_error(format!("search_radius takes one query, not {}", matrix.rows())));
        }
        let (ids, distances) =
            self.call(py, |index| index.search_radius(matrix.values(), radius, &options))?.into_parts();
        Ok((PyArray1::from_vec(py, ids).to_dyn().clone(), PyArray1::from_vec(py, distances).to_dyn().clone()))
    }

    /// Add one vector or an (n, dim) batch, and return their ids. An id that exists is replaced.
    ///
    /// Without `ids` the index picks unused ones. A refused or interrupted batch changes nothing.
    #[pyo3(signature = (vectors, ids=None, labels=None, threads=0, *, progress=None))]
    fn add<'py>(
        &self,
        vectors: &Bound<'py, PyAny>,
        ids: Given<'_, 'py>,
        labels: Given<'_, 'py>,
        threads: i64,
        progress: Given<'_, 'py>,
    ) -> PyResult<Bound<'py, PyArray1<i64>>> {
        let py = vectors.py();
        let vectors = Vectors::new("vectors", vectors)?;
        let (matrix, ids, labels) = (vectors.matrix()?, Ids::optional("ids", ids)?, arguments::labels(labels)?);
        let mut options = AddOptions::new().threads(count("threads", threads)?);
        if let Some(ids) = &ids {
            options = options.ids(ids.values()?);
        }
        if let Some(labels) = &labels {
            options = options.labels(labels);
        }
        let added = if progress.is_none() && matrix.rows() <= SHORT_ADD {
            self.call(py, |index| index.add(matrix, &options))
        } else {
            long_call::run(py, progress, |observer| fork::postponed(|| self.0.add(matrix, &options.progress(observer))))
        };
        Ok(PyArray1::from_vec(py, added?))
    }

    /// Remove one id or several, and return how many existed.
    fn remove(&self, py: Python<'_>, ids: &Bound<'_, PyAny>) -> PyResult<usize> {
        let ids = Ids::new("ids", ids)?;
        let ids = ids.values()?;
        self.call(py, |index| index.remove(ids))
    }

    /// Return the stored vectors, in an array of the shape of `ids` with one more axis.
    fn get<'py>(&self, py: Python<'py>, ids: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyArrayDyn<f32>>> {
        let ids = Ids::new("ids", ids)?;
        let values = ids.values()?;
        let vectors = self.call(py, |index| index.get(values))?;
        PyArray1::from_vec(py, vectors).reshape([ids.shape(), &[self.0.dim()]].concat())
    }

    /// Return the labels, in lists nested like `ids`. A vector without one, and the unused slot -1, give None.
    fn labels<'py>(&self, py: Python<'py>, ids: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let ids = Ids::new("ids", ids)?;
        let values = ids.values()?;
        let labels = self.call(py, |index| index.labels(values))?;
        py.import("dqf._arrays")?.call_method1("nested", (labels, ids.shape()))
    }

    /// Return every id, in ascending order.
    fn ids<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        PyArray1::from_vec(py, gil::release(py, || self.0.ids()))
    }

    /// End the epoch now and wait for its maintenance. After Ctrl-C that work finishes in the background.
    fn maintain(&self, py: Python<'_>) -> PyResult<()> {
        let index = Arc::clone(&self.0);
        long_call::run_or_abandon(py, move || index.maintain())?.map_err(exception)
    }

    /// Drop all that was recorded and learned. The vectors stay.
    fn forget(&self, py: Python<'_>) {
        gil::release(py, || self.0.forget());
    }

    /// Return a dict of the settings, the traffic and what was learned. Its "summary" says it in plain words.
    fn stats<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let json = serde_json::to_string(&gil::release(py, || self.0.stats())).map_err(value_error)?;
        py.import("json")?.call_method1("loads", (json,))
    }

    /// Return the highest recall that a search for `k` neighbours can reach: 1, except in the "compact" preset.
    #[pyo3(signature = (k=10))]
    fn recall_limit(&self, py: Python<'_>, k: i64) -> PyResult<f64> {
        let k = count("k", k)?;
        Ok(gil::release(py, || self.0.recall_limit(k)))
    }

    /// Write the vectors, the settings and all that was learned to one file, replacing an old one atomically.
    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.call(py, |index| index.save(path))
    }

    /// Read a file that `save` or the `dqf` command wrote, with any writes in its log. Later writes stay in memory.
    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        long_call::run_or_abandon(py, || dqf::Index::load(path).map(fork::track))?.map(Self).map_err(exception)
    }

    /// Load a saved file, to write to: each write is in a log beside it before the call returns.
    ///
    /// The log is folded into the file in the background, and by `close` or the end of a `with` block. Until then
    /// another writer gets `BlockingIOError`.
    #[staticmethod]
    fn open(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        long_call::run_or_abandon(py, || dqf::Index::open(path).map(fork::track))?.map(Self).map_err(exception)
    }

    /// In an index that was loaded, take up what has been written to its file since, and return whether anything was.
    ///
    /// What this index has learned is kept. With nothing new it takes microseconds.
    fn refresh(&self, py: Python<'_>) -> PyResult<bool> {
        self.call(py, dqf::Index::refresh)
    }

    /// In an index that was opened, fold the log into the file and let other writers in. Only searches work afterwards.
    fn close(&self, py: Python<'_>) -> PyResult<()> {
        self.call(py, dqf::Index::close)
    }

    fn __enter__(this: Py<Self>) -> Py<Self> {
        this
    }

    #[pyo3(signature = (_kind, _error, _traceback, /))]
    fn __exit__(&self, py: Python<'_>, _kind: Given, _error: Given, _traceback: Given) -> PyResult<()> {
        self.close(py)
    }

    /// Return what `save` would write.
    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(py, &self.call(py, dqf::Index::to_bytes)?))
    }

    /// Read what `to_bytes` returned.
    #[classmethod]
    fn from_bytes(class: &Bound<'_, PyType>, data: &[u8]) -> PyResult<Self> {
        gil::release(class.py(), || dqf::Index::from_bytes(data).map(fork::track)).map(Self).map_err(exception)
    }

    /// Whether a background thread follows the traffic. It is on by default.
    #[getter]
    fn auto_maintain(&self, py: Python<'_>) -> bool {
        gil::release(py, || self.0.auto_maintain())
    }

    #[setter]
    fn set_auto_maintain(&self, py: Python<'_>, on: bool) {
        gil::release(py, || self.0.set_auto_maintain(on));
    }

    /// The number of coordinates in a vector.
    #[getter]
    fn dim(&self) -> usize {
        self.0.dim()
    }

    /// "l2", "cosine" or "ip".
    #[getter]
    fn metric(&self) -> String {
        self.0.metric().to_string()
    }

    /// "fast", "compact" or "paper".
    #[getter]
    fn preset(&self) -> String {
        self.0.preset().to_string()
    }

    fn __len__(&self, py: Python<'_>) -> usize {
        gil::release(py, || self.0.len())
    }

    fn __contains__(&self, id: &Bound<'_, PyAny>) -> bool {
        id.extract().is_ok_and(|value| gil::release(id.py(), || self.0.contains(value)))
    }

    fn __repr__(&self, py: Python<'_>) -> String {
        let (len, dim, metric, preset) = (self.__len__(py), self.dim(), self.metric(), self.preset());
        format!("<dqf.Index of {len} vectors, dim={dim}, metric='{metric}', preset='{preset}'>")
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<impl IntoPyObject<'py> + use<'py>> {
        Ok((py.get_type::<Self>().getattr("from_bytes")?, (self.to_bytes(py)?,), (self.auto_maintain(py),)))
    }

    fn __setstate__(&self, py: Python<'_>, state: (bool,)) {
        self.set_auto_maintain(py, state.0);
    }
}
