//! One round of learning: new anchors from the traffic, then plans from queries that they were not made from.

use std::collections::HashMap;

use dqf_base::{Interrupted, Monitor, Stage};
use dqf_distance::{Candidate, Points, exact_nearest};
use dqf_hot::anchors::{Anchors, Depth, Draft, RESULTS_COMPARED};
use rayon::prelude::*;

use super::plan::{Trial, audit};
use super::{AnchoredTier, Settings};
use crate::calibration::MEASURED;
use crate::ladder::Probe;
use crate::{FullIndex, Scratch};

/// Anchors are not made for more results than this.
pub(super) const LARGEST_K: usize = 500;
/// Scores halve in this many queries, but fall to no less than `LEAST_DECAY` of themselves in one round.
const HALF_LIFE: f64 = 100_000.0;
const LEAST_DECAY: f64 = 0.3;
/// Held-out queries that try each `k` but the most asked for.
const SIDE_PROBES: usize = 400;
/// With fewer held-out queries than this, plans would be guesses.
const FEWEST_PROBES: usize = 64;
const SEARCHES_OF_ANCHOR: usize = 2;
const VECTOR_PROBES: usize = 2000;
const QUERIES_AT_ONCE: usize = 8192;

/// What was recorded since the last round. Queries are as users gave them, one after another.
#[derive(Clone, Copy, Default)]
pub struct Traffic<'a> {
    /// How many queries there were.
    pub queries: u64,
    /// How many of them each anchor answered.
    pub hits: &'a [u32],
    /// Queries that no anchor answered, none of them held out.
    pub misses: &'a [f32],
    /// How many such queries each of `misses` stands for.
    pub miss_weight: f32,
    /// A fair sample of all queries, in random order, that nothing was learned from.
    pub held_out: &'a [f32],
    /// Those of `held_out` that no anchor answered. They are learned from once the plans are made.
    pub held_out_misses: &'a [f32],
}

/// What to learn for.
#[derive(Clone, Copy)]
pub struct Lesson<'a> {
    /// The index.
    pub full: &'a FullIndex,
    /// The results that most searches ask for.
    pub k: usize,
    /// The recall that most searches ask for.
    pub recall: f64,
    /// The most bytes that the anchors may take.
    pub budget: usize,
    /// Seeds the choice of probes.
    pub seed: u64,
    /// Hears of progress.
    pub monitor: Monitor<'a>,
}

impl Lesson<'_> {
    fn k(&self) -> usize {
        self.k.min(LARGEST_K)
    }

    /// Learns from `traffic`, on top of `old`. `slipped` is called, before the new plans are made, if the old ones
    /// turn out to have fallen short of the recall.
    pub fn learn(
        &self,
        old: Option<&AnchoredTier>,
        traffic: &Traffic,
        slipped: impl FnOnce(),
    ) -> Result<AnchoredTier, Interrupted> {
        let points = &self.full.points;
        let mut draft = Draft::new(points, old.map(|old| &old.anchors));
        draft.decay(0.5_f64.powf(traffic.queries as f64 / HALF_LIFE).max(LEAST_DECAY) as f32);
        draft.count_hits(traffic.hits);
        self.absorb(&mut draft, traffic.misses, traffic.miss_weight)?;
        let settings = old.map(|old| old.settings.clone()).unwrap_or_default();
        let mut tier = AnchoredTier { anchors: self.finish(draft)?, settings };

        let mut probes = self.probes(points.prepare_all(traffic.held_out).chunks(points.width()));
        if probes.len() >= FEWEST_PROBES {
            self.find_truths(&tier, &mut probes)?;
            let served_recall = old.map(|old| audit(self.full, old, &probes, self.k(), self.recall).recall);
            if served_recall.is_some_and(|served| served < self.recall - 0.005) {
                slipped();
            }
            self.make_plans(&mut tier, &probes)?;
            tier.settings.findings.served_recall = served_recall;
        }
        if !traffic.held_out_misses.is_empty() && tier.findings().hit_rate > 0.0 {
            let mut draft = Draft::new(points, Some(&tier.anchors));
            self.absorb(&mut draft, traffic.held_out_misses, 1.0)?;
            tier.anchors = self.finish(draft.keeping_single_queries())?;
        }
        Ok(tier)
    }

    /// What was learned over `former` points, for the index that has replaced them.
    pub fn carry_over(&self, old: &AnchoredTier, former: &Points) -> Result<AnchoredTier, Interrupted> {
        let anchors = self.finish(Draft::carried_over(&self.full.points, &old.anchors, former))?;
        Ok(AnchoredTier { anchors, settings: old.settings.clone() })
    }

    /// The `k` nearest that a walk with `pool` finds for each prepared query.
    fn walk_all<'q>(
        &self,
        queries: impl IndexedParallelIterator<Item = (&'q [f32], Option<u32>)>,
        k: usize,
        pool: usize,
        stage: &Stage,
    ) -> Result<Vec<Vec<Candidate>>, Interrupted> {
        let keep = if self.full.removed.is_empty() { k + k / 8 + 4 } else { pool.max(2 * k) };
        let walk = |scratch: &mut Scratch, (query, left_out): (&[f32], Option<u32>)| {
            self.full.walk(query, k, keep, pool, &[], left_out, |_| true, scratch);
            stage.advance(1).map(|()| scratch.results.clone())
        };
        queries.with_min_len(32).map_init(Scratch::default, walk).collect()
    }

    fn absorb(&self, draft: &mut Draft, queries: &[f32], weight: f32) -> Result<(), Interrupted> {
        let (points, pool) = (&self.full.points, self.full.calibration.pool_or_deepest(RESULTS_COMPARED, 0.9));
        let stage = self.monitor.stage("searching the traffic", queries.len() / points.dim());
        for queries in queries.chunks(QUERIES_AT_ONCE * points.dim()) {
            let prepared = points.prepare_all(queries);
            let results = self.walk_all(
                prepared.par_chunks(points.width()).map(|query| (query, None)),
                RESULTS_COMPARED,
                pool,
                &stage,
            )?;
            prepared
                .chunks(points.width())
                .zip(results)
                .for_each(|(query, results)| draft.absorb(query, &results, weight));
        }
        Ok(())
    }

    fn finish(&self, draft: Draft) -> Result<Anchors, Interrupted> {
        let (full, width) = (self.full, self.full.points.width());
        draft.finish(self.k(), self.budget, |centres, depth| {
            let stage = self.monitor.stage("listing popular answers", centres.len() / width);
            let members = depth.members().min(full.points.len() / 2);
            // What matters most is the head of the list; its tail only has to show how far off the rest is.
            let (head, tail) = match depth {
                Depth::Exact(_) => return exact_nearest(&full.points, &full.live_nodes(), centres, members, &stage),
                Depth::Deep(_) => (0.997, 0.97),
                Depth::Ordinary(_) => (0.993, 0.95),
            };
            let pool =
                full.calibration.pool_or_deepest(self.k(), head).max(full.calibration.pool_or_deepest(members, tail));
            self.walk_all(centres.par_chunks(width).map(|centre| (centre, None)), members, pool, &stage)
        })
    }

    fn probes<'q>(&self, queries: impl Iterator<Item = &'q [f32]>) -> Vec<Probe> {
        queries.map(|query| Probe { query: query.to_vec(), left_out: None, truth: Vec::new() }).collect()
    }

    /// Gives each probe the nearest of what a much deeper search finds and of its anchor's members.
    fn find_truths(&self, tier: &AnchoredTier, probes: &mut [Probe]) -> Result<(), Interrupted> {
        let (full, stage) = (self.full, self.monitor.stage("auditing", probes.len()));
        let (side, rest) = probes.split_at_mut(SIDE_PROBES.min(probes.len()));
        for (probes, k) in [(side, self.k().max(MEASURED[MEASURED.len() - 1].0)), (rest, self.k())] {
            let anchor_of = |probe: &Probe| Some(tier.anchors.find(&full.points, &probe.query)?.anchor);
            let anchors: Vec<Option<usize>> = probes.par_iter().map(anchor_of).collect();
            // Most of skewed traffic is a few queries over and over, and those share their deep searches.
            let (mut searched, mut searches_of_anchor) = (Vec::new(), HashMap::<usize, Vec<usize>>::new());
            let mut share = |(probe, anchor): (&'_ Probe, &Option<usize>)| {
                let mut alone = Vec::new();
                let known = anchor.filter(|_| probe.left_out.is_none());
                let searches = known.map_or(&mut alone, |anchor| searches_of_anchor.entry(anchor).or_default());
                if searches.len() < SEARCHES_OF_ANCHOR {
                    searches.push(searched.len());
                    searched.push((probe.query.clone(), probe.left_out));
                }
                searches.clone()
            };
            let searches: Vec<Vec<usize>> = probes.iter().zip(&anchors).map(&mut share).collect();
            stage.advance(probes.len() - searched.len())?;

            let usual = full.calibration.pool_or_deepest(k, 0.95);
            let pool = full.calibration.pool_or_deepest(k, 0.997).clamp(4 * usual, 8 * usual);
            let queries = searched.par_iter().map(|(query, left_out)| (&query[..], *left_out));
            let found = self.walk_all(queries, k + k / 2 + 5, pool.max(2 * k + 5), &stage)?;
            probes.par_iter_mut().zip(anchors).zip(searches).for_each(|((probe, anchor), searches)| {
                let members = anchor.map_or(&[][..], |anchor| tier.anchors.members(anchor));
                let near =
                    members.iter().take(3 * k + 20).chain(searches.into_iter().flat_map(|search| &found[search]));
                let mut nodes: Vec<u32> = near.map(|near| near.node()).collect();
                nodes.sort_unstable();
                nodes.dedup();
                nodes.retain(|&node| !full.removed.contains(node) && Some(node) != probe.left_out);
                let score = |node| Candidate::new(full.points.score(&probe.query, node), node);
                probe.truth = nodes.into_iter().map(score).collect();
                probe.truth.sort_unstable();
                probe.truth.truncate(k);
            });
        }
        Ok(())
    }

    fn make_plans(&self, tier: &mut AnchoredTier, probes: &[Probe]) -> Result<(), Interrupted> {
        let mut vectors = self.full.vector_probes(&self.full.live_nodes(), VECTOR_PROBES, self.seed);
        let tried = vectors.len();
        vectors.retain(|probe| tier.anchors.find(&self.full.points, &probe.query).is_some());
        let tried = tried * vectors.len().min(SIDE_PROBES) / vectors.len().max(1);
        vectors.truncate(SIDE_PROBES);
        self.find_truths(tier, &mut vectors)?;

        let mut ks: Vec<usize> = MEASURED.iter().map(|&(k, _)| k).chain([self.k()]).collect();
        ks.sort_unstable();
        ks.dedup();
        let (stage, mut tunings) = (self.monitor.stage("calibrating", ks.len()), Vec::new());
        for k in ks {
            let probes = if k <= self.k() { probes } else { &probes[..SIDE_PROBES.min(probes.len())] };
            tunings.push(Trial::run(self.full, tier, k, probes, (&vectors, tried), &stage)?.tuning(self.recall));
            stage.advance(1)?;
        }
        tier.settings = Settings { tunings, ..Settings::default() };
        tier.settings.findings = audit(self.full, tier, probes, self.k(), self.recall);
        Ok(())
    }
}
