//! How the tier learns: from a history at once, or epoch by epoch (the paper's algorithms 1 and 3).

use dqf_base::{Interrupted, Monitor};
use dqf_hot::paper::{Changes, HotGraph};

use super::base::SizeSnapshot;
use super::costs::timed;
use super::tier::Calibration;
use super::training::Trainer;
use super::training_set::{QUERIES_PER_HELD_OUT, Split, TRAINING_QUERIES};
use super::{Base, Costs, Goal, PaperTier, Stopping, TrainingSet, Upkeep};

/// With no history, the first hot graph is built after this many epochs, as in the paper's drift experiment.
const WARM_UP_EPOCHS: u32 = 5;
/// Fewer held-out queries say too little about the recall to calibrate on.
const FEWEST_HELD_OUT: usize = 32;

impl PaperTier {
    /// Replaces what was learned with what is learned from `history`, for this k and recall. If interrupted, nothing changes.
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
        let set = TrainingSet::prepare(base, history, k, recall, seed, monitor)?;
        self.learn_from(base, &set, recall, seed, monitor)
    }

    /// As [`learn`](Self::learn), from a set prepared on this base, for this recall or another.
    pub fn learn_from(
        &mut self,
        base: &Base,
        set: &TrainingSet,
        recall: f64,
        seed: u64,
        monitor: Monitor,
    ) -> Result<(), Interrupted> {
        let mut next = Self { costs: self.costs, ..Self::new(self.settings) };
        next.update(base, set, recall, seed, monitor)?;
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
        let is_needed = next.observe(base, &results, k, recall);
        // If the sample is too small to calibrate on, the setting in use is better than none.
        let can_calibrate = sample.len() / base.points.width() >= QUERIES_PER_HELD_OUT * FEWEST_HELD_OUT;
        let due = is_needed && can_calibrate && base.live() > 0;
        if due {
            let last_pool = self.calibration_for(k, Goal::Recall(recall)).map(|last| last.plain_pool);
            let set = TrainingSet::of_epoch(base, &results, sample, Split { k, recall, last_pool, seed }, monitor)?;
            next.update(base, &set, recall, seed, monitor)?;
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
        let drifted = self.detector.observe(hot.hit_rate(results.iter().copied()));
        let is_uncalibrated = self.calibration_for(k, Goal::Recall(recall)).is_none();
        let was_written = self.base_size.turnover(base) > 0.0;
        self.settings.upkeep != Upkeep::Static && (drifted || is_uncalibrated || was_written)
    }

    /// Takes in the set's counts, and makes the next hot graph, tree and calibration.
    fn update(
        &mut self,
        base: &Base,
        set: &TrainingSet,
        recall: f64,
        seed: u64,
        monitor: Monitor,
    ) -> Result<(), Interrupted> {
        let mut costs = self.costs;
        costs.history += set.costs.history;
        costs.calibration += set.costs.calibration;
        self.scores.record(set.counts.clone());
        let hot = timed(&mut costs.hot_graph, || self.next_hot_graph(base, seed, monitor))?;
        self.scores.record(set.withheld_counts.clone());

        let can_calibrate = set.validation.len() >= FEWEST_HELD_OUT && !hot.nodes().is_empty();
        self.calibration =
            can_calibrate.then(|| self.train(base, &hot, set, recall, &mut costs, monitor)).transpose()?;
        if can_calibrate && self.hit_rate().is_none() {
            // Without a baseline, the detector would miss drift in the first epoch.
            self.detector.observe(hot.hit_rate(set.validation.counts()));
        }
        self.hot = Some(hot).filter(|hot| !hot.nodes().is_empty());
        self.base_size = SizeSnapshot::of(base);
        self.costs = costs;
        Ok(())
    }

    fn next_hot_graph(&self, base: &Base, seed: u64, monitor: Monitor) -> Result<HotGraph, Interrupted> {
        let size = self.settings.hot_size(base.live());
        let weighted = self.settings.frequency_weights;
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
        set: &TrainingSet,
        recall: f64,
        costs: &mut Costs,
        monitor: Monitor,
    ) -> Result<Calibration, Interrupted> {
        let TrainingSet { validation, queries, .. } = set;
        let plain_pool = if recall == set.recall {
            set.plain_pool()
        } else {
            timed(&mut costs.calibration, || validation.plain_pool(base, recall, set.plain_pool(), monitor))?
        };
        let trainer = Trainer { base, hot, settings: self.settings, validation, recall, plain_pool, monitor };
        let replayed = match self.settings.upkeep {
            Upkeep::Rebuild => queries,
            _ => &queries[..queries.len().min(TRAINING_QUERIES * base.points.width())],
        };
        let pool = timed(&mut costs.calibration, || trainer.choose_pool(replayed))?;
        let tree = timed(&mut costs.tree, || trainer.fit_tree(replayed, pool.unwrap_or(plain_pool)))?;
        if self.settings.stopping != Stopping::Never {
            costs.replays += replayed.len() / base.points.width();
        }
        let setting = timed(&mut costs.calibration, || trainer.choose_setting(&tree, pool))?;
        Ok(Calibration { k: validation.k, asked: recall, plain_pool, tree, setting })
    }
}
