//! Building and calibrating a full index.

use dqf_base::{BitSet, Interrupted, Monitor};
use dqf_distance::Points;
use dqf_graph::{BuildSettings, Graph, Packing};

use super::signs::may_gain_from_signs;
use super::{FullIndex, SCANNED_BELOW};
use crate::Calibration;
use crate::calibration::Exam;
use crate::cost::Prices;

/// Packed codes may be too coarse for the data if a usual search takes more hops than this, or this share of a scan.
const SUSPECT_HOPS: f64 = 600.0;
const SUSPECT_SHARE_OF_SCAN: f64 = 0.25;
/// Graphs are compared by what these requests cost.
const USUAL_K: usize = 10;
const USUAL_RECALLS: [f64; 2] = [0.95, 0.99];

type GraphBuilder = fn(&Points, &BuildSettings, Monitor) -> Result<Graph, Interrupted>;

impl FullIndex {
    /// Builds and calibrates. With `settings.fill` the rows are packed, and without it wide vectors get sign codes;
    /// in both cases unless that turns out slower on these points.
    pub fn build(points: Points, settings: &BuildSettings, monitor: Monitor) -> Result<Self, Interrupted> {
        let tries_signs = may_gain_from_signs(&points);
        Self::build_with(dqf_graph::build_refined, tries_signs, points, settings, monitor)
    }

    /// As [`Self::build`], with the graph just as `settings.kind` defines it. The paper's system runs on that.
    pub fn build_unrefined(points: Points, settings: &BuildSettings, monitor: Monitor) -> Result<Self, Interrupted> {
        Self::build_with(dqf_graph::build, false, points, settings, monitor)
    }

    fn build_with(
        build_graph: GraphBuilder,
        tries_signs: bool,
        mut points: Points,
        settings: &BuildSettings,
        monitor: Monitor,
    ) -> Result<Self, Interrupted> {
        points.remove_sign_codes();
        let graph = Graph::new(0, settings.degree);
        let mut full = Self {
            points,
            graph,
            packing: None,
            lists: None,
            removed: BitSet::default(),
            calibration: Calibration::default(),
        };
        if full.points.len() < SCANNED_BELOW {
            return Ok(full);
        }
        full.points.centre_positions();
        full.graph = build_graph(&full.points, settings, monitor)?;
        let exam = Exam::new(&full, settings.seed, usize::MAX, monitor)?;
        if !settings.fill {
            if tries_signs {
                full.try_sign_codes(&exam, settings.seed, monitor)?;
            }
            full.calibration = Calibration::measure(&full, &exam, None, monitor)?;
            return Ok(full);
        }

        let (packed_graph, packing) = Packing::pack(&full.points, &full.graph, settings.seed, monitor)?;
        let plain_graph = std::mem::replace(&mut full.graph, packed_graph);
        full.packing = Some(packing);
        full.calibration = Calibration::measure(&full, &exam, None, monitor)?;
        if !full.codes_are_suspect() {
            return Ok(full);
        }

        let packed_cost = full.usual_cost();
        let packed_graph = std::mem::replace(&mut full.graph, plain_graph);
        let packing = full.packing.take();
        let plain_calibration = Calibration::measure(&full, &exam, None, monitor)?;
        let packed_calibration = std::mem::replace(&mut full.calibration, plain_calibration);
        if packed_cost <= full.usual_cost() {
            (full.graph, full.packing, full.calibration) = (packed_graph, packing, packed_calibration);
        }
        Ok(full)
    }

    /// This index with new starts for its walks, and calibrated again, as is due once many vectors have come or gone.
    /// It takes about `room` bytes at most.
    pub fn recalibrated(&self, seed: u64, room: usize, monitor: Monitor) -> Result<Self, Interrupted> {
        let packing = self.packing.as_ref().map(|it| it.with_new_starts(&self.points, &self.graph, &self.removed));
        let mut full = Self { packing, calibration: Calibration::default(), ..self.clone() };
        full.calibration = Calibration::measure(&full, &Exam::new(&full, seed, room, monitor)?, None, monitor)?;
        Ok(full)
    }

    /// The hops of a search for `recall`, or of one as dear as a scan if that is less.
    fn usual_hops(&self, recall: f64) -> f64 {
        let hops_of_scan = self.points.len() as f64 / Prices::of(self).scanned_per_hop();
        let hops = self.calibration.hops(USUAL_K, self.calibration.level(USUAL_K, recall));
        f64::from(hops).min(hops_of_scan)
    }

    fn codes_are_suspect(&self) -> bool {
        let hops = self.usual_hops(USUAL_RECALLS[0]);
        let share_of_scan = hops * Prices::of(self).scanned_per_hop() / self.points.len() as f64;
        hops > SUSPECT_HOPS || share_of_scan > SUSPECT_SHARE_OF_SCAN
    }

    fn usual_cost(&self) -> f64 {
        USUAL_RECALLS.iter().map(|&recall| self.usual_hops(recall) * Prices::of(self).hop).product()
    }
}
