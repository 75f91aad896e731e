//! The class `dqf.Index`. Its doc comments are the Python docstrings; its types are in `python/dqf/_native.pyi`.

// Python's keyword arguments are these functions' parameters.
#![allow(clippy::too_many_arguments)]

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use dqf::AddOptions;
use numpy::PyArray1;
use numpy::prelude::*;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyType};

use crate::arguments::{self, Vectors, count};
use crate::attributes;
use crate::error::{exception, value_error};
use crate::exclusions::Exclusions;
use crate::filters::{self, Filter, Filters, Replaced};
use crate::ids::{Ids, string_array};
use crate::names::Names;
use crate::search::{Found, LONG_SEARCH, Search, to_tuple, warn_if_out_of_reach};
use crate::unconverted::Unconverted;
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

    /// As [`Self::call`], with the integer ids of `ids`, which all have to be in the index.
    fn call_on<T: Send>(
        &self,
        py: Python<'_>,
        ids: &Ids,
        work: impl FnOnce(&dqf::Index, &[i64]) -> dqf::Result<T> + Send,
    ) -> PyResult<T> {
        let ids = ids.list_for(&self.0)?;
        gil::release(py, || ids.with_known(&self.0, |ids| work(&self.0, ids)))
    }
}

/// Unlike `PyBytes::new`, it raises `MemoryError`.
fn bytes<'py>(py: Python<'py>, data: &[u8]) -> PyResult<Bound<'py, PyBytes>> {
    PyBytes::new_with(py, data.len(), |copy| {
        copy.copy_from_slice(data);
        Ok(())
    })
}

#[pymethods]
impl Index {
    #[new]
    #[pyo3(signature = (dim, metric="l2", preset="fast", graph="nssg", seed=0, *, paper=None, path=None, memory=None))]
    fn new(
        py: Python<'_>,
        dim: i64,
        metric: &str,
        preset: &str,
        graph: &str,
        seed: i128,
        paper: Option<&Bound<'_, PyDict>>,
        path: Option<PathBuf>,
        memory: Given,
    ) -> PyResult<Self> {
        let options = arguments::settings([metric, preset, graph], seed, paper)?;
        let (dim, options) = (count("dim", dim)?, arguments::on_disk(options, path.as_deref(), memory)?);
        Ok(Self::wrap(py, gil::release(py, || dqf::Index::new(dim, &options)).map_err(exception)?))
    }

    /// Build an index of `vectors`, an (n, dim) array-like.
    ///
    /// `ids` are strings, or integers from 0 to 2**63 - 1, by default the row numbers; `labels` are strings, one a
    /// vector. `attributes`, for `where`, are a dict of columns, a DataFrame, an Arrow table, or a dict for each row.
    /// `metric` is "l2", "cosine" or "ip"; `preset` is "fast", "compact", "paper" or "disk"; `graph` is "nssg", "nsg",
    /// "vamana" or "hnsw". `paper` changes parameters of that preset, as in `{"index_ratio": 0.01}`.
    /// The preset "disk" writes its file to `path` as it goes, and holds at most `memory` bytes. `vectors` may be mapped.
    /// `threads=0` uses all cores, and the same `seed` gives the same index with any number of them.
    /// `progress` is True for a line on standard error, or a function of (stage, done, total).
    #[staticmethod]
    #[pyo3(signature = (
        vectors, ids=None, labels=None, metric="l2", preset="fast", graph="nssg", seed=0, threads=0, *,
        attributes=None, paper=None, path=None, memory=None, progress=None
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
        attributes: Given<'_, '_>,
        paper: Option<&Bound<'_, PyDict>>,
        path: Option<PathBuf>,
        memory: Given,
        progress: Given<'_, '_>,
    ) -> PyResult<Self> {
        let py = vectors.py();
        let options = arguments::settings([metric, preset, graph], seed, paper)?.threads(count("threads", threads)?);
        let options = arguments::on_disk(options, path.as_deref(), memory)?;
        if let Some(array) = Unconverted::of(vectors)? {
            let (view, names) = (array.view(), Names::new((array.view().rows(), false), ids, labels, attributes)?);
            let options = names.for_build(options)?;
            let build = |observer: dqf::Observer| {
                let read = |row, out: &mut [f32]| view.read_row(row, out);
                dqf::Index::build_from_fn(view.rows(), view.dim(), read, &options.progress(observer))
            };
            return Ok(Self::wrap(py, long_call::run(py, progress, build)?));
        }
        let vectors = Vectors::new("vectors", vectors)?;
        if vectors.is_single() {
            return Err(value_error("vectors must have the shape (n, dim), but has one axis"));
        }
        let matrix = vectors.matrix()?;
        let names = Names::new((matrix.rows(), false), ids, labels, attributes)?;
        let options = names.for_build(options)?;
        let built = long_call::run(py, progress, |observer| dqf::Index::build(matrix, &options.progress(observer)))?;
        Ok(Self::wrap(py, built))
    }

    /// Warm the index up from `history`, a log of past queries, for searches with this `k` and `recall`.
    ///
    /// This is optional: an index also learns from the searches it serves. With `where`, that filter learns.
    /// A log of a few hundred queries or more replaces what was learned before, so give all of it in one call.
    #[pyo3(signature = (history, k=10, recall=0.95, threads=0, *, r#where=None, progress=None))]
    fn learn(
        &self,
        history: &Bound<'_, PyAny>,
        k: i64,
        recall: f64,
        threads: i64,
        r#where: Given,
        progress: Given,
    ) -> PyResult<()> {
        let (py, k) = (history.py(), count("k", k)?);
        let history = Vectors::new("history", history)?;
        let matrix = history.matrix()?;
        let filters = Filters::new(r#where, None, None)?;
        let options = filters.learn_options().k(k).recall(recall).threads(count("threads", threads)?);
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
    ///
    /// `where` is a condition on the attributes, such as `{"tenant": "a", "year": {"$gte": 2000}}`, or what `filter`
    /// returned. For a batch, it and `allow` and `exclude` may each be a list with an entry for each query.
    /// `exclude` may then have None for a query that leaves nothing out, or be a SciPy sparse matrix with a row for each.
    /// String ids come in an array of objects, with None in unused slots. `with_labels` and `with_attributes` append
    /// those to the result, as they were at the time of the search.
    ///
    /// `group_by` names an attribute, and gives the nearest vector of each of the `k` nearest groups that share its value.
    #[pyo3(signature = (
        queries, k=10, recall=0.95, effort=None, allow=None, exclude=None, threads=0, record=true, *,
        r#where=None, group_by=None, with_labels=false, with_attributes=false, progress=None
    ))]
    fn search<'py>(
        this: &Bound<'py, Self>,
        queries: &Bound<'py, PyAny>,
        k: i64,
        recall: f64,
        effort: Option<i64>,
        allow: Given<'_, 'py>,
        exclude: Given<'_, 'py>,
        threads: i64,
        record: bool,
        r#where: Given<'_, 'py>,
        group_by: Option<String>,
        with_labels: bool,
        with_attributes: bool,
        progress: Given<'_, 'py>,
    ) -> PyResult<Found<'py>> {
        let vectors = Vectors::new("queries", queries)?;
        let (mut of_each, mut exclusions) = (None, None);
        if !vectors.is_single() {
            let rows = vectors.matrix()?.rows();
            if filters::of_each_query(rows, r#where, allow, None)?.is_some() {
                of_each = filters::of_each_query(rows, r#where, allow, exclude)?;
            } else if let Some(exclude) = exclude {
                exclusions = Exclusions::of_each_query(exclude, rows, &this.get().0)?;
            }
        }
        let search = Search {
            queries: vectors,
            k: count("k", k)?,
            recall,
            effort: effort.map(|effort| count("effort", effort)).transpose()?,
            filters: if of_each.is_some() {
                Filters::new(None, None, None)?
            } else {
                Filters::new(r#where, allow, exclude.filter(|_| exclusions.is_none()))?
            },
            exclusions,
            group_by,
            threads: count("threads", threads)?,
            record,
            with_labels,
            with_attributes,
        };
        match of_each {
            Some(filters) => search.run_each(this.as_any(), queries, filters),
            None => search.run(this.py(), &this.get().0, progress),
        }
    }

    /// Prepare a filter, to pass as `where`. It follows later writes, and searches with it are fast from the first.
    #[pyo3(signature = (r#where=None, allow=None, exclude=None))]
    fn filter<'py>(
        &self,
        py: Python<'py>,
        r#where: Given<'_, 'py>,
        allow: Given<'_, 'py>,
        exclude: Given<'_, 'py>,
    ) -> PyResult<Filter> {
        let filters = Filters::new(r#where, allow, exclude)?;
        let options = filters.options(&self.0)?;
        long_call::run(py, None, |observer| fork::postponed(|| self.0.filter(&options.progress(observer)))).map(Filter)
    }

    /// Return `(ids, distances)` of all vectors within `radius` of a query, nearest first. A batch gives a list of those.
    ///
    /// The radius is in the units of the distances, so it is squared for "l2". It is an exact scan, unless `recall` is
    /// below 1: then about that share of the vectors within the radius is found, by the graph. Nothing is recorded.
    #[pyo3(signature = (query, radius, allow=None, exclude=None, *, r#where=None, recall=1.0, threads=0, progress=None))]
    fn search_radius<'py>(
        &self,
        query: &Bound<'py, PyAny>,
        radius: f64,
        allow: Given<'_, 'py>,
        exclude: Given<'_, 'py>,
        r#where: Given<'_, 'py>,
        recall: f64,
        threads: i64,
        progress: Given<'_, 'py>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = query.py();
        let query = Vectors::new("query", query)?;
        let matrix = query.matrix()?;
        if matrix.rows() > 1 && filters::of_each_query(matrix.rows(), r#where, allow, exclude)?.is_some() {
            return Err(value_error("search_radius takes one filter for all queries, and not one for each"));
        }
        let filters = Filters::new(r#where, allow, exclude)?;
        let options = filters.options(&self.0)?.recall(recall).threads(count("threads", threads)?);
        let is_short = matrix.rows() <= 1 && self.0.len().saturating_mul(matrix.dim()) <= LONG_SEARCH;
        let found = if is_short && progress.is_none() {
            self.call(py, |index| index.search_radius_batch(matrix, radius, &options))
        } else {
            long_call::run(py, progress, |observer| {
                fork::postponed(|| self.0.search_radius_batch(matrix, radius, &options.progress(observer)))
            })
        }?;
        let mut pairs =
            found.into_iter().map(|found| to_tuple(py, &found, &[found.k()])).collect::<PyResult<Vec<_>>>()?;
        if query.is_single() { Ok(pairs.remove(0).into_any()) } else { pairs.into_pyobject(py) }
    }

    /// Add one vector or an (n, dim) batch, and return their ids. An id that exists is replaced, attributes and all.
    ///
    /// With `merge=True` it keeps its label and the attributes that are not given.
    /// `replace` is a filter, as `where` is, or some ids: those vectors are removed in the same write.
    /// Without `ids` the index picks unused ones. A refused or interrupted batch changes nothing.
    #[pyo3(signature = (vectors, ids=None, labels=None, threads=0, *, attributes=None, merge=false, replace=None, progress=None))]
    fn add<'py>(
        &self,
        vectors: &Bound<'py, PyAny>,
        ids: Given<'_, 'py>,
        labels: Given<'_, 'py>,
        threads: i64,
        attributes: Given<'_, 'py>,
        merge: bool,
        replace: Given<'_, 'py>,
        progress: Given<'_, 'py>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = vectors.py();
        let vectors = Vectors::new("vectors", vectors)?;
        let matrix = vectors.matrix()?;
        let names = Names::new((matrix.rows(), vectors.is_single()), ids, labels, attributes)?;
        let options = names.for_add(AddOptions::new().merge(merge).threads(count("threads", threads)?))?;
        let replaced = replace.map(|given| Replaced::new(given, &self.0)).transpose()?;
        let options = replaced.iter().fold(options, |options, replaced| replaced.set_in(options));
        let added = if progress.is_none() && matrix.rows() <= SHORT_ADD {
            self.call(py, |index| index.add(matrix, &options))
        } else {
            long_call::run(py, progress, |observer| fork::postponed(|| self.0.add(matrix, &options.progress(observer))))
        }?;
        Ok(match names.string_ids() {
            Some(strings) => string_array(py, strings.iter().map(|string| Some(string.as_str())))?.into_any(),
            None => PyArray1::from_vec(py, added).into_any(),
        })
    }

    /// Remove one id or several, or the vectors that pass `where`, and return how many there were.
    ///
    /// With both, it removes those of the ids that pass.
    #[pyo3(signature = (ids=None, *, r#where=None))]
    fn remove<'py>(&self, py: Python<'py>, ids: Given<'_, 'py>, r#where: Given<'_, 'py>) -> PyResult<usize> {
        if r#where.is_some() {
            let filters = Filters::new(r#where, ids, None)?;
            let options = filters.options(&self.0)?;
            return self.call(py, |index| index.remove_where(&options));
        }
        let ids = Ids::new("ids", ids.ok_or_else(|| value_error("remove needs ids, or a filter as where"))?)?;
        let ids = ids.list_for(&self.0)?;
        self.call(py, |index| index.remove(&ids.integers(index)))
    }

    /// Return the stored vectors, in an array of the shape of `ids` with one more axis.
    ///
    /// They are float32, or float64 in an index that has an `origin`.
    fn get<'py>(&self, py: Python<'py>, ids: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let ids = Ids::new("ids", ids)?;
        let shape = [ids.shape(), &[self.0.dim()]].concat();
        Ok(match self.0.origin() {
            None => PyArray1::from_vec(py, self.call_on(py, &ids, dqf::Index::get)?).reshape(shape)?.into_any(),
            Some(_) => {
                PyArray1::from_vec(py, self.call_on(py, &ids, dqf::Index::get_doubles)?).reshape(shape)?.into_any()
            }
        })
    }

    /// Return the labels, in lists nested like `ids`. A vector without one, and the unused slot -1, give None.
    fn labels<'py>(&self, py: Python<'py>, ids: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let ids = Ids::new("ids", ids)?;
        arguments::nested(py, self.call_on(py, &ids, dqf::Index::labels)?, ids.shape())
    }

    /// Return a dict of the attributes of each id, in lists nested like `ids`. An unused slot gives None.
    fn attributes<'py>(&self, py: Python<'py>, ids: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let ids = Ids::new("ids", ids)?;
        attributes::to_dicts(py, &self.call_on(py, &ids, dqf::Index::attributes)?, ids.shape())
    }

    /// Change these attributes of `ids`, and leave their others and their vectors. None removes a value.
    fn set_attributes<'py>(&self, ids: &Bound<'py, PyAny>, attributes: &Bound<'py, PyAny>) -> PyResult<()> {
        let py = ids.py();
        let ids = Ids::new("ids", ids)?;
        let attributes = attributes::attributes(attributes, ids.shape().iter().product(), ids.shape().is_empty())?;
        self.call_on(py, &ids, |index, ids| index.set_attributes(ids, &attributes))
    }

    /// Return the name of each attribute, with "string", "number", "boolean" or "time", or None if it has no values.
    fn attribute_kinds(&self) -> BTreeMap<String, Option<String>> {
        self.0.attribute_kinds().into_iter().map(|(name, kind)| (name, kind.map(|kind| kind.to_string()))).collect()
    }

    /// Return every id, or those that pass `where`, in ascending order.
    #[pyo3(signature = (*, r#where=None))]
    fn ids<'py>(&self, py: Python<'py>, r#where: Given<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
        let filters = Filters::new(r#where, None, None)?;
        let options = filters.options(&self.0)?;
        if !self.0.has_string_ids() {
            return Ok(PyArray1::from_vec(py, self.call(py, |index| index.ids_where(&options))?).into_any());
        }
        let strings = self.call(py, |index| index.string_ids_where(&options))?;
        Ok(string_array(py, strings.iter().map(|string| Some(string.as_str())))?.into_any())
    }

    /// End the epoch now and wait for its maintenance. After Ctrl-C that work finishes in the background.
    fn maintain(&self, py: Python<'_>) -> PyResult<()> {
        let index = Arc::clone(&self.0);
        long_call::run_or_abandon(py, move || index.maintain())?.map_err(exception)
    }

    /// Drop all that was recorded and learned, and in an open index its traffic file. The vectors stay.
    fn forget(&self, py: Python<'_>) -> PyResult<()> {
        self.call(py, dqf::Index::forget)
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

    /// Write the vectors and the settings to one file, replacing an old one atomically.
    ///
    /// What was learned can reveal queries, and goes to a private file beside it, whose name ends in `.traffic`.
    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.call(py, |index| index.save(path))
    }

    /// Write one whole file with every write that has returned, for `dqf.restore`. It replaces only an earlier backup.
    fn backup(&self, py: Python<'_>, copy: PathBuf) -> PyResult<()> {
        self.call(py, |index| index.backup(copy))
    }

    /// Read a file that `save` or the `dqf` command wrote, with any writes in its log. Later writes stay in memory.
    ///
    /// With `mmap=True` the file is mapped, so that processes share its memory. It must then be replaced only by renaming.
    /// With `share_traffic=True` it leaves learning to the writer: a sample of its searches goes there, and `refresh`
    /// brings what was learned from all workers.
    /// In the preset "disk", `memory` is the most bytes that the index may hold.
    #[staticmethod]
    #[pyo3(signature = (path, *, mmap=false, share_traffic=false, memory=None))]
    fn load(py: Python<'_>, path: PathBuf, mmap: bool, share_traffic: bool, memory: Given) -> PyResult<Self> {
        let options = arguments::file_options(mmap, memory)?;
        let load = move || options.share_traffic(share_traffic).load(path).map(fork::track);
        long_call::run_or_abandon(py, load)?.map(Self).map_err(exception)
    }

    /// Load a saved file, to write to: each write is in a log beside it before the call returns.
    ///
    /// The log is folded into the file in the background, and by `close` or the end of a `with` block. Until then
    /// another writer gets `BlockingIOError`.
    #[staticmethod]
    #[pyo3(signature = (path, *, mmap=false, memory=None))]
    fn open(py: Python<'_>, path: PathBuf, mmap: bool, memory: Given) -> PyResult<Self> {
        let options = arguments::file_options(mmap, memory)?;
        let open = move || options.open(path).map(fork::track);
        long_call::run_or_abandon(py, open)?.map(Self).map_err(exception)
    }

    /// In an index that was loaded, take up what has been written to its file since, and return whether anything was.
    ///
    /// What this index has learned is kept; with `share_traffic` it gets the writer's. With nothing new it takes microseconds.
    fn refresh(&self, py: Python<'_>) -> PyResult<bool> {
        self.call(py, dqf::Index::refresh)
    }

    /// In an index that was opened, fold the log into the file and let other writers in. Only searches work afterwards.
    ///
    /// In one that was loaded, it sends the last of any shared traffic, and raises if there are writes that were never saved.
    fn close(&self, py: Python<'_>) -> PyResult<()> {
        self.call(py, dqf::Index::close)
    }

    /// In the preset "disk", read and check every vector in the file. Loading has checked all else.
    #[pyo3(signature = (*, progress=None))]
    fn verify(&self, py: Python<'_>, progress: Given) -> PyResult<()> {
        long_call::run(py, progress, |observer| fork::postponed(|| self.0.verify(observer)))
    }

    fn __enter__(this: Py<Self>) -> Py<Self> {
        this
    }

    #[pyo3(signature = (kind, _error, _traceback, /))]
    fn __exit__(&self, py: Python<'_>, kind: Given, _error: Given, _traceback: Given) -> PyResult<()> {
        match gil::release(py, || self.0.close()) {
            // The block's own error says why its writes were not saved.
            Err(dqf::Error::Invalid { .. }) if kind.is_some() => Ok(()),
            closed => closed.map_err(exception),
        }
    }

    /// Return the bytes of the index file, which hold nothing of what was learned.
    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        bytes(py, &self.call(py, dqf::Index::to_bytes)?)
    }

    fn _to_bytes_with_traffic<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyBytes>, Bound<'py, PyBytes>)> {
        let [index, traffic] = self.call(py, dqf::Index::to_bytes_with_traffic)?;
        Ok((bytes(py, &index)?, bytes(py, &traffic)?))
    }

    #[staticmethod]
    fn _from_bytes_with_traffic(py: Python<'_>, index: &[u8], traffic: &[u8]) -> PyResult<Self> {
        let read = || dqf::Index::from_bytes_with_traffic(index, traffic).map(fork::track);
        gil::release(py, read).map(Self).map_err(exception)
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

    /// Whether the ids are strings, and not integers.
    #[getter]
    fn has_string_ids(&self) -> bool {
        self.0.has_string_ids()
    }

    /// The number of coordinates in a vector.
    #[getter]
    fn dim(&self) -> usize {
        self.0.dim()
    }

    /// The names of the columns, if the first vectors had any. Later ones with names are matched to them.
    #[getter]
    fn columns(&self) -> Option<Vec<String>> {
        self.0.columns()
    }

    /// What is subtracted from every vector before it becomes float32, if the first were float64 and far from zero.
    #[getter]
    fn origin<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<f64>>> {
        self.0.origin().map(|origin| PyArray1::from_vec(py, origin))
    }

    /// "l2", "cosine" or "ip".
    #[getter]
    fn metric(&self) -> String {
        self.0.metric().to_string()
    }

    /// "fast", "compact", "paper" or "disk".
    #[getter]
    fn preset(&self) -> String {
        self.0.preset().to_string()
    }

    fn __len__(&self, py: Python<'_>) -> usize {
        gil::release(py, || self.0.len())
    }

    fn __contains__(&self, id: &Bound<'_, PyAny>) -> bool {
        if self.0.has_string_ids() {
            return id.extract::<String>().is_ok_and(|string| self.0.integer_ids(&[string])[0] >= 0);
        }
        id.extract().is_ok_and(|value| gil::release(id.py(), || self.0.contains(value)))
    }

    fn __repr__(&self, py: Python<'_>) -> String {
        let (len, dim, metric, preset) = (self.__len__(py), self.dim(), self.metric(), self.preset());
        format!("<dqf.Index of {len} vectors, dim={dim}, metric='{metric}', preset='{preset}'>")
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<impl IntoPyObject<'py> + use<'py>> {
        Ok((py.get_type::<Self>().getattr("from_bytes")?, (self.to_bytes(py)?,), (self.auto_maintain(py),)))
    }

    /// Unlike a pickle, a copy never leaves the process, so it keeps what was learned.
    fn __copy__(&self, py: Python<'_>) -> PyResult<Self> {
        let [index, traffic] = self.call(py, dqf::Index::to_bytes_with_traffic)?;
        let copy = Self::_from_bytes_with_traffic(py, &index, &traffic)?;
        copy.set_auto_maintain(py, self.auto_maintain(py));
        Ok(copy)
    }

    #[pyo3(signature = (_memo, /))]
    fn __deepcopy__(&self, py: Python<'_>, _memo: Given) -> PyResult<Self> {
        self.__copy__(py)
    }

    fn __setstate__(&self, py: Python<'_>, state: (bool,)) {
        self.set_auto_maintain(py, state.0);
    }
}
