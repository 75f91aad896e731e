//! Taking in the queries that no anchor or repeat answered: each is searched for once, and all three parts learn from that.

use std::sync::Arc;

use dqf_base::Interrupted;
use dqf_distance::{Candidate, Points, exact_nearest};
use dqf_hot::anchors::{Anchors, Depth, Draft, RESULTS_COMPARED};
use dqf_hot::cells::Solved;
use dqf_hot::repeats::{self, Key};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{AnchoredTier, Trainer};
use crate::{Request, Scratch};

/// Queries are searched for in parts of this size, which bounds the memory of their results.
const QUERIES_AT_ONCE: usize = 8192;
/// A result that is remembered will be given many times, so its search may miss only this share of what others may.
const MISSES_OF_REPEAT: f64 = 0.2;
/// A query that is this share of a batch, and has come this often, is scanned for. So at most 100 are.
const SHARE_FOR_EXACT_ANSWER: f32 = 0.01;
const TIMES_FOR_EXACT_ANSWER: f32 = 8.0;
/// No search that is learned from aims lower than this.
const LEAST_RECALL: f64 = 0.93;
/// The recall of the lists of ordinary anchors, and of popular ones. Their heads, which matter most, get far more.
const ORDINARY_LIST: f64 = 0.95;
const DEEP_LIST: f64 = 0.98;

/// One of the different queries of a batch.
struct Distinct {
    row: usize,
    key: Key,
    times: f32,
}

/// Queries as users gave them, without their exact repeats.
pub(super) struct Batch<'a> {
    queries: &'a [f32],
    distinct: Vec<Distinct>,
    /// How many queries of the traffic each stands for.
    weight: f32,
}

impl<'a> Batch<'a> {
    pub fn new(trainer: &Trainer, queries: &'a [f32], weight: f32) -> Self {
        let points = &trainer.full.points;
        let key = |prepared: &mut Vec<f32>, query: &[f32]| {
            points.prepare(query, prepared);
            points.can_score(prepared).then(|| Key::of(prepared))
        };
        let rows = queries.par_chunks(points.dim()).with_min_len(256);
        let keys: Vec<Option<Key>> = rows.map_init(|| vec![0.0; points.width()], key).collect();
        let mut distinct = Vec::new();
        let mut places = FxHashMap::default();
        for (row, key) in keys.into_iter().enumerate().filter_map(|(row, key)| Some((row, key?))) {
            let place = *places.entry(key).or_insert_with(|| {
                distinct.push(Distinct { row, key, times: 0.0 });
                distinct.len() - 1
            });
            distinct[place].times += 1.0;
        }
        Self { queries, distinct, weight }
    }

    fn prepared(&self, points: &Points, query: &Distinct) -> Vec<f32> {
        points.prepare_all(&self.queries[query.row * points.dim()..][..points.dim()])
    }

    /// How many queries of the traffic repeat another of the batch, or one of `earlier`.
    pub fn repeats(&self, earlier: &FxHashSet<Key>) -> f32 {
        let repeats = |query: &Distinct| query.times - f32::from(!earlier.contains(&query.key));
        self.weight * self.distinct.iter().map(repeats).sum::<f32>()
    }

    /// Whether a query of the batch has this key.
    pub fn has(&self, key: Key) -> bool {
        self.distinct.iter().any(|query| query.key == key)
    }

    /// The number of different queries.
    pub fn len(&self) -> usize {
        self.distinct.len()
    }
}

/// The drafts that learn from a batch, and how.
pub(super) struct Ingestion<'a, 'b> {
    pub anchors: Option<&'b mut Draft<'a>>,
    pub repeats: Option<&'b mut repeats::Draft<'a>>,
    /// The exact answers of validation queries. A later round may validate on them again, so only the repeats learn them.
    pub validated: &'b FxHashMap<Key, &'b [Candidate]>,
    /// Whether no later round will, so that all parts may learn them.
    pub learns_validated: bool,
    /// The care that walks for this traffic have needed so far.
    pub care: f64,
}

impl Trainer<'_> {
    /// The recall that the results of the repeats aim at.
    pub(super) fn recall_of_repeats(&self) -> f64 {
        (1.0 - MISSES_OF_REPEAT * (1.0 - self.recall)).clamp(0.99, 0.999)
    }

    /// Searches for `batch`, teaches the drafts, and hands what the cells can learn from to `remember`.
    pub(super) fn ingest(
        &self,
        batch: &Batch,
        mut ingestion: Ingestion,
        mut remember: impl FnMut(Solved),
    ) -> Result<(), Interrupted> {
        let points = &self.full.points;
        let k = self.k().max(RESULTS_COMPARED);
        let recall = if ingestion.repeats.is_some() { self.recall_of_repeats() } else { self.recall.max(LEAST_RECALL) };
        let request = self.walked_request(k, recall, ingestion.care);
        let exact =
            if ingestion.repeats.is_some() { self.solve_most_repeated(batch, k)? } else { FxHashMap::default() };
        let stage = self.monitor.stage("searching the traffic", batch.len());
        for part in batch.distinct.chunks(QUERIES_AT_ONCE) {
            let solve = |scratch: &mut Scratch, distinct: &Distinct| {
                let query = batch.prepared(points, distinct);
                let validated = ingestion.validated.get(&distinct.key).copied();
                let nearest = match validated.or(exact.get(&distinct.key).map(Vec::as_slice)) {
                    Some(truth) => truth[..truth.len().min(k + k / 2)].to_vec(),
                    None => self.nearest_and_next(&query, &request, scratch),
                };
                stage.advance(1).map(|()| (query, nearest))
            };
            let solving = part.par_iter().with_min_len(32).map_init(Scratch::default, solve);
            for (distinct, (query, nearest)) in part.iter().zip(solving.collect::<Result<Vec<_>, _>>()?) {
                if let Some(repeats) = &mut ingestion.repeats {
                    repeats.insert(distinct.key, batch.weight * distinct.times, &nearest, points.len() as u32);
                }
                if ingestion.validated.contains_key(&distinct.key) && !ingestion.learns_validated {
                    continue;
                }
                // If there is no table of repeats, the anchors serve exact repeats too, so they count each one.
                let times = if ingestion.repeats.is_some() { 1.0 } else { distinct.times };
                if let Some(anchors) = &mut ingestion.anchors {
                    anchors.absorb(&query, &nearest, batch.weight);
                    if times > 1.0 {
                        anchors.absorb(&query, &nearest, batch.weight * (times - 1.0));
                    }
                }
                remember(Solved::new(&query, &nearest));
            }
        }
        Ok(())
    }

    /// Exact answers for the queries that make up much of `batch`. One miss among them would lower the mean recall.
    fn solve_most_repeated(&self, batch: &Batch, k: usize) -> Result<FxHashMap<Key, Vec<Candidate>>, Interrupted> {
        let points = &self.full.points;
        let total: f32 = batch.distinct.iter().map(|query| query.times).sum();
        let least_times = (SHARE_FOR_EXACT_ANSWER * total).max(TIMES_FOR_EXACT_ANSWER);
        let most_repeated = || batch.distinct.iter().filter(|query| query.times >= least_times);
        let queries: Vec<f32> = most_repeated().flat_map(|query| batch.prepared(points, query)).collect();
        if queries.is_empty() {
            return Ok(FxHashMap::default());
        }
        let stage = self.monitor.stage("finding exact answers", queries.len() / points.width());
        let answers = exact_nearest(points, &self.full.live_nodes(), &queries, k + k / 2, &stage)?;
        Ok(most_repeated().map(|query| query.key).zip(answers).collect())
    }

    /// The results of `request`, and after them the next few nodes that its walk came across.
    fn nearest_and_next(&self, query: &[f32], request: &Request, scratch: &mut Scratch) -> Vec<Candidate> {
        scratch.hot.reset(1);
        self.full.search(query, request, &[], |_| true, scratch);
        let is_result = |next: &Candidate| scratch.results.iter().any(|result| result.node() == next.node());
        let next = scratch.hot.items().iter().skip(request.k).filter(|next| !is_result(next));
        scratch.results.iter().chain(next).copied().collect()
    }

    /// Finds the members of the anchors that need them.
    pub(super) fn finish_anchors(&self, draft: Draft, budget: usize) -> Result<Anchors, Interrupted> {
        let full = self.full;
        let width = self.full.points.width();
        draft.finish(self.k(), budget, |centres, depth| {
            let stage = self.monitor.stage("listing popular answers", centres.len() / width);
            let members = depth.members().min(full.points.len() / 2);
            let recall = match depth {
                Depth::Exact(_) => return exact_nearest(&full.points, &full.live_nodes(), centres, members, &stage),
                Depth::Deep(_) => DEEP_LIST,
                Depth::Ordinary(_) => ORDINARY_LIST,
            };
            let request = self.walked_request(members, recall.max(self.recall), 1.0);
            let list = |scratch: &mut Scratch, centre: &[f32]| {
                full.search(centre, &request, &[], |_| true, scratch);
                stage.advance(1).map(|()| scratch.results.clone())
            };
            centres.par_chunks(width).with_min_len(32).map_init(Scratch::default, list).collect()
        })
    }

    /// Puts what the drafts have learned into `tier`. The repeats come first in the budget, as they are the cheaper.
    pub(super) fn finish(
        &self,
        tier: &mut AnchoredTier,
        anchors: Option<Draft>,
        repeats: Option<repeats::Draft>,
    ) -> Result<(), Interrupted> {
        let for_repeats = self.budget - tier.anchors.bytes().min(self.budget / 2);
        tier.repeats = repeats.map(|draft| Arc::new(draft.finish(for_repeats)));
        if let Some(draft) = anchors {
            let taken = tier.repeats().map_or(0, |repeats| repeats.bytes()).min(self.budget * 3 / 4);
            tier.anchors = self.finish_anchors(draft, self.budget - taken)?;
            tier.settings.anchored_nodes = self.full.points.len() as u32;
        }
        Ok(())
    }
}
