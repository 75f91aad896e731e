//! When writes have worn a graph enough to rebuild or recalibrate it.

use dqf_search::SCANNED_BELOW;

use crate::contents::{Age, Contents};

/// Removed nodes and growth since the build, as shares: at the first a rebuild is due, at the second it cannot wait.
const REMOVED: (f64, f64) = (0.14, 0.35);
const GROWTH: (f64, f64) = (1.0, 3.0);
/// Growth since the calibration that calls for another.
const RECALIBRATED_AFTER: f64 = 0.1;
/// Linking in more than this share of the nodes takes about as long as a rebuild.
const LARGEST_INSERTION: f64 = 0.3;
/// The caller of a write this large, or of any to an index this small, would not notice the chores beside it.
const LARGE_WRITE: f64 = 0.05;
const SMALL_INDEX: usize = 20_000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Chore {
    Recalibrate,
    Rebuild,
}

#[derive(Clone, Copy)]
pub(super) struct Wear {
    nodes: usize,
    removed: usize,
    age: Age,
    /// Whether the calibration is from a file of format version 1.
    is_outdated: bool,
    /// Nodes that are still to be linked in.
    coming: usize,
}

impl Wear {
    pub fn of(contents: &Contents) -> Self {
        let Contents { full, ids, age, .. } = contents;
        let is_outdated = !full.graph.is_empty() && !full.calibration.adapts();
        Self { nodes: ids.nodes(), removed: full.removed.len(), age: *age, is_outdated, coming: 0 }
    }

    pub fn after(self, added: usize, removed: usize) -> Self {
        Self { nodes: self.nodes + added, removed: self.removed + removed, coming: added, ..self }
    }

    fn exceeds(&self, removed: f64, growth: f64) -> bool {
        self.removed as f64 > removed * self.nodes as f64 || self.nodes as f64 > (1.0 + growth) * self.age.built as f64
    }

    /// Whether the calibration is due for a new one, however few writes there have been.
    pub fn is_outdated(&self) -> bool {
        self.is_outdated
    }

    /// What writes have made due.
    pub fn chore(&self) -> Option<Chore> {
        let stale = self.nodes as f64 > (1.0 + RECALIBRATED_AFTER) * self.age.calibrated as f64;
        if self.exceeds(REMOVED.0, GROWTH.0) {
            Some(Chore::Rebuild)
        } else {
            (stale && self.nodes >= SCANNED_BELOW).then_some(Chore::Recalibrate)
        }
    }

    /// What a write of `written` vectors is to do itself.
    pub fn chore_now(&self, written: usize, has_background: bool) -> Option<Chore> {
        let needs_graph = self.nodes - self.coming < SCANNED_BELOW && self.nodes >= SCANNED_BELOW;
        let large_insertion = self.coming as f64 > LARGEST_INSERTION * self.nodes as f64;
        if needs_graph || large_insertion || self.exceeds(REMOVED.1, GROWTH.1) {
            return Some(Chore::Rebuild);
        }
        let unnoticed = written as f64 >= LARGE_WRITE * self.nodes as f64 || self.nodes < SMALL_INDEX;
        self.chore().filter(|_| unnoticed || !has_background)
    }
}
