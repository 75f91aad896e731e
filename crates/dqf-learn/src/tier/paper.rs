//! The paper's system as a hot tier. It calibrates itself against deep searches, so it is audited from outside too.

use dqf_base::{Damage, Interrupted, SectionReader, SectionWriter, ensure};
use serde::{Deserialize, Serialize};

use crate::anchored::{Traffic, Trainer};
use crate::audit::{Audit, FEWEST_PROBES, affordable};
use crate::calibration::probes::{Probe, label};
use crate::{FullIndex, Request, Scratch, Served};
use dqf_search::paper::{Base, Goal, PaperTier};

/// The most probes of one audit, and the multiplications that their scans may take.
const MOST_PROBES: usize = 600;
const MOST_MULTIPLICATIONS: f64 = 6e10;
/// At most one in this many queries of a history is kept from the paper's system for the audit.
const HISTORY_PER_PROBE: usize = 6;
/// If the paper's search falls short, plain walks take over, with the first of these cares that does not.
const FALLBACK_CARES: [f64; 4] = [1.0, 1.5, 2.25, 3.4];

/// What the last audit found.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Finding {
    pub k: usize,
    pub target: f64,
    pub recall: f64,
    pub falls_short: bool,
    /// The care of the walks that stand in for the paper's search, if it fell short.
    pub fallback: Option<f64>,
}

#[derive(Clone, Default)]
pub(super) struct AuditedPaper {
    pub tier: PaperTier,
    pub finding: Option<Finding>,
}

fn base(full: &FullIndex) -> Base<'_> {
    Base { points: &full.points, graph: &full.graph, removed: &full.removed }
}

impl AuditedPaper {
    /// Leaves the results of an unfiltered search in the scratch, unless it is for a plain walk.
    #[inline]
    pub fn search(&self, full: &FullIndex, request: &Request, query: &[f32], scratch: &mut Scratch) -> bool {
        let goal = request.pool.map_or(Goal::Recall(request.recall), |pool| Goal::Effort(pool.max(request.k)));
        let base = base(full);
        if !self.tier.search(&base, query, request.k, goal, &mut scratch.walk) {
            return false;
        }
        scratch.results.clear();
        scratch.results.extend(base.results(&scratch.walk).take(request.k));
        scratch.results.len() == request.k
    }

    /// `history` is in random order.
    pub fn after_history(mut self, trainer: &Trainer, history: &[f32]) -> Result<Self, Interrupted> {
        let points = &trainer.full.points;
        let prepared = points.prepare_all(history);
        let (held_out, rest) = split_off_probes(trainer.full, &prepared, HISTORY_PER_PROBE);
        self.tier.learn(&base(trainer.full), rest, trainer.live_k(), trainer.recall, trainer.seed, trainer.monitor)?;
        self.audited(trainer, held_out)
    }

    pub fn after_epoch(mut self, trainer: &Trainer, traffic: &Traffic) -> Result<Self, Interrupted> {
        let Trainer { full, recall, seed, monitor, .. } = *trainer;
        let prepared = full.points.prepare_all(traffic.held_out);
        let (held_out, rest) = split_off_probes(full, &prepared, 2);
        let sample = [rest, &full.points.prepare_all(traffic.misses)].concat();
        let results: Vec<(u32, u32)> =
            (0..).zip(traffic.hits.iter().copied()).filter(|&(_, times)| times > 0).collect();
        self.tier.end_epoch(
            &base(full),
            &results,
            traffic.queries,
            &sample,
            trainer.live_k(),
            recall,
            seed,
            monitor,
        )?;
        self.audited(trainer, held_out)
    }

    fn audited(mut self, trainer: &Trainer, held_out: &[f32]) -> Result<Self, Interrupted> {
        let full = trainer.full;
        let k = trainer.live_k();
        let queries = held_out.chunks(full.points.width()).filter(|query| full.points.can_score(query));
        let mut probes: Vec<Probe> = queries.map(Probe::recorded).collect();
        if probes.is_empty() {
            return Ok(self);
        }
        label(full, &mut probes, k, trainer.monitor)?;
        let probes: Vec<(&Probe, f32)> = probes.iter().map(|probe| (probe, 1.0)).collect();

        for fallback in [None].into_iter().chain(FALLBACK_CARES.map(Some)) {
            let request = trainer.request(k, trainer.recall, fallback.unwrap_or(1.0));
            let audit = Audit::of(full, &probes, k, |Probe { query, .. }, scratch| {
                let is_answered = fallback.is_none() && self.search(full, &request, query, scratch);
                (is_answered || full.try_walks(query, &request, &[], |_| true, scratch)).then_some(Served::ByWalk)
            });
            let recall = f64::from(audit.all.mean());
            let falls_short = audit.falls_short_of(trainer.recall);
            self.finding = Some(Finding { k, target: trainer.recall, recall, falls_short, fallback });
            if !falls_short {
                break;
            }
        }
        Ok(self)
    }

    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        sections.json("paper", &self.tier);
        self.finding.iter().for_each(|finding| sections.json("paper.audit", finding));
    }

    pub fn open(sections: &SectionReader, full: &FullIndex) -> Result<Option<Self>, Damage> {
        if !sections.has("paper") {
            return Ok(None);
        }
        let mut tier: PaperTier = sections.json("paper")?;
        ensure(!full.graph.is_empty(), "the hot tier has no base graph")?;
        tier.restore(&full.points).map_err(Damage)?;
        let finding = sections.has("paper.audit").then(|| sections.json("paper.audit")).transpose()?;
        Ok(Some(Self { tier, finding }))
    }
}

/// The audit's share of `prepared` queries, at most one in `each`, and the rest. It is none if it would be too small.
fn split_off_probes<'a>(full: &FullIndex, prepared: &'a [f32], each: usize) -> (&'a [f32], &'a [f32]) {
    let count = affordable(full, MOST_PROBES, MOST_MULTIPLICATIONS).min(prepared.len() / full.points.width() / each);
    prepared.split_at(if count >= FEWEST_PROBES { count * full.points.width() } else { 0 })
}
