//! What the anchors and the cells would make of each probe, at every setting.

use dqf_stop::{Example, MissModel};
use rayon::prelude::*;

use super::AnchoredTier;
use super::cells::{Stage, Verdict};
use crate::calibration::probes::Probe;
use crate::cost::Prices;
use crate::{FullIndex, Scratch, Served};

/// The values of [`Plan::caution`](super::Plan::caution) that are tried.
pub(super) const CAUTIONS: [f32; 7] = [-2.5, -1.5, -0.7, 0.0, 1.0, 2.0, 4.0];

/// A setting of the parts that are asked before a walk, beside the repeats.
#[derive(Clone, Copy, Default)]
pub(super) struct Front {
    /// A place in [`CAUTIONS`].
    pub caution: Option<usize>,
    pub cell_limit: Option<f32>,
}

/// An answer without a walk.
#[derive(Clone, Copy)]
pub(super) struct Hit {
    pub served: Served,
    pub recall: f32,
}

/// What the parts make of one probe, for one `k`.
pub(super) struct Trial {
    /// At each caution, the anchors' answer and its price.
    anchors: [(Option<Hit>, f32); CAUTIONS.len()],
    stages: Vec<Stage>,
    /// For each stage, the log-odds of a miss by a test that has not seen this probe.
    log_odds: Vec<f32>,
}

impl Trial {
    fn of(full: &FullIndex, tier: &AnchoredTier, probe: &Probe, k: usize, scratch: &mut Scratch) -> Self {
        let prices = Prices::of(full);
        let has_anchor = tier.anchors.find(&full.points, &probe.query).is_some();
        let anchors = CAUTIONS.map(|caution| {
            if !has_anchor {
                return (None, prices.anchor_lookup as f32);
            }
            let anchor = tier.answer(full, &probe.query, k, caution, |node| Some(node) != probe.left_out, scratch);
            let hit =
                |anchor| Hit { served: Served::ByAnchor(anchor as u32), recall: probe.recall(k, &scratch.results) };
            (anchor.map(hit), prices.total(&scratch.take_work()) as f32)
        });
        let stages = tier.cells.as_ref().map(|judged| Stage::all(full, &judged.cells, probe, k, scratch));
        Self { anchors, stages: stages.unwrap_or_default(), log_odds: Vec::new() }
    }

    /// The answer that `front` gives, if any, and the price of asking.
    pub fn answer(&self, front: Front, prices: &CellPrices) -> (Option<Hit>, f32) {
        let (hit, mut price) = front.caution.map_or((None, 0.0), |caution| self.anchors[caution]);
        let (None, Some(limit)) = (hit, front.cell_limit) else { return (hit, price) };
        price += prices.choosing_cell;
        let mut scored = 0;
        for (stage, &log_odds) in self.stages.iter().zip(&self.log_odds) {
            price += prices.check + prices.member * (stage.scored - scored) as f32;
            scored = stage.scored;
            match Verdict::of(log_odds, limit, stage.stages_left) {
                Verdict::Accept => {
                    return (Some(Hit { served: Served::ByCells, recall: stage.recall }), price + prices.rescoring);
                }
                Verdict::GiveUp => break,
                Verdict::GoOn => {}
            }
        }
        (None, price)
    }
}

/// What the steps of the cells' answer cost, for one `k`.
pub(super) struct CellPrices {
    choosing_cell: f32,
    member: f32,
    check: f32,
    rescoring: f32,
}

impl CellPrices {
    pub fn of(full: &FullIndex, tier: &AnchoredTier, k: usize) -> Self {
        let prices = Prices::of(full);
        let centroids = tier.cells.as_ref().map_or(0, |judged| judged.cells.centroids());
        Self {
            choosing_cell: (prices.hot_scored * centroids as f64) as f32,
            member: prices.hot_scored as f32,
            check: prices.cell_check as f32,
            rescoring: (prices.scored * (k + 1) as f64) as f32,
        }
    }
}

/// The tries of some probes for each planned `k`. There are none for a `k` that a probe's truth cannot judge.
pub(super) struct Trials(Vec<Vec<Option<Trial>>>);

impl Trials {
    pub fn run(full: &FullIndex, tier: &AnchoredTier, probes: &[&Probe], ks: &[usize]) -> Self {
        let trial = |scratch: &mut Scratch, probe: &&Probe| {
            ks.iter().map(|&k| (k <= probe.depth).then(|| Trial::of(full, tier, probe, k, scratch))).collect()
        };
        Self(probes.par_iter().with_min_len(32).map_init(Scratch::default, trial).collect())
    }

    /// Those of a probe, for the `k` at this place among the planned ones.
    pub fn get(&self, probe: usize, place: usize) -> Option<&Trial> {
        self.0[probe][place].as_ref()
    }

    /// Fits the cells' test to all probes. Each probe is judged by a test that was fitted to the other half of them, or
    /// the plans would trust it too much.
    pub fn fit_test(&mut self) -> MissModel {
        let examples = |first: usize, step: usize| -> Vec<Example> {
            let trial = self.0.iter().skip(first).step_by(step).flatten().flatten();
            trial.flat_map(|trial| &trial.stages).map(Stage::example).collect()
        };
        // The odd probes, the even ones, and all.
        let fit = |&(first, step): &(usize, usize)| MissModel::fit(&examples(first, step));
        let mut tests: Vec<MissModel> = [(1, 2), (0, 2), (0, 1)].par_iter().map(fit).collect();
        for (probe, trial) in self.0.iter_mut().enumerate() {
            for trial in trial.iter_mut().flatten() {
                trial.log_odds = trial.stages.iter().map(|stage| tests[probe % 2].log_odds(&stage.signals)).collect();
            }
        }
        tests.swap_remove(2)
    }
}
