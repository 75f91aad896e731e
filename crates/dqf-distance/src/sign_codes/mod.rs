//! A short code for each vector, from which a walk estimates its score without reading the vector.
//!
//! A vector's *radius* `r` is the line to it from the centre. With projection `P` and signs `s` of `Pr`, the estimator of
//! RaBitQ (Gao and Long, 2024) is `<r, y> = w <s, Py>` with `w = |r|^2 / <s, Pr>`. The query's `Py` is rounded to four
//! bits a value, so that the sum is a count of bits. `P` keeps only the axes along which the vectors differ most.

#[cfg(test)]
mod tests;

use std::sync::Arc;

use dqf_base::{Buffer, Damage, Interrupted, Rows, SectionReader, SectionWriter, Stage, ensure, prefetch};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::half_width::narrow;
use crate::kernels::signs::{LONG_CODE, PLANES, SHORT_CODE, SignPlanes};
use crate::panels::ProjectionScratch;
use crate::{ByteRows, EDGE_BLOCK, Kernels, LANES, Metric, Panels, Points, median_row, projection};

/// From this width on, a long code adds no more than a tenth to a vector of bytes.
const LONG_CODE_WIDTH: usize = 640;
/// The bits of a code that hold its slope and its offset.
const TERM_BITS: usize = 32;
const SAMPLED_VECTORS: usize = 2048;
const NODES_IN_TASK: usize = 256;
const TOP_LEVEL: f32 = ((1 << PLANES) - 1) as f32;
/// The spacing of 16 even levels that rounds a normal variable best, in standard deviations (Max, 1960).
const LEVEL_SPACING: f32 = 0.335;
/// At a node that is nearer to the query than this share of the centre's squared distance, the error of an estimate is
/// larger than the differences between the scores around it.
const FINEST_SHARE: f32 = 0.1;

struct Coder {
    inner_product: bool,
    centre: Buffer<f32>,
    /// A row of bytes for each bit, on any scale.
    directions: Buffer<i8>,
    panels: Panels,
}

/// The codes of all vectors of some [`Points`]. A clone shares their memory.
#[derive(Clone)]
pub struct SignCodes {
    kernels: &'static Kernels,
    coder: Arc<Coder>,
    rows: Rows<u64>,
}

/// A query as the codes take it.
#[derive(Default)]
pub struct SignQuery {
    zero_score: f32,
    planes: SignPlanes,
    scratch: Scratch,
}

#[derive(Default)]
struct Scratch {
    projection: ProjectionScratch,
    vector: Vec<f32>,
}

impl Coder {
    fn new(points: &Points, centre: Buffer<f32>, directions: Buffer<i8>) -> Self {
        let kernels = points.kernels();
        let zeros = vec![0.0; points.width()];
        let mut rows = ByteRows::default();
        for bytes in directions.chunks(points.width()) {
            let mut direction: Vec<f32> = bytes.iter().copied().map(f32::from).collect();
            set_to_unit_length(kernels, &mut direction);
            rows.push(kernels, &direction, &zeros);
        }
        let mut panels = Panels::default();
        panels.set_for_dots(&rows);
        Self { inner_product: points.metric() == Metric::Ip, centre, directions, panels }
    }

    #[inline]
    fn bits(&self) -> usize {
        self.directions.len() / self.centre.len()
    }

    fn encode(&self, points: &Points, node: u32, code: &mut [u64], scratch: &mut Scratch) {
        let Scratch { projection, vector } = scratch;
        vector.resize(points.width(), 0.0);
        points.scaled(node, vector);
        let squared_radius = points.kernels().l2(vector, &self.centre, 1.0);
        let projected = self.panels.project(points.kernels(), (vector, &self.centre), self.bits(), projection);
        for (word, values) in code.iter_mut().zip(projected.chunks(64)) {
            *word = values.iter().rev().fold(0, |word, &value| word << 1 | u64::from(value > 0.0));
        }
        // A radius that lies outside the projection would get a weight without bound.
        let with_signs: f32 = projected.iter().map(|value| value.abs()).sum();
        let weight = (squared_radius / with_signs.max(f32::MIN_POSITIVE)).min(squared_radius.sqrt());
        let (slope, offset) = if self.inner_product { (-weight, 0.0) } else { (-2.0 * weight, squared_radius) };
        code[code.len() - 1] |= u64::from(narrow(slope)) << 32 | u64::from(narrow(offset)) << 48;
    }
}

fn set_to_unit_length(kernels: &Kernels, vector: &mut [f32]) {
    let length = kernels.dot(vector, vector, 1.0).sqrt().max(1e-18);
    vector.iter_mut().for_each(|value| *value /= length);
}

fn code_words(points: &Points) -> usize {
    if points.width() < LONG_CODE_WIDTH { SHORT_CODE } else { LONG_CODE }
}

fn code_bits(points: &Points) -> usize {
    64 * code_words(points) - TERM_BITS
}

/// Bit `bit` of each of eight bytes, as one byte.
#[inline(always)]
fn gather_bits(bytes: [u8; 8], bit: usize) -> u64 {
    // The product moves the low bit of each byte to a place of its own in the top byte.
    (u64::from_le_bytes(bytes) >> bit & 0x0101_0101_0101_0101).wrapping_mul(0x0102_0408_1020_4080) >> 56
}

impl SignCodes {
    /// Codes all of `points`, which are not empty. `stage` advances by one for each.
    pub(crate) fn new(points: &Points, seed: u64, stage: &Stage) -> Result<Self, Interrupted> {
        let kernels = points.kernels();
        let width = points.width();
        let count = SAMPLED_VECTORS.min(points.len().next_multiple_of(LANES));
        let mut sample = vec![0.0; count * width];
        for (place, vector) in sample.chunks_mut(width).enumerate() {
            points.scaled((place * points.len() / count) as u32, vector);
        }
        let centre = Buffer::from_slice(&median_row(&sample, width));
        for radius in sample.chunks_mut(width) {
            radius.iter_mut().zip(centre.iter()).for_each(|(value, centre)| *value -= centre);
            set_to_unit_length(kernels, radius);
        }
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let directions = projection::fixed_directions(&sample, code_bits(points), width, rng);
        let mut bytes = Buffer::zeroed(directions.len());
        let zeros = vec![0.0; width];
        for (direction, bytes) in directions.chunks(width).zip(bytes.chunks_mut(width)) {
            kernels.quantize(direction, &zeros, bytes);
        }
        let coder = Arc::new(Coder::new(points, centre, bytes));

        let words = code_words(points);
        let mut codes = Buffer::zeroed(points.len() * words);
        let tasks = codes.par_chunks_mut(NODES_IN_TASK * words).enumerate();
        tasks.try_for_each_init(Scratch::default, |scratch, (task, codes)| {
            for (node, code) in ((task * NODES_IN_TASK) as u32..).zip(codes.chunks_mut(words)) {
                coder.encode(points, node, code, scratch);
            }
            stage.advance(codes.len() / words)
        })?;
        Ok(Self { kernels, coder, rows: Rows::new(codes, words) })
    }

    /// Signs in one code.
    #[inline]
    pub fn bits(&self) -> usize {
        self.coder.bits()
    }

    /// Bytes that one vector's code takes.
    pub fn row_bytes(&self) -> usize {
        (self.bits() + TERM_BITS) / 8
    }

    /// Rounds a prepared `query` of `points`.
    #[inline]
    pub fn prepare(&self, points: &Points, query: &[f32], prepared: &mut SignQuery) {
        let SignQuery { zero_score, planes, scratch: Scratch { projection, vector: origin } } = prepared;
        *zero_score = points.zero_score(query);
        let coder = &*self.coder;
        origin.resize(query.len(), 0.0);
        let base = if coder.inner_product { &origin[..] } else { &coder.centre[..] };
        let projected = coder.panels.project(self.kernels, (query, base), coder.bits(), projection);
        let bits = projected.len() as f32;
        let deviation = (self.kernels.dot(projected, projected, 1.0) / bits).sqrt();
        planes.step = (LEVEL_SPACING * deviation).max(f32::MIN_POSITIVE);
        planes.ceiling = 0.5 * TOP_LEVEL * bits * planes.step;
        planes.shift = points.score_scaled(query, &coder.centre);

        let mut levels = [0_u8; 64 * LONG_CODE];
        let per_step = planes.step.recip();
        for (level, value) in levels.iter_mut().zip(projected) {
            // Adding 1.5 * 2^23 leaves the rounded value in the low bits.
            *level = ((value * per_step + 0.5 * TOP_LEVEL).clamp(0.0, TOP_LEVEL) + 12_582_912.0).to_bits() as u8;
        }
        for (word, levels) in levels.chunks(64).enumerate().take(projected.len().div_ceil(64)) {
            for (bit, plane) in planes.planes.iter_mut().enumerate() {
                let eights = levels.as_chunks::<8>().0.iter().rev();
                plane[word] = eights.fold(0, |bits, &eight| bits << 8 | gather_bits(eight, bit));
            }
        }
    }

    /// Starts loading the code of `node` into the cache.
    #[inline(always)]
    pub fn prefetch(&self, node: u32) {
        // No code crosses a cache line.
        prefetch(&self.rows.row(node)[..1]);
    }

    /// Writes an estimate of the score of each of `nodes`, as many as there is room for.
    #[inline]
    pub fn estimate(&self, query: &SignQuery, nodes: &[u32], estimates: &mut [f32; EDGE_BLOCK]) {
        self.kernels.score_signs(&query.planes, &self.rows, nodes, estimates);
    }

    /// Whether estimates tell apart the vectors around `node`, which has this `score`. In a tight cluster they do not.
    #[inline]
    pub fn resolve(&self, points: &Points, query: &SignQuery, node: u32, score: f32) -> bool {
        if self.coder.inner_product {
            // The squared distance between the two at unit length, as seen from the pole.
            return 2.0 + 2.0 * (score - query.zero_score) * points.inverse_length(node) > FINEST_SHARE;
        }
        score > FINEST_SHARE * query.planes.shift
    }

    /// Codes those of `points` that have no code yet.
    pub(crate) fn catch_up(&mut self, points: &Points) {
        let code = &mut [0; LONG_CODE][..code_words(points)];
        let scratch = &mut Scratch::default();
        for node in self.rows.len()..points.len() {
            self.coder.encode(points, node as u32, code, scratch);
            self.rows.push(code);
        }
    }

    /// The codes of `nodes`, numbered in that order.
    pub(crate) fn select(&self, nodes: &[u32]) -> Self {
        Self { kernels: self.kernels, coder: Arc::clone(&self.coder), rows: self.rows.select(nodes) }
    }

    pub(crate) fn erase(&mut self, nodes: impl Iterator<Item = u32>) {
        self.rows.clear(nodes);
    }

    pub(crate) fn settle(&mut self) -> bool {
        self.rows.settle()
    }

    pub(crate) fn is_settled(&self) -> bool {
        self.rows.is_settled()
    }

    /// Adds the `signs.*` sections.
    pub(crate) fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        sections.array("signs.centre", &self.coder.centre);
        sections.array("signs.directions", &self.coder.directions);
        sections.rows("signs.codes", &self.rows);
    }

    /// Reads what [`Self::save`] wrote, if it did, and checks it against `points`.
    pub(crate) fn open(sections: &SectionReader, points: &Points) -> Result<Option<Self>, Damage> {
        if !sections.has("signs.codes") {
            return Ok(None);
        }
        let centre = sections.array::<f32>("signs.centre")?;
        let directions = sections.array::<i8>("signs.directions")?;
        let rows = sections.rows("signs.codes", code_words(points))?;
        let fits = centre.len() == points.width() && directions.len() == code_bits(points) * points.width();
        ensure(fits && rows.len() == points.len(), "the sign codes do not fit the vectors")?;
        ensure(points.kernels().largest(&centre).is_finite(), "the centre of the sign codes is not finite")?;
        Ok(Some(Self { kernels: points.kernels(), coder: Arc::new(Coder::new(points, centre, directions)), rows }))
    }
}
