//! Holding a filter's route against a scan, on recorded queries.

use dqf_base::{Interrupted, Monitor};
use dqf_distance::exact_nearest;

use super::route::{SubsetRoute, SubsetScratch};
use super::subset::scorable;
use crate::Scratch;
use crate::calibration::probes::Probe;

impl SubsetRoute<'_> {
    /// The recall that each of `queries`, as users gave them, gets on this route. Only a scan is taken for the truth.
    pub fn audit(&self, queries: &[f32], monitor: Monitor) -> Result<Vec<f32>, Interrupted> {
        let points = &self.full.points;
        let queries = scorable(points, queries);
        let members: Vec<u32> = self.subset.nodes().collect();
        let stage = monitor.stage("auditing a filter", queries.len() / points.width());
        let truths = exact_nearest(points, &members, &queries, self.k(), &stage)?;
        let mut scratch = Scratch::default();
        let mut space = SubsetScratch::default();
        let recall = |(query, truth): (&[f32], _)| {
            self.search(query, &mut scratch, &mut space);
            Probe { truth, ..Probe::recorded(query) }.recall(self.k(), &scratch.results)
        };
        Ok(queries.chunks(points.width()).zip(truths).map(recall).collect())
    }
}
