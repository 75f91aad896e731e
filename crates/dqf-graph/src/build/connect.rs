//! Long edges. Short ones alone leave islands, and places that a greedy search takes too long to get to.

use dqf_base::{BitSet, Interrupted, Monitor};
use dqf_distance::{Candidate, Points};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::{ExactLayer, Graph, NO_NODE, Pool, SpanningTree, Walk};

/// Trial searches have a small pool, so that they stall wherever a cheap real search would.
const PROBE_POOL: usize = 12;
/// A search that needs more hops than this to get near its target counts as stalled.
const PROBE_HOPS: usize = 32;
/// One node in this many is searched for, but at least `FEWEST_PROBES` or all.
const PROBED_SHARE: usize = 4;
const FEWEST_PROBES: usize = 20_000;

/// Searches for `node` until the best candidate is `near` it or the hops run out, and leaves the pool in `walk`.
fn approach(points: &Points, graph: &Graph, starts: &[u32], position: &[f32], near: f32, walk: &mut Walk) {
    let mut layer = ExactLayer::by_position(points, graph, position);
    let mut hops = 0;
    walk.reset(graph.len(), PROBE_POOL);
    layer.offer(starts, walk);
    walk.run(&mut layer, &mut |_: Candidate, _: usize, pool: &Pool, _: &Walk| {
        hops += 1;
        hops > PROBE_HOPS || pool.score_at(0) <= near
    });
}

/// Searches for a sample of the nodes, and adds an edge from wherever a search stalls to its target.
pub(super) fn bridge_stalls(
    points: &Points,
    graph: &mut Graph,
    nearest: &Graph,
    seed: u64,
    monitor: Monitor,
) -> Result<(), Interrupted> {
    let count = (points.len() / PROBED_SHARE).max(points.len().min(FEWEST_PROBES));
    let probes = rand::seq::index::sample(&mut ChaCha8Rng::seed_from_u64(seed), points.len(), count).into_vec();
    let stage = monitor.stage("bridging gaps", count);
    let mut done = 0;
    let mut bridged = BitSet::default();
    // Rounds grow, so that one early bridge serves the many later searches that would have stalled at the same gap.
    while done < count {
        let mut round = probes[done..count.min(done + 64 + done / 4)].to_vec();
        done += round.len();
        round.sort_unstable();
        let scratch = || (Walk::default(), vec![0.0; points.width()]);
        let stalls = round.par_chunks(64).map_init(scratch, |(walk, position), nodes| {
            let mut stall = |node: u32| {
                points.position(node, position);
                let near = points.distance(position, *nearest.neighbours(node).last()?);
                approach(points, graph, graph.entries(), position, near, walk);
                let ends = walk.pool.items().iter().map(|end| end.node());
                (walk.pool.score_at(0) > near).then(|| (node, ends.collect::<Vec<_>>()))
            };
            let stalls: Vec<_> = nodes.iter().filter_map(|&node| stall(node as u32)).collect();
            stage.advance(nodes.len()).map(|()| stalls)
        });
        for (node, ends) in stalls.collect::<Result<Vec<_>, _>>()?.into_iter().flatten() {
            let has_room = |end: u32| graph.neighbours(end).len() < graph.degree();
            // A full row gives up its last, least needed edge, but only once.
            let Some(&end) = ends.iter().find(|&&end| has_room(end) || !bridged.contains(end)) else { continue };
            if end != node && !graph.neighbours(end).contains(&node) {
                let slot = graph.neighbours(end).len().min(graph.degree() - 1);
                graph.row_mut(end)[slot] = node;
                if slot == graph.degree() - 1 {
                    bridged.insert(end);
                }
            }
        }
    }
    Ok(())
}

/// Gives each live node that cannot be reached over live nodes an edge from a near one that can.
/// Returns the nodes whose edges have changed.
pub(crate) fn reach_live(
    points: &Points,
    graph: &mut Graph,
    removed: &BitSet,
    monitor: Monitor,
) -> Result<Vec<u32>, Interrupted> {
    let mut tree = SpanningTree::avoiding(graph, removed);
    let mut walk = Walk::default();
    let mut position = vec![0.0; points.width()];
    let mut changed = Vec::new();
    let stage = monitor.stage("connecting", graph.len());
    let mut latest = NO_NODE;
    let mut reported = 0;
    for node in 0..graph.len() as u32 {
        if tree.reaches(node) {
            continue;
        }
        stage.advance((node - reported) as usize)?;
        reported = node;
        points.position(node, &mut position);
        let known = graph.neighbours(node).iter().chain(graph.entries());
        let starts: Vec<u32> = known.copied().filter(|&start| tree.reaches(start)).collect();
        approach(points, graph, &starts, &position, -1.0, &mut walk);
        // A tree has fewer edges than nodes, so some node in it has a slot to spare.
        let near = walk.pool.items().iter().map(|candidate| candidate.node());
        let is_in_tree = |&parent: &u32| tree.reaches(parent) && !removed.contains(parent);
        let mut parents = near.chain([latest]).chain(0..graph.len() as u32).filter(is_in_tree);
        let spare = |parent: u32| Some((parent, tree.spare_slot(parent, &graph.row(parent)[..graph.degree()])?));
        if let Some((parent, slot)) = parents.find_map(spare) {
            graph.row_mut(parent)[slot] = node;
            tree.attach(node, parent);
            tree.spread(graph, node);
            changed.push(parent);
            latest = node;
        }
    }
    Ok(changed)
}
