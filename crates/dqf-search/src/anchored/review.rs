//! Auditing the plans, old and new.

use super::exam::Exam;
use super::{AnchoredTier, Details, Findings, Lesson, Strategy};
use crate::Served;
use crate::audit::Audit;
use crate::calibration::StopRule;
use crate::calibration::probes::{Kind, Probe};

/// The traffic has changed if the hit rate has fallen by this, or the work of a cold search has changed by this factor.
const DRIFT_IN_HITS: f64 = 0.15;
const DRIFT_IN_COST: f64 = 1.4;
/// If the audit of new plans falls short, their walks get this many times the care, up to this many times over.
const CORRECTION: f64 = 1.5;
const MOST_CORRECTIONS: usize = 4;

impl Lesson<'_> {
    pub(super) fn strategy_in_use(&self, tier: &AnchoredTier) -> Strategy {
        let strategy = tier.strategy(self.k(), self.recall).unwrap_or(Strategy::COLD);
        if tier.suits(self.full) { strategy } else { strategy.wary() }
    }

    /// Serves the exam as users' queries are served.
    pub(super) fn audit(&self, tier: &AnchoredTier, exam: &Exam, strategy: Strategy) -> Audit {
        let (full, k) = (self.full, self.k());
        let course = full.course(&self.request(k, self.recall, strategy.plan.care));
        // The repeats have since learned the cases of earlier rounds, which stand for queries that are new.
        let as_new = Strategy { asks_repeats: false, ..strategy };
        let serve = |probe: &Probe, scratch: &mut _| -> Option<Served> {
            let strategy = if probe.kind == Kind::Repeated { &strategy } else { &as_new };
            tier.serve(full, (strategy, &course), &probe.query, k, |_| true, scratch)
        };
        Audit::of(full, &exam.probes(), k, serve)
    }

    /// Audits the new plans, and deepens their walks while they fall short.
    pub(super) fn audit_plans(&self, tier: &mut AnchoredTier, rule: &StopRule, exam: &Exam) {
        let audit_of = |tier: &AnchoredTier| {
            self.audit(tier, exam, tier.strategy(self.k(), self.recall).unwrap_or(Strategy::COLD))
        };
        let mut audit = audit_of(tier);
        for _ in 0..MOST_CORRECTIONS {
            if !audit.falls_short_of(self.recall) {
                break;
            }
            for (_, strategy) in tier.settings.tunings.iter_mut().flat_map(|tuning| &mut tuning.plans) {
                *strategy = strategy.stricter(CORRECTION);
            }
            audit = audit_of(tier);
        }
        let cold = self.audit(tier, exam, Strategy::COLD);
        tier.settings.findings = Findings {
            k: self.k(),
            target: self.recall,
            hit_rate: audit.shares.hit_rate(),
            recall: f64::from(audit.all.mean()),
            miss_recall: f64::from(audit.walked.mean()),
            served_recall: None,
            gain: cold.cost / audit.cost,
        };
        let falls_short = audit.falls_short_of(self.recall);
        tier.settings.details = Some(Details {
            shares: audit.shares,
            falls_short,
            cold_cost: cold.usual_cost,
            rule: rule.fingerprint(),
            nodes: self.full.points.len(),
        });
    }
}

/// Whether the traffic is no longer that which `old` was made for.
pub(super) fn drifted(old: &AnchoredTier, now: &Audit, cold_cost: f64) -> bool {
    let then = old.details();
    let cost_ratio = if then.cold_cost > 0.0 { cold_cost / then.cold_cost } else { 1.0 };
    now.shares.hit_rate() < then.shares.hit_rate() - DRIFT_IN_HITS || cost_ratio.max(1.0 / cost_ratio) > DRIFT_IN_COST
}
