//! The public face of an index.

use std::path::Path;
use std::sync::Arc;

use dqf_base::Monitor;
use dqf_distance::Kernels;

use crate::construct::{Constructed, Rows, construct};
use crate::contents::Contents;
use crate::ids::Ids;
use crate::neighbours::NO_ID;
use crate::options::{check_goal, check_names};
use crate::preset::Settings;
use crate::shared::{Shared, Tally};
use crate::{
    AddOptions, BuildOptions, Error, LearnOptions, Matrix, Metric, Neighbours, Preset, Result, SearchOptions, Stats,
    background, file, threads,
};

/// A nearest-neighbour index that learns from its own traffic.
///
/// Any number of threads may call it at once. Writes take turns; searches run beside them, and see each write whole.
pub struct Index(Arc<Shared>);

impl Index {
    /// Indexes `vectors`.
    pub fn build(vectors: Matrix, options: &BuildOptions) -> Result<Self> {
        let BuildOptions { metric, preset, graph, seed, .. } = *options;
        let settings = Settings { dim: vectors.dim(), metric, preset, graph, seed };
        Kernels::chosen().map_err(Error::invalid)?;
        vectors.check(settings.dim, metric)?;
        check_names(vectors.rows(), options.ids, options.labels)?;
        let write = |row, out: &mut [f32]| out.copy_from_slice(vectors.row(row));
        let rows = Rows { len: vectors.rows(), dim: settings.dim, write: &write };
        let Constructed { full, limits, nodes } =
            threads::run(options.threads, || construct(&settings, rows, None, options.monitor))?;
        let mut ids = Ids::default();
        ids.grow_to(full.points.len());
        for (row, node) in nodes.into_iter().enumerate() {
            let label = options.labels.map(|labels| labels[row].as_str());
            ids.insert(options.ids.map_or(row as i64, |ids| ids[row]), node, label);
        }
        let contents = Contents::new(full, ids, limits, settings.empty_tier());
        Ok(Self(Arc::new(Shared::new(settings, contents, Tally::default()))))
    }

    /// An empty index, which grows by [`add`](Self::add).
    pub fn new(dim: usize, options: &BuildOptions) -> Result<Self> {
        Self::build(Matrix::new(&[], dim)?, options)
    }

    /// Warms the index up from a log of past queries. This is optional: it also learns from the searches it serves.
    pub fn learn(&self, history: Matrix, options: &LearnOptions) -> Result<()> {
        check_goal(options.k, options.recall)?;
        history.check(self.dim(), self.metric())?;
        threads::run(options.threads, || {
            self.0.upgrade_calibration(options.monitor)?;
            self.0.learn(history, options)
        })
    }

    /// Finds the nearest vectors to each query.
    pub fn search(&self, queries: Matrix, options: &SearchOptions) -> Result<Neighbours> {
        check_goal(options.k, options.recall)?;
        let mut found = Neighbours::unused(queries.rows(), options.k)?;
        self.search_into(queries, options, &mut found.ids, &mut found.distances)?;
        Ok(found)
    }

    /// As [`search`](Self::search), into slices that have `k` slots for each query.
    ///
    /// After a thread's first few calls, this allocates nothing for one query, or for a batch on one thread, unless it
    /// has lists of ids to filter by or the batch is scanned.
    pub fn search_into(
        &self,
        queries: Matrix,
        options: &SearchOptions,
        ids: &mut [i64],
        distances: &mut [f32],
    ) -> Result<()> {
        self.0.search(queries, options, ids, distances)?;
        if options.record {
            background::wake(&self.0);
        }
        Ok(())
    }

    /// Finds, by an exact scan, every vector at most `radius` from `query`. Of the options only the filters apply.
    pub fn search_radius(&self, query: &[f32], radius: f32, options: &SearchOptions) -> Result<Neighbours> {
        self.0.search_radius(Matrix::new(query, query.len())?, radius, options)
    }

    /// Adds `vectors`, and returns their ids. The next search sees all of them.
    pub fn add(&self, vectors: Matrix, options: &AddOptions) -> Result<Vec<i64>> {
        vectors.check(self.dim(), self.metric())?;
        check_names(vectors.rows(), options.ids, options.labels)?;
        let ids = self.0.add(vectors, options)?;
        background::wake(&self.0);
        Ok(ids)
    }

    /// Removes vectors, and returns how many of `ids` existed.
    pub fn remove(&self, ids: &[i64]) -> Result<usize> {
        let removed = self.0.remove(ids);
        background::wake(&self.0);
        Ok(removed)
    }

    /// The vectors of `ids`, one after another: as they were given or, in [`Preset::Compact`], as they were rounded.
    pub fn get(&self, ids: &[i64]) -> Result<Vec<f32>> {
        let contents = self.0.read();
        let nodes = ids.iter().map(|&id| contents.ids.node(id).ok_or(Error::UnknownId { id }));
        let (nodes, mut vectors) = (nodes.collect::<Result<Vec<_>>>()?, vec![0.0; ids.len() * self.dim()]);
        for (node, vector) in nodes.into_iter().zip(vectors.chunks_mut(self.dim())) {
            contents.full.points.original(node, vector);
        }
        Ok(vectors)
    }

    /// The labels of `ids`. A vector without one has none, and nor has -1, so that results can be passed as they are.
    pub fn labels(&self, ids: &[i64]) -> Result<Vec<Option<String>>> {
        let known = &self.0.read().ids;
        let label = |&id: &i64| match known.label(id) {
            None if id != NO_ID && known.node(id).is_none() => Err(Error::UnknownId { id }),
            label => Ok(label.map(str::to_owned)),
        };
        ids.iter().map(label).collect()
    }

    /// Whether any vector has a label.
    pub fn has_labels(&self) -> bool {
        self.0.read().ids.has_labels()
    }

    /// Every id, in ascending order.
    pub fn ids(&self) -> Vec<i64> {
        self.0.read().ids.sorted()
    }

    /// Whether a vector has this id.
    pub fn contains(&self, id: i64) -> bool {
        self.0.read().ids.node(id).is_some()
    }

    /// The number of vectors.
    pub fn len(&self) -> usize {
        self.0.read().ids.len()
    }

    /// Whether there are no vectors.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The values in one vector.
    pub fn dim(&self) -> usize {
        self.0.settings.dim
    }

    /// How nearness is measured.
    pub fn metric(&self) -> Metric {
        self.0.settings.metric
    }

    /// What the index is made for.
    pub fn preset(&self) -> Preset {
        self.0.settings.preset
    }

    /// About the highest recall that `k` results can have. It is below 1 only where [`Preset::Compact`] has rounded.
    pub fn recall_limit(&self, k: usize) -> f64 {
        self.0.read().limits.of(k)
    }

    /// What to tell a user who asks for `recall`, if the last audit found that the index does not reach that much.
    pub fn shortfall(&self, recall: f64) -> Option<String> {
        self.0.watch.shortfall(recall)
    }

    /// Ends the epoch now: learns from the queries recorded since the last, and does any work that writes put off.
    pub fn maintain(&self) -> Result<()> {
        threads::run(0, || {
            self.0.catch_up(Monitor::default())?;
            self.0.upgrade_calibration(Monitor::default())?;
            self.0.end_epoch(Monitor::default())
        })
    }

    /// Drops all that was recorded and learned. The vectors stay.
    pub fn forget(&self) {
        self.0.forget();
    }

    /// Whether a background thread maintains the index. It is on by default, also after a load.
    pub fn auto_maintain(&self) -> bool {
        self.0.background.is_enabled()
    }

    /// Turns the background thread on, or ends it and waits until it has ended.
    pub fn set_auto_maintain(&self, on: bool) {
        self.0.background.set_enabled(on);
    }

    /// The settings, the traffic and what was learned.
    pub fn stats(&self) -> Stats {
        Stats::of(&self.0)
    }

    /// Writes the vectors, the settings and all that was learned to one file. An old file is replaced or left whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        file::save(&self.0, path.as_ref())
    }

    /// Checks and maps a file that [`save`](Self::save) wrote. While it is mapped, replace it only by renaming.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        file::load(path.as_ref()).map(Arc::new).map(Self)
    }

    /// What [`save`](Self::save) would write.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        file::to_bytes(&self.0)
    }

    /// Checks and copies what [`to_bytes`](Self::to_bytes) returned.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        file::from_bytes(bytes).map(Arc::new).map(Self)
    }
}

impl Drop for Index {
    fn drop(&mut self) {
        self.set_auto_maintain(false);
    }
}

impl std::fmt::Debug for Index {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Index").field("len", &self.len()).field("settings", &self.0.settings).finish()
    }
}
