//! Rows that hold all that one hop needs: the neighbours, their one-bit codes, and the node's own vector as bytes.
//!
//! A hop then reads one run of memory instead of one for each neighbour.

use std::sync::Arc;

use dqf_base::{
    BitSet, Buffer, CACHE_LINE, Damage, Interrupted, Monitor, SectionReader, SectionWriter, ensure, prefetch,
};
use dqf_distance::{
    Candidate, EDGE_BLOCK, EdgeCoder, EdgeScratch, Metric, Nearest, Points, Projections, Weights, WordQuery,
};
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
/// Under inner product, this many of those are the longest vectors, which are the likely answers.
const LONGEST_STARTS: usize = 150;

/// How a graph's rows are packed.
///
/// A row is the neighbours, a block of codes for each 32 of them, the node's bytes, those bytes' weights, and the squared
/// length of what they add to the base.
#[derive(Clone)]
pub struct Packing {
    coder: Arc<EdgeCoder>,
    /// Sampled nodes, coded as edges from the centre: 32 nodes, then their block, and so on.
    starts: Arc<Buffer<u32>>,
}

/// Reusable space for packing rows.
#[derive(Default)]
pub(crate) struct RowScratch {
    edges: EdgeScratch,
    scaled: Vec<f32>,
    changed: Vec<(usize, Option<u32>)>,
}

/// Which edges of a row are to be coded.
#[derive(Clone, Copy)]
pub(crate) enum Coding<'a> {
    /// All, and the node's own vector; from the projections of all nodes, if they are at hand.
    Whole(Option<&'a Projections>),
    /// Those that differ from these neighbours.
    Changed(&'a [u32]),
}

impl Packing {
    /// The packed form of `graph`, whose degree is a multiple of 32.
    pub fn pack(points: &Points, graph: &Graph, seed: u64, monitor: Monitor) -> Result<(Graph, Self), Interrupted> {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let len = points.len();
        let mut edge = || {
            let from = rng.random_range(0..len as u32);
            let neighbours = graph.neighbours(from);
            (from, neighbours.get(rng.random_range(0..neighbours.len().max(1))).copied().unwrap_or(from))
        };
        let sample: Vec<_> = (0..SAMPLED_EDGES.min(len)).map(|_| edge()).collect();
        let packing = Self { coder: Arc::new(EdgeCoder::train(points, &sample, seed)), starts: Arc::default() };
        let packing = packing.with_new_starts(points, graph, &BitSet::default());
        Ok((packing.packed(points, graph, monitor)?, packing))
    }

    fn packed(&self, points: &Points, graph: &Graph, monitor: Monitor) -> Result<Graph, Interrupted> {
        let degree = graph.degree();
        let stride = self.stride(points, degree);
        let mut packed = Graph::with_stride(graph.len(), degree, stride);
        packed.set_entries(graph.entries().to_vec());
        let stage = monitor.stage("coding edges", graph.len());
        let projections = self.coder.project_all(points, &stage)?;
        let tasks = packed.rows_mut().par_chunks_mut(NODES_IN_TASK * stride).enumerate();
        tasks.try_for_each_init(RowScratch::default, |scratch, (task, rows)| {
            for (node, row) in ((task * NODES_IN_TASK) as u32..).zip(rows.chunks_mut(stride)) {
                fill(&mut row[..degree], graph.neighbours(node).iter().copied());
                self.code_row(points, node, Coding::Whole(projections.as_ref()), row, degree, scratch);
            }
            stage.advance(rows.len() / stride)
        })?;
        Ok(packed)
    }

    /// This packing, with the nodes that searches start from chosen anew, as is due once many have come or gone.
    ///
    /// They are the graph's entries, the longest vectors, and live nodes spread evenly over the numbering, which follows
    /// the clusters.
    #[must_use]
    pub fn with_new_starts(&self, points: &Points, graph: &Graph, removed: &BitSet) -> Self {
        let live: Vec<u32> = (0..graph.len() as u32).filter(|&node| !removed.contains(node)).collect();
        if live.is_empty() {
            return self.clone();
        }
        let count = STARTS.min(live.len());
        let mut starts: Vec<u32> = graph.entries().iter().copied().chain(longest(points, &live)).collect();
        starts.truncate(count);
        let spread = count - starts.len();
        starts.extend((0..spread).map(|index| live[index * live.len() / spread]));
        let mut blocks = Buffer::default();
        let scratch = &mut EdgeScratch::default();
        for nodes in starts.chunks(EDGE_BLOCK) {
            let (slots, block) = blocks.grow(EDGE_BLOCK + self.coder.block_words()).split_at_mut(EDGE_BLOCK);
            fill(slots, nodes.iter().copied());
            let edges: Vec<_> = (0..EDGE_BLOCK).map(|place| (place, nodes.get(place).copied())).collect();
            self.coder.encode(points, self.coder.centre(), &edges, block, scratch);
        }
        Self { coder: Arc::clone(&self.coder), starts: Arc::new(blocks) }
    }

    /// Whether searches start from any of `nodes`, whose codes it then holds.
    pub fn starts_from_any(&self, nodes: &BitSet) -> bool {
        self.starts().flat_map(|(starts, _)| starts).any(|&start| start != NO_NODE && nodes.contains(start))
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

    /// The middle of the scaled vectors, which the bytes in the rows are measured from.
    #[inline]
    pub fn centre(&self) -> &[f32] {
        self.coder.centre()
    }

    /// The step of the bytes in the row of `node`.
    #[inline]
    pub fn rounding(&self, points: &Points, graph: &Graph, node: u32) -> f32 {
        self.step(points, graph.row(node), graph.degree())
    }

    #[inline(always)]
    pub(crate) fn step(&self, points: &Points, row: &[u32], degree: usize) -> f32 {
        f32::from_bits(row[self.bytes_at(degree) + points.width() / 4 + 1])
    }

    /// The coder of the edges.
    #[inline]
    pub(crate) fn coder(&self) -> &EdgeCoder {
        &self.coder
    }

    /// Each group of starting nodes, with its block of codes.
    #[inline]
    pub(crate) fn starts(&self) -> impl Iterator<Item = (&[u32; EDGE_BLOCK], &[u32])> {
        self.starts.chunks_exact(EDGE_BLOCK + self.coder.block_words()).filter_map(<[u32]>::split_first_chunk)
    }

    /// The score of the node whose packed `row` this is, from the bytes in it.
    #[inline(always)]
    pub(crate) fn own_score(&self, points: &Points, query: &[f32], row: &[u32], degree: usize) -> f32 {
        let (bytes, weights) = row[self.bytes_at(degree)..].split_at(query.len() / 4);
        let weights = Weights { base: f32::from_bits(weights[0]), own: f32::from_bits(weights[1]) };
        points.score_bytes(query, self.base(points), bytemuck::cast_slice(bytes), weights)
    }

    /// Readies `rounded` for [`Self::quick_score`], and tells whether that can be used. Vectors that are stored as bytes
    /// must be scored exactly.
    #[inline]
    pub(crate) fn prepare_quick_scores(&self, points: &Points, query: &[f32], rounded: &mut WordQuery) -> bool {
        let is_usable = points.byte_base().is_none();
        if is_usable {
            rounded.set(points, query, self.coder.centre());
        }
        is_usable
    }

    /// About [`Self::own_score`].
    #[inline(always)]
    pub(crate) fn quick_score(&self, points: &Points, query: &WordQuery, row: &[u32], degree: usize) -> f32 {
        let (bytes, terms) = row[self.bytes_at(degree)..].split_at(points.width() / 4);
        query.score(points.kernels(), bytemuck::cast_slice(bytes), f32::from_bits(terms[1]), f32::from_bits(terms[2]))
    }

    /// Each 32 neighbours in a packed `row`, with their block of codes.
    #[inline(always)]
    pub(crate) fn blocks<'r>(
        &self,
        row: &'r [u32],
        degree: usize,
    ) -> impl Iterator<Item = (&'r [u32; EDGE_BLOCK], &'r [u32])> + use<'r> {
        let (slots, blocks) = row.split_at(degree);
        let words = self.coder.block_words();
        let with_block = move |(index, slots)| (slots, &blocks[index * words..][..words]);
        slots.as_chunks().0.iter().enumerate().map(with_block)
    }

    /// Codes the neighbours that stand at the start of `row`.
    pub(crate) fn code_row(
        &self,
        points: &Points,
        node: u32,
        coding: Coding,
        row: &mut [u32],
        degree: usize,
        scratch: &mut RowScratch,
    ) {
        let RowScratch { edges, scaled, changed } = scratch;
        let (head, own) = row.split_at_mut(self.bytes_at(degree));
        let (slots, blocks) = head.split_at_mut(degree);
        scaled.resize(points.width(), 0.0);
        if let Coding::Whole(_) = coding {
            let (bytes, weights) = own.split_at_mut(points.width() / 4);
            let found = points.to_bytes(node, self.base(points), scaled, bytemuck::cast_slice_mut(bytes));
            weights[..2].copy_from_slice(&bytemuck::cast::<Weights, [u32; 2]>(found));
            // Rows are whole cache lines and bytes come in sixteens, so there is always room for this.
            let squares = bytemuck::cast_slice::<_, i8>(bytes).iter().map(|&byte| i32::from(byte).pow(2)).sum::<i32>();
            weights[2] = (squares as f32 * found.own * found.own).to_bits();
        }
        points.scaled(node, scaled);
        for (index, block) in blocks.chunks_mut(self.coder.block_words()).enumerate() {
            changed.clear();
            for (place, slot) in (index * EDGE_BLOCK..(index + 1) * EDGE_BLOCK).enumerate() {
                if !matches!(coding, Coding::Changed(before) if before[slot] == slots[slot]) {
                    changed.push((place, Some(slots[slot]).filter(|&target| target != NO_NODE)));
                }
            }
            if let Coding::Whole(Some(projections)) = coding {
                self.coder.encode_projected(points, projections, node, changed, block, edges);
            } else {
                self.coder.encode(points, scaled, changed, block, edges);
            }
        }
    }

    /// Adds the `edges.*` sections.
    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        self.coder.save(sections);
        sections.array("edges.starts", &self.starts);
    }

    /// Reads what [`Self::save`] wrote, if it did, and checks it against `graph`. The rows of a file of format version 1
    /// hold less, and are coded anew.
    pub fn open(sections: &SectionReader, points: &Points, graph: &mut Graph) -> Result<Option<Self>, Damage> {
        if !sections.has("edges.starts") {
            return Ok(None);
        }
        let coder = Arc::new(EdgeCoder::open(sections, points)?);
        let mut packing = Self { coder, starts: Arc::new(sections.array("edges.starts")?) };
        let is_packed = graph.degree().is_multiple_of(EDGE_BLOCK)
            && graph.len() == points.len()
            && packing.bits().is_multiple_of(64);
        ensure(is_packed, "the graph's rows do not fit their codes")?;
        if !sections.has("edges.radial") {
            packing = packing.with_new_starts(points, graph, &BitSet::default());
            // A load may run in a forked process, where rayon's global pool has no threads.
            let pool = rayon::ThreadPoolBuilder::new().build().map_err(|error| Damage(error.to_string()))?;
            *graph = pool.install(|| packing.packed(points, graph, Monitor::default())).expect("nothing interrupts it");
        }
        ensure(graph.stride() == packing.stride(points, graph.degree()), "the graph's rows do not fit their codes")?;
        let words = EDGE_BLOCK + packing.coder.block_words();
        let in_range = |node: &u32| *node == NO_NODE || (*node as usize) < graph.len();
        let sound = |start: &[u32]| start.len() == words && start[..EDGE_BLOCK].iter().all(in_range);
        ensure(packing.starts.chunks(words).all(sound), "a starting node is out of range")?;
        Ok(Some(packing))
    }
}

/// The longest of `nodes` under inner product, and none under another metric.
fn longest(points: &Points, nodes: &[u32]) -> Vec<u32> {
    if points.metric() != Metric::Ip {
        return Vec::new();
    }
    let mut longest = Nearest::default();
    longest.reset(LONGEST_STARTS);
    for &node in nodes {
        longest.offer(points.kernels(), points.inverse_length(node), node);
    }
    longest.sorted().iter().map(|long| long.node()).collect()
}

/// Scores a node from its bytes when it is expanded, and estimates its neighbours from their codes.
///
/// A node counts as visited only once it is expanded. Until then each of its neighbours may offer it again with an
/// estimate of their own, so one bad estimate does not lose it.
pub struct PackedLayer<'a> {
    points: &'a Points,
    graph: &'a Graph,
    packing: &'a Packing,
    query: &'a [f32],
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
        for (nodes, block) in packing.starts() {
            coder.scan(block, &walk.tables, centre, 0.0, &mut estimates);
            let candidates = estimates.iter().zip(nodes).map(|(&estimate, &node)| Candidate::new(estimate, node));
            walk.offered.extend(candidates.min());
        }
        walk.pool.merge(&walk.offered);
        Self { points, graph, packing, query, waiting: [0; HOPS_IN_FLIGHT], asked: 0, done: 0 }
    }

    #[inline]
    fn hop(&self, node: u32, walk: &mut Walk) {
        let row = self.graph.row(node);
        let score = self.packing.own_score(self.points, self.query, row, self.graph.degree());
        walk.scores += 1;
        if score < walk.best.bound() {
            walk.best.merge(&[Candidate::new(score, node)]);
        }
        let mut estimates = [0.0; EDGE_BLOCK];
        let mut offered = [Candidate::NONE; EDGE_BLOCK];
        for (slots, block) in self.packing.blocks(row, self.graph.degree()) {
            let mut near = self.packing.coder.scan(block, &walk.tables, score, walk.pool.bound(), &mut estimates);
            let mut count = 0;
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
