//! Carrying what was learned over to an index whose nodes have other numbers.

use std::sync::Arc;

use dqf_base::Interrupted;
use dqf_distance::Points;
use dqf_graph::NO_NODE;

use super::Mixed;
use crate::learn::{Memory, carried_anchors};
use crate::parts::{AnchorLists, HotObjects, PARTS, Parts};
use crate::{Calibration, Findings, FullIndex, Trainer};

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

impl Findings {
    /// These findings under the numbers of `shift`. Without one the graph was built anew, and they are outdated.
    #[must_use]
    pub(super) fn carried_over(&self, shift: Option<&Shift>) -> Self {
        let nodes = shift.map_or(0, |shift| shift.end(self.nodes as u32) as usize);
        Self { nodes, witnesses: self.witnesses.renumbered(|old| shift?.node(old)), ..self.clone() }
    }
}

impl Mixed {
    /// This tier, for the trainer's index, which has replaced `former` points. A `shift` takes no search. Without one
    /// only the anchors can be carried over, since only they keep a query.
    pub(super) fn carried_over(
        &self,
        trainer: &Trainer,
        former: &Points,
        shift: Option<&Shift>,
    ) -> Result<Self, Interrupted> {
        let mut tier = Self { parts: Parts::default(), memory: Memory::default(), ..self.clone() };
        if let Some(shift) = shift {
            tier.parts = shifted(&self.parts, shift, &trainer.full.points);
            tier.memory = self.memory.renumbered(|old| shift.node(old), |known| shift.end(known));
            let renumbered =
                |rule: &Arc<Calibration>| Arc::new(rule.renumbered(|old| shift.node(old), |known| shift.end(known)));
            tier.plans.own_rule = self.plans.own_rule.as_ref().map(renumbered);
            tier.plans.nodes = shift.end(self.plans.nodes as u32) as usize;
        } else if let Some(anchors) = &self.parts.anchors {
            tier.parts.anchors = carried_anchors(trainer, anchors, former)?;
        }
        for part in (0..PARTS).filter(|&part| tier.parts.each()[part].is_none()) {
            tier.plans.change(|plan| plan.without(part));
        }
        tier.measured.iter_mut().for_each(|measured| measured.findings = measured.findings.carried_over(shift));
        Ok(tier)
    }
}

fn shifted(parts: &Parts, shift: &Shift, points: &Points) -> Parts {
    let node = |old| shift.node(old);
    let end = |known| shift.end(known);
    let anchors = |lists: &Arc<AnchorLists>| AnchorLists::new(lists.anchors.renumbered(node), end(lists.known_nodes));
    let cells = |objects: &Arc<HotObjects>| {
        let cells = objects.cells.renumbered(points, node, end(objects.cells.known_nodes()))?;
        Some(HotObjects { cells: Arc::new(cells), test: objects.test.clone(), ..**objects })
    };
    Parts {
        repeats: parts.repeats.as_ref().map(|repeats| Arc::new(repeats.renumbered(node, end))),
        anchors: parts.anchors.as_ref().and_then(anchors).map(Arc::new),
        cells: parts.cells.as_ref().and_then(cells).map(Arc::new),
    }
}
