//! One round of learning: fit the parts to the traffic, plan on queries that they have not seen, and audit on others.

mod fit;
mod memory;
mod retrain;
mod sample;
mod solve;

use std::sync::Arc;

use dqf_base::{Interrupted, Monitor, release_free_memory};

pub(crate) use fit::carried_anchors;
pub(crate) use memory::Memory;
use memory::Recent;
pub(crate) use retrain::relearn;
pub(crate) use sample::{Case, Group};
use sample::{HeldOut, Sample};

use crate::audit::{Audit, FEWEST_PROBES, audit};
use crate::calibration::{Calibration, Exam, Favoured, MEASURED, bytes_to_calibrate};
use crate::parts::Parts;
use crate::plan::{Plan, Plans, UNLIKE_ALLOWANCE, plan};
use crate::tier::{Measured, Mixed};
use crate::truth::{Probe, affordable};
use crate::{Alert, FullIndex, Request, Route};

/// The hot tier is not made for more results than this.
pub(crate) const LARGEST_K: usize = 1000;
/// The share of a round's probes that its audit gets, and the most that it needs.
const AUDITED_SHARE: f64 = 0.4;
const MOST_AUDITED: usize = 600;
/// An epoch is learned in the background, again and again. A history is learned once, and can afford more.
pub(crate) const EPOCH: Allowance = Allowance { probes: 1000, multiplications: 1.2e11, searching: 4e9 };
pub(crate) const HISTORY: Allowance = Allowance { probes: 3000, multiplications: 6e11, searching: 6e10 };
/// The traffic has changed if the hit rate has fallen by this, or the work of a cold search has changed by this factor.
const DRIFT_IN_HITS: f64 = 0.15;
const DRIFT_IN_COST: f64 = 1.4;
/// The held-out queries that are kept for the next round.
const RECENT_QUERIES: usize = 2000;
/// The sets that share a trainer's room: those to audit and to plan on, and the kept, made-up, recent and solved ones.
const SETS_OF_QUERIES: usize = 6;
/// What a query takes with its true neighbours, and with what is noted of its walks.
const BYTES_BESIDE_QUERY: usize = 1500;
/// The stop rule is fitted to the traffic only if the parts answer less of it than this.
const HIT_RATE_FOR_OWN_RULE: f64 = 0.7;

/// What one round may spend.
#[derive(Clone, Copy)]
pub(crate) struct Allowance {
    /// The most probes to plan on, and the multiplications that the scans for all probes may take.
    probes: usize,
    multiplications: f64,
    /// The price of the searches for the queries that it learns from, which is about their nanoseconds.
    searching: f64,
}

/// What was recorded since the last round. Queries are as users gave them, one after another.
#[derive(Clone, Copy, Default)]
pub struct Traffic<'a> {
    /// How many queries there were.
    pub queries: u64,
    /// How often each of the tier's [counters](crate::Route::counters) was named.
    pub hits: &'a [u32],
    /// Queries that no anchor or repeat answered, none of them held out.
    pub misses: &'a [f32],
    /// How many such queries each of `misses` stands for.
    pub miss_weight: f32,
    /// A fair sample of all queries, in random order, that nothing was learned from.
    pub held_out: &'a [f32],
    /// For each of those, or else for none, the nodes that its search came across and was not to return.
    pub excluded: &'a [Vec<u32>],
    /// Those of `held_out` that no anchor or repeat answered. They are learned from once the audit is over.
    pub held_out_misses: &'a [f32],
}

impl Traffic<'_> {
    /// Whether enough queries, of `dim` values each, are held out to plan on and to audit with.
    pub(crate) fn is_enough_to_plan_on(&self, dim: usize) -> bool {
        self.held_out.len() / dim >= FEWEST_PROBES
    }
}

/// What a hot tier is learned for: one index, `k` and recall.
#[derive(Clone, Copy)]
pub struct Trainer<'a> {
    /// The index.
    pub full: &'a FullIndex,
    /// The results that most searches ask for.
    pub k: usize,
    /// The recall that most searches ask for.
    pub recall: f64,
    /// The most bytes that the hot tier may take in a file. Learning holds a few times as many.
    pub budget: usize,
    /// About the most bytes that its probes and the queries that it remembers may take. With less, it uses fewer.
    pub room: usize,
    /// Seeds the choice of probes.
    pub seed: u64,
    /// Hears of progress.
    pub monitor: Monitor<'a>,
}

impl Trainer<'_> {
    /// The results that a search can have.
    pub(crate) fn live_k(&self) -> usize {
        self.k.min(self.full.points.len() - self.full.removed.len()).max(1)
    }

    /// The results that the parts are made for.
    pub(crate) fn k(&self) -> usize {
        self.live_k().min(LARGEST_K)
    }

    /// A little more than `k`, which is planned for too: as many as a user asks for who drops a result or two.
    pub(crate) fn next_k(&self) -> usize {
        (self.k() + self.k().div_ceil(5)).min(self.full.points.len() - self.full.removed.len())
    }

    /// Each `k` that gets plans.
    pub(crate) fn planned_ks(&self) -> Vec<usize> {
        let mut ks: Vec<usize> = MEASURED.into_iter().chain([self.k(), self.next_k()]).collect();
        ks.sort_unstable();
        ks.dedup();
        ks
    }

    /// A request for `k` of the live nodes.
    pub(crate) fn request(&self, k: usize) -> Request {
        Request { share: self.full.live_share(), ..Request::new(k, self.recall) }
    }

    /// How many of `wanted` probes an epoch can scan for.
    pub(crate) fn affordable(&self, wanted: usize) -> usize {
        affordable(&self.full.points, self.full.points.len(), wanted, EPOCH.multiplications).min(self.most_queries())
    }

    /// How many queries each of its sets may have.
    pub(crate) fn most_queries(&self) -> usize {
        self.room / SETS_OF_QUERIES / bytes_of_query(self.full.points.width())
    }
}

fn bytes_of_query(width: usize) -> usize {
    size_of::<f32>() * width + BYTES_BESIDE_QUERY
}

/// The least [room](Trainer::room) with which queries of `width` are learned from.
pub fn least_room(width: usize) -> usize {
    FEWEST_PROBES * SETS_OF_QUERIES * bytes_of_query(width)
}

/// A trainer, and what it has found out for one round.
#[derive(Clone, Copy)]
pub(crate) struct Round<'a> {
    trainer: Trainer<'a>,
    allowance: Allowance,
    /// The nodes that exclusions take from the results of most queries, at most.
    lost: usize,
}

impl<'a> std::ops::Deref for Round<'a> {
    type Target = Trainer<'a>;

    fn deref(&self) -> &Trainer<'a> {
        &self.trainer
    }
}

impl Round<'_> {
    /// The results that the parts hold for a query.
    pub fn held_k(&self) -> usize {
        self.next_k().max(self.k() + self.lost).min(self.full.points.len() - self.full.removed.len())
    }
}

/// The tier that follows `old` after `traffic`. `slipped` is called, before the new plans are made, if the old ones
/// turn out to have fallen short of the recall.
pub(crate) fn learn(
    trainer: &Trainer,
    old: Option<&Mixed>,
    traffic: &Traffic,
    allowance: Allowance,
    slipped: impl FnOnce(),
) -> Result<Mixed, Interrupted> {
    let Trainer { full, recall, .. } = *trainer;
    let points = &full.points;
    let held_out = traffic.held_out.len() / points.dim();
    let mut tier = old.cloned().unwrap_or_default();
    let Mixed { parts, plans, memory, .. } = &mut tier;

    let all_held_out = HeldOut { queries: traffic.held_out, excluded: traffic.excluded };
    memory.lost = solve::results_lost(trainer, all_held_out, memory.lost);
    let round = &Round { trainer: *trainer, allowance, lost: memory.lost };
    let has_changed = memory.catch_up(full, round.held_k());
    let intake = fit::take_in(round, parts, memory, traffic)?;
    release_free_memory();

    let scanned_for = |wanted: usize, share| {
        affordable(points, points.len(), wanted.min(trainer.most_queries()), share * allowance.multiplications)
    };
    let audited = (AUDITED_SHARE * held_out as f64) as usize;
    let [for_audit, for_plans] = all_held_out.split_at(audited, points.dim());
    let fresh = Sample::draw(round, parts, for_audit, scanned_for(MOST_AUDITED, AUDITED_SHARE))?;
    let mut tuning = Sample::default();
    if traffic.is_enough_to_plan_on(points.dim()) && !fresh.is_empty() {
        let request = trainer.request(trainer.k());
        let audit_of = |route: Route| Audit::of(full, &fresh.probes(), request.k, route.server());
        let cold = audit_of(Route::cold(full, request));
        let served = old.map(|old| (old, audit_of(old.route(full, request, old.caution(), Alert::None))));
        let has_slipped = served.is_some_and(|(_, served)| served.falls_short_of(recall));
        if has_slipped {
            slipped();
        }
        let has_drifted = has_slipped || served.is_some_and(|(old, served)| has_drifted(old, &served, &cold));
        if has_drifted {
            memory.forget_before(intake.queries);
        }

        // Anchors learn from every held-out query in the end, so beside them no case can serve twice.
        if parts.anchors.is_some() {
            memory.cases.clear();
        }
        let wanted = memory.lacking_cases(scanned_for(allowance.probes, 1.0 - AUDITED_SHARE));
        tuning = Sample::draw(round, parts, for_plans, wanted)?;
        fit::renew_cells(round, parts, memory, has_changed || has_drifted)?;
        release_free_memory();
        let pooled = tuning.pooled_with(&memory.cases);
        let own_rule = plans.own_rule.take().filter(|_| plans.is_for_calibration_of(full) && !has_drifted);
        *plans = make_plans(round, parts, memory, &pooled, own_rule)?;
        if parts.anchors.is_none() {
            memory.cases.extend(tuning.new_cases().chain(fresh.new_cases()));
        }
        let [recent, _] = all_held_out.split_at(held_out.min(RECENT_QUERIES).min(trainer.most_queries()), points.dim());
        memory.held_out = Arc::new(Recent { queries: recent.queries.to_vec(), excluded: recent.excluded.to_vec() });
        fit::drop_what_does_not_pay(trainer, &mut tier, &intake);

        let server = |caution| tier.route(full, request, caution, Alert::None).server();
        let (findings, found) = audit(full, &fresh.probes(), &request, server);
        let gain = cold.cost / found.cost;
        tier.measured = Some(Measured { findings, shares: found.shares, gain, cold_cost: cold.usual_cost });
    }

    release_free_memory();
    let known: Vec<&Probe> =
        [&fresh, &tuning].into_iter().flat_map(Sample::cases).map(|(case, _)| case.bare()).collect();
    fit::take_in_held_out(round, &mut tier, traffic.held_out_misses, &known)?;
    tier.memory.retire_cases(round);
    Ok(tier)
}

/// Whether the traffic is no longer that which `old` was made for, given how it was `served` and how it would be `cold`.
fn has_drifted(old: &Mixed, served: &Audit, cold: &Audit) -> bool {
    old.measured.as_ref().is_some_and(|then| {
        let fall_in_hits = then.shares.iter().sum::<f64>() - served.shares.iter().sum::<f64>();
        fall_in_hits > DRIFT_IN_HITS || (cold.usual_cost / then.cold_cost).ln().abs() > DRIFT_IN_COST.ln()
    })
}

/// Fits the cells' test, and plans on `sample` and on made-up queries. `own_rule` is any that earlier plans had.
fn make_plans(
    trainer: &Round,
    parts: &mut Parts,
    memory: &mut Memory,
    sample: &Sample,
    own_rule: Option<Arc<Calibration>>,
) -> Result<Plans, Interrupted> {
    let Trainer { full, recall, seed, monitor, .. } = **trainer;
    let ks = trainer.planned_ks();
    sample::label_made_cases(trainer, parts, memory)?;
    let cases: Vec<(&Case, f32)> = sample.cases().chain(memory.made.iter().map(|case| (case, 1.0))).collect();
    let probes: Vec<&Probe> = cases.iter().map(|(case, _)| &case.probe).collect();
    parts.cells = parts.cells.take().map(|cells| Arc::new(cells.tested_on(full, &probes, &ks)));

    let plans = plan(trainer, parts, &cases, own_rule)?;

    // The traffic may get more recall than it asks for, because its walks look like those of harder, made-up queries.
    // A stop rule that has seen both can tell more of them apart.
    let is_held_up = |usual: Plan| usual.hit_rate < HIT_RATE_FOR_OWN_RULE && usual.has_recall_to_spare;
    let room = *bytes_to_calibrate(full.points.dim()).end();
    if plans.own_rule.is_some() || trainer.room < 2 * room || !plans.get(trainer.k(), recall).is_some_and(is_held_up) {
        return Ok(plans);
    }
    let walked = sample.cases().filter(|(case, _)| case.group != Group::Repeated);
    let probes = walked.map(|(case, _)| case.bare()).collect();
    let favoured = Favoured { probes, recall: recall as f32, recall_of_others: recall as f32 - UNLIKE_ALLOWANCE };
    let own_rule = Calibration::measure(full, &Exam::new(full, seed, room, monitor)?, Some(favoured), monitor)?;
    plan(trainer, parts, &cases, Some(Arc::new(own_rule)))
}
