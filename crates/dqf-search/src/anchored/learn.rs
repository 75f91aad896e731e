//! One round of learning: the parts take in the traffic, and then plans are made on queries that they have not seen.

use std::sync::Arc;

use dqf_base::Interrupted;
use dqf_graph::Rewiring;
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

/// The parts that a tier may have.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Parts {
    /// For callers that ask [`AnchoredTier::answer`] themselves, and so would pass the others by.
    AnchorsAlone,
    All,
    /// For callers that will give the graph the repair edges that come with the tier.
    AllAndEdges,
}

impl Trainer<'_> {
    /// Learns anchors from `traffic`, on top of `old`. `slipped` is called, before the new plans are made, if the old
    /// ones turn out to have fallen short of the recall. A [`HotTier`](crate::HotTier) also learns the other parts.
    pub fn learn(
        &self,
        old: Option<&AnchoredTier>,
        traffic: &Traffic,
        slipped: impl FnOnce(),
    ) -> Result<AnchoredTier, Interrupted> {
        self.learn_parts(Parts::AnchorsAlone, old, traffic, slipped).map(|(tier, _)| tier)
    }

    /// Returns the new tier, and the changes to the graph that its plans count on.
    pub(crate) fn learn_parts(
        &self,
        parts: Parts,
        old: Option<&AnchoredTier>,
        traffic: &Traffic,
        slipped: impl FnOnce(),
    ) -> Result<(AnchoredTier, Vec<Rewiring>), Interrupted> {
        let mut tier = match old {
            Some(old) => old.clone(),
            None => self.empty_tier()?,
        };
        let Some(rule) = self.full.calibration.rule() else {
            return self.learn_without_rule(parts, tier, old, traffic, slipped);
        };
        let has_changed = tier.memory.catch_up(self.full, self.k());
        if tier.details().shares.anchors > 0.0 {
            tier.memory.backoff.idle_anchors = Some(0);
        }
        let (taken_in, near_repeats) = self.take_in(parts, &mut tier, traffic)?;

        let mut rewirings = Vec::new();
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
            if parts != Parts::AnchorsAlone {
                self.renew_cells(&mut tier, has_changed || has_drifted)?;
            }
            self.make_plans(&mut tier, rule, &validation)?;
            self.audit_plans(&mut tier, rule, &validation);
            if parts == Parts::AllAndEdges
                && let Some(fitted) = self.fit_edges(&mut tier, traffic.held_out)?
            {
                Trainer { full: &fitted.full, ..*self }.plan_again(&mut tier, rule, &mut validation)?;
                rewirings = fitted.rewirings;
            }
            tier.settings.findings.served_recall = served.map(|served| f64::from(served.all.mean()));
            self.drop_what_does_not_pay(&mut tier, near_repeats)?;
        }
        self.take_in_held_out(&mut tier, traffic.held_out_misses, &validation)?;
        tier.memory.retire_cases(self.k());
        Ok((tier, rewirings))
    }

    /// Makes the plans anew, for a graph that has just got repair edges.
    fn plan_again(
        &self,
        tier: &mut AnchoredTier,
        rule: &StopRule,
        validation: &mut ValidationSet,
    ) -> Result<(), Interrupted> {
        self.walk_again(rule, validation, &mut tier.memory)?;
        self.make_plans(tier, rule, validation)?;
        self.audit_plans(tier, rule, validation);
        tier.settings.counts_on_edges = true;
        Ok(())
    }

    /// Plans need a stop rule, which an index from a file of format version 1 lacks until it is calibrated again.
    fn learn_without_rule(
        &self,
        parts: Parts,
        unchanged: AnchoredTier,
        old: Option<&AnchoredTier>,
        traffic: &Traffic,
        slipped: impl FnOnce(),
    ) -> Result<(AnchoredTier, Vec<Rewiring>), Interrupted> {
        if self.full.graph.is_empty() || self.full.live_share() == 0.0 {
            return Ok((unchanged, Vec::new()));
        }
        let calibration = self.full.recalibrated(self.seed, self.monitor)?;
        if !calibration.adapts() {
            return Ok((unchanged, Vec::new()));
        }
        let full = FullIndex { calibration, ..self.full.clone() };
        let (mut tier, rewirings) = Trainer { full: &full, ..*self }.learn_parts(parts, old, traffic, slipped)?;
        // Searches will still use the old calibration's pools, which these plans were not measured with.
        tier.settings.strategies_mut().for_each(|strategy| *strategy = strategy.conservative());
        Ok((tier, rewirings))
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
