//! Carrying what was learned over to an index whose nodes have other numbers.

use std::sync::Arc;

use dqf_base::Interrupted;
use dqf_distance::Points;
use dqf_graph::NO_NODE;
use dqf_hot::anchors::Draft;

use super::{AnchoredTier, JudgedCells, Memory, Strategy, Trainer};
use crate::FullIndex;

/// New numbers under which the nodes keep their order, and any others that are live come after them.
pub(crate) struct Shift<'a>(&'a [u32]);

impl<'a> Shift<'a> {
    /// The shift from `former` points to those of `full`, if `new_of_old` is one.
    pub fn of(new_of_old: &'a [u32], former: &Points, full: &FullIndex) -> Option<Self> {
        let mut next = 0;
        let follows = |&new: &u32| {
            let follows = next <= new && (next..new).all(|between| full.removed.contains(between));
            next = new + 1;
            follows
        };
        let keeps_scores = former.query_scale() == full.points.query_scale();
        (keeps_scores && new_of_old.iter().filter(|&&new| new != NO_NODE).all(follows)).then_some(Self(new_of_old))
    }

    fn node(&self, old: u32) -> Option<u32> {
        self.0.get(old as usize).copied().filter(|&new| new != NO_NODE)
    }

    /// Where the first `known` nodes now end.
    fn end(&self, known: u32) -> u32 {
        (0..known).rev().find_map(|old| self.node(old)).map_or(0, |last| last + 1)
    }
}

impl AnchoredTier {
    /// This tier under the new numbers. It takes no search.
    pub(crate) fn shifted(&self, shift: &Shift, full: &FullIndex) -> Self {
        let node = |old| shift.node(old);
        let end = |known| shift.end(known);
        let cells = self.cells.as_ref().and_then(|judged| {
            let cells = judged.cells.renumbered(&full.points, node, end(judged.cells.known_nodes()))?;
            Some(Arc::new(JudgedCells { cells: Arc::new(cells), test: judged.test.clone() }))
        });
        let mut tier = Self {
            anchors: self.anchors.renumbered(node),
            repeats: self.repeats().map(|repeats| Arc::new(repeats.renumbered(node, end))),
            cells,
            settings: self.settings.clone(),
            memory: self.memory.renumbered(node, end),
        };
        tier.settings.anchored_nodes = end(self.settings.anchored_nodes);
        if let Some(details) = &mut tier.settings.details {
            details.nodes = end(details.nodes as u32) as usize;
        }
        tier.stop_asking_missing_parts();
        tier
    }

    fn stop_asking_missing_parts(&mut self) {
        let has_repeats = self.repeats.is_some();
        let has_cells = self.cells.is_some();
        for strategy in self.settings.strategies_mut() {
            if (strategy.asks_repeats && !has_repeats) || (strategy.cell_limit.is_some() && !has_cells) {
                let asks_repeats = strategy.asks_repeats && has_repeats;
                *strategy = Strategy { asks_repeats, cell_limit: None, ..strategy.conservative() };
                strategy.plan.hit_rate = 0.0;
            }
        }
        if let Some(details) = &mut self.settings.details {
            let shares = &mut details.shares;
            shares.repeats = if has_repeats { shares.repeats } else { 0.0 };
            shares.cells = if has_cells { shares.cells } else { 0.0 };
            self.settings.findings.hit_rate = shares.repeats + shares.anchors + shares.cells;
        }
    }
}

impl Trainer<'_> {
    /// What was learned over `former` points, for the index that has replaced them. Only anchors can be carried over,
    /// since only they keep a query.
    pub fn carry_over(&self, old: &AnchoredTier, former: &Points) -> Result<AnchoredTier, Interrupted> {
        let anchors = self.finish_anchors(Draft::carried_over(&self.full.points, &old.anchors, former), self.budget)?;
        let settings = old.settings.clone();
        let mut tier = AnchoredTier { anchors, repeats: None, cells: None, settings, memory: Memory::default() };
        tier.settings.anchored_nodes = self.full.points.len() as u32;
        tier.stop_asking_missing_parts();
        Ok(tier)
    }
}
