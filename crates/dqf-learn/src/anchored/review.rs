//! Auditing the plans, old and new.

use super::validation::ValidationSet;
use super::{AnchoredTier, Details, Findings, Strategy, Trainer, Walks};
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

impl Trainer<'_> {
    /// What `tier` plans for the usual search.
    pub(super) fn planned_strategy(&self, tier: &AnchoredTier) -> Strategy {
        tier.strategy(self.k(), self.recall).unwrap_or(Strategy::COLD)
    }

    /// What the usual search does, which is more if the index has changed under the plan.
    pub(super) fn strategy_in_use(&self, tier: &AnchoredTier) -> Strategy {
        let strategy = self.planned_strategy(tier);
        if tier.suits(self.full) { strategy } else { strategy.conservative() }
    }

    /// Serves the validation set as users' queries are served.
    pub(super) fn audit(&self, tier: &AnchoredTier, validation: &ValidationSet, strategy: Strategy) -> Audit {
        let full = self.full;
        let k = self.k();
        let walks = Walks::new(full, &self.request(k, self.recall, 1.0), &strategy);
        // The repeats have since learned the cases of earlier rounds, which stand for queries that are new.
        let as_new = Strategy { asks_repeats: false, ..strategy };
        let serve = |probe: &Probe, scratch: &mut _| -> Option<Served> {
            let strategy = if probe.kind == Kind::Repeated { &strategy } else { &as_new };
            tier.serve(full, (strategy, &walks), &probe.query, k, |_| true, scratch)
        };
        Audit::of(full, &validation.probes(), k, serve)
    }

    /// Audits the new plans, and deepens their walks while they fall short.
    pub(super) fn audit_plans(&self, tier: &mut AnchoredTier, rule: &StopRule, validation: &ValidationSet) {
        let audit_of = |tier: &AnchoredTier| self.audit(tier, validation, self.planned_strategy(tier));
        let mut audit = audit_of(tier);
        for _ in 0..MOST_CORRECTIONS {
            if !audit.falls_short_of(self.recall) {
                break;
            }
            for strategy in tier.settings.strategies_mut() {
                *strategy = strategy.stricter(CORRECTION);
            }
            audit = audit_of(tier);
        }
        let cold = self.audit(tier, validation, Strategy::COLD);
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
