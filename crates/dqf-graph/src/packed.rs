//! Rows that hold all that one hop needs: the neighbours, their one-bit codes, and the node's own vector as bytes.
//!
//! A hop then reads one run of memory instead of one for each neighbour.

use dqf_base::{Buffer, CACHE_LINE, Damage, Interrupted, Monitor, SectionReader, SectionWriter, ensure, prefetch};
use dqf_distance::{Candidate, EDGE_BLOCK, EdgeCoder, EdgeScratch, Points, Weights};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::graph::fill;
use crate::{Graph, Layer, NO_NODE, Pool, Walk};

const SAMPLED_EDGES: usize = 4096;
const NODES_IN_TASK: usize = 256;
/// Hops whose rows are on their way from memory while an earlier one is worked on.
const HOPS_IN_FLIGHT: usize = 2;
/// Nodes spread over the set, of which a walk starts from the nearest few.
const STARTS: usize = 256;

/// How a graph's rows are packed.
///
/// A row is the neighbours, a block of codes for each 32 of them, the node's bytes, and those bytes' weights.
#[derive(Clone)]
pub struct Packing {
    coder: EdgeCoder,
    /// Sampled nodes, coded as edges from the centre: 32 nodes, then their block, and so on.
    starts: Buffer<u32>,
}

/// Reusable space for packing rows.
#[derive(Default)]
pub(crate) struct RowScratch {
    edges: EdgeScratch,
    scaled: Vec<f32>,
    changed: Vec<(usize, Option<u32>)>,
}

impl Packing {
    /// The packed form of `graph`, whose degree is a multiple of 32.
    pub fn pack(points: &Points, graph: &Graph, seed: u64, monitor: Monitor) -> Result<(Graph, Self), Interrupted> {
        let (rng, len, degree) = (&mut ChaCha8Rng::seed_from_u64(seed), points.len(), graph.degree());
        let mut edge = || {
            let from = rng.random_range(0..len as u32);
            let neighbours = graph.neighbours(from);
            (from, neighbours.get(rng.random_range(0..neighbours.len().max(1))).copied().unwrap_or(from))
        };
        let sample: Vec<_> = (0..SAMPLED_EDGES.min(len)).map(|_| edge()).collect();
        let mut packing = Self { coder: EdgeCoder::train(points, &sample, seed), starts: Buffer::default() };
        packing.choose_starts(points, graph);

        let stride = packing.stride(points, degree);
        let mut packed = Graph::with_stride(len, degree, stride);
        packed.set_entries(graph.entries().to_vec());
        let stage = monitor.stage("coding edges", len);
        let tasks = packed.rows_mut().par_chunks_mut(NODES_IN_TASK * stride).enumerate();
        tasks.try_for_each_init(RowScratch::default, |scratch, (task, rows)| {
            for (node, row) in ((task * NODES_IN_TASK) as u32..).zip(rows.chunks_mut(stride)) {
                fill(&mut row[..degree], graph.neighbours(node).iter().copied());
                packing.code_row(points, node, None, row, degree, scratch);
            }
            stage.advance(rows.len() / stride)
        })?;
        Ok((packed, packing))
    }

    /// Takes the graph's entries, and nodes spread evenly over the numbering, which follows the clusters.
    fn choose_starts(&mut self, points: &Points, graph: &Graph) {
        let count = STARTS.min(points.len());
        let spread = (0..count).map(|index| (index * points.len() / count) as u32);
        let starts: Vec<u32> = graph.entries().iter().copied().chain(spread.skip(graph.entries().len())).collect();
        let scratch = &mut EdgeScratch::default();
        for nodes in starts.chunks(EDGE_BLOCK) {
            let (slots, block) = self.starts.grow(EDGE_BLOCK + self.coder.block_words()).split_at_mut(EDGE_BLOCK);
            fill(slots, nodes.iter().copied());
            let edges: Vec<_> = (0..EDGE_BLOCK).map(|place| (place, nodes.get(place).copied())).collect();
            self.coder.encode(points, self.coder.centre(), &edges, block, scratch);
        }
    }

    /// Bits in one edge's code.
    pub fn bits(&self) -> usize {
        self.coder.bits()
    }

    #[inline]
    fn bytes_at(&self, degree: usize) -> usize {
        degree + degree / EDGE_BLOCK * self.coder.block_words()
    }

    fn stride(&self, points: &Points, degree: usize) -> usize {
        (self.bytes_at(degree) + (points.width() + size_of::<Weights>()) / 4).next_multiple_of(CACHE_LINE / 4)
    }

    #[inline]
    fn base<'a>(&'a self, points: &'a Points) -> &'a [f32] {
        points.byte_base().unwrap_or(self.coder.centre())
    }

    /// Codes the neighbours in `row` that differ from `before`; or without that, the whole row.
    pub(crate) fn code_row(
        &self,
        points: &Points,
        node: u32,
        before: Option<&[u32]>,
        row: &mut [u32],
        degree: usize,
        scratch: &mut RowScratch,
    ) {
        let RowScratch { edges, scaled, changed } = scratch;
        let (head, own) = row.split_at_mut(self.bytes_at(degree));
        let (slots, blocks) = head.split_at_mut(degree);
        scaled.resize(points.width(), 0.0);
        if before.is_none() {
            let (bytes, weights) = own.split_at_mut(points.width() / 4);
            let found = points.to_bytes(node, self.base(points), scaled, bytemuck::cast_slice_mut(bytes));
            weights[..2].copy_from_slice(&bytemuck::cast::<Weights, [u32; 2]>(found));
        }
        points.scaled(node, scaled);
        for (index, block) in blocks.chunks_mut(self.coder.block_words()).enumerate() {
            changed.clear();
            for (place, slot) in (index * EDGE_BLOCK..(index + 1) * EDGE_BLOCK).enumerate() {
                if before.is_none_or(|before| before[slot] != slots[slot]) {
                    changed.push((place, Some(slots[slot]).filter(|&target| target != NO_NODE)));
                }
            }
            changed.iter().filter_map(|&(_, target)| target).for_each(|target| points.prefetch(target));
            self.coder.encode(points, scaled, changed, block, edges);
        }
    }

    /// Adds the `edges.*` sections.
    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        self.coder.save(sections);
        sections.array("edges.starts", &self.starts);
    }

    /// Reads what [`Self::save`] wrote, if it did, and checks it against `graph`.
    pub fn open(sections: &SectionReader, points: &Points, graph: &Graph) -> Result<Option<Self>, Damage> {
        if !sections.has("edges.starts") {
            return Ok(None);
        }
        let packing = Self { coder: EdgeCoder::open(sections, points)?, starts: sections.array("edges.starts")? };
        let fits =
            graph.degree().is_multiple_of(EDGE_BLOCK) && graph.stride() == packing.stride(points, graph.degree());
        ensure(fits, "the graph's rows do not fit their codes")?;
        let words = EDGE_BLOCK + packing.coder.block_words();
        let in_range = |node: &u32| *node == NO_NODE || (*node as usize) < graph.len();
        let sound = |start: &[u32]| start.len() == words && start[..EDGE_BLOCK].iter().all(in_range);
        ensure(packing.starts.chunks(words).all(sound), "a starting node is out of range")?;
        Ok(Some(packing))
    }
}

/// Scores a node from its bytes when it is expanded, and estimates its neighbours from their codes.
///
/// A node counts as visited only once it is expanded. Until then each of its neighbours may offer it again with an
/// estimate of their own, so one bad estimate does not lose it.
pub struct PackedLayer<'a> {
    points: &'a Points,
    graph: &'a Graph,
    coder: &'a EdgeCoder,
    base: &'a [f32],
    query: &'a [f32],
    bytes_at: usize,
    waiting: [u32; HOPS_IN_FLIGHT],
    asked: usize,
    done: usize,
}

impl<'a> PackedLayer<'a> {
    /// Begins a search, on a walk that was just reset, that keeps its `keep` nearest scored nodes.
    #[inline]
    pub fn start(
        points: &'a Points,
        graph: &'a Graph,
        packing: &'a Packing,
        query: &'a [f32],
        keep: usize,
        walk: &mut Walk,
    ) -> Self {
        let coder = &packing.coder;
        coder.prepare(query, &mut walk.tables);
        walk.best.reset(keep);
        let centre = points.score_scaled(query, coder.centre());
        let mut estimates = [0.0; EDGE_BLOCK];
        walk.offered.clear();
        for start in packing.starts.chunks_exact(EDGE_BLOCK + coder.block_words()) {
            let (nodes, block) = start.split_at(EDGE_BLOCK);
            coder.scan(block, &walk.tables, centre, 0.0, &mut estimates);
            let candidates = estimates.iter().zip(nodes).map(|(&estimate, &node)| Candidate::new(estimate, node));
            walk.offered.extend(candidates.min());
        }
        walk.pool.merge(&walk.offered);
        let (base, bytes_at) = (packing.base(points), packing.bytes_at(graph.degree()));
        Self { points, graph, coder, base, query, bytes_at, waiting: [0; HOPS_IN_FLIGHT], asked: 0, done: 0 }
    }

    #[inline]
    fn hop(&self, node: u32, walk: &mut Walk) {
        let (head, own) = self.graph.row(node).split_at(self.bytes_at);
        let (slots, blocks) = head.split_at(self.graph.degree());
        let (bytes, weights) = own.split_at(self.query.len() / 4);
        let weights = Weights { base: f32::from_bits(weights[0]), own: f32::from_bits(weights[1]) };
        let score = self.points.score_bytes(self.query, self.base, bytemuck::cast_slice(bytes), weights);
        walk.scores += 1;
        if score < walk.best.bound() {
            walk.best.merge(&[Candidate::new(score, node)]);
        }
        let (mut estimates, mut offered) = ([0.0; EDGE_BLOCK], [Candidate::NONE; EDGE_BLOCK]);
        let words = self.coder.block_words();
        for (index, slots) in slots.as_chunks::<EDGE_BLOCK>().0.iter().enumerate() {
            let block = &blocks[index * words..][..words];
            let (mut near, mut count) =
                (self.coder.scan(block, &walk.tables, score, walk.pool.bound(), &mut estimates), 0);
            while near != 0 {
                let place = near.trailing_zeros() as usize % EDGE_BLOCK;
                offered[count % EDGE_BLOCK] = Candidate::new(estimates[place], slots[place]);
                count += usize::from(!walk.visited.contains(slots[place]));
                near &= near - 1;
            }
            walk.pool.merge(&offered[..count]);
        }
    }
}

impl Layer for PackedLayer<'_> {
    #[inline]
    fn expand(&mut self, node: u32, _: usize, walk: &mut Walk) {
        if walk.visited.insert(node) {
            prefetch(self.graph.row(node));
            self.waiting[self.asked % HOPS_IN_FLIGHT] = node;
            self.asked += 1;
            if self.asked - self.done == HOPS_IN_FLIGHT {
                self.catch_up(walk);
            }
        }
    }

    #[inline]
    fn catch_up(&mut self, walk: &mut Walk) -> bool {
        let behind = self.done < self.asked;
        if behind {
            self.hop(self.waiting[self.done % HOPS_IN_FLIGHT], walk);
            self.done += 1;
        }
        behind
    }

    #[inline]
    fn scored<'w>(&self, walk: &'w Walk) -> &'w Pool {
        &walk.best
    }
}
