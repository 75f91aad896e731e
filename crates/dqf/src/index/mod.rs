//! The public face of an index.

mod build;
mod files;
mod records;
mod writes;

use std::sync::Arc;

use dqf_learn::record::Demand;

pub use files::{FileOptions, backup, restore};

use crate::engine::Engine;
use crate::error::require;
use crate::frame::Frame;
use crate::maintain::pool::pool;
use crate::options::check_goal;
use crate::snapshot::Snapshot;
use crate::{
    Error, LearnOptions, Matrix, Metric, Neighbours, Preset, Result, SearchOptions, Stats, Vectors, room, search,
    threads,
};

/// Vectors that are given back together, so that their reads overlap.
const FETCHED_AT_ONCE: usize = 32;

/// A nearest-neighbour index that learns from its own traffic.
///
/// Any number of threads may call it at once. Writes take turns; searches wait for nothing, and see each write whole.
pub struct Index(Arc<Engine>);

impl Index {
    /// Warms the index up from a log of past queries. This is optional: it also learns from the searches it serves.
    ///
    /// A log of a few hundred queries or more replaces what was learned before, so give all of it in one call.
    pub fn learn<'a>(&self, history: impl Into<Vectors<'a>>, options: &LearnOptions) -> Result<()> {
        self.frame().admit(history.into(), self.dim(), |history| self.learn_from(history, options))
    }

    fn frame(&self) -> Arc<Frame> {
        Arc::clone(&self.0.store.read().catalog.frame)
    }

    fn learn_from(&self, history: Matrix, options: &LearnOptions) -> Result<()> {
        check_goal(options.k, options.recall)?;
        history.check(self.dim(), self.metric())?;
        self.0.check_not_observing()?;
        let _learning = self.0.store.learning.lock();
        self.0.observed(options.monitor, |monitor| {
            threads::run(options.threads, || self.learn_on_pool(history, &LearnOptions { monitor, ..*options }))
        })?;
        self.0.store.settle();
        Ok(())
    }

    fn learn_on_pool(&self, history: Matrix, options: &LearnOptions) -> Result<()> {
        self.0.recalibrate_if_due(options.monitor)?;
        let filters = SearchOptions { matching: options.matching, filter: options.filter, ..SearchOptions::new() };
        if filters.has_condition() {
            let snapshot = self.0.store.snapshot();
            let filter = self.pin_filter(&filters, &snapshot)?;
            let demand = Demand { k: options.k, recall: options.recall };
            if history.rows() == 0
                || !self.0.store.filters.learn(&filter, history, demand, &snapshot, options.monitor)?
            {
                return Ok(());
            }
        }
        self.0.learner.learn(&self.0.store, history, options)
    }

    /// Finds the nearest vectors to each query.
    pub fn search<'a>(&self, queries: impl Into<Vectors<'a>>, options: &SearchOptions) -> Result<Neighbours> {
        let queries = queries.into();
        check_goal(options.k, options.recall)?;
        let mut found = Neighbours::unused(queries.rows(), options.k)?;
        let snapshot = self.0.store.read();
        if !(snapshot.catalog.has_string_ids || options.with_labels || options.with_attributes) {
            drop(snapshot);
            self.search_into(queries, options, &mut found.ids, &mut found.distances)?;
            return Ok(found);
        }
        self.serve_from(&snapshot, queries, options, &mut found.ids, &mut found.distances)?;
        found.described(&snapshot, options)
    }

    /// As [`search`](Self::search), into slices that have `k` slots for each query. It gives integer ids only.
    ///
    /// After a thread's first few calls, this allocates nothing for one query, or for a batch on one thread, unless it
    /// has a list of ids to allow or a long one to exclude, the batch or a large index is scanned, or a filter is new or has writes to catch up with.
    pub fn search_into<'a>(
        &self,
        queries: impl Into<Vectors<'a>>,
        options: &SearchOptions,
        ids: &mut [i64],
        distances: &mut [f32],
    ) -> Result<()> {
        let snapshot = self.0.store.read();
        // The first vectors may bring an origin. Later it never changes, so each run of queries can take the latest snapshot.
        let may_move_on = snapshot.catalog.frame.is_plain() && !snapshot.ids.is_new();
        if options.has_filter() || options.exclude_each.is_some() || options.group_by.is_some() || !may_move_on {
            return self.serve_from(&snapshot, queries.into(), options, ids, distances);
        }
        drop(snapshot);
        Frame::default().admit(queries.into(), self.dim(), |queries| self.serve(None, queries, options, ids, distances))
    }

    fn serve_from(
        &self,
        snapshot: &Snapshot,
        queries: Vectors,
        options: &SearchOptions,
        ids: &mut [i64],
        distances: &mut [f32],
    ) -> Result<()> {
        snapshot
            .catalog
            .frame
            .admit(queries, self.dim(), |queries| self.serve(Some(snapshot), queries, options, ids, distances))
    }

    #[inline]
    fn serve(
        &self,
        pinned: Option<&Snapshot>,
        queries: Matrix,
        options: &SearchOptions,
        ids: &mut [i64],
        distances: &mut [f32],
    ) -> Result<()> {
        room::guard(|| search::search(&self.0.store, pinned, &self.0.learner, queries, options, ids, distances))?;
        if options.record || (pinned.is_some() && self.0.store.filters.awaits_maintenance()) {
            self.0.after_search();
        }
        Ok(())
    }

    /// Finds every vector at most `radius` from `query`, nearest first.
    ///
    /// It is an exact scan, unless `options` name a recall below 1. It is not recorded, and `k` and `effort` do not apply.
    pub fn search_radius(&self, query: &[f32], radius: impl Into<f64>, options: &SearchOptions) -> Result<Neighbours> {
        Ok(self.search_radius_batch(Matrix::new(query, query.len())?, radius, options)?.remove(0))
    }

    /// As [`search_radius`](Self::search_radius), for each of `queries`. They share their scans, and all threads.
    pub fn search_radius_batch<'a>(
        &self,
        queries: impl Into<Vectors<'a>>,
        radius: impl Into<f64>,
        options: &SearchOptions,
    ) -> Result<Vec<Neighbours>> {
        let snapshot = self.0.store.snapshot();
        let index = (&self.0.store, &*snapshot, &self.0.learner);
        let search = |queries: Matrix| room::guard(|| search::search_radius(index, queries, radius.into(), options));
        snapshot.catalog.frame.admit(queries.into(), self.dim(), search)
    }

    /// The vectors of `ids`, one after another: as they were given or, in [`Preset::Compact`], as they were rounded.
    pub fn get(&self, ids: &[i64]) -> Result<Vec<f32>> {
        let mut vectors = self.stored(ids)?;
        if let Some(origin) = &self.frame().origin {
            let offsets = origin.iter().cycle();
            vectors.iter_mut().zip(offsets).for_each(|(value, offset)| *value = (f64::from(*value) + offset) as f32);
        }
        Ok(vectors)
    }

    /// As [`get`](Self::get), with the precision that an [origin](Self::origin) has kept.
    pub fn get_doubles(&self, ids: &[i64]) -> Result<Vec<f64>> {
        let stored = self.stored(ids)?;
        room::ensure(stored.len() * size_of::<f64>())?;
        let origin = self.origin().unwrap_or(vec![0.0]);
        Ok(stored.into_iter().zip(origin.iter().cycle()).map(|(value, offset)| f64::from(value) + offset).collect())
    }

    /// What is subtracted from every vector and query, if the first vectors were [doubles](Vectors::doubles) far from zero.
    pub fn origin(&self) -> Option<Vec<f64>> {
        self.frame().origin.clone()
    }

    /// The names of the columns, if the first vectors [had any](Vectors::columns).
    pub fn columns(&self) -> Option<Vec<String>> {
        self.frame().columns.clone()
    }

    /// The vectors of `ids` without the origin.
    fn stored(&self, ids: &[i64]) -> Result<Vec<f32>> {
        room::ensure(ids.len().saturating_mul(size_of::<f32>() * (self.dim() + 2)))?;
        let snapshot = self.0.store.read();
        let nodes = ids.iter().map(|&id| snapshot.ids.node(id).ok_or(Error::UnknownId { id }));
        let (nodes, mut vectors) = (nodes.collect::<Result<Vec<_>>>()?, vec![0.0; ids.len() * self.dim()]);
        let (points, mut rows) = (&snapshot.full.points, vectors.chunks_mut(self.dim()));
        room::guard(|| {
            for nodes in nodes.chunks(FETCHED_AT_ONCE) {
                nodes.iter().for_each(|&node| points.prefetch(node));
                nodes.iter().zip(&mut rows).for_each(|(&node, vector)| points.original(node, vector));
            }
            Ok(())
        })?;
        Ok(vectors)
    }

    /// The labels of `ids`. A vector without one has none, and nor has -1, so that results can be passed as they are.
    pub fn labels(&self, ids: &[i64]) -> Result<Vec<Option<String>>> {
        let snapshot = self.0.store.read();
        snapshot.check_known(ids)?;
        snapshot.labels(ids)
    }

    /// Whether any vector has a label.
    pub fn has_labels(&self) -> bool {
        self.0.store.read().ids.has_labels()
    }

    /// Every id, in ascending order.
    pub fn ids(&self) -> Vec<i64> {
        self.0.store.read().ids.sorted()
    }

    /// Whether a vector has this id.
    pub fn contains(&self, id: i64) -> bool {
        self.0.store.read().ids.node(id).is_some()
    }

    /// The number of vectors.
    pub fn len(&self) -> usize {
        self.0.store.read().ids.len()
    }

    /// Whether there are no vectors.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The values in one vector.
    pub fn dim(&self) -> usize {
        self.0.store.settings.dim
    }

    /// How nearness is measured.
    pub fn metric(&self) -> Metric {
        self.0.store.settings.metric
    }

    /// What the index is made for.
    pub fn preset(&self) -> Preset {
        self.0.store.settings.preset
    }

    /// About the highest recall that `k` results can have. It is below 1 only where [`Preset::Compact`] has rounded.
    pub fn recall_limit(&self, k: usize) -> f64 {
        self.0.store.read().limits.of(k)
    }

    /// What to tell a user who asks for `recall`, if the last audit found that the index does not reach that much.
    pub fn shortfall(&self, recall: f64) -> Option<String> {
        self.0.learner.watch.shortfall(recall)
    }

    /// Ends the epoch now: learns from the queries recorded since the last, and does any work that writes put off.
    ///
    /// Afterwards the files of an [open](Self::open) index hold nothing of the rows that were removed or replaced.
    pub fn maintain(&self) -> Result<()> {
        self.0.maintain()
    }

    /// Drops all that was recorded and learned, and in an [open](Self::open) index its traffic file. The vectors stay.
    ///
    /// A graph with [repair edges](crate::Stats::repair_edges) is built anew, while searches and writes go on.
    pub fn forget(&self) -> Result<()> {
        self.0.forget()
    }

    /// Whether the index is maintained in the background, by threads that all indexes share. It is on by default, also after a load.
    pub fn auto_maintain(&self) -> bool {
        self.0.has_background()
    }

    /// Turns background maintenance on, or turns it off and waits until it has stopped.
    pub fn set_auto_maintain(&self, on: bool) {
        self.0.set_background(on);
    }

    /// The settings, the traffic and what was learned.
    pub fn stats(&self) -> Stats {
        Stats::of(&self.0.store, &self.0.learner)
    }

    /// Stops the maintenance of all indexes where the process can be forked. No call may be under way on any of them.
    #[doc(hidden)]
    pub fn before_fork() {
        pool().pause();
    }

    /// Lets that maintenance go on in the parent. In the child, give it every index that there is.
    #[doc(hidden)]
    pub fn after_fork<'a>(in_child: impl Iterator<Item = &'a Self>) {
        in_child.for_each(|index| index.0.after_fork());
        pool().resume();
    }
}

fn check_one_kind(ids: Option<&[i64]>, string_ids: Option<&[String]>) -> Result<()> {
    require!(ids.is_none() || string_ids.is_none(), "the ids are given both as integers and as strings");
    Ok(())
}

// No panic leaves an index half changed: a snapshot is published whole or not at all.
impl std::panic::UnwindSafe for Index {}
impl std::panic::RefUnwindSafe for Index {}

impl Drop for Index {
    fn drop(&mut self) {
        self.set_auto_maintain(false);
        self.0.send_last_searches();
    }
}

impl std::fmt::Debug for Index {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Index").field("len", &self.len()).field("settings", &self.0.store.settings).finish()
    }
}
