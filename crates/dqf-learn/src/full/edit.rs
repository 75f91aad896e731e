//! Changing a full index after it is built.

use dqf_base::{BitSet, Interrupted, Monitor};
use dqf_distance::{Candidate, Points};
use dqf_graph::lists::Lists;
use dqf_graph::{BuildSettings, Editor};

use super::FullIndex;

impl FullIndex {
    /// Plans changes to the graph, which was built with `settings` and is not empty.
    pub fn editor<'a>(&'a self, settings: &'a BuildSettings<'a>) -> Editor<'a> {
        Editor::new(&self.points, &self.graph, self.packing.as_ref(), &self.removed, settings)
    }

    /// For each of `rows` of `new`, the live nodes that it could be linked to, nearest first. None if it has no graph.
    pub fn candidates(&self, new: &Points, rows: &[u32], settings: &BuildSettings) -> Option<Vec<Vec<Candidate>>> {
        match &self.lists {
            Some(lists) => Some(lists.candidates((&self.points, &self.removed), new, rows, settings)),
            None => (!self.graph.is_empty()).then(|| self.editor(settings).candidates(new, rows)),
        }
    }

    /// Links in the last of the points, one for each of `candidates`.
    pub fn link(&mut self, candidates: &[Vec<Candidate>], settings: &BuildSettings) -> Result<(), Interrupted> {
        match &mut self.lists {
            Some(lists) => lists.link((&self.points, &self.removed), candidates, settings)?,
            None if self.graph.is_empty() => return Ok(()),
            None => self.editor(settings).plan_insertion(candidates)?.apply(&mut self.graph),
        }
        let end = self.points.len() as u32;
        self.note_outliers(end - candidates.len() as u32..end);
        Ok(())
    }

    /// Takes over the calibration of `measured`, an earlier state of this index that was [recalibrated](Self::recalibrated).
    pub fn adopt_calibration(&mut self, measured: Self) {
        self.packing = measured.packing;
        self.calibration = measured.calibration;
        self.note_outliers(measured.points.len() as u32..self.points.len() as u32);
    }

    /// A copy without the removed nodes, in which the others keep their order. The graph is repaired and not rebuilt.
    ///
    /// At least [`SCANNED_BELOW`](super::SCANNED_BELOW) nodes must be live, and the points must not be
    /// [widened](dqf_distance::Points::is_widened).
    pub fn compacted(&self, settings: &BuildSettings, monitor: Monitor) -> Result<Self, Interrupted> {
        let live = self.live_nodes();
        let mut graph = self.editor(settings).compacted(&live, monitor)?;
        let points = self.points.select(&live);
        if settings.fill {
            dqf_graph::balance(&points, &mut graph, self.packing.as_ref(), settings, monitor)?;
        }
        let removed = BitSet::default();
        let packing = self.packing.as_ref().map(|packing| packing.with_new_starts(&points, &graph, &removed));
        let node = |old| live.binary_search(&old).ok().map(|new| new as u32);
        let calibration = self.calibration.renumbered(node, |known| live.partition_point(|&node| node < known) as u32);
        Ok(Self { points, graph, packing, lists: None, removed, calibration })
    }

    /// A clone in which the removed nodes keep their numbers and nothing else: no vector, no code, and no edge.
    /// Vectors that are in a file stay there.
    pub fn erased(&self, settings: &BuildSettings) -> Result<Self, Interrupted> {
        let mut full = self.clone();
        let Self { points, graph, packing, lists, removed, .. } = &mut full;
        match lists {
            Some(lists) => lists.erase(points, removed, settings)?,
            None => dqf_graph::erase(points, graph, packing, removed, settings)?,
        }
        Ok(full)
    }

    /// Takes a step of [`dqf_base::Rows::settle`], and tells whether it could.
    pub fn settle(&mut self) -> bool {
        self.graph.settle() | self.points.settle() | self.lists.as_mut().is_some_and(Lists::settle)
    }

    /// Whether [`Self::settle`] has nothing to do.
    pub fn is_settled(&self) -> bool {
        self.graph.is_settled() && self.points.is_settled() && self.lists.as_ref().is_none_or(Lists::is_settled)
    }
}
