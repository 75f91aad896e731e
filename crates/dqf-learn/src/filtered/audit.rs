//! Auditing a filter's route on recorded queries.

use dqf_base::{Interrupted, Monitor};

use super::route::{SubsetScratch, Way};
use super::subset::{Subset, scorable};
use crate::audit::audit;
use crate::truth::{Probe, affordable, label_among};
use crate::{Alert, Findings, FullIndex, HotTier, Request, Scratch, Served};

/// The most queries of one audit, and the multiplications that their scans may take.
const MOST_PROBES: usize = 800;
const MOST_MULTIPLICATIONS: f64 = 2e10;

impl Subset {
    /// How many of `offered` queries an audit can take.
    pub fn audit_size(&self, full: &FullIndex, offered: usize) -> usize {
        affordable(&full.points, self.len(), offered.min(MOST_PROBES), MOST_MULTIPLICATIONS)
    }

    /// Audits `request` on `queries` as users gave them, which nothing has learned from, if there are any.
    pub fn audit(
        &self,
        full: &FullIndex,
        tier: &HotTier,
        request: Request,
        queries: &[f32],
        monitor: Monitor,
    ) -> Result<Option<Findings>, Interrupted> {
        let mut probes: Vec<Probe> =
            scorable(&full.points, queries).chunks(full.points.width()).map(Probe::new).collect();
        if probes.is_empty() || self.is_empty() {
            return Ok(None);
        }
        label_among(&full.points, &self.nodes().collect::<Vec<_>>(), &mut probes, request.k, monitor)?;
        let probes: Vec<(&Probe, f32)> = probes.iter().map(|probe| (probe, 1.0)).collect();
        let server = |caution| {
            let route = self.route(full, tier, request.with_caution(caution), Alert::None);
            move |probe: &Probe, scratch: &mut Scratch| {
                let way = route.try_search(&probe.query, scratch, &mut SubsetScratch::default());
                way.map(|way| Way::served(way).unwrap_or(Served::ByWalk))
            }
        };
        Ok(Some(audit(full, &probes, &request, server).0))
    }
}
