//! The kernels for each instruction set, chosen once and called through checked functions.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod floats;
#[cfg(target_arch = "aarch64")]
mod neon;
#[cfg(target_arch = "aarch64")]
mod neon_bytes;
#[cfg(target_arch = "aarch64")]
mod neon_vector;
mod portable;
pub(crate) mod queue;
pub(crate) mod signs;
#[cfg(test)]
mod tests;

use std::sync::OnceLock;

use bytemuck::{Pod, Zeroable};
use dqf_base::{Buffer, CACHE_LINE, Rows};

use crate::Candidate;
use queue::Queue;
use signs::SignPlanes;

/// Vectors are padded with zeros to a multiple of this many values, so that no kernel has a tail to handle.
pub const LANES: usize = 16;
/// Queries and rows that `score_tile` takes at once.
pub(crate) const TILE_QUERIES: usize = 32;
pub(crate) const TILE_ROWS: usize = 4;
/// Columns that `panel_products` takes at once.
pub(crate) const PANEL_COLUMNS: usize = 64;
/// Rows whose bytes are no larger than this take a quicker way through `panel_products` on AVX2.
pub(crate) const SMALL_BYTE: i8 = 63;
/// No value of a query for `dot_words` is larger than this, so that [`WORDS_AT_ONCE`] products fit in 32 bits.
pub(crate) const LARGEST_WORD: f32 = 2047.0;
/// The most values that `dot_words` adds up at once.
const WORDS_AT_ONCE: usize = 8192;

/// Says which vector a row of bytes stands for: `base * shared row + own * bytes`.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Weights {
    /// The weight of the row that all vectors share.
    pub base: f32,
    /// The weight of the vector's own values.
    pub own: f32,
}

/// Each row's scores for a block of queries.
#[derive(Default)]
pub(crate) struct Tile {
    pub scores: [[f32; TILE_QUERIES]; TILE_ROWS],
    /// A bit for each score that is not above its query's bound.
    pub within: [u32; TILE_ROWS],
}

/// Byte columns, with the scale and offset of each one's products.
pub(crate) struct PanelView<'a> {
    /// For each 64 columns, for each 4 dimensions, each column's 4 bytes, with 128 added.
    pub bytes: &'a [u8],
    pub scales: &'a [f32],
    pub offsets: &'a [f32],
}

/// The sums that `scan_edges` turns into estimates: `shift + offset + slope * (step * sum + floor)`.
pub(crate) struct EdgeTerms<'a> {
    pub offsets: &'a [f32; 32],
    /// The high halves of floats.
    pub slopes: &'a [u16; 32],
    pub shift: f32,
    pub step: f32,
    pub floor: f32,
}

/// Rows of a byte table, with the offset and the scale of each one's products.
#[derive(Clone, Copy)]
pub(crate) struct RowBlock {
    pub rows: [u32; LANES],
    pub offsets: [f32; LANES],
    pub scales: [f32; LANES],
}

/// A query as bytes no larger than [`SMALL_BYTE`]. A score is `shift + offset + scale * step * (dot product - excess)`.
#[derive(Default)]
pub(crate) struct SmallQuery {
    pub bytes: Buffer<i8>,
    pub step: f32,
    /// What the 128 that is added to each of a row's bytes adds to its dot product: 128 times the sum of `bytes`.
    pub excess: i32,
}

type FloatScore = unsafe fn(&[f32], &[f32], f32) -> f32;
type ByteScore = unsafe fn(&[f32], &[f32], &[i8], Weights) -> f32;
type ScanEdges = unsafe fn(&[u8], &[u8], &EdgeTerms, f32, &mut [f32; 32]) -> u32;
type ScoreTile = unsafe fn(&[f32], &[f32], bool, &[f32; TILE_QUERIES], &mut Tile);
type ScoreRows = unsafe fn(&SmallQuery, &[u8], &RowBlock, [f32; 2], &mut [f32; LANES]) -> u16;
type SignCode = unsafe fn(&[f32], &[f32], f32, &mut [u16]) -> [f32; 2];
type SketchKernel = unsafe fn(&[f32], &[f32], &[f32]) -> [u16; 8];

/// One instruction set's kernels. A value exists only for a set that this CPU has.
pub struct Kernels {
    name: &'static str,
    l2: FloatScore,
    dot: FloatScore,
    l2_around: unsafe fn(&[f32], &[f32], &[f32], Weights) -> f32,
    l2_bytes: ByteScore,
    dot_bytes: ByteScore,
    dot_words: unsafe fn(&[i16], &[i8]) -> i32,
    scale: unsafe fn(&[f32], f32, &mut [f32]),
    decode: unsafe fn(&[f32], &[i8], Weights, &mut [f32]),
    quantize: unsafe fn(&[f32], &[f32], f32, &mut [i8]) -> f32,
    largest: unsafe fn(&[f32]) -> f32,
    below: unsafe fn(&[f32], f32, &mut [u16]),
    score_tile: ScoreTile,
    sketch: SketchKernel,
    sign_code: SignCode,
    edge_tables: unsafe fn(&[f32], f32, &mut [u8]),
    panel_products: unsafe fn(&[i8], &[f32], &PanelView, &mut [f32]),
    scan_edges: ScanEdges,
    score_rows: ScoreRows,
    score_signs: unsafe fn(&SignPlanes, &Rows<u64>, &[u32], &mut [f32; 32]),
    insert_sorted: unsafe fn(&mut [Candidate], &[Candidate]) -> usize,
    enqueue: unsafe fn(&mut Queue, &[f32; 32]) -> u32,
    dequeue: unsafe fn(&mut Queue) -> Option<Candidate>,
}

/// `DQF_KERNEL` names kernels that do not exist or that this CPU cannot run.
#[derive(Clone, Debug, thiserror::Error)]
#[error("DQF_KERNEL is {given:?}, but this CPU runs only {available}")]
pub struct KernelChoiceError {
    given: String,
    available: String,
}

#[inline(always)]
fn check_padded(len: usize, others: &[usize]) {
    assert!(len.is_multiple_of(LANES) && others.iter().all(|&other| other == len), "vectors must be padded alike");
}

impl Kernels {
    /// The kernels that this CPU can run, fastest first.
    pub fn available() -> Vec<&'static Self> {
        #[cfg(target_arch = "x86_64")]
        let fast = [avx512::detect(), avx2::detect()];
        #[cfg(target_arch = "aarch64")]
        let fast = [neon::detect_dotprod(), neon::detect()];
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        let fast = [None];
        fast.into_iter().flatten().chain([&portable::KERNELS]).collect()
    }

    /// The kernels that `DQF_KERNEL` names or, without it, the fastest.
    pub fn chosen() -> Result<&'static Self, KernelChoiceError> {
        static CHOICE: OnceLock<Result<&Kernels, KernelChoiceError>> = OnceLock::new();
        let choose = || {
            let available = Self::available();
            let given = std::env::var_os("DQF_KERNEL").unwrap_or_default().to_string_lossy().into_owned();
            let names: Vec<_> = available.iter().map(|kernels| kernels.name).collect();
            let found = available.into_iter().find(|kernels| given.is_empty() || kernels.name == given);
            found.ok_or_else(|| KernelChoiceError { given, available: names.join(", ") })
        };
        CHOICE.get_or_init(choose).clone()
    }

    /// The chosen kernels, or the portable ones if the choice is at fault.
    pub fn get() -> &'static Self {
        Self::chosen().unwrap_or(&portable::KERNELS)
    }

    /// `avx512`, `avx2`, `neon-dotprod`, `neon` or `portable`.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The squared distance from `query` to `factor * row`.
    #[inline]
    pub fn l2(&self, query: &[f32], row: &[f32], factor: f32) -> f32 {
        check_padded(query.len(), &[row.len()]);
        // SAFETY: the CPU has these kernels' instructions, and the lengths are checked.
        unsafe { (self.l2)(query, row, factor) }
    }

    /// The dot product of `query` and `factor * row`.
    #[inline]
    pub fn dot(&self, query: &[f32], row: &[f32], factor: f32) -> f32 {
        check_padded(query.len(), &[row.len()]);
        // SAFETY: as in `l2`.
        unsafe { (self.dot)(query, row, factor) }
    }

    /// The squared distance from `query` to the weighted sum of `base` and `row`.
    #[inline]
    pub(crate) fn l2_around(&self, query: &[f32], base: &[f32], row: &[f32], weights: Weights) -> f32 {
        check_padded(query.len(), &[base.len(), row.len()]);
        // SAFETY: as in `l2`.
        unsafe { (self.l2_around)(query, base, row, weights) }
    }

    /// The squared distance from `query` to the vector that `bytes` stand for.
    #[inline]
    pub fn l2_bytes(&self, query: &[f32], base: &[f32], bytes: &[i8], weights: Weights) -> f32 {
        check_padded(query.len(), &[base.len(), bytes.len()]);
        // SAFETY: as in `l2`.
        unsafe { (self.l2_bytes)(query, base, bytes, weights) }
    }

    /// The dot product of `query` and the vector that `bytes` stand for.
    #[inline]
    pub fn dot_bytes(&self, query: &[f32], base: &[f32], bytes: &[i8], weights: Weights) -> f32 {
        check_padded(query.len(), &[base.len(), bytes.len()]);
        // SAFETY: as in `l2`.
        unsafe { (self.dot_bytes)(query, base, bytes, weights) }
    }

    /// The dot product of `words`, which are at most [`LARGEST_WORD`], and `bytes`.
    #[inline]
    pub(crate) fn dot_words(&self, words: &[i16], bytes: &[i8]) -> f32 {
        check_padded(words.len(), &[bytes.len()]);
        let parts = words.chunks(WORDS_AT_ONCE).zip(bytes.chunks(WORDS_AT_ONCE));
        // SAFETY: as in `l2`.
        parts.map(|(words, bytes)| unsafe { (self.dot_words)(words, bytes) } as f32).sum()
    }

    /// Writes `factor * row`, and zeros in what is left of `out`. `row` need not be padded.
    #[inline]
    pub fn scale(&self, row: &[f32], factor: f32, out: &mut [f32]) {
        let (head, padding) = out.split_at_mut(row.len());
        // SAFETY: the CPU has these kernels' instructions; this one checks its own bounds.
        unsafe { (self.scale)(row, factor, head) };
        padding.iter_mut().for_each(|value| *value = 0.0);
    }

    /// Writes the vector that `bytes` stand for.
    #[inline]
    pub fn decode(&self, base: &[f32], bytes: &[i8], weights: Weights, out: &mut [f32]) {
        check_padded(out.len(), &[base.len(), bytes.len()]);
        // SAFETY: as in `l2`.
        unsafe { (self.decode)(base, bytes, weights, out) }
    }

    /// Writes bytes from -127 to 127 such that `row` is about `base + step * bytes`, and returns the step.
    #[inline]
    pub fn quantize(&self, row: &[f32], base: &[f32], bytes: &mut [i8]) -> f32 {
        self.quantize_within(row, base, i8::MAX, bytes)
    }

    /// As [`Self::quantize`], with bytes from `-limit` to `limit`.
    #[inline]
    pub(crate) fn quantize_within(&self, row: &[f32], base: &[f32], limit: i8, bytes: &mut [i8]) -> f32 {
        check_padded(row.len(), &[base.len(), bytes.len()]);
        // SAFETY: as in `l2`.
        unsafe { (self.quantize)(row, base, f32::from(limit), bytes) }
    }

    /// The largest magnitude in `values`, which need not be padded. It is finite only if they all are.
    #[inline]
    pub fn largest(&self, values: &[f32]) -> f32 {
        // SAFETY: as in `scale`.
        unsafe { (self.largest)(values) }
    }

    /// Sets a bit in `masks` for each value below `bound`.
    #[inline]
    pub fn below(&self, values: &[f32], bound: f32, masks: &mut [u16]) {
        check_padded(values.len(), &[masks.len() * LANES]);
        // SAFETY: as in `l2`.
        unsafe { (self.below)(values, bound, masks) }
    }

    /// Squared distances, or negated dot products, of `rows` and of `queries` laid out dimension by dimension.
    /// Only the rows may be padded.
    pub(crate) fn score_tile(
        &self,
        queries: &[f32],
        rows: &[f32],
        dot: bool,
        bounds: &[f32; TILE_QUERIES],
        out: &mut Tile,
    ) {
        assert!(queries.len() / TILE_QUERIES <= rows.len() / TILE_ROWS);
        // SAFETY: as in `l2`.
        unsafe { (self.score_tile)(queries, rows, dot, bounds, out) }
    }

    /// The 128 signs of `(row - base) * signs`, folded to 128 values and mixed by a Walsh-Hadamard transform.
    #[inline]
    pub(crate) fn sketch(&self, row: &[f32], base: &[f32], signs: &[f32]) -> [u16; 8] {
        check_padded(row.len(), &[base.len()]);
        assert_eq!(signs.len(), row.len().max(128));
        if row.is_empty() {
            return [0; 8];
        }
        // SAFETY: as in `l2`; the kernel repeats a short row, and this one has values to repeat.
        unsafe { (self.sketch)(row, base, signs) }
    }

    /// Sets a bit in `negative` for each value of `edge - along * start` that is below zero. Returns the dot products of
    /// those values' signs with the values, and with `start`.
    #[inline]
    pub(crate) fn sign_code(&self, edge: &[f32], start: &[f32], along: f32, negative: &mut [u16]) -> [f32; 2] {
        check_padded(edge.len(), &[start.len(), negative.len() * LANES]);
        // SAFETY: as in `l2`.
        unsafe { (self.sign_code)(edge, start, along, negative) }
    }

    /// For each four values, the 16 sums with each choice of signs, less the least of them, times `factor`.
    #[inline]
    pub(crate) fn edge_tables(&self, values: &[f32], factor: f32, tables: &mut [u8]) {
        check_padded(values.len() * 4, &[tables.len()]);
        // SAFETY: as in `l2`.
        unsafe { (self.edge_tables)(values, factor, tables) }
    }

    /// For each row and column, `offset + row scale * column scale * dot product`. Bytes of `rows` exceed -128.
    #[inline]
    pub(crate) fn panel_products(&self, rows: &[i8], row_scales: &[f32], panels: &PanelView, out: &mut [f32]) {
        let columns = panels.scales.len();
        assert_eq!(Some(out.len()), row_scales.len().checked_mul(columns));
        if out.is_empty() {
            return;
        }
        let width = rows.len() / row_scales.len();
        assert!(width > 0 && width.is_multiple_of(LANES) && width * row_scales.len() == rows.len());
        assert!(columns.is_multiple_of(PANEL_COLUMNS) && panels.offsets.len() == columns);
        assert_eq!(Some(panels.bytes.len()), width.checked_mul(columns), "rows and columns must be equally long");
        // SAFETY: as in `l2`.
        unsafe { (self.panel_products)(rows, row_scales, panels, out) }
    }

    /// Scores a block of the rows of `table`, each as long as the query. Returns a bit for each score below `bound`.
    #[inline]
    pub(crate) fn score_rows(
        &self,
        query: &SmallQuery,
        table: &[u8],
        block: &RowBlock,
        [shift, bound]: [f32; 2],
        out: &mut [f32; LANES],
    ) -> u16 {
        let last_row = block.rows.iter().fold(0, |last, &row| row.max(last));
        let stride = query.bytes.len();
        assert!(stride.is_multiple_of(CACHE_LINE) && (last_row as usize + 1).saturating_mul(stride) <= table.len());
        // SAFETY: the CPU has these kernels' instructions, and every row lies inside the table.
        unsafe { (self.score_rows)(query, table, block, [shift, bound], out) }
    }

    /// Estimates the score of each of up to 32 `nodes` from its row of `codes`.
    #[inline]
    pub(crate) fn score_signs(&self, query: &SignPlanes, codes: &Rows<u64>, nodes: &[u32], out: &mut [f32; 32]) {
        // SAFETY: as in `scale`.
        unsafe { (self.score_signs)(query, codes, nodes, out) }
    }

    /// Estimates 32 edges from their packed codes, and returns a bit for each estimate below `bound`.
    #[inline]
    pub(crate) fn scan_edges(
        &self,
        codes: &[u8],
        tables: &[u8],
        terms: &EdgeTerms,
        bound: f32,
        out: &mut [f32; 32],
    ) -> u32 {
        // Up to 256 tables, the sums fit in 16 bits.
        assert!(codes.len() == tables.len() && codes.len().is_multiple_of(64) && codes.len() <= 256 * 16);
        // SAFETY: as in `l2`.
        unsafe { (self.scan_edges)(codes, tables, terms, bound, out) }
    }

    /// Merges `new` into `sorted`, whose length is a multiple of 8; the largest fall off its end.
    /// Returns how many of `sorted` are less than all of `new`.
    #[inline]
    pub fn insert_sorted(&self, sorted: &mut [Candidate], new: &[Candidate]) -> usize {
        assert!(sorted.len().is_multiple_of(8) && !sorted.is_empty());
        // SAFETY: as in `l2`.
        unsafe { (self.insert_sorted)(sorted, new) }
    }

    /// Gives the queue's last block its scores, and tells how many of its nodes are visited.
    #[inline]
    pub(crate) fn enqueue(&self, queue: &mut Queue, scores: &[f32; 32]) -> u32 {
        assert!(!queue.visited.is_empty(), "a frontier must be reset before its first use");
        // SAFETY: the CPU has these kernels' instructions, and `visited` has a last word for any node out of range.
        unsafe { (self.enqueue)(queue, scores) }
    }

    /// Takes the best candidate that is not visited off the queue.
    #[inline]
    pub(crate) fn dequeue(&self, queue: &mut Queue) -> Option<Candidate> {
        // SAFETY: as in `scale`.
        unsafe { (self.dequeue)(queue) }
    }
}
