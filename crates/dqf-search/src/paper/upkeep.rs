//! How the tier learns: from a history at once, or epoch by epoch (the paper's algorithms 1 and 3).

use std::time::{Duration, Instant};

use dqf_base::{Interrupted, Monitor};
use dqf_hot::paper::{Changes, HotGraph};

use super::base::Census;
use super::lesson::TRAINING_QUERIES;
use super::tier::{Calibration, Setting};
use super::training::Trainer;
use super::{Base, Costs, Goal, Lesson, PaperTier, Upkeep};

/// With no history, the first hot graph is built after this many epochs, as in the paper's drift experiment.
const WARM_UP_EPOCHS: u32 = 5;
/// Fewer held-out queries say too little about the recall to calibrate on.
const SMALLEST_EXAM: usize = 32;

impl PaperTier {
    /// Replaces what was learned with what `history` teaches, for this k and recall. If interrupted, nothing changes.
    pub fn learn(
        &mut self,
        base: &Base,
        history: &[f32],
        k: usize,
        recall: f64,
        seed: u64,
        monitor: Monitor,
    ) -> Result<(), Interrupted> {
        if history.is_empty() || base.live() == 0 {
            return Ok(());
        }
        self.learn_lesson(base, &Lesson::prepare(base, history, k, recall, seed, monitor)?, recall, seed, monitor)
    }

    /// As [`learn`](Self::learn), from a lesson prepared on this base. The recall need not be the lesson's.
    pub fn learn_lesson(
        &mut self,
        base: &Base,
        lesson: &Lesson,
        recall: f64,
        seed: u64,
        monitor: Monitor,
    ) -> Result<(), Interrupted> {
        let mut next = Self { costs: self.costs, ..Self::new(self.settings) };
        next.study(base, lesson, recall, seed, monitor)?;
        *self = next;
        Ok(())
    }

    /// Ends an epoch, and tells whether the hot graph or the tree changed. If interrupted, nothing changes.
    ///
    /// `results` lists each node with the times it was in a top k, and `sample` is a uniform sample of the queries.
    /// An epoch in which nothing was served does not count.
    #[expect(clippy::too_many_arguments)]
    pub fn end_epoch(
        &mut self,
        base: &Base,
        results: &[(u32, u32)],
        queries_served: u64,
        sample: &[f32],
        k: usize,
        recall: f64,
        seed: u64,
        monitor: Monitor,
    ) -> Result<bool, Interrupted> {
        let known = |&(node, times): &(u32, u32)| times > 0 && (node as usize) < base.graph.len();
        let results: Vec<(u32, u32)> = results.iter().copied().filter(known).collect();
        if queries_served == 0 || results.is_empty() {
            return Ok(false);
        }
        let mut next = self.clone();
        next.scores.next_epoch();
        // The sample may be too small to calibrate on, and then the setting in use is better than none.
        let enough = sample.len() / base.points.width() >= 3 * SMALLEST_EXAM && base.live() > 0;
        let due = next.observe(base, &results, k, recall) && enough;
        if due {
            let last_pool = self.calibration_for(k, Goal::Recall(recall)).map(|last| last.plain_pool);
            let lesson = Lesson::of_epoch(base, &results, sample, (k, recall), last_pool, seed, monitor)?;
            next.study(base, &lesson, recall, seed, monitor)?;
        } else {
            next.scores.record(results);
        }
        *self = next;
        Ok(due)
    }

    /// Takes in an epoch's hit rate, and tells whether upkeep is due.
    fn observe(&mut self, base: &Base, results: &[(u32, u32)], k: usize, recall: f64) -> bool {
        let Some(hot) = &self.hot else {
            self.cold_epochs = self.cold_epochs.saturating_add(1);
            return self.cold_epochs >= WARM_UP_EPOCHS;
        };
        let drifted = self.detector.observe(hit_rate(hot, results.iter().copied()));
        let unfit = self.calibration_for(k, Goal::Recall(recall)).is_none();
        self.settings.upkeep != Upkeep::Static && (drifted || unfit || self.census.turnover(base) > 0.0)
    }

    fn study(
        &mut self,
        base: &Base,
        lesson: &Lesson,
        recall: f64,
        seed: u64,
        monitor: Monitor,
    ) -> Result<(), Interrupted> {
        let mut costs = self.costs;
        costs.history += lesson.costs.history;
        costs.calibration += lesson.costs.calibration;
        self.scores.record(lesson.counts.clone());
        let hot = timed(&mut costs.hot_graph, || self.next_hot_graph(base, seed, monitor))?;
        self.scores.record(lesson.withheld.clone());

        let examined = lesson.exam.len() >= SMALLEST_EXAM && !hot.nodes().is_empty();
        self.calibration = examined.then(|| self.train(base, &hot, lesson, recall, &mut costs, monitor)).transpose()?;
        if examined && self.hit_rate().is_none() {
            // The first epoch needs a baseline too.
            self.detector.observe(hit_rate(&hot, lesson.exam.counts().into_iter()));
        }
        (self.hot, self.census, self.costs) =
            (Some(hot).filter(|hot| !hot.nodes().is_empty()), Census::of(base), costs);
        Ok(())
    }

    fn next_hot_graph(&self, base: &Base, seed: u64, monitor: Monitor) -> Result<HotGraph, Interrupted> {
        let (size, weighted) = (self.settings.hot_size(base.live()), self.settings.frequency_weights);
        let is_live = |node| base.is_live(node);
        match &self.hot {
            Some(hot) if self.settings.upkeep == Upkeep::Adaptive => {
                let changes = Changes::choose(hot.nodes(), &self.scores, size, is_live);
                hot.updated(base.points, &changes, &self.scores, weighted, seed, monitor)
            }
            _ => {
                HotGraph::build(base.points, self.scores.ranking(size, is_live), &self.scores, weighted, seed, monitor)
            }
        }
    }

    fn train(
        &self,
        base: &Base,
        hot: &HotGraph,
        lesson: &Lesson,
        recall: f64,
        costs: &mut Costs,
        monitor: Monitor,
    ) -> Result<Calibration, Interrupted> {
        let Lesson { exam, training, .. } = lesson;
        let plain_pool = if recall == lesson.recall {
            lesson.plain_pool()
        } else {
            timed(&mut costs.calibration, || exam.plain_pool(base, recall, lesson.plain_pool(), monitor))?
        };
        let trainer = Trainer { base, hot, settings: self.settings, exam, recall, plain_pool, monitor };
        let replayed = match self.settings.upkeep {
            Upkeep::Rebuild => training.len(),
            _ => training.len().min(TRAINING_QUERIES * base.points.width()),
        };
        let tree = timed(&mut costs.tree, || trainer.fit_tree(&training[..replayed]))?;
        let best = timed(&mut costs.calibration, || trainer.calibrate(&tree))?;
        let setting = best.map(|(pool, choice)| Setting { pool, threshold: choice.threshold, recall: choice.recall });
        Ok(Calibration { k: exam.k, asked: recall, plain_pool, tree, setting })
    }
}

/// The share of these answers that are hot.
fn hit_rate(hot: &HotGraph, counts: impl Iterator<Item = (u32, u32)>) -> f64 {
    let (mut hits, mut total) = (0.0, 0.0_f64);
    for (node, times) in counts {
        hits += if hot.contains(node) { f64::from(times) } else { 0.0 };
        total += f64::from(times);
    }
    hits / total.max(1.0)
}

fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = work();
    *total += started.elapsed();
    result
}
