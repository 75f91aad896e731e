//! One-bit codes of a node's edges, packed so that 32 neighbours are estimated without reading any of them.
//!
//! For an edge `r` from node `c`, with projection `P` and signs `s` of `Pr`, the estimator of RaBitQ (Gao and Long,
//! 2024) is `<r, y> = w <s, Py>` with `w = |r|^2 / <s, Pr>`. Taking `y = q - c` makes a neighbour's score the node's
//! own, plus an offset, plus a slope times `<s, Pq>`; and that last sum is looked up four bits at a time.

use dqf_base::{Buffer, Damage, SectionReader, SectionWriter, ensure};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::kernels::EdgeTerms;
use crate::{ByteRows, Kernels, LANES, Metric, Panels, Points, median_row, projection};

/// Edges in one block.
pub const EDGE_BLOCK: usize = 32;
/// A block is 32 offsets, then 32 half-width slopes, then the codes; these are places in it, in 32-bit words.
const SLOPES: usize = EDGE_BLOCK;
const CODES: usize = SLOPES + EDGE_BLOCK / 2;
const MOST_BITS: usize = 1024;

/// Codes edges, and estimates from the codes.
#[derive(Clone)]
pub struct EdgeCoder {
    kernels: &'static Kernels,
    inner_product: bool,
    /// Taken off before projecting, since rounding errors grow with the length of what is projected.
    centre: Buffer<f32>,
    directions: Buffer<f32>,
    panels: Panels,
}

/// Reusable space for coding.
#[derive(Default)]
pub struct EdgeScratch {
    rows: ByteRows,
    projected: Vec<f32>,
    target: Vec<f32>,
}

/// One query's look-up tables.
#[derive(Default)]
pub struct EdgeTables {
    scratch: EdgeScratch,
    tables: Buffer<u8>,
    step: f32,
    floor: f32,
}

impl EdgeCoder {
    /// A coder that suits edges like `sample`, which are pairs of nodes.
    pub fn train(points: &Points, sample: &[(u32, u32)], seed: u64) -> Self {
        let (kernels, width) = (points.kernels(), points.width());
        let (mut starts, mut edges) = (vec![0.0; sample.len() * width], vec![0.0; sample.len() * width]);
        for ((&(from, to), start), edge) in sample.iter().zip(starts.chunks_mut(width)).zip(edges.chunks_mut(width)) {
            points.scaled(from, start);
            points.scaled(to, edge);
            let length = kernels.l2(start, edge, 1.0).sqrt().max(1e-18);
            edge.iter_mut().zip(start).for_each(|(end, start)| *end = (*end - *start) / length);
        }
        let directions = projection::directions(&edges, width, &mut ChaCha8Rng::seed_from_u64(seed));
        Self::new(points, Buffer::from_slice(&median_row(&starts, width)), Buffer::from_slice(&directions))
    }

    fn new(points: &Points, centre: Buffer<f32>, directions: Buffer<f32>) -> Self {
        let (mut rows, mut panels, zeros) = (ByteRows::default(), Panels::default(), vec![0.0; points.width()]);
        directions.chunks(points.width()).for_each(|direction| rows.push(points.kernels(), direction, &zeros));
        panels.set_for_dots(&rows);
        Self { kernels: points.kernels(), inner_product: points.metric() == Metric::Ip, centre, directions, panels }
    }

    /// Bits in one edge's code.
    #[inline]
    pub fn bits(&self) -> usize {
        self.panels.padded_len()
    }

    /// The length of a block, in 32-bit words.
    #[inline]
    pub fn block_words(&self) -> usize {
        CODES + self.bits()
    }

    /// The middle of the scaled vectors.
    #[inline]
    pub fn centre(&self) -> &[f32] {
        &self.centre
    }

    /// Codes the edges from the scaled vector `from` that `edges` lists as (place in the block, target).
    /// An edge to no node gets an estimate that no bound admits.
    pub fn encode(
        &self,
        points: &Points,
        from: &[f32],
        edges: &[(usize, Option<u32>)],
        block: &mut [u32],
        scratch: &mut EdgeScratch,
    ) {
        let (kernels, bits) = (self.kernels, self.bits());
        let EdgeScratch { rows, projected, target } = scratch;
        target.resize(from.len(), 0.0);
        rows.clear();
        rows.push(kernels, from, &self.centre);
        let mut lengths = [0.0; EDGE_BLOCK];
        for (&(_, node), length) in edges.iter().zip(&mut lengths) {
            match node {
                Some(node) => points.scaled(node, target),
                None => target.copy_from_slice(from),
            }
            *length = kernels.l2(from, target, 1.0);
            rows.push(kernels, target, from);
        }
        self.panels.products(kernels, rows, 0..rows.len(), projected);
        let (start, projected) = projected.split_at(bits);
        let (offsets, rest) = block.split_at_mut(SLOPES);
        let (slopes, codes) = rest.split_at_mut(CODES - SLOPES);
        let (slopes, codes): (&mut [u16], &mut [u8]) =
            (bytemuck::cast_slice_mut(slopes), bytemuck::cast_slice_mut(codes));
        let (mut negative, mut signs) = ([0; MOST_BITS / LANES], [0.0; MOST_BITS]);
        let (negative, signs) = (&mut negative[..bits / LANES], &mut signs[..bits]);
        for ((&(place, node), squared), edge) in edges.iter().zip(lengths).zip(projected.chunks(bits)) {
            kernels.below(edge, 0.0, negative);
            signs.iter_mut().zip(edge).for_each(|(sign, &value)| *sign = if value < 0.0 { -1.0 } else { 1.0 });
            let (byte, shift) = (place % 8 * 2 + place / 8 % 2, place / 16 * 4);
            for (mask, groups) in negative.iter().zip(codes.as_chunks_mut::<64>().0) {
                for group in 0..4 {
                    let code = &mut groups[16 * group + byte];
                    *code = *code & !(15 << shift) | (((mask >> (4 * group)) & 15) as u8) << shift;
                }
            }
            let weight = squared / kernels.dot(signs, edge, 1.0).max(f32::MIN_POSITIVE);
            let slope = if self.inner_product { -weight } else { -2.0 * weight };
            slopes[place] = (slope.to_bits().wrapping_add(0x8000) >> 16) as u16;
            // The offset cancels much of the slope's term, so it must use the slope as it was rounded.
            let slope = f32::from_bits(u32::from(slopes[place]) << 16);
            let offset = if self.inner_product { 0.0 } else { squared - slope * kernels.dot(signs, start, 1.0) };
            offsets[place] = if node.is_some() { offset } else { f32::INFINITY }.to_bits();
        }
    }

    /// Makes the tables for a prepared query.
    pub fn prepare(&self, query: &[f32], tables: &mut EdgeTables) {
        let EdgeScratch { rows, projected, target: origin } = &mut tables.scratch;
        rows.clear();
        // Under inner product a query has unit length and lies nowhere near the vectors: it is projected as it is.
        origin.resize(query.len(), 0.0);
        rows.push(self.kernels, query, if self.inner_product { origin } else { &self.centre });
        self.panels.products(self.kernels, rows, 0..1, projected);
        let (mut widest, mut totals) = ([0.0_f32; 4], [0.0_f32; 4]);
        for sixteen in projected.as_chunks::<16>().0 {
            for (group, four) in sixteen.as_chunks::<4>().0.iter().enumerate() {
                let reach = four[0].abs() + four[1].abs() + four[2].abs() + four[3].abs();
                widest[group] = if reach > widest[group] { reach } else { widest[group] };
                totals[group] += reach;
            }
        }
        tables.step = (2.0 * widest.into_iter().fold(0.0, f32::max) / 255.0).max(f32::MIN_POSITIVE);
        tables.floor = -totals.into_iter().sum::<f32>();
        let len = 4 * self.bits();
        tables.tables.grow(len.saturating_sub(tables.tables.len()));
        self.kernels.edge_tables(projected, 1.0 / tables.step, &mut tables.tables[..len]);
    }

    /// Estimates the scores of a block's targets from `score`, that of their source.
    /// Returns a bit for each estimate below `bound`.
    #[inline(always)]
    pub fn scan(
        &self,
        block: &[u32],
        tables: &EdgeTables,
        score: f32,
        bound: f32,
        estimates: &mut [f32; EDGE_BLOCK],
    ) -> u32 {
        let (head, codes) = block.split_first_chunk::<CODES>().expect("a whole block");
        let terms = EdgeTerms {
            offsets: bytemuck::cast_slice(&head[..SLOPES]).try_into().expect("32 offsets"),
            slopes: bytemuck::cast_slice(&head[SLOPES..]).try_into().expect("32 slopes"),
            shift: score,
            step: tables.step,
            floor: tables.floor,
        };
        self.kernels.scan_edges(
            bytemuck::cast_slice(codes),
            &tables.tables[..4 * codes.len()],
            &terms,
            bound,
            estimates,
        )
    }

    /// Adds the `edges.*` sections.
    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        sections.array("edges.centre", &self.centre);
        sections.array("edges.directions", &self.directions);
    }

    /// Reads and checks what [`Self::save`] wrote.
    pub fn open(sections: &SectionReader, points: &Points) -> Result<Self, Damage> {
        let (centre, directions) = (sections.array::<f32>("edges.centre")?, sections.array::<f32>("edges.directions")?);
        let (width, bits) = (points.width(), directions.len() / points.width());
        let fits = centre.len() == width && directions.len() == bits * width;
        ensure(fits && bits.is_multiple_of(64) && (1..=MOST_BITS).contains(&bits), "the edge coder has a wrong shape")?;
        let finite = |values: &[f32]| points.kernels().largest(values).is_finite();
        ensure(finite(&centre) && finite(&directions), "the edge coder is not finite")?;
        Ok(Self::new(points, centre, directions))
    }
}
