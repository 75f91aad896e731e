//! What is particular to a full index whose vectors are in a file.

use dqf_base::{BitSet, Interrupted, Monitor};
use dqf_distance::Points;
use dqf_graph::lists::{LEADS, Lists};
use dqf_graph::{BuildSettings, Graph};

use super::budget::MOST_READS;
use super::{Budget, FullIndex, Request, SCANNED_BELOW, Scratch, let_in};
use crate::Calibration;
use crate::calibration::{Exam, bytes_to_calibrate};
use crate::cost::Prices;
use crate::truth::{Probe, SHALLOW_K};

/// How far a search opens lists ahead of its reads is chosen by what this recall costs, within so many hops.
const RECALL_OF_TRIAL: f64 = 0.97;
const HOPS_OF_TRIAL: usize = 512;
const LENIENCE: f64 = 0.1;

impl FullIndex {
    /// Calibrates for `points` in a file, which `lists` were made of. That takes about `room` bytes at most.
    pub fn on_lists(
        points: Points,
        lists: Lists,
        settings: &BuildSettings,
        room: usize,
        monitor: Monitor,
    ) -> Result<Self, Interrupted> {
        let mut full = Self {
            points,
            graph: Graph::new(0, settings.degree),
            packing: None,
            lists: Some(lists),
            removed: BitSet::default(),
            calibration: Calibration::default(),
        };
        if full.points.len() < SCANNED_BELOW {
            return Ok(full);
        }
        // The probes walk far, so in a small file they come to each vector many times.
        let (for_probes, of_vectors) =
            (bytes_to_calibrate(full.points.dim()), full.points.len() * full.points.row_bytes());
        let for_probes = room.saturating_sub(of_vectors).max(room / 2).clamp(*for_probes.start(), *for_probes.end());
        if let Some(rows) = full.points.filed_rows() {
            let for_cache = room.saturating_sub(for_probes);
            rows.limit_cache(for_cache);
            rows.fill_cache((0..rows.count()).take(for_cache / rows.format().bytes()).collect());
        }
        let exam = Exam::new(&full, settings.seed, for_probes, monitor)?;
        let probes = exam.usual_probes();
        let mut cheapest = (usize::MAX, f64::INFINITY);
        for lead in LEADS {
            let mut tried = full.clone();
            tried.lists.iter_mut().for_each(|lists| lists.lead = lead);
            let cost = tried.cost_of_trial(&probes);
            // Among leads that do about as well, the longer serves hard queries better.
            if cost.0 < cheapest.0 || (cost.0 == cheapest.0 && cost.1 < (1.0 + LENIENCE) * cheapest.1) {
                cheapest = if cost < cheapest { cost } else { cheapest };
                full = tried;
            }
        }
        full.calibration = Calibration::measure(&full, &exam, None, monitor)?;
        full.points.filed_rows().inspect(|rows| rows.limit_cache(0));
        Ok(full)
    }

    /// About the memory that a thread keeps from its deepest walk among the lists, for up to a hundred results.
    #[inline]
    pub fn bytes_of_walk(&self) -> usize {
        self.lists.as_ref().map_or(0, |lists| lists.bytes_of_walk(MOST_READS))
    }

    /// How many more answers walks for `probes` miss than the trial allows, and the price of a walk that misses no more.
    fn cost_of_trial(&self, probes: &[Probe]) -> (usize, f64) {
        let most_hops = Budget::new(self, SHALLOW_K, 1.0).most_hops.min(HOPS_OF_TRIAL);
        let mut hops = self.hops_to_answers(probes, most_hops).concat();
        hops.sort_unstable();
        let needed = (RECALL_OF_TRIAL * (SHALLOW_K * probes.len()) as f64) as usize;
        let prices = Prices::of(self);
        (
            needed.saturating_sub(hops.len()),
            prices.walk + prices.hop * hops.get(needed).copied().unwrap_or(most_hops) as f64,
        )
    }

    /// Reads the `effort` most promising vectors, and more while too few of them are eligible. Returns false once a scan
    /// would be cheaper than going on.
    pub(super) fn read_with_effort(
        &self,
        (request, effort): (&Request, usize),
        query: &[f32],
        eligible: impl Fn(u32) -> bool,
        scratch: &mut Scratch,
    ) -> bool {
        let Scratch { results, hops: space, work, .. } = scratch;
        let passing = (request.share / self.live_share()).clamp(1e-9, 1.0);
        let wanted = (effort.max(request.k) as f64 / passing).min(self.points.len() as f64) as usize;
        let scan = Budget::new(self, request.k, request.share * request.scan_cost).scan as usize;
        if passing <= 0.5 && wanted > scan {
            return false;
        }
        let mut search = self.best_first(query, wanted.max(scan.min(2 * wanted)), space);
        search.expect(|| wanted);
        results.clear();
        work.walks += 1;
        for (hop, hops) in search.zip(1..) {
            work.hops += 1;
            if eligible(hop.found.node()) {
                let_in(results, request.k, hop.found);
            }
            if hops >= wanted && results.len() == request.k {
                break;
            }
        }
        results.len() == request.k
    }
}
