//! Fitting the full graph to the traffic, with [repair edges](dqf_graph::Editor::choose_rewirings).
//!
//! They are first tried on a copy of the graph, and kept only if held-out queries gain and other queries do not lose.

use std::collections::VecDeque;
use std::sync::Arc;

use dqf_base::Interrupted;
use dqf_distance::Candidate;
use dqf_graph::{BuildSettings, HopSpace, Rewiring};
use rayon::prelude::*;

use super::{AnchoredTier, Trainer, Walks};
use crate::calibration::probes::{SHALLOW_K, made_probes};
use crate::{FullIndex, Scratch, Served};

/// The nearest nodes that are kept of a query. On a web search log, 30 or 40 gave no better edges.
const ANSWERS_OF_QUERY: usize = 16;
/// The latest queries whose answers are kept.
const MOST_QUERIES: usize = 100_000;
/// Edges are first tried after this many queries. They are tried again once this share as many have come since: soon
/// if they were kept, and later if not.
const FEWEST_QUERIES: usize = 3000;
const GROWTH_AFTER_GAIN: f64 = 0.4;
const GROWTH_AFTER_NO_GAIN: f64 = 0.7;
/// If walks serve less of the traffic than this, shorter ones are not worth the work.
const LEAST_WALKED_SHARE: f64 = 0.2;
/// The held-out queries, and the made probes, that the two graphs are compared on.
const TRIAL_QUERIES: usize = 600;
const FEWEST_TRIAL_QUERIES: usize = 200;
/// A trial walk takes this many hops. The nearest nodes that either graph's walk finds count as the answers.
const TRIAL_HOPS: usize = 400;
/// The hops that the traffic needs must fall to this share, and those of the made probes may rise to that.
const MOST_HOPS_OF_TRAFFIC: f64 = 0.985;
const MOST_HOPS_OF_OTHERS: f64 = 1.02;

/// The nearest nodes of past queries.
#[derive(Clone, Default)]
pub(super) struct PastAnswers {
    queries: VecDeque<Arc<[u32]>>,
    /// The queries that have yet to come before edges are tried again.
    awaited: usize,
}

impl PastAnswers {
    pub fn remember(&mut self, nearest: &[Candidate]) {
        if self.queries.len() >= MOST_QUERIES {
            self.queries.pop_front();
        }
        self.queries.push_back(nearest.iter().take(ANSWERS_OF_QUERY).map(|near| near.node()).collect());
        self.awaited = self.awaited.saturating_sub(1);
    }

    fn is_due(&self) -> bool {
        self.queries.len() >= FEWEST_QUERIES && self.awaited == 0
    }
}

/// An index with repair edges, and what makes the trainer's own the same.
pub(super) struct Fitted {
    pub full: FullIndex,
    pub rewirings: Vec<Rewiring>,
}

impl Trainer<'_> {
    /// Tries repair edges if that is due, and returns them if they pay on the `held_out` queries. `tier` has its plans.
    pub(super) fn fit_edges(&self, tier: &mut AnchoredTier, held_out: &[f32]) -> Result<Option<Fitted>, Interrupted> {
        if !tier.memory.answers.is_due() || 1.0 - tier.findings().hit_rate < LEAST_WALKED_SHARE {
            return Ok(None);
        }
        let full = self.full;
        let held_out = full.points.prepare_all(held_out);
        let traffic = self.walked_queries(tier, &held_out);
        if traffic.len() < FEWEST_TRIAL_QUERIES {
            return Ok(None);
        }

        let settings = BuildSettings::default();
        let editor = full.editor(&settings);
        let past = &mut tier.memory.answers;
        // The trial holds a copy of each row that changes.
        let most_rows = self.budget / full.graph.row_bytes();
        let rewirings = editor.choose_rewirings(past.queries.iter().map(AsRef::as_ref), most_rows, self.monitor)?;
        let mut fitted = full.clone();
        editor.plan_rewirings(&rewirings).apply(&mut fitted.graph);

        let spares_others = || {
            let probes = made_probes(full, TRIAL_QUERIES, self.seed);
            let others: Vec<&[f32]> = probes.iter().map(|probe| &probe.query[..]).collect();
            Ok(self.share_of_hops(&fitted, &others)? <= MOST_HOPS_OF_OTHERS)
        };
        let pays = self.share_of_hops(&fitted, &traffic)? <= MOST_HOPS_OF_TRAFFIC && spares_others()?;
        let growth = if pays { GROWTH_AFTER_GAIN } else { GROWTH_AFTER_NO_GAIN };
        past.awaited = (growth * past.queries.len() as f64) as usize;
        Ok(pays.then_some(Fitted { full: fitted, rewirings }))
    }

    /// Some of the `prepared` queries that the tier's plan leaves to a walk.
    fn walked_queries<'q>(&self, tier: &AnchoredTier, prepared: &'q [f32]) -> Vec<&'q [f32]> {
        let full = self.full;
        let strategy = self.planned_strategy(tier);
        let walks = Walks::new(full, &self.request(self.k(), self.recall, 1.0), &strategy);
        let scratch = &mut Scratch::default();
        let is_walked = |query: &&[f32]| {
            full.points.can_score(query)
                && tier.serve(full, (&strategy, &walks), query, self.k(), |_| true, scratch) == Some(Served::ByWalk)
        };
        prepared.chunks(full.points.width()).filter(is_walked).take(TRIAL_QUERIES).collect()
    }

    /// The hops in which `fitted` finds the answers to `queries`, over those of the present graph: a geometric mean.
    fn share_of_hops(&self, fitted: &FullIndex, queries: &[&[f32]]) -> Result<f64, Interrupted> {
        let stage = self.monitor.stage("trying repair edges", queries.len());
        let log_share = |space: &mut HopSpace, query: &&[f32]| {
            let [before, after] = [self.full, fitted].map(|full| visited(full, query, space));
            let mut answers = [&before[..], &after[..]].concat();
            answers.sort_unstable();
            answers.dedup();
            answers.truncate(SHALLOW_K);
            let share = hops_to_find(&answers, &after) as f64 / hops_to_find(&answers, &before) as f64;
            stage.advance(1).map(|()| share.ln())
        };
        let shares = queries.par_iter().with_min_len(16).map_init(HopSpace::default, log_share);
        let shares: Vec<f64> = shares.collect::<Result<_, _>>()?;
        Ok((shares.iter().sum::<f64>() / shares.len().max(1) as f64).exp())
    }
}

/// The live nodes that a trial walk comes to, in that order.
fn visited(full: &FullIndex, query: &[f32], space: &mut HopSpace) -> Vec<Candidate> {
    let found = full.best_first(query, TRIAL_HOPS, space).take(TRIAL_HOPS).map(|hop| hop.found);
    found.filter(|found| !full.removed.contains(found.node())).collect()
}

/// The hop at which a walk that `visited` these nodes had all `answers`, or one past its end if it never did.
fn hops_to_find(answers: &[Candidate], visited: &[Candidate]) -> usize {
    let hop_of = |answer| visited.iter().position(|found| found == answer).unwrap_or(visited.len());
    1 + answers.iter().map(hop_of).max().unwrap_or(0)
}
