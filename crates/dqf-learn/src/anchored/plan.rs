//! Choosing, for each recall, the cheapest mix of parts and depth of walk that keeps every promise.

use super::strategy::{Plan, Strategy, Tuning};
use super::trial::{CAUTIONS, CellPrices, Front, Trials};
use super::validation::{POPULAR_ANCHORS, ValidationSet};
use super::{AnchoredTier, Trainer};
use crate::calibration::StopRule;
use crate::calibration::levels::{SCAN, level_of, level_reaching, threshold_at, value_at};
use crate::calibration::probes::Kind;
use crate::calibration::tally::{Sums, Tally};
use crate::cost::Prices;
use crate::{Scratch, Served};

/// The recalls that get plans. A search uses the next one up.
const RECALLS: [f64; 11] = [0.8, 0.85, 0.9, 0.92, 0.94, 0.95, 0.96, 0.97, 0.98, 0.99, 0.995];
/// The limits that the cells' test is tried at: from the first down, in steps.
const FIRST_CELL_LIMIT: f32 = -0.3;
const CELL_LIMIT_STEP: f32 = 0.15;
const CELL_LIMITS: usize = 41;

/// How far below the target each kind of query may be aimed. The promises allow 0.02, 0.02 and 0.05; the rest is room
/// for sampling error.
const NEW_ALLOWANCE: f32 = 0.012;
const RARE_ALLOWANCE: f32 = 0.015;
const OOD_ALLOWANCE: f32 = 0.03;
/// The same, for the few of those that lie in the traffic's region. They take at most 0.005 from their kind's mean.
const OOD_ALLOWANCE_IN_REGION: f32 = 0.11;
/// The most that the hot tier's answers may take from the mean recall of one kind of out-of-distribution probe.
const OOD_SHORTFALL: f32 = 0.01;
/// The cells may give no answer that is expected to miss more than this many times what the target allows.
const WORST_ANSWER: f32 = 4.0;
/// The mean is aimed this many standard errors above the target. A few probes do not make walks much deeper than those
/// of an index that knows nothing, so there the margin has a limit.
const MEAN_ERRORS: f32 = 1.2;
const MARGIN_WHEN_DEEP: f32 = 0.005;

/// A part that answers less of the traffic than this is not worth asking.
const LEAST_HIT_RATE: f32 = 0.03;
pub(super) const LEAST_REPEAT_RATE: f32 = 0.015;
/// A part takes memory and upkeep, so it has to save this share of the cost.
const LEAST_SAVING: f64 = 0.1;
/// Spare recall keeps the mean up while the traffic drifts, so each step of caution may add this share to the cost.
const WORTH_OF_CAUTION: f64 = 0.008;

/// How the probes that are no repeats fare with one front.
#[derive(Default)]
struct Evaluation {
    front: Front,
    anchors: Sums,
    rare_anchors: Sums,
    cells: Sums,
    walked: Tally,
    /// The mean price of asking the front.
    price: f32,
    /// The out-of-distribution probes that the front answers, with their recalls.
    ood_probes: Vec<(Kind, f32)>,
}

/// Makes the plans for one `k`.
pub(super) struct Planner<'a> {
    pub trainer: &'a Trainer<'a>,
    pub rule: &'a StopRule,
    pub tier: &'a AnchoredTier,
    pub validation: &'a ValidationSet,
    /// Of the validation set's cases, and then of the out-of-distribution probes.
    pub trials: &'a Trials,
    /// The share of the cases that lie in the traffic's region, if it has one.
    pub share_in_region: Option<f32>,
    pub k: usize,
    /// The place of `k` among the planned ones.
    pub place: usize,
}

impl Planner<'_> {
    /// The plans for the usual recalls, and for the one that is asked for.
    pub fn tuning(&self) -> Tuning {
        let mut recalls = [&RECALLS[..], &[self.trainer.recall]].concat();
        recalls.sort_by(f64::total_cmp);
        recalls.dedup();
        let evaluations = self.evaluations();
        let repeats = self.repeats();
        let plan = |recall| Some((recall, self.cheapest(&evaluations, repeats, recall)?));
        Tuning { k: self.k, plans: recalls.into_iter().map_while(plan).collect() }
    }

    /// How the repeats do, if they can serve this `k`.
    fn repeats(&self) -> Option<Sums> {
        self.tier
            .repeats()
            .filter(|repeats| repeats.k() >= self.k && self.validation.repeat_share >= LEAST_REPEAT_RATE)?;
        let mut sums = Sums::default();
        let scratch = &mut Scratch::default();
        let weight = self.validation.repeat_share / self.validation.repeated.len() as f32;
        for probe in &self.validation.repeated {
            if self.tier.repeat(self.trainer.full, &probe.query, self.k, |_| true, scratch).is_some() {
                sums.add(probe.recall(self.k, &scratch.results), weight);
            }
        }
        Some(sums)
    }

    /// One for each front that is worth trying. The first is that of no front at all.
    fn evaluations(&self) -> Vec<Evaluation> {
        let cautions = (0..CAUTIONS.len()).filter(|_| !self.tier.anchors.is_empty()).map(Some);
        let with_anchors = |caution| self.evaluate(Front { caution, cell_limit: None });
        let mut evaluations: Vec<Evaluation> = [None].into_iter().chain(cautions).map(with_anchors).collect();
        if self.tier.cells.is_some() {
            // Behind anchors, cells are tried only with the caution that is best without them.
            let best = self.cheapest(&evaluations, None, self.trainer.recall).and_then(|it| it.plan.caution);
            let best = CAUTIONS.iter().position(|&caution| Some(caution) == best);
            for caution in [None].into_iter().chain(best.map(Some)) {
                let limits = (0..CELL_LIMITS).map(|step| Some(FIRST_CELL_LIMIT - CELL_LIMIT_STEP * step as f32));
                evaluations.extend(limits.map(|cell_limit| self.evaluate(Front { caution, cell_limit })));
            }
        }
        evaluations
    }

    fn evaluate(&self, front: Front) -> Evaluation {
        let prices = CellPrices::of(self.trainer.full, self.tier, self.k);
        let judged = self.validation.cases.iter().enumerate().filter_map(|(probe, (case, weight))| {
            Some((self.trials.get(probe, self.place)?, case.walks[self.place].as_ref()?, *weight))
        });
        let total: f32 = judged.clone().map(|(.., weight)| weight).sum();
        let mut evaluation = Evaluation { front, ..Evaluation::default() };
        for (trial, walks, weight) in judged {
            let weight = weight / total * self.validation.new_share();
            let (hit, price) = trial.answer(front, &prices);
            evaluation.price += weight * price;
            match hit.map(|hit| (hit.served, hit.recall)) {
                None => evaluation.walked.add(walks, weight),
                Some((Served::ByAnchor(anchor), recall)) => {
                    evaluation.anchors.add(recall, weight);
                    if anchor as usize >= POPULAR_ANCHORS {
                        evaluation.rare_anchors.add(recall, weight);
                    }
                }
                Some((_, recall)) => evaluation.cells.add(recall, weight),
            }
        }
        for (probe, ood_probe) in (self.validation.cases.len()..).zip(self.tier.memory.ood_probes.iter()) {
            let hit = self.trials.get(probe, self.place).and_then(|trial| trial.answer(front, &prices).0);
            evaluation.ood_probes.extend(hit.map(|hit| (ood_probe.kind, hit.recall)));
        }
        evaluation
    }

    /// Whether a front's own answers keep `recall`: on average, for rare queries, and for unlike ones.
    fn is_trusted(&self, evaluation: &Evaluation, recall: f32) -> bool {
        let Evaluation { front, anchors, rare_anchors, cells, ood_probes, .. } = evaluation;
        let anchors_hold = anchors.weight >= LEAST_HIT_RATE
            && anchors.lower_bound(1.0) >= recall
            && rare_anchors.lower_bound(1.0) >= recall - RARE_ALLOWANCE;
        let cells_hold = |limit: f32| {
            let worst_miss = 1.0 / (1.0 + (-limit).exp());
            cells.weight >= LEAST_HIT_RATE
                && cells.lower_bound(1.0) >= recall - NEW_ALLOWANCE
                && worst_miss <= WORST_ANSWER * (1.0 - recall)
        };
        let spares = |kind: Kind| {
            let answered = ood_probes.iter().filter(|(other, _)| *other == kind);
            let shortfall: f32 = answered.map(|(_, reached)| recall - OOD_ALLOWANCE - reached).sum();
            let tried = self.tier.memory.ood_probes.iter().filter(|ood_probe| ood_probe.kind == kind).count();
            shortfall <= OOD_SHORTFALL * tried as f32
        };
        (front.caution.is_none() || anchors_hold)
            && front.cell_limit.is_none_or(cells_hold)
            && Kind::MADE.into_iter().all(spares)
    }

    /// The level of the walks with which all, new and rare queries of the traffic get what `recall` promises them.
    /// `credit` is from queries that are answered before the front is asked.
    fn level(&self, evaluation: &Evaluation, credit: Sums, recall: f32, cold_level: f32) -> Option<f32> {
        let walked = &evaluation.walked;
        let front = evaluation.anchors.with(evaluation.cells);
        let reaching = |target: f32, others: Sums, errors: f32| {
            let judge = |level: usize, sums: Sums| {
                let sums = sums.with(others);
                let most_margin = if level as f32 >= cold_level { MARGIN_WHEN_DEEP } else { 1.0 };
                sums.mean() - (errors * sums.error()).min(most_margin)
            };
            level_reaching(&walked.recalls(judge), target)
        };
        let all = reaching(recall, front.with(credit), MEAN_ERRORS)?;
        let new = reaching(recall - NEW_ALLOWANCE, front, 1.0)?;
        let rare = reaching(recall - RARE_ALLOWANCE, Sums::default(), 0.5)?;
        Some(all.max(new).max(rare))
    }

    /// The level at which every kind of made probe reaches `recall`.
    fn level_of_unlike(&self, recall: f32) -> Option<f32> {
        self.rule.threshold(self.k, f64::from(recall), 1.0).map(level_of)
    }

    fn cheapest(&self, evaluations: &[Evaluation], repeats: Option<Sums>, recall: f64) -> Option<Strategy> {
        let cold = self.rule.threshold(self.k, recall, 1.0)?;
        let prices = Prices::of(self.trainer.full);
        let recall = recall as f32;
        let repeats = repeats.filter(|repeats| repeats.weight >= LEAST_REPEAT_RATE && repeats.mean() >= recall);
        let credit = repeats.unwrap_or_default();
        let care = |level: f32| {
            // A level past the last threshold means a scan.
            let level = if level > (SCAN - 1) as f32 { SCAN as f32 } else { level };
            StopRule::care_between(cold, threshold_at(level))
        };
        // With too few probes for this `k` to say much, the calibration stands.
        let least_level = if self.has_enough_probes() { 0.0 } else { level_of(cold) };
        let least_outside = self.level_of_unlike(recall - OOD_ALLOWANCE)?.max(least_level);
        let least_inside = self.level_of_unlike(recall - OOD_ALLOWANCE_IN_REGION)?.max(least_level);
        let lone_level = self.level(&evaluations[0], Sums::default(), recall, level_of(cold))?.max(least_outside);

        let priced =
            evaluations.iter().filter(|evaluation| self.is_trusted(evaluation, recall)).filter_map(|evaluation| {
                let Evaluation { front, walked, .. } = evaluation;
                let needed = self.level(evaluation, credit, recall, level_of(cold))?;
                let level = needed.max(least_outside);
                let level_inside = needed.max(least_inside);
                let inside = self.share_in_region.filter(|_| level_inside < level);
                let mean_hops = walked.mean_hops();
                let hops_outside = value_at(&mean_hops, level);
                let saved_hops = inside.unwrap_or(0.0) * (hops_outside - value_at(&mean_hops, level_inside));
                let hops = f64::from(hops_outside - saved_hops);
                let walk = prices.walk + hops * prices.hop + self.k as f64 * prices.scored;
                let cost = prices.query + f64::from(evaluation.price) + f64::from(walked.weight()) * walk;
                let parts = usize::from(front.caution.is_some()) + usize::from(front.cell_limit.is_some());
                let bias = LEAST_SAVING * parts as f64 - WORTH_OF_CAUTION * front.caution.unwrap_or(0) as f64;
                let hit_rate = f64::from(credit.weight + evaluation.anchors.weight + evaluation.cells.weight);
                let plan = Plan { caution: front.caution.map(|place| CAUTIONS[place]), care: care(level), hit_rate };
                let strategy = Strategy {
                    plan,
                    asks_repeats: repeats.is_some(),
                    cell_limit: front.cell_limit,
                    lone_care: care(lone_level),
                    care_in_region: inside.map(|_| care(level_inside)),
                };
                Some((cost * (1.0 + bias), strategy))
            });
        priced.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, strategy)| strategy)
    }

    /// Whether the cases hold enough answers for this `k` to show that walks may be shallower than calibrated.
    fn has_enough_probes(&self) -> bool {
        const FEWEST: usize = 30;
        self.validation.cases.iter().filter(|(case, _)| case.walks[self.place].is_some()).count() >= FEWEST
    }
}
