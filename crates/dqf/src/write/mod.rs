//! Writes. Each is prepared while searches go on, and then shown to them at once.

mod insert;
mod rebuild;
mod wear;

use dqf_base::Monitor;
use dqf_graph::SpanningTree;
use rustc_hash::FxHashMap;

use crate::construct::check_len;
use crate::shared::Shared;
use crate::threads::{self, lock};
use crate::{AddOptions, Matrix, Result};
use wear::{Chore, Wear};

/// Threads cost more to start than they save on fewer vectors than this.
const FEWEST_FOR_THREADS: usize = 32;

/// What only writes need. Each part is made on first use, and lasts until the nodes are renumbered.
#[derive(Default)]
pub(crate) struct Writer {
    tree: Option<SpanningTree>,
    /// The node that has each fingerprint.
    fingerprints: Option<FxHashMap<u64, u32>>,
}

/// Vectors to be added, with their names.
#[derive(Clone, Copy)]
struct Batch<'a> {
    vectors: Matrix<'a>,
    ids: &'a [i64],
    labels: Option<&'a [String]>,
}

impl Batch<'_> {
    fn label(&self, row: usize) -> Option<&str> {
        self.labels.map(|labels| labels[row].as_str())
    }
}

impl Shared {
    pub fn add(&self, vectors: Matrix, options: &AddOptions) -> Result<Vec<i64>> {
        let (rows, monitor) = (vectors.rows(), options.monitor);
        let threads = if rows < FEWEST_FOR_THREADS { 1 } else { options.threads };
        threads::run(threads, || {
            let writer = &mut *lock(&self.writer);
            let contents = self.read();
            check_len(contents.ids.nodes() + rows)?;
            let ids = options.ids.map_or_else(|| contents.ids.unused(rows), <[i64]>::to_vec);
            let batch = Batch { vectors, ids: &ids, labels: options.labels };
            let replaced = ids.iter().filter(|&&id| contents.ids.node(id).is_some()).count();
            let fits = vectors.iter().all(|row| contents.full.points.holds(row));
            let chore = Wear::of(&contents).after(rows, replaced).chore_now(rows, self.background.is_enabled());
            drop(contents);
            if !fits || chore == Some(Chore::Rebuild) {
                threads::run(options.threads, || self.rebuild_with(writer, Some(batch), monitor))?;
            } else if rows > 0 {
                let nodes = self.insert(writer, vectors, monitor)?;
                let mut contents = self.change(writer);
                (0..rows).for_each(|row| contents.assign(ids[row], nodes[row], batch.label(row)));
                drop(contents);
                self.after_write(writer, rows, options.threads, monitor);
            }
            Ok(ids)
        })
    }

    pub fn remove(&self, ids: &[i64]) -> usize {
        let writer = &mut *lock(&self.writer);
        // This also makes the table of ids, which must not hold searches up.
        if !ids.iter().any(|&id| self.read().ids.node(id).is_some()) {
            return 0;
        }
        let mut contents = self.change(writer);
        let removed = ids.iter().filter(|&&id| contents.remove(id)).count();
        drop(contents);
        self.after_write(writer, removed, 0, Monitor::default());
        removed
    }

    /// Does what cannot be left to the background. The write stands whatever comes of it.
    fn after_write(&self, writer: &mut Writer, written: usize, threads: usize, monitor: Monitor) {
        let Some(chore) = Wear::of(&self.read()).chore_now(written, self.background.is_enabled()) else { return };
        let work = || match chore {
            Chore::Rebuild => self.rebuild_with(writer, None, monitor),
            Chore::Recalibrate => self.recalibrate(writer, monitor),
        };
        match threads::run(threads, work) {
            Ok(()) | Err(crate::Error::Interrupted) => {}
            Err(error) => self.note_failure(error.to_string()),
        }
    }

    fn recalibrate(&self, writer: &mut Writer, monitor: Monitor) -> Result<()> {
        let calibration = self.read().full.recalibrated(self.settings.seed, monitor)?;
        let mut contents = self.change(writer);
        (contents.full.calibration, contents.age.calibrated) = (calibration, contents.ids.nodes());
        drop(contents);
        tracing::info!("recalibrated");
        Ok(())
    }

    /// Gives an index from a file of format version 1 the calibration that lets each search choose its own depth.
    pub fn upgrade_calibration(&self, monitor: Monitor) -> Result<()> {
        if !self.has_outdated_calibration() {
            return Ok(());
        }
        let _upkeep = lock(&self.upkeep);
        self.recalibrate(&mut lock(&self.writer), monitor)
    }

    pub fn has_outdated_calibration(&self) -> bool {
        Wear::of(&self.read()).is_outdated()
    }

    /// Whether writes have put work off.
    pub fn is_behind(&self) -> bool {
        Wear::of(&self.read()).chore().is_some()
    }

    /// Does the work that writes have put off.
    pub fn catch_up(&self, monitor: Monitor) -> Result<()> {
        let _upkeep = lock(&self.upkeep);
        // Nodes that a write is still linking in count as removed.
        let chore = {
            let _unchanging = lock(&self.writer);
            Wear::of(&self.read()).chore()
        };
        match chore {
            Some(Chore::Rebuild) => self.rebuild_beside_writes(monitor),
            Some(Chore::Recalibrate) => self.recalibrate(&mut lock(&self.writer), monitor),
            None => Ok(()),
        }
    }
}
