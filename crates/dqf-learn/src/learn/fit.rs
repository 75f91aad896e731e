//! Fitting each part to the traffic, and dropping those that do not pay.

use std::sync::Arc;

use dqf_base::Interrupted;
use dqf_distance::{Candidate, Points};
use dqf_hot::anchors::{self, Depth};
use dqf_hot::cells::{Cells, Solved};
use dqf_hot::repeats::{self, Key};
use dqf_stop::MissModel;
use rustc_hash::{FxHashMap, FxHashSet};

use super::solve::{Batch, Distinct, deepened, request_of_learning, search_all};
use super::{EPOCH, Memory, Round, Traffic, Trainer};
use crate::Request;
use crate::parts::late::is_behind;
use crate::parts::{ANCHORS, AnchorLists, CELLS, HotObjects, Parts, REPEATS};
use crate::plan::Plan;
use crate::tier::Mixed;
use crate::truth::Probe;

/// Scores halve in this many queries, but fall to no less than `LEAST_DECAY` of themselves in one round.
const HALF_LIFE: f64 = 100_000.0;
const LEAST_DECAY: f64 = 0.3;
/// Repeats are kept from this share of exact repeats on, and anchors are tried from this share of near-repeats on.
const LEAST_REPEATS: f32 = 0.0075;
const LEAST_NEAR_REPEATS: f32 = 0.02;
/// Anchors that did not pay are tried again at this many times the share of near-repeats that they had.
const RETRY_FACTOR: f32 = 1.5;
/// That share decays by this in each round, so they are tried again in the end.
const BACKOFF_DECAY: f32 = 0.95;
/// Anchors that have paid are kept through this many rounds in which they do not, in case their traffic comes back.
const IDLE_ROUNDS: u32 = 8;
/// Cells are made from at least this many queries, and made again once this share as many have come since.
const FEWEST_FOR_CELLS: usize = 300;
const GROWTH_FOR_CELLS: f64 = 0.2;

/// What [`take_in`] saw.
pub(super) struct Intake {
    /// The different queries that it learned from.
    pub queries: usize,
    /// The share of the traffic that was like something seen before.
    near_repeats: f32,
}

/// The repeats and the anchors, in a form that can change.
struct Drafts<'a> {
    repeats: Option<repeats::Draft<'a>>,
    anchors: Option<anchors::Draft<'a>>,
    known_nodes: u32,
}

impl Drafts<'_> {
    fn repeat(&mut self, query: &Distinct, nearest: &[Candidate], weight: f32) {
        self.repeats.iter_mut().for_each(|it| it.insert(query.key, weight * query.times, nearest, self.known_nodes));
    }

    fn absorb(&mut self, query: &Distinct, prepared: &[f32], nearest: &[Candidate], weight: f32) {
        let Some(anchors) = &mut self.anchors else { return };
        anchors.absorb(prepared, nearest, weight);
        // If there is no table of repeats, the anchors serve exact repeats too, so they count each one.
        if self.repeats.is_none() && query.times > 1.0 {
            anchors.absorb(prepared, nearest, weight * (query.times - 1.0));
        }
    }

    /// Puts what they have learned into `parts`. The repeats come first in the budget, as they are the cheaper.
    fn finish(self, trainer: &Round, parts: &mut Parts) -> Result<(), Interrupted> {
        let budget = trainer.budget;
        let for_repeats = budget - parts.bytes()[ANCHORS].min(budget / 2);
        parts.repeats = self.repeats.map(|draft| Arc::new(draft.finish(for_repeats)));
        if let Some(draft) = self.anchors {
            parts.anchors = listed(trainer, draft, budget - parts.bytes()[REPEATS].min(budget * 3 / 4))?;
        }
        Ok(())
    }
}

/// The anchors of `parts` as a draft, brought up to date with the writes since they were made.
fn draft_anchors<'a>(trainer: &Round<'a>, parts: &Parts) -> anchors::Draft<'a> {
    let mut draft = anchors::Draft::new(&trainer.full.points, parts.anchors.as_ref().map(|lists| &lists.anchors));
    if let Some(lists) = &parts.anchors {
        draft.follow_writes(lists.known_nodes, |node| trainer.full.removed.contains(node));
    }
    draft
}

/// The anchors of `draft` that fit in `budget`, with the members of those that need them.
fn listed(trainer: &Round, draft: anchors::Draft, budget: usize) -> Result<Option<Arc<AnchorLists>>, Interrupted> {
    let points = &trainer.full.points;
    let anchors = draft.finish(trainer.held_k(), budget, |centres, depth| {
        let usual = trainer.request(depth.members().min(points.len() / 2));
        let usual = Request { recall: usual.recall.max(0.95), ..usual };
        let request = match depth {
            Depth::Ordinary(_) => usual,
            Depth::Deep(_) => deepened(trainer, usual),
            Depth::Exact(_) => Request { recall: 1.0, ..usual },
        };
        let centres: Vec<&[f32]> = centres.chunks(points.width()).collect();
        let stage = trainer.monitor.stage("listing popular answers", centres.len());
        let mut lists = Vec::new();
        for centres in centres.chunks(1024) {
            let found = search_all(trainer, centres, &request)?.0.into_iter();
            lists.extend(found.map(|found| found[..found.len().min(request.k)].to_vec()));
            stage.advance(centres.len())?;
        }
        Ok(lists)
    })?;
    Ok(AnchorLists::new(anchors, points.len() as u32).map(Arc::new))
}

/// Anchors that were learned over `former` points, for the index that has replaced them.
pub(crate) fn carried_anchors(
    trainer: &Trainer,
    old: &AnchorLists,
    former: &Points,
) -> Result<Option<Arc<AnchorLists>>, Interrupted> {
    let round = Round { trainer: *trainer, allowance: EPOCH, lost: 0 };
    listed(&round, anchors::Draft::carried_over(&trainer.full.points, &old.anchors, former), trainer.budget)
}

/// Teaches the repeats and the anchors the misses of `traffic`, and remembers those for the cells.
pub(super) fn take_in(
    trainer: &Round,
    parts: &mut Parts,
    memory: &mut Memory,
    traffic: &Traffic,
) -> Result<Intake, Interrupted> {
    let points = &trainer.full.points;
    let decay = 0.5_f64.powf(traffic.queries as f64 / HALF_LIFE).max(LEAST_DECAY) as f32;
    let (anchor_hits, repeat_hits) = traffic.hits.split_at(parts.first_counter_of_repeats().min(traffic.hits.len()));
    let mut anchors = draft_anchors(trainer, parts);
    anchors.decay(decay);
    anchors.count_hits(anchor_hits);

    let batch = Batch::new(points, traffic.misses);
    let earlier: FxHashSet<Key> = memory.keys.iter().copied().collect();
    let repeats_of = |query: &Distinct| query.times - f32::from(!earlier.contains(&query.key));
    let repeated = traffic.miss_weight * batch.distinct.iter().map(repeats_of).sum::<f32>()
        + repeat_hits.iter().map(|&hits| hits as f32).sum::<f32>();
    let old_repeats = parts.repeats.clone();
    let keeps_repeats = repeated >= LEAST_REPEATS * traffic.queries as f32;
    let mut repeats = keeps_repeats.then(|| repeats::Draft::new(trainer.held_k(), old_repeats.as_deref()));
    repeats.iter_mut().for_each(|repeats| repeats.count_hits(decay, repeat_hits));

    let mut drafts = Drafts { repeats, anchors: Some(anchors), known_nodes: points.len() as u32 };
    let mut queries = 0;
    let request = request_of_learning(trainer, keeps_repeats);
    batch.solve(trainer, &request, &FxHashMap::default(), |query, prepared, nearest| {
        drafts.repeat(query, nearest, traffic.miss_weight);
        drafts.absorb(query, prepared, nearest, traffic.miss_weight);
        memory.remember(trainer, Solved::new(prepared, nearest));
        queries += 1;
    })?;

    let backoff = &mut memory.backoff;
    backoff.near_repeats *= BACKOFF_DECAY;
    let near_repeats = drafts.anchors.as_ref().map_or(0.0, anchors::Draft::repeat_share);
    let is_worth_trying = near_repeats >= LEAST_NEAR_REPEATS.max(RETRY_FACTOR * backoff.near_repeats);
    drafts.anchors.take_if(|_| !is_worth_trying && parts.anchors.is_none());
    drafts.finish(trainer, parts)?;
    Ok(Intake { queries, near_repeats })
}

/// Learns from the held-out misses, now that the audit is over. The `known` probes have their exact answers.
pub(super) fn take_in_held_out(
    trainer: &Round,
    Mixed { parts, memory, .. }: &mut Mixed,
    queries: &[f32],
    known: &[&Probe],
) -> Result<(), Interrupted> {
    let points = &trainer.full.points;
    let known: FxHashMap<Key, &[Candidate]> =
        known.iter().map(|probe| (Key::of(&probe.query), &probe.truth[..])).collect();
    let old_repeats = parts.repeats.clone();
    let mut drafts = Drafts {
        repeats: old_repeats.as_deref().map(|old| repeats::Draft::new(old.k(), Some(old))),
        anchors: parts.anchors.is_some().then(|| draft_anchors(trainer, parts)),
        known_nodes: points.len() as u32,
    };
    let batch = Batch::new(points, queries);
    // Exact answers to queries that the repeats already hold are worth keeping too.
    if let Some((repeats, old)) = drafts.repeats.as_mut().zip(old_repeats.as_deref()) {
        let missed: FxHashSet<Key> = batch.distinct.iter().map(|query| query.key).collect();
        for (&key, truth) in known.iter().filter(|&(&key, _)| old.find(key).is_some() && !missed.contains(&key)) {
            repeats.insert(key, 0.0, truth, drafts.known_nodes);
        }
    }
    // Later plans are made on the cases that are kept, so only the repeats may learn those.
    let kept: FxHashSet<Key> = memory.cases.iter().map(|case| Key::of(&case.probe.query)).collect();
    let request = request_of_learning(trainer, drafts.repeats.is_some());
    batch.solve(trainer, &request, &known, |query, prepared, nearest| {
        drafts.repeat(query, nearest, 1.0);
        if !kept.contains(&query.key) {
            drafts.absorb(query, prepared, nearest, 1.0);
            memory.remember(trainer, Solved::new(prepared, nearest));
        }
    })?;
    drafts.anchors = drafts.anchors.map(anchors::Draft::keeping_single_queries);
    drafts.finish(trainer, parts)
}

/// Makes the cells anew if enough has come since, or if they are `outdated`.
pub(super) fn renew_cells(
    trainer: &Round,
    parts: &mut Parts,
    memory: &mut Memory,
    outdated: bool,
) -> Result<(), Interrupted> {
    let Trainer { full, budget, seed, monitor, .. } = **trainer;
    let is_due = match parts.cells.as_ref().map(|objects| &objects.cells) {
        None => memory.unused_solved >= memory.backoff.cells_wait,
        Some(cells) => {
            let has_grown = memory.unused_solved as f64 >= GROWTH_FOR_CELLS * cells.queries() as f64;
            // A tier that was loaded starts with no past queries.
            outdated
                || is_behind(full, cells.known_nodes())
                || (has_grown && 2 * memory.solved.len() >= cells.queries())
        }
    };
    if is_due && memory.solved.len() >= FEWEST_FOR_CELLS {
        let past: Vec<&Solved> = memory.solved.iter().map(Arc::as_ref).collect();
        let eligible = |node| !full.removed.contains(node);
        let cells = Cells::build(&full.points, &past, trainer.held_k(), eligible, budget, seed, monitor)?;
        parts.cells = cells
            .map(|cells| Arc::new(HotObjects { cells: Arc::new(cells), test: MissModel::default(), most_lost: 0 }));
        memory.unused_solved = 0;
    }
    Ok(())
}

/// Drops the parts that the plan for the usual search does not ask, and notes when to try them again.
pub(super) fn drop_what_does_not_pay(trainer: &Trainer, tier: &mut Mixed, intake: &Intake) {
    let Mixed { parts, plans, memory, measured } = tier;
    let Memory { backoff, solved, .. } = memory;
    let usual = plans.get(trainer.k(), trainer.recall).unwrap_or_default();
    let have_paid = measured.as_ref().is_some_and(|measured| measured.shares[ANCHORS] > 0.0);
    let idle_rounds = if have_paid { Some(0) } else { backoff.idle_anchors };
    backoff.idle_anchors = match usual.bars[ANCHORS] {
        Some(_) => Some(0),
        None => idle_rounds.map(|rounds| rounds + 1).filter(|&rounds| rounds < IDLE_ROUNDS),
    };
    match backoff.idle_anchors {
        None if parts.anchors.take().is_some() => {
            backoff.near_repeats = intake.near_repeats;
            plans.change(|plan| plan.without(ANCHORS));
        }
        // If the anchors' traffic comes back, it must not get walks that were fitted to today's easier queries.
        Some(1..) => plans.change(Plan::conservative),
        _ => {}
    }
    if usual.bars[CELLS].is_none() && parts.cells.take().is_some() {
        backoff.cells_wait = solved.len().max(backoff.cells_wait) * 3 / 2;
        plans.change(|plan| plan.without(CELLS));
    }
}
