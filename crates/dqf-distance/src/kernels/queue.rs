//! The kernels of [`Frontier`](crate::Frontier), in plain loops that the compiler vectorises for each instruction set.
//!
//! A key is a score whose bits sort as an integer, with its place among 32 keys in the low five bits.

use crate::Candidate;

const WIDTH: usize = 32;
const PLACE: u32 = WIDTH as u32 - 1;
/// Keys from this one up stand for nothing.
const EMPTY: u32 = !PLACE;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(crate) struct Block {
    keys: [u32; WIDTH],
    nodes: [u32; WIDTH],
}

impl Block {
    #[inline(always)]
    pub fn of(nodes: &[u32; WIDTH]) -> Self {
        Self { keys: [u32::MAX; WIDTH], nodes: *nodes }
    }

    /// The least key above `key`. Those below wrap around to the far end, so taking a key need not write the block.
    #[inline(always)]
    fn key_after(&self, key: u32) -> u32 {
        let mut step = u32::MAX;
        for other in self.keys {
            step = step.min(other.wrapping_sub(key + 1));
        }
        step.saturating_add(key + 1)
    }
}

#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Group {
    /// The least waiting key of each block, under the block's place in the group.
    keys: [u32; WIDTH],
    /// The same keys as their blocks hold them. All lesser ones have been taken.
    least: [u32; WIDTH],
}

#[derive(Default)]
pub(crate) struct Queue {
    pub blocks: Vec<Block>,
    groups: Vec<Group>,
    /// The least key of each group.
    tops: Vec<u32>,
    /// A bit for each node, and then a word of ones that stands for all numbers out of range.
    pub visited: Vec<u32>,
}

impl Queue {
    #[inline(always)]
    pub fn is_visited(&self, node: u32) -> bool {
        has_bit(&self.visited, node)
    }

    #[inline]
    pub fn best_in(&self, number: usize) -> Option<Candidate> {
        let block = &self.blocks[number];
        let mut key = self.groups[number / WIDTH].least[number % WIDTH];
        while key < EMPTY && self.is_visited(block.nodes[(key & PLACE) as usize]) {
            key = block.key_after(key);
        }
        (key < EMPTY).then(|| Candidate::new(score_of(key), block.nodes[(key & PLACE) as usize]))
    }

    #[inline]
    pub fn reset(&mut self, nodes: usize, blocks: usize) {
        self.blocks.clear();
        self.groups.clear();
        self.tops.clear();
        self.blocks.reserve(blocks);
        self.groups.reserve(blocks.div_ceil(WIDTH));
        self.tops.reserve(blocks.div_ceil(WIDTH));
        if self.visited.len() <= nodes.div_ceil(32) {
            self.visited.clear();
            self.visited.resize(nodes.div_ceil(32), 0);
            self.visited.push(u32::MAX);
        }
    }
}

#[inline(always)]
fn has_bit(words: &[u32], node: u32) -> bool {
    words[node as usize / 32] >> (node % 32) & 1 != 0
}

#[inline(always)]
fn key_of(score: f32) -> u32 {
    // A score that overflowed into NaN counts as infinite.
    let bits = if score < f32::INFINITY { score } else { f32::INFINITY }.to_bits();
    (bits ^ ((bits as i32 >> 31) as u32 | 1 << 31)) & !PLACE
}

#[inline(always)]
fn score_of(key: u32) -> f32 {
    let key = key & !PLACE;
    f32::from_bits(key ^ (!(key as i32 >> 31) as u32 | 1 << 31))
}

/// For each node, the word of `visited` that has its bit.
#[inline(always)]
pub(super) fn words_of(visited: &[u32], nodes: &[u32; WIDTH]) -> [u32; WIDTH] {
    nodes.map(|node| visited.get(node as usize / 32).copied().unwrap_or(u32::MAX))
}

/// Gives the last block its keys, and counts its nodes that are visited. `words_of` is as the function above.
#[inline(always)]
pub(super) fn enqueue(
    queue: &mut Queue,
    scores: &[f32; WIDTH],
    words_of: impl Fn(&[u32], &[u32; WIDTH]) -> [u32; WIDTH],
) -> u32 {
    let number = queue.blocks.len() - 1;
    let block = &mut queue.blocks[number];
    let words = words_of(&queue.visited, &block.nodes);
    let mut least = u32::MAX;
    let mut visited = 0;
    for place in 0..WIDTH {
        let is_visited = words[place] >> (block.nodes[place] % 32) & 1;
        block.keys[place] = key_of(scores[place]) | place as u32 | is_visited.wrapping_neg();
        least = least.min(block.keys[place]);
        visited += is_visited;
    }
    if number.is_multiple_of(WIDTH) {
        queue.groups.push(Group { keys: [u32::MAX; WIDTH], least: [u32::MAX; WIDTH] });
        queue.tops.push(u32::MAX);
    }
    let (group, place) = (number / WIDTH, number % WIDTH);
    let key = least & !PLACE | place as u32;
    queue.groups[group].least[place] = least;
    queue.groups[group].keys[place] = key;
    queue.tops[group] = queue.tops[group].min(key);
    visited
}

/// Takes candidates off the queue, best first, until one is not visited.
#[inline(always)]
pub(super) fn dequeue(queue: &mut Queue) -> Option<Candidate> {
    loop {
        let best = queue.tops.iter().zip(0..).map(|(&top, group): (_, u64)| u64::from(top) << 32 | group).min()?;
        let (top, number) = ((best >> 32) as u32, best as u32 as usize);
        if top >= EMPTY {
            return None;
        }
        let group = &mut queue.groups[number];
        let place = top & PLACE;
        let block = &queue.blocks[number * WIDTH + place as usize];
        let key = group.least[place as usize];

        // A node is queued by each of its neighbours. Skipping its other entries here is cheaper than a turn of this loop.
        let is_visited = |key: u32| has_bit(&queue.visited, block.nodes[(key & PLACE) as usize]);
        let mut next = block.key_after(key);
        while next < EMPTY && is_visited(next) {
            next = block.key_after(next);
        }
        group.least[place as usize] = next;
        let mut least = u32::MAX;
        for other in &mut group.keys {
            // A key only ever grows. Written as a plain choice, this becomes a masked store, which is slow on AMD cores.
            *other = (*other).max((next & !PLACE | place) & u32::from(*other == top).wrapping_neg());
            least = least.min(*other);
        }
        queue.tops[number] = least;

        if !is_visited(key) {
            return Some(Candidate::new(score_of(key), block.nodes[(key & PLACE) as usize]));
        }
    }
}
