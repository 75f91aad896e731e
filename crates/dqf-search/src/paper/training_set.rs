//! A log of queries, divided and searched, ready to be learned from.

use std::collections::BTreeMap;
use std::time::Instant;

use dqf_base::{Interrupted, Monitor};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::exam::{Exam, count};
use super::{Base, Costs};

/// The paper's N_train.
pub(super) const TRAINING_QUERIES: usize = 5_000;
/// A third of the log is held out, up to these numbers. Upkeep runs often, so it settles for a wider safety margin.
const EXAM_OF_HISTORY: usize = 4_000;
const EXAM_OF_EPOCH: usize = 1_500;
/// The history is searched with this multiple of the pool that the recall needs. An answer that is never found never
/// becomes hot, and the hot graph then hides it from every repeat of its query.
const HISTORY_DEPTH: usize = 2;
/// A node that answers this many held-out queries is popular, with or without them.
const PLAINLY_POPULAR: u32 = 3;

/// What a query log teaches, whatever the configuration. Several tiers can learn from one lesson.
pub struct Lesson {
    /// How often each node was an answer, as far as the choice of the hot set may know.
    pub(super) counts: BTreeMap<u32, u32>,
    /// The rest of the counts. Were these known too, a rare held-out query would find its own answers in the hot set,
    /// as no fresh one does, and calibration would promise too much.
    pub(super) withheld: BTreeMap<u32, u32>,
    /// The queries that are not in the exam, in random order.
    pub(super) training: Vec<f32>,
    pub(super) exam: Exam,
    pub(super) recall: f64,
    plain_pool: usize,
    pub(super) costs: Costs,
}

impl Lesson {
    /// Holds out a part of `history` and finds its true answers; searches the rest to count the popular nodes.
    pub fn prepare(
        base: &Base,
        history: &[f32],
        k: usize,
        recall: f64,
        seed: u64,
        monitor: Monitor,
    ) -> Result<Self, Interrupted> {
        let mut lesson = Self::divide(base, history, EXAM_OF_HISTORY, (k, recall), None, seed, monitor)?;
        let (started, pool) = (Instant::now(), HISTORY_DEPTH * lesson.plain_pool);
        let answers = base.for_queries(&lesson.training, (monitor, "searching the history"), |_, query, walk| {
            base.search(query, pool, walk);
            base.results(walk).take(k).map(|found| found.node()).collect::<Vec<u32>>()
        })?;
        lesson.add_counts(count(answers.into_iter().flatten()));
        lesson.costs.history = started.elapsed();
        lesson.training.truncate(TRAINING_QUERIES * base.points.width());
        lesson.training.shrink_to_fit();
        Ok(lesson)
    }

    /// The lesson of an epoch whose `results` are known already. They include those of `sample`.
    pub(super) fn of_epoch(
        base: &Base,
        results: &[(u32, u32)],
        sample: &[f32],
        (k, recall): (usize, f64),
        last_pool: Option<usize>,
        seed: u64,
        monitor: Monitor,
    ) -> Result<Self, Interrupted> {
        let mut lesson = Self::divide(base, sample, EXAM_OF_EPOCH, (k, recall), last_pool, seed, monitor)?;
        let of_exam = lesson.exam.counts();
        let without_exam =
            |&(node, times): &(u32, u32)| (node, times.saturating_sub(*of_exam.get(&node).unwrap_or(&0)));
        lesson.add_counts(results.iter().map(without_exam));
        Ok(lesson)
    }

    /// The pool with which the plain search of the base graph reaches the lesson's recall.
    pub fn plain_pool(&self) -> usize {
        self.plain_pool
    }

    fn divide(
        base: &Base,
        log: &[f32],
        most_held_out: usize,
        (k, recall): (usize, f64),
        last_pool: Option<usize>,
        seed: u64,
        monitor: Monitor,
    ) -> Result<Self, Interrupted> {
        let started = Instant::now();
        let mut queries: Vec<&[f32]> = log.chunks_exact(base.points.width()).collect();
        queries.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        let (held_out, training) = queries.split_at((queries.len() / 3).min(most_held_out));
        let (exam, plain_pool) = Exam::set(base, held_out.concat(), (k.max(1), recall), last_pool, monitor)?;
        let (counts, withheld) = exam.counts().into_iter().partition(|&(_, times)| times >= PLAINLY_POPULAR);
        let costs = Costs { calibration: started.elapsed(), ..Costs::default() };
        Ok(Self { counts, withheld, training: training.concat(), exam, recall, plain_pool, costs })
    }

    fn add_counts(&mut self, counts: impl IntoIterator<Item = (u32, u32)>) {
        for (node, times) in counts {
            let total = self.counts.entry(node).or_insert(0);
            *total = total.saturating_add(times);
        }
    }
}
