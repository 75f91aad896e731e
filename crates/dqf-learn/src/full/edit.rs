//! Changing a full index after it is built.

use dqf_base::{BitSet, Interrupted, Monitor};
use dqf_graph::{BuildSettings, Editor, Patch};

use super::FullIndex;

impl FullIndex {
    /// Plans changes to the graph, which was built with `settings` and is not empty.
    pub fn editor<'a>(&'a self, settings: &'a BuildSettings<'a>) -> Editor<'a> {
        Editor::new(&self.points, &self.graph, self.packing.as_ref(), &self.removed, settings)
    }

    /// Links in the points that the graph lacks, as an [editor](Self::editor) has planned.
    pub fn link(&mut self, patch: &Patch) {
        let first = self.graph.len() as u32;
        patch.apply(&mut self.graph);
        self.calibration.follow_additions(&self.points, first..self.graph.len() as u32);
    }

    /// Takes over the calibration of `measured`, an earlier state of this index that was [recalibrated](Self::recalibrated).
    pub fn adopt_calibration(&mut self, measured: Self) {
        self.packing = measured.packing;
        self.calibration = measured.calibration;
        self.calibration.follow_additions(&self.points, measured.graph.len() as u32..self.graph.len() as u32);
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
        Ok(Self { points, graph, packing, removed, calibration })
    }

    /// Takes a step of [`dqf_base::Rows::settle`], and tells whether it could.
    pub fn settle(&mut self) -> bool {
        self.graph.settle() | self.points.settle()
    }

    /// Whether [`Self::settle`] has nothing to do.
    pub fn is_settled(&self) -> bool {
        self.graph.is_settled() && self.points.is_settled()
    }
}
