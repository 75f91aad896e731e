//! Building the graph anew from the live vectors, which gives the space of removed ones back.

use dqf_base::Monitor;
use dqf_graph::{NO_NODE, SpanningTree, plan_insertion};
use dqf_search::FullIndex;
use rustc_hash::FxHashSet;

use super::{Batch, Writer};
use crate::Result;
use crate::construct::{Constructed, Rows, construct};
use crate::contents::{Contents, Tier};
use crate::learn::Demand;
use crate::shared::Shared;
use crate::threads::lock;

/// Nodes that came during a rebuild are linked in this many at a time.
const LATE_STEP: usize = 256;

fn new_of_old(len: usize, old_nodes: &[u32], new_nodes: &[u32]) -> Vec<u32> {
    let mut numbers = vec![NO_NODE; len];
    old_nodes.iter().zip(new_nodes).for_each(|(&old, &new)| numbers[old as usize] = new);
    numbers
}

impl Shared {
    /// Rebuilds, taking `batch` in, while other writes wait.
    pub(super) fn rebuild_with(&self, writer: &mut Writer, batch: Option<Batch>, monitor: Monitor) -> Result<()> {
        let old = self.read();
        let (points, new_ids) = (&old.full.points, batch.map_or(&[][..], |batch| batch.ids));
        let replaced: FxHashSet<i64> = new_ids.iter().copied().collect();
        let is_kept = |id| !replaced.contains(&id);
        let kept: Vec<u32> = (0..points.len() as u32).filter(|&node| old.ids.of(node).any(is_kept)).collect();
        let write = |row: usize, out: &mut [f32]| match (row.checked_sub(kept.len()), batch) {
            (Some(row), Some(batch)) => out.copy_from_slice(batch.vectors.row(row)),
            _ => points.original(kept[row], out),
        };
        let rows = Rows { len: kept.len() + new_ids.len(), dim: points.dim(), write: &write };
        let Constructed { full, limits, nodes } = construct(&self.settings, rows, Some(points), monitor)?;

        let numbers = new_of_old(points.len(), &kept, &nodes);
        let mut ids = old.ids.renumbered(full.points.len(), &numbers, is_kept);
        for (row, (&id, &node)) in new_ids.iter().zip(&nodes[kept.len()..]).enumerate() {
            ids.insert(id, node, batch.as_ref().and_then(|batch| batch.label(row)));
        }
        let new = Contents::new(full, ids, limits.at_most(&old.limits), self.settings.empty_tier());
        self.carry_tier_over(&old, &new, &numbers, monitor)?;
        drop(old);
        self.replace_contents(writer, new);
        Ok(())
    }

    /// Rebuilds from a copy of the vectors while writes go on, and then takes those writes in.
    pub(super) fn rebuild_beside_writes(&self, monitor: Monitor) -> Result<()> {
        let (copy, kept, copied, numbering) = {
            let (_unchanging, old) = (lock(&self.writer), self.read());
            let kept = old.full.live_nodes();
            (old.full.points.select(&kept), kept, old.ids.nodes() as u32, old.numbering)
        };
        let rows = Rows { len: kept.len(), dim: copy.dim(), write: &|row, out| copy.original(row as u32, out) };
        let Constructed { mut full, limits, nodes } = construct(&self.settings, rows, Some(&copy), monitor)?;
        drop(copy);

        let writer = &mut *lock(&self.writer);
        let old = self.read();
        if old.numbering != numbering {
            return Ok(());
        }
        let (points, mut vector) = (&old.full.points, vec![0.0; self.settings.dim]);
        let late: Vec<u32> = (copied..points.len() as u32).filter(|&node| !old.full.removed.contains(node)).collect();
        let fits = |&node: &u32| {
            points.original(node, &mut vector);
            !full.graph.is_empty() && full.points.holds(&vector)
        };
        if !late.iter().all(fits) {
            drop(old);
            return self.rebuild_with(writer, None, monitor);
        }
        let mut numbers = new_of_old(points.len(), &kept, &nodes);
        (full.points.len() as u32..).zip(&late).for_each(|(new, &old)| numbers[old as usize] = new);
        let mut tree = SpanningTree::new(&full.graph);
        for step in late.chunks(LATE_STEP) {
            let encoded = full.points.encode(step.len(), |row, out| points.original(step[row], out));
            full.points.append(&encoded, &(0..step.len() as u32).collect::<Vec<_>>());
            let FullIndex { points, graph, packing, .. } = &mut full;
            plan_insertion(points, graph, packing.as_ref(), &mut tree, &self.settings.for_graph())?.apply(graph);
        }
        let ids = old.ids.renumbered(full.points.len(), &numbers, |_| true);
        let new = Contents::new(full, ids, limits.at_most(&old.limits), self.settings.empty_tier());
        self.carry_tier_over(&old, &new, &numbers, monitor)?;
        drop(old);
        self.replace_contents(writer, new);
        Ok(())
    }

    fn carry_tier_over(&self, old: &Contents, new: &Contents, new_of_old: &[u32], monitor: Monitor) -> Result<()> {
        let lesson = self.lesson(new, Demand::default(), monitor);
        new.tier.store(Tier::new(old.tier.load_full().hot.carried_over(&lesson, &old.full.points, new_of_old)?));
        Ok(())
    }

    fn replace_contents(&self, writer: &mut Writer, new: Contents) {
        tracing::info!(vectors = new.ids.len(), "rebuilt the graph");
        // Bound to a name, so that it is freed only after the lock is.
        let _old = std::mem::replace(&mut *self.change(writer), new);
        *writer = Writer::default();
    }
}
