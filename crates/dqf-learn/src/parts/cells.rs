//! The cells as a part of the hot tier, with the learned test of whether their hot objects have held a query's answers.

use std::sync::Arc;

use dqf_base::{Damage, SectionReader, SectionWriter};
use dqf_distance::{Candidate, Points};
use dqf_hot::cells::Cells;
use dqf_stop::{Example, MissModel, Signals};
use rayon::prelude::*;

use super::late::{admit_late_nodes, is_fresh};
use super::{Part, Question, Served, Try};
use crate::cost::Prices;
use crate::full::kept_for;
use crate::truth::Probe;
use crate::{FullIndex, Scratch, Work};

/// The limits that the test is tried at: from the first down, in steps.
const FIRST_LIMIT: f32 = -0.3;
const LIMIT_STEP: f32 = 0.2;
const LIMITS: usize = 31;
/// No answer is given that is expected to miss more than this many times what the recall allows.
const WORST_ANSWER: f32 = 4.0;
/// One more stage seldom lowers the log-odds of a miss by more than this, so a query that is further off is given up.
const MOST_GAIN_PER_STAGE: f32 = 1.0;
/// Removals and filters may take one node for this many results, or as many as they took from the probes of the test.
const RESULTS_PER_LOSS: usize = 8;

/// Whether the answer after a stage passes the test; none if it takes another stage to tell.
#[inline]
fn passes(log_odds: f32, limit: f32, stages_left: usize) -> Option<bool> {
    let excess = log_odds - limit;
    (excess <= 0.0 || excess >= MOST_GAIN_PER_STAGE * stages_left as f32).then_some(excess <= 0.0)
}

/// A probe's state after one stage of its cell's list.
struct Stage {
    signals: Signals,
    recall: f32,
    stages_left: usize,
    lost: usize,
    /// All the work up to here, and the vectors that an answer here would score on top of that.
    work: Work,
    rescored: u64,
}

pub(crate) struct HotObjects {
    pub cells: Arc<Cells>,
    pub test: MissModel,
    /// The most nodes that filters took from the results of a probe of the test.
    pub most_lost: usize,
}

impl HotObjects {
    /// The same cells, with a test that is fitted to `probes` for each of `ks`.
    pub fn tested_on(&self, full: &FullIndex, probes: &[&Probe], ks: &[usize]) -> Self {
        let stages_of = |scratch: &mut Scratch, probe: &&Probe| -> Vec<Stage> {
            let question = |k| Question { full, query: &probe.query, k, filter: None };
            ks.iter().filter(|&&k| k <= probe.depth).flat_map(|&k| self.stages(&question(k), probe, scratch)).collect()
        };
        let stages = probes.par_iter().with_min_len(32).map_init(Scratch::default, stages_of).flatten_iter();
        let example = |stage: Stage| (Example::new(stage.signals, 1.0 - stage.recall, 1.0), stage.lost);
        let (examples, lost): (Vec<Example>, Vec<usize>) = stages.map(example).unzip();
        let most_lost = lost.into_iter().max().unwrap_or(0);
        Self { cells: Arc::clone(&self.cells), test: MissModel::fit(&examples), most_lost }
    }

    /// Every stage of a scan; none if the probe is in no cell.
    fn stages(&self, question: &Question, probe: &Probe, scratch: &mut Scratch) -> Vec<Stage> {
        let Question { full, query, k, .. } = *question;
        let Scratch { results, cells: space, .. } = scratch;
        let Some(scan) = self.cells.scan(query, k, kept_for(k), space) else { return Vec::new() };
        let is_allowed = |node| !full.removed.contains(node) && probe.excluded.binary_search(&node).is_err();
        let mut scan = scan.filtered(Some(&is_allowed));
        // What came after the cells is scored for every query.
        let late = || probe.truth.iter().take(k).filter(|answer| answer.node() >= self.cells.known_nodes());
        let mut stages = Vec::new();
        while let Some(signals) = scan.next() {
            results.clear();
            results.extend(scan.nearest().filter(|near| probe.allows(near.node())));
            let rescored = rescore(&full.points, query, k, results);
            results.splice(..0, late().copied());
            let hot_scored = (self.cells.centroids() + scan.scored()) as u64;
            let work = Work { hot_scored, cell_checks: stages.len() as u64 + 1, ..Work::default() };
            stages.push(Stage {
                signals,
                recall: probe.recall(k, results),
                stages_left: scan.stages_left(),
                lost: scan.lost(),
                work,
                rescored,
            });
        }
        stages
    }

    pub fn open(sections: &SectionReader, points: &Points) -> Result<Option<Self>, Damage> {
        let Some(cells) = Cells::open(sections, points)? else { return Ok(None) };
        let most_lost = if sections.has("cells.lost") { sections.json("cells.lost")? } else { 0 };
        Ok(Some(Self { cells: cells.into(), test: sections.json("cells.test")?, most_lost }))
    }
}

impl Part for HotObjects {
    /// The most that the predicted log-odds of a miss may be.
    fn bars(&self) -> Vec<f32> {
        (0..LIMITS).map(|step| FIRST_LIMIT - LIMIT_STEP * step as f32).collect()
    }

    fn suits(&self, limit: f32, recall: f32) -> bool {
        1.0 / (1.0 + (-limit).exp()) <= WORST_ANSWER * (1.0 - recall)
    }

    fn covers(&self, _: &FullIndex, query: &[f32], scratch: &mut Scratch) -> bool {
        self.cells.scan(query, 1, kept_for(1), &mut scratch.cells).is_some()
    }

    #[inline]
    fn answer(&self, question: &Question, limit: f32, scratch: &mut Scratch) -> Option<Served> {
        let Question { full, query, k, .. } = *question;
        if !is_fresh(full, self.cells.known_nodes() as usize) {
            return None;
        }
        let Scratch { results, cells: space, work, .. } = scratch;
        work.hot_scored += self.cells.centroids() as u64;
        let is_allowed = |node| question.allows(node);
        let is_filtered = question.filter.is_some() || !full.removed.is_empty();
        let mut scan = self.cells.scan(query, k, kept_for(k), space)?.filtered(is_filtered.then_some(&is_allowed));
        let mut has_passed = None;
        while has_passed.is_none() {
            let Some(signals) = scan.next() else { break };
            work.cell_checks += 1;
            has_passed = passes(self.test.log_odds(&signals), limit, scan.stages_left());
        }
        work.hot_scored += scan.scored() as u64;
        results.extend(scan.nearest());
        if has_passed != Some(true) || scan.lost() > self.most_lost.max(k / RESULTS_PER_LOSS) {
            return None;
        }
        work.scored += rescore(&full.points, query, k, results);
        admit_late_nodes(question, self.cells.known_nodes(), scratch).then_some(Served::ByCells)
    }

    /// One scan shows what every limit would give.
    fn rehearse(&self, question: &Question, probe: &Probe, scratch: &mut Scratch) -> Vec<Try> {
        let prices = Prices::of(question.full);
        let stages = self.stages(question, probe, scratch);
        let log_odds: Vec<f32> = stages.iter().map(|stage| self.test.log_odds(&stage.signals)).collect();
        let try_limit = |limit| {
            let mut price = prices.hot_scored * self.cells.centroids() as f64;
            for (stage, &log_odds) in stages.iter().zip(&log_odds) {
                price = prices.total(&stage.work);
                match passes(log_odds, limit, stage.stages_left) {
                    Some(true) => {
                        let price = (price + prices.scored * stage.rescored as f64) as f32;
                        return Try { recall: Some(stage.recall), price };
                    }
                    Some(false) => break,
                    None => {}
                }
            }
            Try { recall: None, price: price as f32 }
        };
        self.bars().into_iter().map(try_limit).collect()
    }

    fn size(&self) -> usize {
        self.cells.objects()
    }

    fn bytes(&self) -> usize {
        self.cells.bytes()
    }

    fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        self.cells.save(sections);
        sections.json("cells.test", &self.test);
        sections.json("cells.lost", &self.most_lost);
    }
}

/// Replaces scores from bytes by exact ones: the first `k`, and those after them whose order is in doubt.
/// Returns how many that were, and leaves only the `k` nearest.
#[inline]
fn rescore(points: &Points, query: &[f32], k: usize, results: &mut Vec<Candidate>) -> u64 {
    results.iter().take(k).for_each(|result| points.prefetch(result.node()));
    let mut largest_error = 0.0_f32;
    let mut kth = f32::NEG_INFINITY;
    let mut done = 0;
    // The largest rounding error so far stands for those to come. After only a few it needs a wide margin.
    let margin = if k < 4 { 6.0 } else { 1.5 };
    for result in results.iter_mut() {
        if done >= k && result.score() - margin * largest_error > kth {
            break;
        }
        let exact = points.score(query, result.node());
        largest_error = largest_error.max((exact - result.score()).abs());
        kth = if done < k { kth.max(exact) } else { kth };
        *result = Candidate::new(exact, result.node());
        done += 1;
    }
    results.truncate(done);
    results.sort_unstable();
    results.truncate(k);
    done as u64
}
