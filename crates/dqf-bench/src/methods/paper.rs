//! The paper's DQF over a base graph.

use anyhow::Result;
use dqf_base::Monitor;
use dqf_search::paper::{Goal, Lesson, PaperTier, Settings};

use super::graph::BaseGraph;
use crate::curve::{Answers, Curve, Point, TARGET, pools};
use crate::lab::HIGHEST_RECALL;
use crate::workload::Workload;

/// A history that has been searched once, from which many configurations can learn.
#[derive(Clone, Copy)]
pub struct Learner<'a> {
    pub graph: &'a BaseGraph,
    pub workload: &'a Workload,
    pub lesson: &'a Lesson,
    pub k: usize,
    pub seed: u64,
}

pub fn lesson(graph: &BaseGraph, workload: &Workload, k: usize, seed: u64) -> Result<Lesson> {
    let base = graph.base();
    Ok(Lesson::prepare(&base, &base.points.prepare_all(&workload.history), k, TARGET, seed, Monitor::default())?)
}

impl Learner<'_> {
    pub fn learn(&self, settings: Settings, recall: f64) -> Result<PaperTier> {
        let mut tier = PaperTier::new(settings);
        tier.learn_lesson(&self.graph.base(), self.lesson, recall, self.seed, Monitor::default())?;
        Ok(tier)
    }

    pub fn answers(&self, tier: &PaperTier, recall: f64, queries: &[f32]) -> Answers {
        self.graph.tier_answers(tier, queries, self.k, Goal::Recall(recall), self.lesson.plain_pool())
    }

    /// The tier's search for `recall`; `None` if no setting reached it in calibration.
    pub fn point(&self, tier: &PaperTier, recall: f64) -> Result<Option<Point>> {
        let Some((pool, threshold)) = tier.setting() else { return Ok(None) };
        let search = |queries: &[f32]| Ok(self.answers(tier, recall, queries));
        let stop = threshold.map_or("no early stop".into(), |threshold| format!("threshold {threshold:.2}"));
        Point::measure(format!("asked for {recall}: L {pool}, {stop}"), self.workload, self.k, search).map(Some)
    }

    /// As in the paper, a tree is trained for each recall; the curve ends once recall `until` is measured.
    pub fn curve(&self, name: &str, settings: Settings, recalls: &[f64], until: f64) -> Result<Curve> {
        let mut curve = Curve::empty(name);
        for &recall in recalls {
            if curve.best_recall() < until {
                curve.points.extend(self.point(&self.learn(settings, recall)?, recall)?);
            }
        }
        Ok(curve)
    }

    pub fn full_curve(&self, name: &str, settings: Settings) -> Result<Curve> {
        self.curve(name, settings, &[0.85, 0.93, TARGET, 0.97, HIGHEST_RECALL], HIGHEST_RECALL)
    }

    /// Just enough to compare at [`TARGET`]. Calibration's safety margin counts against DQF here.
    pub fn short_curve(&self, name: &str, settings: Settings) -> Result<Curve> {
        self.curve(name, settings, &[TARGET, 0.97, HIGHEST_RECALL], TARGET)
    }

    /// The curve over pool sizes, with no early stop.
    pub fn effort_curve(&self, name: &str, settings: Settings) -> Result<Curve> {
        let tier = self.learn(settings, TARGET)?;
        let search =
            |queries: &[f32], pool| Ok(self.graph.tier_answers(&tier, queries, self.k, Goal::Effort(pool), pool));
        Curve::sweep(name, (self.workload, self.k), &pools(self.k), HIGHEST_RECALL, search)
    }
}
