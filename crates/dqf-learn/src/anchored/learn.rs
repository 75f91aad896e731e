//! One round of learning: the parts take in the traffic, and then plans are made on queries that they have not seen.

use std::sync::Arc;

use dqf_base::Interrupted;
use dqf_hot::anchors::Draft;
use rayon::prelude::*;

use super::plan::Planner;
use super::region::Region;
use super::review::drifted;
use super::trial::Trials;
use super::validation::ValidationSet;
use super::{AnchoredTier, Memory, Settings, Strategy, Traffic, Trainer};
use crate::FullIndex;
use crate::audit::FEWEST_PROBES;
use crate::calibration::StopRule;

/// A region that holds less of the traffic than this hardly sets it apart: some of any queries may lie in it.
const LEAST_SHARE_IN_REGION: f32 = 0.4;

impl Trainer<'_> {
    pub(crate) fn learn_parts(
        &self,
        old: Option<&AnchoredTier>,
        traffic: &Traffic,
        slipped: impl FnOnce(),
    ) -> Result<AnchoredTier, Interrupted> {
        let mut tier = match old {
            Some(old) => old.clone(),
            None => self.empty_tier()?,
        };
        let Some(rule) = self.full.calibration.rule() else {
            return self.learn_without_rule(tier, old, traffic, slipped);
        };
        let has_changed = tier.memory.catch_up(self.full, self.k());
        if tier.details().shares.anchors > 0.0 {
            tier.memory.backoff.idle_anchors = Some(0);
        }
        let (taken_in, near_repeats) = self.take_in(&mut tier, traffic)?;

        let mut validation = self.validation_set(&tier, rule, traffic.held_out)?;
        if traffic.held_out.len() / self.full.points.dim() >= FEWEST_PROBES && !validation.probes().is_empty() {
            let cold = self.audit(&tier, &validation, Strategy::COLD);
            let served = old.map(|old| self.audit(old, &validation, self.strategy_in_use(old)));
            let has_slipped = served.is_some_and(|served| served.falls_short_of(self.recall));
            if has_slipped {
                slipped();
            }
            let has_drifted =
                has_slipped || old.zip(served).is_some_and(|(old, now)| drifted(old, &now, cold.usual_cost));
            if has_drifted {
                tier.memory.forget_before(taken_in);
            }
            if tier.anchors.is_empty() {
                validation.pool_with(&mut tier.memory);
            } else {
                // Anchors will learn from these queries, so a later round cannot validate on them.
                tier.memory.cases.clear();
            }
            self.renew_cells(&mut tier, has_changed || has_drifted)?;
            self.make_plans(&mut tier, rule, &validation)?;
            self.audit_plans(&mut tier, rule, &validation);
            tier.settings.findings.served_recall = served.map(|served| f64::from(served.all.mean()));
            self.drop_what_does_not_pay(&mut tier, near_repeats)?;
        }
        self.take_in_held_out(&mut tier, traffic.held_out_misses, &validation)?;
        tier.memory.retire_cases(self.k());
        Ok(tier)
    }

    /// Plans need a stop rule, which an index from a file of format version 1 lacks until it is calibrated again.
    fn learn_without_rule(
        &self,
        unchanged: AnchoredTier,
        old: Option<&AnchoredTier>,
        traffic: &Traffic,
        slipped: impl FnOnce(),
    ) -> Result<AnchoredTier, Interrupted> {
        if self.full.graph.is_empty() || self.full.live_share() == 0.0 {
            return Ok(unchanged);
        }
        let calibration = self.full.recalibrated(self.seed, self.monitor)?;
        if !calibration.adapts() {
            return Ok(unchanged);
        }
        let full = FullIndex { calibration, ..self.full.clone() };
        let mut tier = Trainer { full: &full, ..*self }.learn_parts(old, traffic, slipped)?;
        // Searches will still use the old calibration's pools, which these plans were not measured with.
        tier.settings.strategies_mut().for_each(|strategy| *strategy = strategy.conservative());
        Ok(tier)
    }

    pub(super) fn empty_tier(&self) -> Result<AnchoredTier, Interrupted> {
        let anchors = self.finish_anchors(Draft::new(&self.full.points, None), 0)?;
        Ok(AnchoredTier {
            anchors,
            repeats: None,
            cells: None,
            settings: Settings { anchored_nodes: self.full.points.len() as u32, ..Settings::default() },
            memory: Memory::default(),
        })
    }

    /// Gives `tier` a region, if enough of the traffic lies in one. Returns the share of the cases that do.
    fn fit_region(&self, tier: &mut AnchoredTier, validation: &ValidationSet) -> Option<f32> {
        let queries: Vec<&[f32]> = tier.memory.solved.iter().map(|solved| solved.query()).collect();
        let region = Region::fit(self.full, &queries, self.seed);
        let share_in = |region: &Region| {
            let cases = validation.cases.iter();
            let inside = cases.filter(|(case, _)| region.contains(&self.full.points, &case.probe.query));
            inside.map(|(_, weight)| weight).sum::<f32>() / validation.new_share()
        };
        let share = region.as_ref().map(share_in).filter(|&share| share >= LEAST_SHARE_IN_REGION);
        tier.settings.region = region.filter(|_| share.is_some());
        share
    }

    fn make_plans(
        &self,
        tier: &mut AnchoredTier,
        rule: &StopRule,
        validation: &ValidationSet,
    ) -> Result<(), Interrupted> {
        self.label_ood_probes(tier)?;
        let share_in_region = self.fit_region(tier, validation);
        let ks = self.planned_ks();
        let ood_probes = Arc::clone(&tier.memory.ood_probes);
        let stage = self.monitor.stage("calibrating", ks.len());
        let probes: Vec<_> = validation.cases.iter().map(|(case, _)| &case.probe).chain(ood_probes.iter()).collect();
        let mut trials = Trials::run(self.full, tier, &probes, &ks);
        if let Some(judged) = &mut tier.cells {
            Arc::make_mut(judged).test = trials.fit_test();
        }
        let tuning = |(place, &k): (usize, &usize)| {
            let planner = Planner { trainer: self, rule, tier, validation, trials: &trials, share_in_region, k, place };
            stage.advance(1).map(|()| planner.tuning())
        };
        tier.settings.tunings = ks.par_iter().enumerate().map(tuning).collect::<Result<_, _>>()?;
        Ok(())
    }
}
