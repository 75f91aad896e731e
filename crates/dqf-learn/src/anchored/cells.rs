//! The cells, with the learned test of whether their hot objects have held a query's answers.

use dqf_base::{Damage, SectionReader, SectionWriter};
use dqf_distance::{Candidate, Points};
use dqf_hot::cells::Cells;
use dqf_stop::{Example, MissModel, Signals};

use crate::calibration::probes::Probe;
use crate::full::kept_for;
use crate::{FullIndex, Scratch};

/// One more stage seldom lowers the log-odds of a miss by more than this, so a query that is further off is given up.
const MOST_GAIN_PER_STAGE: f32 = 1.0;
/// The test knows nothing of removals and filters, so they may take only one candidate for this many results.
const RESULTS_PER_LOSS: usize = 8;

/// What the test says after a stage.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    Accept,
    GoOn,
    GiveUp,
}

impl Verdict {
    #[inline]
    pub fn of(log_odds: f32, limit: f32, stages_left: usize) -> Self {
        if log_odds <= limit {
            Self::Accept
        } else if log_odds - limit < MOST_GAIN_PER_STAGE * stages_left as f32 {
            Self::GoOn
        } else {
            Self::GiveUp
        }
    }
}

/// A probe's state after one stage of its cell's list.
pub(super) struct Stage {
    pub signals: Signals,
    pub recall: f32,
    pub scored: usize,
    pub stages_left: usize,
}

impl Stage {
    /// Every stage of a scan for `k` results; none if the probe is in no cell.
    pub fn all(full: &FullIndex, cells: &Cells, probe: &Probe, k: usize, scratch: &mut Scratch) -> Vec<Self> {
        let Some(mut scan) = cells.scan(&probe.query, k, kept_for(k), &mut scratch.cells) else { return Vec::new() };
        let mut stages = Vec::new();
        let bound = probe.bound(k);
        let is_answer = |near: &Candidate| {
            let node = near.node();
            Some(node) != probe.left_out
                && !full.removed.contains(node)
                && full.points.score(&probe.query, node) <= bound
        };
        // What came after the cells is scored for every query.
        let late = probe.truth.iter().take(k).filter(|answer| answer.node() >= cells.known_nodes()).count();
        while let Some(signals) = scan.next() {
            let recall = probe.share_of(k, late + scan.nearest().filter(is_answer).count());
            stages.push(Self { signals, recall, scored: scan.scored(), stages_left: scan.stages_left() });
        }
        stages
    }

    pub fn example(&self) -> Example {
        Example::new(self.signals, 1.0 - self.recall, 1.0)
    }
}

#[derive(Clone)]
pub(super) struct JudgedCells {
    pub cells: std::sync::Arc<Cells>,
    pub test: MissModel,
}

impl JudgedCells {
    /// Leaves the `k` nearest of the hot objects in the scratch, and tells whether they pass the test at `limit`.
    /// If they do not, their scores are only estimates.
    #[inline]
    pub fn answer(
        &self,
        full: &FullIndex,
        query: &[f32],
        k: usize,
        limit: f32,
        eligible: impl Fn(u32) -> bool,
        scratch: &mut Scratch,
    ) -> bool {
        let Scratch { results, cells: space, work, .. } = scratch;
        work.hot_scored += self.cells.centroids() as u64;
        let keep = kept_for(k);
        let Some(mut scan) = self.cells.scan(query, k, keep, space) else { return false };
        let mut verdict = Verdict::GoOn;
        while verdict == Verdict::GoOn {
            let Some(signals) = scan.next() else { break };
            work.cell_checks += 1;
            verdict = Verdict::of(self.test.log_odds(&signals), limit, scan.stages_left());
        }
        work.hot_scored += scan.scored() as u64;
        results.extend(scan.nearest().filter(|near| eligible(near.node())));
        if verdict != Verdict::Accept || results.len() + k / RESULTS_PER_LOSS < keep {
            return false;
        }
        work.scored += full.rescore(query, k, results) as u64;
        true
    }

    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        self.cells.save(sections);
        sections.json("cells.test", &self.test);
    }

    pub fn open(sections: &SectionReader, points: &Points) -> Result<Option<Self>, Damage> {
        let Some(cells) = Cells::open(sections, points)? else { return Ok(None) };
        Ok(Some(Self { cells: cells.into(), test: sections.json("cells.test")? }))
    }
}
