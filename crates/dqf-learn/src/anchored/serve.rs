//! Serving a query: each part of the hot tier in turn, and then the walk.

use dqf_hot::repeats::Key;

use super::late::{admit_late_nodes, is_fresh};
use super::{AnchoredTier, Strategy};
use crate::full::Method;
use crate::{FullIndex, Request, Scratch, Served};

/// How to search for the queries that the hot tier does not answer.
#[derive(Clone, Copy)]
pub(crate) struct Walks {
    pub usual: Method,
    in_region: Option<Method>,
}

impl Walks {
    /// Those for `request`, with the care that `strategy` adds to it.
    #[inline]
    pub fn new(full: &FullIndex, request: &Request, strategy: &Strategy) -> Self {
        let method = |care: f64| full.method(&Request { care: request.care * care, ..*request });
        Self { usual: method(strategy.plan.care), in_region: strategy.care_in_region.map(method) }
    }
}

impl AnchoredTier {
    /// Leaves the `k` nearest in the scratch and returns the anchor that gave them. If none can, it leaves any near
    /// nodes that it came across, to seed the full search.
    #[inline]
    pub fn answer(
        &self,
        full: &FullIndex,
        query: &[f32],
        k: usize,
        caution: f32,
        eligible: impl Fn(u32) -> bool,
        scratch: &mut Scratch,
    ) -> Option<usize> {
        scratch.results.clear();
        scratch.work.anchor_lookups += 1;
        let found = self.anchors.find(&full.points, query)?;
        let eligible = |node| !full.removed.contains(node) && eligible(node);
        let verdict = self.anchors.answer(&full.points, query, found, k, caution, eligible, &mut scratch.hot);
        scratch.results.extend_from_slice(scratch.hot.items());
        scratch.work.scored += verdict.scored as u64;
        verdict.trusted.then_some(found.anchor)
    }

    /// As [`Self::answer`], with the entry of a query that has come before.
    #[inline]
    pub(super) fn repeat(
        &self,
        full: &FullIndex,
        query: &[f32],
        k: usize,
        eligible: impl Fn(u32) -> bool,
        scratch: &mut Scratch,
    ) -> Option<usize> {
        scratch.results.clear();
        let repeats = self.repeats.as_ref()?;
        scratch.work.repeat_lookups += 1;
        let entry = repeats.find(Key::of(query))?;
        let eligible = |node| !full.removed.contains(node) && eligible(node);
        scratch.results.extend(repeats.results(entry).iter().filter(|result| eligible(result.node())).take(k));
        let known_nodes = repeats.known_nodes(entry);
        let is_whole = scratch.results.len() == k && is_fresh(full, known_nodes as usize);
        (is_whole && admit_late_nodes(full, query, known_nodes, eligible, scratch)).then_some(entry)
    }

    /// As [`Self::answer`], from the hot objects.
    #[inline]
    fn ask_cells(
        &self,
        full: &FullIndex,
        query: &[f32],
        k: usize,
        limit: f32,
        eligible: impl Fn(u32) -> bool + Copy,
        scratch: &mut Scratch,
    ) -> bool {
        scratch.results.clear();
        let Some(judged) = &self.cells else { return false };
        let known_nodes = judged.cells.known_nodes();
        let eligible = |node| !full.removed.contains(node) && eligible(node);
        is_fresh(full, known_nodes as usize)
            && judged.answer(full, query, k, limit, eligible, scratch)
            && admit_late_nodes(full, query, known_nodes, eligible, scratch)
    }

    /// Leaves the `k` nearest in the scratch, unless a scan is the better way to them.
    #[inline]
    pub(crate) fn serve(
        &self,
        full: &FullIndex,
        (strategy, walks): (&Strategy, &Walks),
        query: &[f32],
        k: usize,
        eligible: impl Fn(u32) -> bool + Copy,
        scratch: &mut Scratch,
    ) -> Option<Served> {
        scratch.seeds.clear();
        if strategy.asks_repeats {
            if let Some(entry) = self.repeat(full, query, k, eligible, scratch) {
                return Some(Served::AsRepeat(entry as u32));
            }
            keep_seeds(scratch);
        }
        let known_nodes = self.settings.anchored_nodes;
        if let Some(caution) = strategy.plan.caution.filter(|_| is_fresh(full, known_nodes as usize)) {
            let is_live = |node| !full.removed.contains(node) && eligible(node);
            if let Some(anchor) = self.answer(full, query, k, caution, eligible, scratch)
                && admit_late_nodes(full, query, known_nodes, is_live, scratch)
            {
                return Some(Served::ByAnchor(anchor as u32));
            }
            keep_seeds(scratch);
        }
        if let Some(limit) = strategy.cell_limit {
            if self.ask_cells(full, query, k, limit, eligible, scratch) {
                return Some(Served::ByCells);
            }
            keep_seeds(scratch);
        }
        let method = match (&walks.in_region, &self.settings.region) {
            (Some(shallower), Some(region)) if region.contains(&full.points, query) => shallower,
            _ => &walks.usual,
        };
        let seeds = std::mem::take(&mut scratch.seeds);
        let has_walked = full.follow(method, query, &seeds, eligible, scratch);
        scratch.seeds = seeds;
        has_walked.then_some(Served::ByWalk)
    }
}

/// Makes the results of a part that could not answer the walk's seeds, unless an earlier part has given some.
#[inline]
fn keep_seeds(scratch: &mut Scratch) {
    if scratch.seeds.is_empty() {
        scratch.seeds.extend_from_slice(&scratch.results);
    }
}
