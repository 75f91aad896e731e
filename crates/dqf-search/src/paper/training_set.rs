//! A log of queries, divided and searched, ready to be learned from.

use std::collections::BTreeMap;
use std::time::Instant;

use dqf_base::{Interrupted, Monitor};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::validation::{ValidationSet, count};
use super::{Base, Costs};

/// The paper's N_train.
pub(super) const TRAINING_QUERIES: usize = 5_000;
/// One query in this many is held out for validation.
pub(super) const QUERIES_PER_HELD_OUT: usize = 3;
/// The most that are held out of a history. The safety margin on the recall shrinks with the root of their number.
const MOST_HELD_OUT_OF_HISTORY: usize = 4_000;
/// Upkeep runs often, so it holds out fewer and accepts a wider margin.
const MOST_HELD_OUT_OF_EPOCH: usize = 1_500;
/// The history is searched with this multiple of the pool that the recall needs. An answer that is never found never
/// becomes hot, and the hot graph then hides it from every repeat of its query.
const HISTORY_DEPTH: usize = 2;
/// A node that answers this many held-out queries would be popular without them too.
const PLAINLY_POPULAR: u32 = 3;

/// A query log with its answers counted and a part held out. Tiers of any configuration can learn from the same one.
pub struct TrainingSet {
    /// How often each node was an answer. The hot set is chosen from these.
    pub(super) counts: BTreeMap<u32, u32>,
    /// The answers to rare held-out queries, which are counted only after the hot set is chosen. Otherwise such a query
    /// would find its own answers hot, as no fresh one does, and calibration would promise too much.
    pub(super) withheld_counts: BTreeMap<u32, u32>,
    /// The queries that are not held out, in random order.
    pub(super) queries: Vec<f32>,
    pub(super) validation: ValidationSet,
    pub(super) recall: f64,
    plain_pool: usize,
    pub(super) costs: Costs,
}

/// How a log is divided and labelled.
pub(super) struct Split {
    pub k: usize,
    pub recall: f64,
    /// The plain search's pool for that recall at the last calibration, if there was one.
    pub last_pool: Option<usize>,
    pub seed: u64,
}

impl TrainingSet {
    /// Holds out a part of `history` and finds its true answers; searches the rest to count the popular nodes.
    pub fn prepare(
        base: &Base,
        history: &[f32],
        k: usize,
        recall: f64,
        seed: u64,
        monitor: Monitor,
    ) -> Result<Self, Interrupted> {
        let split = Split { k, recall, last_pool: None, seed };
        let mut set = Self::divide(base, history, MOST_HELD_OUT_OF_HISTORY, split, monitor)?;

        let started = Instant::now();
        let pool = HISTORY_DEPTH * set.plain_pool;
        let answers = base.for_queries(&set.queries, monitor, "searching the history", |_, query, walk| {
            base.search(query, pool, walk);
            base.results(walk).take(k).map(|found| found.node()).collect::<Vec<u32>>()
        })?;
        set.add_counts(count(answers.into_iter().flatten()));
        set.costs.history = started.elapsed();

        set.queries.truncate(TRAINING_QUERIES * base.points.width());
        set.queries.shrink_to_fit();
        Ok(set)
    }

    /// For an epoch whose `results` are known already. They include those of `sample`.
    pub(super) fn of_epoch(
        base: &Base,
        results: &[(u32, u32)],
        sample: &[f32],
        split: Split,
        monitor: Monitor,
    ) -> Result<Self, Interrupted> {
        let mut set = Self::divide(base, sample, MOST_HELD_OUT_OF_EPOCH, split, monitor)?;
        let counted_already = set.validation.counts();
        set.add_counts(
            results
                .iter()
                .map(|&(node, times)| (node, times.saturating_sub(*counted_already.get(&node).unwrap_or(&0)))),
        );
        Ok(set)
    }

    /// The pool with which the plain search of the base graph reaches the recall that the set was prepared for.
    pub fn plain_pool(&self) -> usize {
        self.plain_pool
    }

    fn divide(
        base: &Base,
        log: &[f32],
        most_held_out: usize,
        Split { k, recall, last_pool, seed }: Split,
        monitor: Monitor,
    ) -> Result<Self, Interrupted> {
        let started = Instant::now();
        let mut queries: Vec<&[f32]> = log.chunks_exact(base.points.width()).collect();
        queries.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        let (held_out, rest) = queries.split_at((queries.len() / QUERIES_PER_HELD_OUT).min(most_held_out));
        let (validation, plain_pool) =
            ValidationSet::label(base, held_out.concat(), k.max(1), recall, last_pool, monitor)?;
        let is_popular = |&(_, times): &(u32, u32)| times >= PLAINLY_POPULAR;
        let (counts, withheld_counts) = validation.counts().into_iter().partition(is_popular);
        let costs = Costs { calibration: started.elapsed(), ..Costs::default() };
        Ok(Self { counts, withheld_counts, queries: rest.concat(), validation, recall, plain_pool, costs })
    }

    fn add_counts(&mut self, counts: impl IntoIterator<Item = (u32, u32)>) {
        for (node, times) in counts {
            let total = self.counts.entry(node).or_insert(0);
            *total = total.saturating_add(times);
        }
    }
}
