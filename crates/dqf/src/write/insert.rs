//! Linking new vectors in. They stay removed, so that no search returns them, until they are given ids.

use std::sync::Arc;

use dqf_base::Monitor;
use dqf_distance::Points;
use dqf_graph::{SpanningTree, plan_insertion};
use dqf_search::FullIndex;

use super::Writer;
use crate::construct::Rows;
use crate::contents::{Contents, Tier};
use crate::shared::Shared;
use crate::{Matrix, Result};

/// Nodes linked in one step. Those of one step see little of each other, and searches wait while it is copied in.
const LARGEST_STEP: usize = 512;

fn fingerprints(points: &Points) -> Vec<u64> {
    Rows { len: points.len(), dim: points.dim(), write: &|node, out| points.original(node as u32, out) }.fingerprints()
}

impl Writer {
    /// The node for each of `new`, and those of `new` that are no copy of a live vector or of each other.
    fn place(&mut self, contents: &Contents, new: &Points) -> (Vec<u32>, Vec<u32>) {
        let FullIndex { points, removed, .. } = &contents.full;
        let known = self.fingerprints.get_or_insert_with(|| fingerprints(points).into_iter().zip(0..).collect());
        let (first, mut distinct) = (points.len() as u32, Vec::<u32>::new());
        let (mut own, mut other) = (vec![0.0; points.dim()], vec![0.0; points.dim()]);
        let place = |(row, fingerprint): (u32, u64)| {
            let twin = known.get(&fingerprint).filter(|&&node| !removed.contains(node)).and_then(|&node| {
                match node.checked_sub(first) {
                    None => points.original(node, &mut other),
                    Some(earlier) => new.original(*distinct.get(earlier as usize)?, &mut other),
                }
                new.original(row, &mut own);
                (own == other).then_some(node)
            });
            twin.unwrap_or_else(|| {
                let node = first + distinct.len() as u32;
                distinct.push(row);
                known.insert(fingerprint, node);
                node
            })
        };
        ((0..).zip(fingerprints(new)).map(place).collect(), distinct)
    }
}

impl Shared {
    /// Makes a node for each of `vectors`, which the points can hold, and returns the nodes.
    pub(super) fn insert(&self, writer: &mut Writer, vectors: Matrix, monitor: Monitor) -> Result<Vec<u32>> {
        let new = self.read().full.points.encode(vectors.rows(), |row, out| out.copy_from_slice(vectors.row(row)));
        let (nodes, distinct) = writer.place(&self.read(), &new);
        self.make_room(writer, distinct.len());
        let stage = monitor.stage("linking vectors", distinct.len());
        stage.advance(0)?;
        let in_step = (self.read().ids.nodes() / 32).clamp(1, LARGEST_STEP);
        for step in distinct.chunks(in_step) {
            self.link(writer, &new, step)?;
            stage.advance(step.len())?;
        }
        Ok(nodes)
    }

    /// Moves the large arrays, if they must grow, while searches go on in the old ones.
    fn make_room(&self, writer: &mut Writer, extra: usize) {
        let contents = self.read();
        let FullIndex { points, graph, .. } = &contents.full;
        let mut points = (!points.has_room(extra)).then(|| points.clone());
        let mut graph = (!graph.is_empty() && !graph.has_room(extra)).then(|| graph.clone());
        drop(contents);
        let full = &mut self.change(writer).full;
        points.iter_mut().for_each(|points| std::mem::swap(points, &mut full.points));
        graph.iter_mut().for_each(|graph| std::mem::swap(graph, &mut full.graph));
    }

    fn link(&self, writer: &mut Writer, new: &Points, rows: &[u32]) -> Result<()> {
        let mut contents = self.change(writer);
        let nodes = contents.ids.nodes() as u32..(contents.ids.nodes() + rows.len()) as u32;
        contents.full.points.append(new, rows);
        contents.ids.grow_to(nodes.end as usize);
        nodes.clone().for_each(|node| _ = contents.full.removed.insert(node));
        drop(contents);

        let contents = self.read();
        let FullIndex { points, graph, packing, .. } = &contents.full;
        if graph.is_empty() {
            return Ok(());
        }
        let tree = writer.tree.get_or_insert_with(|| SpanningTree::new(graph));
        let patch = plan_insertion(points, graph, packing.as_ref(), tree, &self.settings.for_graph())?;
        let admissions = contents.tier.load().hot.admissions(points, nodes);
        drop(contents);

        let mut contents = self.change(writer);
        patch.apply(&mut contents.full.graph);
        if !admissions.is_empty() {
            // No search is under way, so nothing else holds the tier and it is not copied.
            let mut tier = contents.tier.swap(Tier::new(self.settings.empty_tier()));
            Arc::make_mut(&mut tier).hot.admit(&admissions);
            contents.tier.store(tier);
        }
        Ok(())
    }
}
