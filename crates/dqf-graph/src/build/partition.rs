//! Splitting nodes into groups around sampled leaders, again and again.

use dqf_base::{Interrupted, Monitor, Stage};
use dqf_distance::{ByteRows, Candidate, Panels, Points, sampled_median};
use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

/// Rows whose products are worked out at once.
pub(super) const ROWS_AT_ONCE: usize = 16;
/// A centre only has to lie amid its group, so it is the median of few nodes.
const CENTRE_SAMPLE: usize = 15;
/// [`locality_order`] splits groups into parts of about this size, and leaves those of up to four times that as they are.
const NEIGHBOURHOOD: usize = 24;
const MOST_ORDERED_PARTS: usize = 64;

/// A point amid `nodes`. Positions are rounded relative to it, so the rounding is as fine as the group is tight.
pub(super) fn centre(points: &Points, nodes: &[u32]) -> Vec<f32> {
    sampled_median(nodes.len(), CENTRE_SAMPLE, points.width(), |place, row| points.position(nodes[place], row))
}

/// Replaces `rows` with the positions of `nodes`, less `centre`.
pub(super) fn gather(points: &Points, nodes: &[u32], centre: &[f32], rows: &mut ByteRows) {
    let mut position = vec![0.0; points.width()];
    rows.clear();
    for (index, &node) in nodes.iter().enumerate() {
        if let Some(&later) = nodes.get(index + 4) {
            points.prefetch(later);
        }
        points.position(node, &mut position);
        rows.push_coarse(points.kernels(), &position, centre);
    }
}

/// Calls `visit` with the place of each set bit.
#[inline]
pub(super) fn for_each_bit(masks: &[u16], mut visit: impl FnMut(usize)) {
    for (index, four) in masks.as_chunks::<4>().0.iter().enumerate() {
        let mut bits = four.iter().rev().fold(0, |bits, &mask| bits << 16 | u64::from(mask));
        while bits != 0 {
            visit(64 * index + bits.trailing_zeros() as usize);
            bits &= bits - 1;
        }
    }
}

/// A bound that at least `count` of `values` (a multiple of 64 of them) are below, and not many more.
pub(super) fn bound_for(values: &[f32], count: usize) -> f32 {
    let mut least = [f32::INFINITY; 64];
    for chunk in values.as_chunks::<64>().0 {
        least.iter_mut().zip(chunk).for_each(|(least, &value)| *least = if value < *least { value } else { *least });
    }
    if count > least.len() {
        f32::INFINITY
    } else {
        least.select_nth_unstable_by(count - 1, f32::total_cmp).1.next_up()
    }
}

/// Sends each of `group` to the `fanout` nearest of `parts` leaders. Every part is smaller than the group.
pub(super) fn split(points: &Points, group: &[u32], parts: usize, fanout: usize, seed: u64) -> Vec<Vec<u32>> {
    let leaders: Vec<u32> = group.choose_multiple(&mut ChaCha8Rng::seed_from_u64(seed), parts).copied().collect();
    let centre = centre(points, &leaders);
    let mut rows = ByteRows::default();
    let mut panels = Panels::default();
    gather(points, &leaders, &centre, &mut rows);
    panels.set_for_distances(&rows);

    let mut choices = vec![0_u16; group.len() * fanout];
    choices.par_chunks_mut(256 * fanout).zip(group.par_chunks(256)).for_each(|(choices, nodes)| {
        let mut rows = ByteRows::default();
        let mut products = Vec::new();
        let mut near = Vec::new();
        let mut masks = vec![0; panels.padded_len() / 16];
        gather(points, nodes, &centre, &mut rows);
        for (block, choices) in choices.chunks_mut(ROWS_AT_ONCE * fanout).enumerate() {
            let first = block * ROWS_AT_ONCE;
            panels.products(points.kernels(), &rows, first..first + choices.len() / fanout, &mut products);
            for (distances, choices) in products.chunks(panels.padded_len()).zip(choices.chunks_mut(fanout)) {
                points.kernels().below(distances, bound_for(distances, fanout), &mut masks);
                near.clear();
                for_each_bit(&masks, |leader| near.push(Candidate::new(distances[leader], leader as u32)));
                near.sort_unstable();
                choices.iter_mut().zip(&near).for_each(|(choice, leader)| *choice = leader.node() as u16);
            }
        }
    });

    // Lists that grew as they were filled would leave the heap with as much again in holes.
    let mut sizes = vec![0; leaders.len()];
    choices.iter().for_each(|&choice| sizes[usize::from(choice)] += 1);
    let mut children: Vec<_> = sizes.into_iter().map(Vec::with_capacity).collect();
    for (&node, choices) in group.iter().zip(choices.chunks(fanout)) {
        for &choice in choices {
            let child: &mut Vec<u32> = &mut children[usize::from(choice)];
            if child.last() != Some(&node) {
                child.push(node);
            }
        }
    }
    // Equal positions all choose the same leader. A part that holds nearly all is halved, or splitting would never end.
    for index in 0..children.len() {
        if children[index].len() > group.len() * 9 / 10 {
            let half = children[index].len() / 2;
            let other_half = children[index].split_off(half);
            children.push(other_half);
        }
    }
    children.retain(|child| !child.is_empty());
    children
}

/// A seed for one part of the work, unrelated to those of the other parts.
pub(super) fn child_seed(seed: u64, index: usize) -> u64 {
    (seed ^ seed >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(index as u64 + 1)
}

/// The nodes in an order that keeps near ones together, so that a search touches fewer pages.
pub fn locality_order(points: &Points, seed: u64, monitor: Monitor) -> Result<Vec<u32>, Interrupted> {
    fn arrange(points: &Points, group: Vec<u32>, seed: u64, stage: &Stage) -> Result<Vec<u32>, Interrupted> {
        if group.len() <= 4 * NEIGHBOURHOOD {
            return stage.advance(group.len()).map(|()| group);
        }
        let parts = (group.len() / NEIGHBOURHOOD).min(MOST_ORDERED_PARTS);
        let children = split(points, &group, parts, 1, seed).into_par_iter().enumerate();
        let arranged = children.map(|(index, child)| arrange(points, child, child_seed(seed, index), stage));
        Ok(arranged.collect::<Result<Vec<_>, _>>()?.concat())
    }
    arrange(points, (0..points.len() as u32).collect(), seed, &monitor.stage("ordering vectors", points.len()))
}
