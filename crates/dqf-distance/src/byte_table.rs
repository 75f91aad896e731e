//! A few thousand vectors at a byte a value, so that they stay in cache, and lists of them that are scored 16 at a time.

use dqf_base::{Buffer, CACHE_LINE, prefetch};

use crate::kernels::{RowBlock, SMALL_BYTE, SmallQuery};
use crate::{Kernels, LANES};

/// Rounded vectors. Queries are rounded too, as differences from a centre that they should lie near.
#[derive(Clone)]
pub struct ByteTable {
    kernels: &'static Kernels,
    centre: Vec<f32>,
    inner_product: bool,
    /// Rows of whole cache lines, with 128 added to each byte.
    bytes: Buffer<u8>,
    /// Each row's offset and scale.
    terms: Vec<(f32, f32)>,
}

/// A query for all tables of one centre.
#[derive(Default)]
pub struct ByteQuery {
    small: SmallQuery,
    /// Its squared distance from the centre.
    from_centre: f32,
}

/// Some rows of one table, in blocks of [`LANES`].
#[derive(Clone, Default)]
pub struct RowList(Vec<RowBlock>);

impl RowList {
    /// The number of blocks. The last is filled up with rows whose score is infinite.
    #[inline]
    pub fn blocks(&self) -> usize {
        self.0.len()
    }
}

impl ByteTable {
    /// A table whose scores are squared distances or, with `inner_product`, negated dot products. `centre` is padded.
    pub fn new(centre: &[f32], inner_product: bool) -> Self {
        let kernels = Kernels::get();
        Self { kernels, centre: centre.to_vec(), inner_product, bytes: Buffer::default(), terms: Vec::new() }
    }

    #[inline]
    fn stride(&self) -> usize {
        self.centre.len().next_multiple_of(CACHE_LINE)
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.terms.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.terms.is_empty()
    }

    /// The bytes that it takes.
    pub fn bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&self.terms[..])
    }

    /// Appends a vector that is as long as the centre.
    pub fn push(&mut self, vector: &[f32]) {
        let origin = vec![0.0; if self.inner_product { vector.len() } else { 0 }];
        let base = if self.inner_product { &origin } else { &self.centre };
        let stride = self.stride();
        let row = self.bytes.grow(stride);
        let step = self.kernels.quantize(vector, base, bytemuck::cast_slice_mut(&mut row[..vector.len()]));
        row.iter_mut().for_each(|byte| *byte ^= 0x80);
        self.terms.push(if self.inner_product {
            (-self.kernels.dot(vector, &self.centre, 1.0), -step)
        } else {
            (self.kernels.l2(vector, &self.centre, 1.0), -2.0 * step)
        });
    }

    /// A list of `rows`, which must be in the table.
    pub fn list(&self, rows: &[u32]) -> RowList {
        let block = |rows: &[u32]| {
            let mut block = RowBlock { rows: [0; LANES], offsets: [f32::INFINITY; LANES], scales: [0.0; LANES] };
            for (lane, &row) in rows.iter().enumerate() {
                block.rows[lane] = row;
                (block.offsets[lane], block.scales[lane]) = self.terms[row as usize];
            }
            block
        };
        RowList(rows.chunks(LANES).map(block).collect())
    }

    /// Rounds `query`, which is as long as the centre.
    #[inline]
    pub fn prepare(&self, query: &[f32], prepared: &mut ByteQuery) {
        let small = &mut prepared.small;
        if small.bytes.len() != self.stride() {
            small.bytes = Buffer::zeroed(self.stride());
        }
        let (bytes, padding) = small.bytes.split_at_mut(query.len());
        padding.fill(0);
        small.step = self.kernels.quantize_within(query, &self.centre, SMALL_BYTE, bytes);
        small.excess = 128 * bytes.iter().map(|&byte| i32::from(byte)).sum::<i32>();
        prepared.from_centre = self.kernels.l2(query, &self.centre, 1.0);
    }

    /// Starts loading the rows of a block of `list` into the cache, if it has that block.
    #[inline]
    pub fn prefetch(&self, list: &RowList, block: usize) {
        for &row in list.0.get(block).into_iter().flat_map(|block| &block.rows) {
            prefetch(&self.bytes[row as usize * self.stride()..][..self.stride()]);
        }
    }

    /// Scores one block of `list`, and returns a bit for each score below `bound`.
    #[inline]
    pub fn score(&self, query: &ByteQuery, list: &RowList, block: usize, bound: f32, scores: &mut [f32; LANES]) -> u16 {
        let shift = if self.inner_product { 0.0 } else { query.from_centre };
        self.kernels.score_rows(&query.small, &self.bytes, &list.0[block], [shift, bound], scores)
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn scores_are_near_those_of_the_unrounded_vectors() {
        let rng = &mut ChaCha8Rng::seed_from_u64(0);
        let mut prepared = ByteQuery::default();
        for (width, inner_product) in [(16, false), (48, true), (64, false), (144, true), (400, false)] {
            let mut draw = || (0..width).map(|_| rng.random_range(2.0..4.0)).collect::<Vec<f32>>();
            let (centre, query, vectors) = (draw(), draw(), (0..40).map(|_| draw()).collect::<Vec<_>>());
            let rows: Vec<u32> = (0..21).map(|place| place * 17 % 40).collect();
            let term = |(a, b): (&f32, &f32)| if inner_product { -a * b } else { (a - b).powi(2) };
            let truth = |row: u32| query.iter().zip(&vectors[row as usize]).map(term).sum::<f32>();
            for kernels in Kernels::available() {
                let mut table = ByteTable { kernels, ..ByteTable::new(&centre, inner_product) };
                vectors.iter().for_each(|vector| table.push(vector));
                table.prepare(&query, &mut prepared);
                let (list, bound, mut scores) = (table.list(&rows), truth(3), [0.0; LANES]);
                for (block, rows) in rows.chunks(LANES).enumerate() {
                    let below = table.score(&prepared, &list, block, bound, &mut scores);
                    for (&row, score) in rows.iter().zip(scores) {
                        assert!((score - truth(row)).abs() < 0.1 * (width as f32).sqrt(), "{score}, {}", truth(row));
                    }
                    assert!(scores[rows.len()..].iter().all(|&score| score == f32::INFINITY));
                    assert!((0..LANES).all(|lane| (below >> lane & 1 == 1) == (scores[lane] < bound)));
                }
            }
        }
    }
}
