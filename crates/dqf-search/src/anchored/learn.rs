//! One round of learning: the parts take in the traffic, and then plans are made on queries that they have not seen.

use std::sync::Arc;

use dqf_base::Interrupted;
use dqf_hot::anchors::Draft;
use rayon::prelude::*;

use super::exam::Exam;
use super::plan::Planner;
use super::review::drifted;
use super::trial::Trials;
use super::{AnchoredTier, Lesson, Memory, Settings, Strategy, Traffic};
use crate::audit::FEWEST_PROBES;
use crate::calibration::StopRule;

/// The parts that a tier may have.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Parts {
    /// For callers that ask [`AnchoredTier::answer`] themselves, and so would pass the others by.
    AnchorsAlone,
    All,
}

impl Lesson<'_> {
    /// Learns anchors from `traffic`, on top of `old`. `slipped` is called, before the new plans are made, if the old
    /// ones turn out to have fallen short of the recall. A [`HotTier`](crate::HotTier) also learns the other parts.
    pub fn learn(
        &self,
        old: Option<&AnchoredTier>,
        traffic: &Traffic,
        slipped: impl FnOnce(),
    ) -> Result<AnchoredTier, Interrupted> {
        self.learn_parts(Parts::AnchorsAlone, old, traffic, slipped)
    }

    pub(crate) fn learn_parts(
        &self,
        parts: Parts,
        old: Option<&AnchoredTier>,
        traffic: &Traffic,
        slipped: impl FnOnce(),
    ) -> Result<AnchoredTier, Interrupted> {
        let mut tier = match old {
            Some(old) => old.clone(),
            None => self.empty_tier()?,
        };
        let Some(rule) = self.full.calibration.rule() else {
            return self.learn_without_rule(parts, tier, old, traffic, slipped);
        };
        let has_changed = tier.memory.catch_up(self.full, self.k());
        if tier.details().shares.anchors > 0.0 {
            tier.memory.setbacks.idle_anchors = Some(0);
        }
        let (taken_in, near_repeats) = self.take_in(parts, &mut tier, traffic)?;

        let mut exam = self.set_exam(&tier, rule, traffic.held_out)?;
        if traffic.held_out.len() / self.full.points.dim() >= FEWEST_PROBES && !exam.probes().is_empty() {
            let cold = self.audit(&tier, &exam, Strategy::COLD);
            let served = old.map(|old| self.audit(old, &exam, self.strategy_in_use(old)));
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
                exam.pool_with(&mut tier.memory);
            } else {
                // Anchors learn from every query, so none can be examined twice.
                tier.memory.cases.clear();
            }
            if parts == Parts::All {
                self.renew_cells(&mut tier, has_changed || has_drifted)?;
            }
            self.make_plans(&mut tier, rule, &exam)?;
            self.audit_plans(&mut tier, rule, &exam);
            tier.settings.findings.served_recall = served.map(|served| f64::from(served.all.mean()));
            self.drop_what_does_not_pay(&mut tier, near_repeats)?;
        }
        self.take_in_held_out(&mut tier, traffic.held_out_misses, &exam)?;
        tier.memory.retire_cases(self.k());
        Ok(tier)
    }

    /// Plans need a stop rule, which an index from a file of format version 1 lacks until it is calibrated again.
    fn learn_without_rule(
        &self,
        parts: Parts,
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
        let full = crate::FullIndex { calibration, ..self.full.clone() };
        let mut tier = Lesson { full: &full, ..*self }.learn_parts(parts, old, traffic, slipped)?;
        // They will be followed with the old pools.
        let plans = tier.settings.tunings.iter_mut().flat_map(|tuning| &mut tuning.plans);
        plans.for_each(|(_, strategy)| *strategy = strategy.wary());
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

    fn make_plans(&self, tier: &mut AnchoredTier, rule: &StopRule, exam: &Exam) -> Result<(), Interrupted> {
        self.meet_strangers(tier)?;
        let (ks, strangers) = (self.planned_ks(), Arc::clone(&tier.memory.strangers));
        let stage = self.monitor.stage("calibrating", ks.len());
        let probes: Vec<_> = exam.cases.iter().map(|(case, _)| &case.probe).chain(strangers.iter()).collect();
        let mut trials = Trials::run(self.full, tier, &probes, &ks);
        if let Some(judged) = &mut tier.cells {
            Arc::make_mut(judged).test = trials.fit_test();
        }
        let tuning = |(place, &k): (usize, &usize)| {
            let planner = Planner { lesson: self, rule, tier, exam, trials: &trials, k, place };
            stage.advance(1).map(|()| planner.tuning())
        };
        tier.settings.tunings = ks.par_iter().enumerate().map(tuning).collect::<Result<_, _>>()?;
        Ok(())
    }
}
