//! Choosing, for each `k` and recall, the cheapest mix of parts and depth of walk that keeps every promise.

use std::sync::Arc;

use dqf_base::Interrupted;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::{Plan, Plans, PlansOfK};
use crate::calibration::levels::{LEVELS, SCAN, level_reaching, value_at};
use crate::calibration::tally::{Sums, Tally};
use crate::calibration::trace::{Outcome, Replay, Replays, replay_all};
use crate::cost::Prices;
use crate::full::{Budget, Depth};
use crate::learn::{Case, Group};
use crate::parts::{PARTS, Part, Parts, Question, REPEATS, Try};
use crate::truth::Probe;
use crate::{Calibration, FullIndex, Scratch, Trainer};

/// The recalls that get plans.
const RECALLS: [f64; 11] = [0.8, 0.85, 0.9, 0.92, 0.94, 0.95, 0.96, 0.97, 0.98, 0.99, 0.995];
/// How far below the recall rare queries may be aimed, and those that are unlike the traffic. The promises allow 0.02
/// and 0.05; the rest is room for sampling error.
const RARE_ALLOWANCE: f32 = 0.012;
pub(crate) const UNLIKE_ALLOWANCE: f32 = 0.03;
/// The mean is aimed this many standard errors above the recall.
const MEAN_ERRORS: f32 = 1.2;
/// With fewer walks than this to go by, none is made shallower than calibrated.
const FEWEST_WALKS: usize = 30;
/// Walks have recall to spare if they take this many times the hops that the traffic needs.
const SPARE_HOPS: f32 = 1.3;
/// A part takes memory and upkeep, so it has to save this share of the cost. Its strictest bar may cost as much more
/// than its most lenient, since spare recall keeps the mean up while the traffic drifts.
const LEAST_SAVING: f64 = 0.05;

/// The plans for `parts`, for each of the trainer's planned `k`. The `cases` are held-out queries with weights that add up
/// to 1, and then made-up ones.
pub(crate) fn plan(
    trainer: &Trainer,
    parts: &Parts,
    cases: &[(&Case, f32)],
    own_rule: Option<Arc<Calibration>>,
) -> Result<Plans, Interrupted> {
    let rule = own_rule.as_deref().unwrap_or(&trainer.full.calibration);
    let ks = trainer.planned_ks();
    let recorded: Vec<&Probe> =
        cases.iter().filter(|(case, _)| !case.group.is_made()).map(|(case, _)| case.bare()).collect();
    let walks = replay_all(trainer.full, &recorded, &ks, |signals| rule.risk(signals), trainer.monitor)?;
    let stage = trainer.monitor.stage("planning", ks.len());
    let mut recalls = [&RECALLS[..], &[trainer.recall]].concat();
    recalls.sort_by(f64::total_cmp);
    recalls.dedup();
    let plans_of = |&k: &usize| {
        let mut planner = Planner::new(trainer.full, rule, parts, (cases, &walks), k);
        let plans = recalls.iter().map(|&recall| (recall, planner.cheapest(recall as f32))).collect();
        stage.advance(1).map(|()| PlansOfK { k, plans })
    };
    Ok(Plans {
        of_k: ks.par_iter().map(plans_of).collect::<Result<_, _>>()?,
        own_rule,
        calibration: trainer.full.calibration.fingerprint(),
        nodes: trainer.full.points.len(),
    })
}

/// For each part, the place among its bars of the one that it is asked at.
type Front = [Option<usize>; PARTS];

/// What each part and each walk would make of one case.
struct Rehearsal<'a> {
    group: Group,
    weight: f32,
    tries: [Vec<Try>; PARTS],
    /// Made-up cases have none: the calibration has their walks.
    walk: Option<([Outcome; LEVELS], &'a Replay<f32>)>,
}

impl Rehearsal<'_> {
    /// The answer of the first part of `front` that gives one, and the price of asking until then.
    fn ask(&self, front: Front) -> Try {
        let mut price = 0.0;
        for asked in self.tries.iter().zip(front).filter_map(|(tries, bar)| tries.get(bar?)) {
            price += asked.price;
            if asked.recall.is_some() {
                return Try { price, ..*asked };
            }
        }
        Try { recall: None, price }
    }
}

/// How the cases fare with one front.
#[derive(Default)]
struct Evaluation {
    /// For each group, the front's answers, and the weight of all its cases.
    groups: FxHashMap<Group, (Sums, f32)>,
    /// The front's answers to the traffic, and the mean price of asking it.
    hits: Sums,
    price: f32,
    walked: Tally,
    walks: usize,
}

impl Evaluation {
    /// The recall that can be promised if the walks get `walked`: to the traffic as a whole, and to its rare queries.
    fn assured(&self, walked: Sums) -> f32 {
        walked.with(self.hits).lower_bound(MEAN_ERRORS).min(walked.lower_bound(0.5) + RARE_ALLOWANCE)
    }

    /// Whether the front's own answers keep `recall` for each group. They may use up a third of its allowance again.
    fn is_trusted(&self, recall: f32) -> bool {
        self.groups.iter().all(|(group, &(hits, weight))| {
            let (allowance, errors) = if group.is_made() { (UNLIKE_ALLOWANCE, 0.0) } else { (RARE_ALLOWANCE, 1.0) };
            hits.weight * (recall - allowance - hits.lower_bound(errors)) <= weight * allowance / 3.0
        })
    }
}

/// Makes the plans for one `k`.
struct Planner<'a> {
    full: &'a FullIndex,
    rule: &'a Calibration,
    parts: [Option<&'a dyn Part>; PARTS],
    k: usize,
    budget: Budget,
    rehearsals: Vec<Rehearsal<'a>>,
    evaluations: FxHashMap<Front, Evaluation>,
}

impl<'a> Planner<'a> {
    fn new(
        full: &'a FullIndex,
        rule: &'a Calibration,
        parts: &'a Parts,
        (cases, walks): (&[(&Case, f32)], &'a [Replays<f32>]),
        k: usize,
    ) -> Self {
        let budget = Budget::new(full, k, full.live_share());
        let scratch = &mut Scratch::default();
        // A made-up case that no part covers has no truth, and needs none.
        let is_judged = |case: &Case| k <= case.probe.depth || case.probe.depth == 0;
        let recorded = cases.iter().filter(|(case, _)| is_judged(case) && !case.group.is_made());
        let total: f32 = recorded.map(|(_, weight)| weight).sum();
        let mut rehearsals = Vec::new();
        for (number, &(case, weight)) in cases.iter().enumerate().filter(|(_, (case, _))| is_judged(case)) {
            let Case { probe, group, .. } = case;
            let question = Question { full, query: &probe.query, k, filter: Some(&|node| probe.allows(node)) };
            let mut tries = parts.each().map(|part| {
                let part = part.filter(|_| probe.depth > 0);
                part.map_or_else(Vec::new, |part| part.rehearse(&question, probe, scratch))
            });
            // The repeats have since learned the cases of earlier rounds, which stand for queries that are new.
            tries[REPEATS].iter_mut().filter(|_| *group != Group::Repeated).for_each(|tried| tried.recall = None);
            let walk = walks.get(number).and_then(|walks| walks.of(k));
            let walk = walk.map(|walk| (walk.outcomes(&budget), walk));
            rehearsals.push(Rehearsal { group: *group, weight: weight / total, tries, walk });
        }
        Self { full, rule, parts: parts.each(), k, budget, rehearsals, evaluations: FxHashMap::default() }
    }

    fn evaluate(&self, front: Front) -> Evaluation {
        let mut evaluation = Evaluation::default();
        for rehearsal @ &Rehearsal { group, weight, .. } in &self.rehearsals {
            let Try { recall, price } = rehearsal.ask(front);
            let (hits_of_group, weight_of_group) = evaluation.groups.entry(group).or_default();
            *weight_of_group += weight;
            recall.into_iter().for_each(|recall| hits_of_group.add(recall, weight));
            let Some((outcomes, _)) = &rehearsal.walk else { continue };
            evaluation.price += weight * price;
            match recall {
                Some(recall) => evaluation.hits.add(recall, weight),
                None => evaluation.walked.add(outcomes, weight),
            }
            evaluation.walks += usize::from(recall.is_none());
        }
        evaluation
    }

    fn cheapest(&mut self, recall: f32) -> Plan {
        let (cost, alone) = self.priced([None; PARTS], recall, false).expect("a scan keeps any recall");
        let (_, front) = self.cheapest_from(0, (cost, [None; PARTS]), recall);
        let (_, plan) = self.priced(front, recall, true).expect("it was priced before");
        Plan { alone: alone.depth, ..plan }
    }

    /// The cheapest front that adds parts from `place` on to that of `so_far`, and its cost.
    fn cheapest_from(&mut self, place: usize, so_far: (f64, Front), recall: f32) -> (f64, Front) {
        if place == PARTS {
            return so_far;
        }
        let without = self.cheapest_from(place + 1, so_far, recall);
        let with = self.with_best_bar(place, so_far.1, recall).map(|with| self.cheapest_from(place + 1, with, recall));
        with.filter(|with| with.0 < (1.0 - LEAST_SAVING) * without.0).unwrap_or(without)
    }

    /// `front` with the part at `place`, at the bar that is cheapest, and its cost.
    fn with_best_bar(&mut self, place: usize, mut front: Front, recall: f32) -> Option<(f64, Front)> {
        let part = self.parts[place]?;
        let bars = part.bars();
        let mut best: Option<(f64, Front)> = None;
        for bar in (0..bars.len()).rev().filter(|&bar| part.suits(bars[bar], recall)) {
            front[place] = Some(bar);
            let to_beat = best.map_or(f64::INFINITY, |(cost, _)| (1.0 - LEAST_SAVING / bars.len() as f64) * cost);
            let cost = self.priced(front, recall, false).map(|(cost, _)| cost).filter(|&cost| cost < to_beat);
            best = cost.map(|cost| (cost, front)).or(best);
        }
        best
    }

    /// The plan with `front` and its mean cost, if it can keep `recall`.
    fn priced(&mut self, front: Front, recall: f32, tries_fixed_effort: bool) -> Option<(f64, Plan)> {
        if !self.evaluations.contains_key(&front) {
            self.evaluations.insert(front, self.evaluate(front));
        }
        let evaluation = &self.evaluations[&front];
        let assured = evaluation.walked.recalls(|walked| evaluation.assured(walked));
        if !evaluation.is_trusted(recall) || assured[SCAN] < recall {
            return None;
        }
        // Queries that are unlike the traffic set a floor to the level.
        let cold_level = |recall: f32| self.rule.level(self.k, recall.into());
        let floor = cold_level(if evaluation.walks < FEWEST_WALKS { recall } else { recall - UNLIKE_ALLOWANCE });
        let needed = level_reaching(&assured, recall);
        let level = needed.max(floor);
        let depth_at = |level: f32, hops| Depth { levels: level - cold_level(recall), hops };
        let mean_hops = evaluation.walked.mean_hops();

        let by_rule = (level < SCAN as f32).then(|| (depth_at(level, 0), value_at(&mean_hops, level)));
        let fixed = (tries_fixed_effort && floor < level).then(|| self.fixed_effort(front, floor, recall));
        let by_fixed_effort = fixed.flatten().map(|(fewest, hops)| (depth_at(floor, fewest), hops));
        let by_scan = (Depth::SCAN, self.budget.scan);
        let (depth, hops) =
            by_rule.into_iter().chain(by_fixed_effort).chain([by_scan]).min_by(|a, b| a.1.total_cmp(&b.1))?;
        let has_recall_to_spare = evaluation.walks >= FEWEST_WALKS && hops > SPARE_HOPS * value_at(&mean_hops, needed);

        let prices = Prices::of(self.full);
        let walk = prices.walk + f64::from(hops) * prices.hop + self.k as f64 * prices.scored;
        let cost = prices.query + f64::from(evaluation.price) + f64::from(evaluation.walked.weight()) * walk;
        let bars = std::array::from_fn(|place| Some(self.parts[place]?.bars()[front[place]?]));
        Some((cost, Plan { bars, hit_rate: evaluation.hits.weight.into(), depth, alone: depth, has_recall_to_spare }))
    }

    /// The fewest hops that keep `recall` if walks otherwise stop at `level`, and what those walks then cost.
    fn fixed_effort(&self, front: Front, level: f32, recall: f32) -> Option<(u32, f32)> {
        let walked: Vec<_> = self.rehearsals.iter().filter(|it| it.ask(front).recall.is_none()).collect();
        let outcome = |fewest_hops: u32| {
            let budget = self.budget.at(level, fewest_hops);
            let mut recalls = Sums::default();
            let mut hops = 0.0;
            for (walk, weight) in walked.iter().filter_map(|it| Some((it.walk.as_ref()?.1, it.weight))) {
                let outcome = walk.outcome(&budget);
                recalls.add(outcome.recall, weight);
                hops += weight * outcome.hops;
            }
            (self.evaluations[&front].assured(recalls), hops / recalls.weight)
        };
        let efforts = std::iter::successors(Some(self.k as u32), |&hops| Some(hops + hops / 8 + 1));
        let efforts: Vec<u32> = efforts.take_while(|&hops| (hops as usize) < self.budget.most_hops).collect();
        let fewest = *efforts.get(efforts.partition_point(|&hops| outcome(hops).0 < recall))?;
        Some((fewest, outcome(fewest).1))
    }
}
