//! The candidates of a best-first search: a priority queue that takes 32 at a time, and skips visited nodes.
//!
//! A search does not know beforehand how deep it will go, so nothing may be dropped; but most candidates are never
//! looked at again, so nothing is sorted either. Each block of 32 only tells its group of 32 blocks which is its best.

use crate::kernels::queue::{Block, Queue};
use crate::{Candidate, EDGE_BLOCK, Kernels};

/// Candidates that wait to be visited, and the nodes that have been.
pub struct Frontier {
    kernels: &'static Kernels,
    queue: Queue,
    /// The nodes whose bits must be cleared for the next search.
    touched: Vec<u32>,
}

impl Default for Frontier {
    fn default() -> Self {
        Self { kernels: Kernels::get(), queue: Queue::default(), touched: Vec::new() }
    }
}

impl Frontier {
    /// Starts a search among `nodes` nodes, with room for `blocks` calls of [`Self::push`] before it must allocate.
    #[inline]
    pub fn reset(&mut self, nodes: usize, blocks: usize) {
        for node in self.touched.drain(..) {
            self.queue.visited[node as usize / 32] = 0;
        }
        self.touched.reserve(blocks);
        self.queue.reset(nodes, blocks);
    }

    /// Keeps `node`, which must be in range, from ever being returned.
    #[inline]
    pub fn exclude(&mut self, node: u32) {
        self.queue.visited[node as usize / 32] |= 1 << (node % 32);
        self.touched.push(node);
    }

    /// Adds `nodes` with their `scores`, and tells how many of them were left out for being visited or out of range.
    #[inline]
    pub fn push(&mut self, nodes: &[u32; EDGE_BLOCK], scores: &[f32; EDGE_BLOCK]) -> u32 {
        self.queue.blocks.push(Block::of(nodes));
        self.kernels.enqueue(&mut self.queue, scores)
    }

    /// How often [`Self::push`] has been called. Each call makes a block.
    #[inline]
    pub fn blocks(&self) -> usize {
        self.queue.blocks.len()
    }

    /// The best candidate of one block that is not visited yet.
    #[inline]
    pub fn best_in(&self, block: usize) -> Option<Candidate> {
        self.queue.best_in(block)
    }

    /// Whether `node`, which must be in range, has been visited.
    #[inline]
    pub fn is_visited(&self, node: u32) -> bool {
        self.queue.is_visited(node)
    }

    /// Visits the best candidate that is not visited yet. Its score is rounded to 18 bits.
    #[inline]
    pub fn pop(&mut self) -> Option<Candidate> {
        let best = self.kernels.dequeue(&mut self.queue)?;
        self.exclude(best.node());
        Some(best)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeSet, HashSet};

    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn it_gives_what_a_sorted_set_would() {
        const NODES: u32 = 3000;
        for kernels in Kernels::available() {
            let rng = &mut ChaCha8Rng::seed_from_u64(0);
            let mut frontier = Frontier { kernels, ..Frontier::default() };
            for blocks in [0, 1, 40, 200] {
                frontier.reset(NODES as usize, 8);
                let mut waiting = BTreeSet::new();
                let mut visited = HashSet::new();
                for step in 0..blocks + NODES {
                    if step < blocks {
                        let nodes: [u32; 32] = std::array::from_fn(|_| rng.random_range(0..NODES));
                        let nodes = nodes.map(|node| if node % 50 == 0 { u32::MAX } else { node });
                        let scores: [i32; 32] = std::array::from_fn(|_| rng.random_range(-9000..9000));
                        let skipped = nodes.iter().filter(|&node| *node == u32::MAX || visited.contains(node)).count();
                        assert_eq!(frontier.push(&nodes, &scores.map(|score| score as f32)), skipped as u32);
                        waiting.extend(scores.into_iter().zip(nodes).filter(|&(_, node)| node != u32::MAX));
                    }
                    let best = waiting.iter().find(|(_, node)| !visited.contains(node)).map(|&(score, _)| score);
                    let found = frontier.pop();
                    assert_eq!(found.map(|found| found.score().round() as i32), best);
                    let Some((score, found)) = best.zip(found) else { break };
                    assert!(waiting.remove(&(score, found.node())) && visited.insert(found.node()));
                }
            }
        }
    }
}
