//! The stop tree, trained by replay, and the choice of a pool and a threshold for a recall.

use dqf_base::{Interrupted, Monitor};
use dqf_graph::Walk;
use dqf_hot::paper::HotGraph;
use dqf_stop::{Choice, Outcome, Replay, StopTree, Trial, Weighting, choose_threshold, training_pool};

use super::compete::{Counters, Search};
use super::validation::ValidationSet;
use super::{Base, Settings, Stopping};

/// The pools to try, as multiples of the plain search's.
const POOL_FACTORS: [f64; 12] = [0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.6, 2.0, 3.0, 4.5, 7.0, 12.0];
/// Trying ends after this many pools in a row that are no cheaper than the best.
const PATIENCE: usize = 2;
/// What a distance costs in the full graph, whose vectors come from memory, where one in the hot graph costs 1.
/// Counting instead of timing keeps the choice the same on every run.
const FULL_SCORE_COST: f32 = 3.0;

/// Trains and calibrates for one hot graph, k and recall.
pub(super) struct Trainer<'a> {
    pub base: &'a Base<'a>,
    pub hot: &'a HotGraph,
    pub settings: Settings,
    pub validation: &'a ValidationSet,
    pub recall: f64,
    /// The pool that the plain search needs for this recall.
    pub plain_pool: usize,
    pub monitor: Monitor<'a>,
}

impl Trainer<'_> {
    fn search(&self, pool: usize) -> Search<'_> {
        Search::new(self.base, self.hot, self.settings.schedule, self.validation.k, pool)
    }

    pub fn fit_tree(&self, queries: &[f32]) -> Result<StopTree, Interrupted> {
        let weighting = match self.settings.stopping {
            Stopping::WeightedTree => Weighting::ThreeTier { recall: self.recall },
            Stopping::UnweightedTree => Weighting::Uniform,
            Stopping::Never => return Ok(StopTree::default()),
        };
        let search = self.search(self.plain_pool).with_pool(training_pool(self.plain_pool, self.recall));
        let replays = self.base.for_queries(queries, self.monitor, "training the stop tree", |_, query, walk| {
            let mut checks = Vec::new();
            let counters = search.run(query, walk, |features, _, _| {
                checks.push(*features);
                false
            });
            Replay { checks, stop_position: counters.last_update }
        })?;
        Ok(StopTree::fit(&replays, weighting))
    }

    /// The cheapest pool and threshold that safely reach the recall on the held-out queries, if any do.
    pub fn calibrate(&self, tree: &StopTree) -> Result<Option<(usize, Choice)>, Interrupted> {
        let pool_for = |factor: f64| ((factor * self.plain_pool as f64) as usize).max(self.validation.k);
        let mut pools = POOL_FACTORS.map(pool_for).to_vec();
        pools.dedup();
        let (mut best, mut setbacks) = (None::<(usize, Choice)>, 0);
        for pool in pools {
            match choose_threshold(&self.trials(tree, pool)?, self.recall) {
                Some(choice) if best.is_none_or(|(_, best)| choice.cost < best.cost) => {
                    (best, setbacks) = (Some((pool, choice)), 0);
                }
                _ => setbacks += usize::from(best.is_some()),
            }
            if setbacks == PATIENCE {
                break;
            }
        }
        Ok(best)
    }

    fn trials(&self, tree: &StopTree, pool: usize) -> Result<Vec<Trial>, Interrupted> {
        let search = self.search(pool);
        self.base.for_queries(&self.validation.queries, self.monitor, "calibrating", |number, query, walk| {
            let outcome = |walk: &Walk, counters: Counters| Outcome {
                recall: self.validation.recall(number, self.base, walk),
                cost: counters.hot_scores as f32 + FULL_SCORE_COST * (walk.scores - counters.hot_scores) as f32,
            };
            let (mut checks, mut highest) = (Vec::new(), 0.0);
            let counters = search.run(query, walk, |features, walk, counters| {
                // A threshold that let the search pass an earlier check also lets it pass a less certain one.
                let probability = tree.probability(features);
                if probability > highest {
                    highest = probability;
                    checks.push((probability, outcome(walk, counters)));
                }
                false
            });
            Trial { checks, end: outcome(walk, counters) }
        })
    }
}
