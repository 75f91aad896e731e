//! The paper's DQF over a base graph.

use std::rc::Rc;

use anyhow::Result;
use dqf_base::Monitor;
use dqf_search::paper::{Goal, PaperTier, Settings, TrainingSet};

use super::graph::BaseGraph;
use crate::curve::{Answers, Curve, HIGHEST_RECALL, Point, TARGET, pools};
use crate::turns::Entrant;
use crate::workload::Workload;

/// A history that has been searched once, from which many configurations can learn.
#[derive(Clone, Copy)]
pub struct Learner<'a> {
    pub graph: &'a BaseGraph,
    pub workload: &'a Workload,
    pub training_set: &'a TrainingSet,
    pub k: usize,
    pub seed: u64,
}

/// A curve, and for each of its points the tier that was learned for it and the recall that was asked for.
#[derive(Clone)]
pub struct Taught {
    pub curve: Curve,
    tiers: Vec<(f64, Rc<PaperTier>)>,
}

impl Taught {
    fn empty(name: &str) -> Self {
        Self { curve: Curve::empty(name), tiers: Vec::new() }
    }

    /// The tier that was learned for this recall.
    pub fn tier_for(&self, recall: f64) -> Option<&PaperTier> {
        Some(&self.tiers[self.place_of(recall)?].1)
    }

    /// Where in the curve the search for this recall is.
    pub fn place_of(&self, recall: f64) -> Option<usize> {
        self.tiers.iter().position(|&(asked, _)| asked == recall)
    }
}

pub fn training_set(graph: &BaseGraph, workload: &Workload, k: usize, seed: u64) -> Result<TrainingSet> {
    let base = graph.base();
    Ok(TrainingSet::prepare(&base, &base.points.prepare_all(&workload.history), k, TARGET, seed, Monitor::default())?)
}

impl<'a> Learner<'a> {
    pub fn learn(&self, settings: Settings, recall: f64) -> Result<PaperTier> {
        let mut tier = PaperTier::new(settings);
        tier.learn_from(&self.graph.base(), self.training_set, recall, self.seed, Monitor::default())?;
        Ok(tier)
    }

    fn answers(&self, tier: &PaperTier, recall: f64, queries: &[f32]) -> Answers {
        self.graph.tier_answers(tier, queries, self.k, Goal::Recall(recall), self.training_set.plain_pool())
    }

    /// Learns a tier for `recall` and adds its search to the curve, unless no setting reached that in calibration.
    fn measure(&self, taught: &mut Taught, settings: Settings, recall: f64) -> Result<()> {
        let tier = self.learn(settings, recall)?;
        let Some((pool, threshold)) = tier.setting() else { return Ok(()) };
        let search = |queries: &[f32]| Ok(self.answers(&tier, recall, queries));
        let stop = match threshold {
            Some(threshold) => format!("threshold {threshold:.2}"),
            None if tier.skips_hot_graph() => "plain search".into(),
            None => "no early stop".into(),
        };
        let point = Point::measure(format!("asked for {recall}: L {pool}, {stop}"), self.workload, self.k, search)?;
        let place = taught.tiers.partition_point(|&(asked, _)| asked < recall);
        taught.curve.points.insert(place, point);
        taught.tiers.insert(place, (recall, Rc::new(tier)));
        Ok(())
    }

    /// As in the paper, a tree is trained for each recall.
    pub fn full_curve(&self, name: &str, settings: Settings) -> Result<Taught> {
        let mut taught = Taught::empty(name);
        for recall in [0.85, 0.93, TARGET, 0.97, HIGHEST_RECALL] {
            if taught.curve.best_recall() < HIGHEST_RECALL {
                self.measure(&mut taught, settings, recall)?;
            }
        }
        Ok(taught)
    }

    /// Asks for [`TARGET`], and then for less or for more until there is a point on each side to interpolate between.
    pub fn around_target(&self, name: &str, settings: Settings) -> Result<Taught> {
        let mut taught = Taught::empty(name);
        self.measure(&mut taught, settings, TARGET)?;
        for recall in [0.93, 0.88] {
            if taught.curve.points.iter().all(|point| point.recall >= TARGET) {
                self.measure(&mut taught, settings, recall)?;
            }
        }
        for recall in [0.96, 0.97, HIGHEST_RECALL] {
            if taught.curve.best_recall() < TARGET {
                self.measure(&mut taught, settings, recall)?;
            }
        }
        Ok(taught)
    }

    pub fn entrant(self, Taught { curve, tiers }: Taught) -> Entrant<'a> {
        Entrant::new(curve, move |queries, place| Ok(self.answers(&tiers[place].1, tiers[place].0, queries)))
    }

    /// The curve over pool sizes, with no early stop.
    pub fn effort_entrant(self, name: &str, settings: Settings) -> Result<Entrant<'a>> {
        let (tier, pools) = (self.learn(settings, TARGET)?, pools(self.k));
        let search =
            move |queries: &[f32], pool| Ok(self.graph.tier_answers(&tier, queries, self.k, Goal::Effort(pool), pool));
        let curve = Curve::sweep(name, (self.workload, self.k), &pools, HIGHEST_RECALL, &search)?;
        Ok(Entrant::new(curve, move |queries, place| search(queries, pools[place])))
    }
}
