//! Late nodes: those that came after a part of the hot tier was learned, and that it knows nothing of.
//!
//! A write never touches the tier. Each answer is checked against the late nodes instead, until the next epoch.

use dqf_distance::Candidate;
use dqf_graph::lists::ListWalk;

use super::Question;
use crate::full::let_in;
use crate::{FullIndex, Scratch};

/// Up to this many late nodes are all scored for each query. Of more, only the graph neighbours of the results are.
const MOST_LATE_SCORED: usize = 64;
/// A part is not asked once more than this many nodes are late, and one node in the second number.
const FEW_LATE_NODES: usize = 256;
const NODES_PER_LATE_NODE: usize = 20;

/// Whether a part that knows the first `known` nodes may still be asked.
#[inline]
pub(crate) fn is_fresh(full: &FullIndex, known: usize) -> bool {
    full.points.len().abs_diff(known) <= FEW_LATE_NODES.max(known / NODES_PER_LATE_NODE)
}

/// Whether so many nodes have come after the first `known` that learning anew is worth its cost.
#[inline]
pub(crate) fn is_behind(full: &FullIndex, known: u32) -> bool {
    full.points.len() > known as usize + MOST_LATE_SCORED / 2
}

/// Brings the results in the scratch, which are in order, up to date with the eligible nodes from `known` on.
/// Returns false if that takes a walk.
#[inline]
pub(super) fn admit_late_nodes(question: &Question, known: u32, scratch: &mut Scratch) -> bool {
    let Question { full, query, .. } = *question;
    let Scratch { results, work, hops, .. } = scratch;
    let late = known..full.points.len() as u32;
    if late.len() > MOST_LATE_SCORED {
        let last = results.last().map_or(f32::INFINITY, |last| last.score());
        if let Some(lists) = &full.lists {
            // The late nodes have a graph of their own, in memory, and a walk of it costs less than a few reads.
            let hops = ListWalk::among_later(lists, &full.points, query, MOST_LATE_SCORED + 2 * results.len(), hops);
            return hops
                .filter(|near| near.node() >= known)
                .all(|near| near.score() >= last || !question.allows(near.node()));
        }
        // A new node is linked from those nearest to it. If one belongs among the results, so may others.
        results.iter().for_each(|result| full.graph.prefetch(result.node()));
        let neighbours =
            results.iter().flat_map(|result| full.graph.neighbours(result.node())).chain(&full.calibration.outliers);
        return neighbours.filter(|&&node| node >= known).all(|&node| {
            work.scored += 1;
            full.points.score(query, node) >= last || !question.allows(node)
        });
    }
    for node in late {
        let late = Candidate::new(full.points.score(query, node), node);
        // The price of a score is that of a read, if the others are in a file.
        work.scored += u64::from(full.lists.is_none());
        if results.last().is_some_and(|&last| late < last) && question.allows(node) {
            let_in(results, results.len(), late);
        }
    }
    true
}
