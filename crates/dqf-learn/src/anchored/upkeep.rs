//! Keeping each part of the hot tier up with the traffic, and dropping those that do not pay.

use std::sync::Arc;

use dqf_base::Interrupted;
use dqf_distance::Candidate;
use dqf_hot::anchors::Draft;
use dqf_hot::cells::{Cells, Solved};
use dqf_hot::repeats::{self, Key};
use dqf_stop::MissModel;
use rustc_hash::{FxHashMap, FxHashSet};

use super::ingest::{Batch, Ingestion};
use super::late::MOST_LATE_SCORED;
use super::plan::LEAST_REPEAT_RATE;
use super::validation::ValidationSet;
use super::{AnchoredTier, JudgedCells, Memory, Strategy, Traffic, Trainer};

/// Scores halve in this many queries, but fall to no less than `LEAST_DECAY` of themselves in one round.
const HALF_LIFE: f64 = 100_000.0;
const LEAST_DECAY: f64 = 0.3;
/// Anchors are tried from this share of near-repeats on.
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
/// However hard the traffic has been, the searches that are learned from take no more than this factor on their work.
const MOST_CARE: f64 = 2.25;

impl<'a> Trainer<'a> {
    /// The tier's anchors in a form that can change, brought up to date with the writes since they were made.
    fn draft_anchors(&self, tier: &AnchoredTier) -> Draft<'a> {
        let mut draft = Draft::new(&self.full.points, Some(&tier.anchors));
        draft.follow_writes(tier.settings.anchored_nodes, |node| self.full.removed.contains(node));
        draft
    }

    /// The factor on the work of the searches that are learned from.
    fn care_of_learning(&self, tier: &AnchoredTier) -> f64 {
        self.strategy_in_use(tier).conservative().plan.care.min(MOST_CARE)
    }

    /// Teaches the repeats and the anchors the misses of `traffic`, and remembers them for the cells.
    /// Returns how many different ones there were, and the share of near-repeats if anchors were tried.
    pub(super) fn take_in(
        &self,
        tier: &mut AnchoredTier,
        traffic: &Traffic,
    ) -> Result<(usize, Option<f32>), Interrupted> {
        let decay = 0.5_f64.powf(traffic.queries as f64 / HALF_LIFE).max(LEAST_DECAY) as f32;
        let (anchor_hits, repeat_hits) = traffic.hits.split_at(tier.anchors.len().min(traffic.hits.len()));
        let mut anchors = self.draft_anchors(tier);
        anchors.decay(decay);
        anchors.count_hits(anchor_hits);

        let batch = Batch::new(self, traffic.misses, traffic.miss_weight);
        let old_repeats = tier.repeats.clone();
        let earlier = tier.memory.solved.iter().map(|solved| Key::of(solved.query())).collect();
        let repeated = batch.repeats(&earlier) + repeat_hits.iter().map(|&hits| hits as f32).sum::<f32>();
        let keeps_repeats = repeated >= LEAST_REPEAT_RATE / 2.0 * traffic.queries as f32;
        let mut repeats = keeps_repeats.then(|| repeats::Draft::new(self.k(), old_repeats.as_deref()));
        repeats.iter_mut().for_each(|repeats| repeats.count_hits(decay, repeat_hits));

        let ingestion = Ingestion {
            anchors: Some(&mut anchors),
            repeats: repeats.as_mut(),
            validated: &FxHashMap::default(),
            learns_validated: false,
            care: self.care_of_learning(tier),
        };
        self.ingest(&batch, ingestion, |solved| tier.memory.remember(solved))?;

        let backoff = &mut tier.memory.backoff;
        backoff.near_repeats *= BACKOFF_DECAY;
        let bar = LEAST_NEAR_REPEATS.max(RETRY_FACTOR * backoff.near_repeats);
        let near_repeats = Some(anchors.repeat_share()).filter(|&share| share >= bar || backoff.idle_anchors.is_some());
        self.finish(tier, near_repeats.map(|_| anchors), repeats)?;
        Ok((batch.len(), near_repeats))
    }

    /// Learns from the held-out misses, now that the plans are made.
    pub(super) fn take_in_held_out(
        &self,
        tier: &mut AnchoredTier,
        queries: &[f32],
        validation: &ValidationSet,
    ) -> Result<(), Interrupted> {
        let probes = validation.probes();
        let validated: FxHashMap<Key, &[Candidate]> =
            probes.iter().map(|(probe, _)| (Key::of(&probe.query), &probe.truth[..])).collect();
        let has_anchors = tier.details().shares.anchors > 0.0;
        let mut anchors = has_anchors.then(|| self.draft_anchors(tier));
        let old_repeats = tier.repeats.clone();
        let mut repeats = old_repeats.as_deref().map(|old| repeats::Draft::new(old.k(), Some(old)));
        let batch = Batch::new(self, queries, 1.0);
        // The validation set has exact answers to some of the most popular queries, which are worth keeping.
        if let Some(repeats) = &mut repeats {
            let keys = validation.repeated.iter().map(|probe| Key::of(&probe.query)).filter(|key| !batch.has(*key));
            let mut seen = FxHashSet::default();
            for key in keys.filter(|&key| seen.insert(key)) {
                repeats.insert(key, 0.0, validated[&key], self.full.points.len() as u32);
            }
        }
        let ingestion = Ingestion {
            anchors: anchors.as_mut(),
            repeats: repeats.as_mut(),
            validated: &validated,
            learns_validated: tier.memory.cases.is_empty(),
            care: self.care_of_learning(tier),
        };
        self.ingest(&batch, ingestion, |solved| tier.memory.remember(solved))?;
        self.finish(tier, anchors.map(Draft::keeping_single_queries), repeats)
    }

    /// Makes the cells anew if enough has come since, or if they are `outdated`.
    pub(super) fn renew_cells(&self, tier: &mut AnchoredTier, outdated: bool) -> Result<(), Interrupted> {
        let full = self.full;
        let memory = &mut tier.memory;
        let is_due = match tier.cells.as_ref().map(|judged| &judged.cells) {
            None => memory.unused_solved >= memory.backoff.cells_wait,
            Some(cells) => {
                let is_behind = full.points.len() - cells.known_nodes() as usize > MOST_LATE_SCORED / 2;
                let has_grown = memory.unused_solved as f64 >= GROWTH_FOR_CELLS * cells.queries() as f64;
                // A tier that was loaded starts with no past queries.
                outdated || is_behind || (has_grown && 2 * memory.solved.len() >= cells.queries())
            }
        };
        if is_due && memory.solved.len() >= FEWEST_FOR_CELLS {
            let past: Vec<&Solved> = memory.solved.iter().map(Arc::as_ref).collect();
            let eligible = |node| !full.removed.contains(node);
            let cells = Cells::build(&full.points, &past, self.k(), eligible, self.budget, self.seed, self.monitor)?;
            tier.cells =
                cells.map(|cells| Arc::new(JudgedCells { cells: Arc::new(cells), test: MissModel::default() }));
            memory.unused_solved = 0;
        }
        Ok(())
    }

    /// Drops the parts that the plan for the usual search does not ask, and notes when to try them again.
    pub(super) fn drop_what_does_not_pay(
        &self,
        tier: &mut AnchoredTier,
        near_repeats: Option<f32>,
    ) -> Result<(), Interrupted> {
        let usual = self.planned_strategy(tier);
        let Memory { backoff, solved, .. } = &mut tier.memory;
        backoff.idle_anchors = match usual.plan.caution {
            Some(_) => Some(0),
            None => backoff.idle_anchors.map(|rounds| rounds + 1).filter(|&rounds| rounds < IDLE_ROUNDS),
        };
        let drops_anchors = backoff.idle_anchors.is_none() && !tier.anchors.is_empty();
        let awaits_old_traffic = backoff.idle_anchors.is_some_and(|rounds| rounds > 0);
        let drops_cells = usual.cell_limit.is_none() && tier.cells.is_some();
        if drops_anchors {
            backoff.near_repeats = near_repeats.unwrap_or(0.0);
            tier.anchors = self.empty_tier()?.anchors;
        }
        if drops_cells {
            backoff.cells_wait = solved.len().max(backoff.cells_wait) * 3 / 2;
            tier.cells = None;
        }
        for strategy in tier.settings.strategies_mut() {
            if (drops_anchors && strategy.plan.caution.is_some()) || (drops_cells && strategy.cell_limit.is_some()) {
                *strategy = Strategy { asks_repeats: strategy.asks_repeats, ..strategy.without_hot_tier() };
            } else if awaits_old_traffic {
                // If the anchors' traffic comes back, it must not get walks that were fitted to today's easier queries.
                *strategy = strategy.conservative();
            }
        }
        Ok(())
    }
}
