//! The float kernels, written once over any 16-lane vector.
//!
//! Each needs the CPU to have the instructions of its `Vector`, and the lengths that `Kernels` checks.
#![allow(unsafe_op_in_unsafe_fn)]

use super::{LANES, TILE_QUERIES, TILE_ROWS, Tile, Weights};

/// Sixteen floats. Pointers must be good for sixteen values.
pub(super) trait Vector: Copy {
    unsafe fn splat(value: f32) -> Self;
    unsafe fn load(from: *const f32) -> Self;
    unsafe fn load_bytes(from: *const i8) -> Self;
    unsafe fn store(self, to: *mut f32);
    /// Rounds to the nearest, ties to even. The values must fit.
    unsafe fn store_bytes(self, to: *mut i8);
    unsafe fn add(self, other: Self) -> Self;
    unsafe fn sub(self, other: Self) -> Self;
    unsafe fn mul(self, other: Self) -> Self;
    /// `self + a * b`
    unsafe fn add_product(self, a: Self, b: Self) -> Self;
    unsafe fn sum(self) -> f32;
    unsafe fn below(self, bound: Self) -> u16;
    /// Swaps each lane with the one whose number differs in bit `BIT`.
    unsafe fn swap<const BIT: u32>(self) -> Self;
}

/// For each bit of a lane's number, +1 where it is clear and -1 where it is set.
const BIT_SIGNS: [[f32; LANES]; 4] = {
    let mut signs = [[1.0; LANES]; 4];
    let mut index = 0;
    while index < 4 * LANES {
        if (index % LANES) >> (index / LANES) & 1 == 1 {
            signs[index / LANES][index % LANES] = -1.0;
        }
        index += 1;
    }
    signs
};

/// Adds up `$step` over a padded length, in four chains so that the additions overlap.
macro_rules! accumulate {
    ($len:expr, |$sum:ident, $at:ident| $step:expr) => {{
        let mut sums = [V::splat(0.0); 4];
        let mut start = 0;
        while start + 4 * LANES <= $len {
            for chain in 0..4 {
                let ($sum, $at) = (sums[chain], start + chain * LANES);
                sums[chain] = $step;
            }
            start += 4 * LANES;
        }
        while start < $len {
            let ($sum, $at) = (sums[0], start);
            sums[0] = $step;
            start += LANES;
        }
        sums[0].add(sums[1]).add(sums[2].add(sums[3])).sum()
    }};
}

#[inline(always)]
unsafe fn at<V: Vector>(values: &[f32], index: usize) -> V {
    V::load(values.as_ptr().add(index))
}

#[inline(always)]
pub(super) unsafe fn l2<V: Vector>(query: &[f32], row: &[f32], factor: f32) -> f32 {
    // The product is rounded before it is subtracted, as it was in the query: a vector is then at 0 from itself.
    let factor = V::splat(factor);
    accumulate!(query.len(), |sum, index| {
        let difference = at::<V>(query, index).sub(factor.mul(at(row, index)));
        sum.add_product(difference, difference)
    })
}

#[inline(always)]
pub(super) unsafe fn l2_around<V: Vector>(query: &[f32], base: &[f32], row: &[f32], weights: Weights) -> f32 {
    let (of_base, own) = (V::splat(weights.base), V::splat(weights.own));
    accumulate!(query.len(), |sum, index| {
        let difference = at::<V>(query, index).sub(own.mul(at(row, index)).add(of_base.mul(at(base, index))));
        sum.add_product(difference, difference)
    })
}

#[inline(always)]
pub(super) unsafe fn dot<V: Vector>(query: &[f32], row: &[f32], factor: f32) -> f32 {
    let factor = V::splat(factor);
    accumulate!(query.len(), |sum, index| sum.add_product(at(query, index), factor.mul(at(row, index))))
}

#[inline(always)]
unsafe fn decoded<V: Vector>(base: &[f32], bytes: &[i8], weights: Weights, index: usize) -> V {
    let shared = V::splat(weights.base).mul(at(base, index));
    shared.add_product(V::splat(weights.own), V::load_bytes(bytes.as_ptr().add(index)))
}

#[inline(always)]
pub(super) unsafe fn l2_bytes<V: Vector>(query: &[f32], base: &[f32], bytes: &[i8], weights: Weights) -> f32 {
    accumulate!(query.len(), |sum, index| {
        let difference = at::<V>(query, index).sub(decoded(base, bytes, weights, index));
        sum.add_product(difference, difference)
    })
}

#[inline(always)]
pub(super) unsafe fn dot_bytes<V: Vector>(query: &[f32], base: &[f32], bytes: &[i8], weights: Weights) -> f32 {
    accumulate!(query.len(), |sum, index| sum.add_product(at(query, index), decoded(base, bytes, weights, index)))
}

#[inline(always)]
pub(super) unsafe fn decode<V: Vector>(base: &[f32], bytes: &[i8], weights: Weights, out: &mut [f32]) {
    for index in (0..out.len()).step_by(LANES) {
        decoded::<V>(base, bytes, weights, index).store(out.as_mut_ptr().add(index));
    }
}

#[inline(always)]
pub(super) fn scale(row: &[f32], factor: f32, out: &mut [f32]) {
    for (out, value) in out.iter_mut().zip(row) {
        *out = value * factor;
    }
}

/// As integers, magnitudes keep their order, NaN is above infinity, and the compiler may vectorise the maximum.
#[inline(always)]
fn largest_of(values: impl Iterator<Item = f32>) -> f32 {
    let mut largest = 0;
    for value in values {
        largest = largest.max(value.abs().to_bits());
    }
    f32::from_bits(largest)
}

#[inline(always)]
pub(super) fn largest(values: &[f32]) -> f32 {
    largest_of(values.iter().copied())
}

#[inline(always)]
pub(super) unsafe fn quantize<V: Vector>(row: &[f32], base: &[f32], limit: f32, bytes: &mut [i8]) -> f32 {
    let step = largest_of(row.iter().zip(base).map(|(value, base)| value - base)) / limit;
    if !step.is_normal() {
        bytes.fill(0);
        return 0.0;
    }
    let inverse = V::splat(1.0 / step);
    for index in (0..row.len()).step_by(LANES) {
        at::<V>(row, index).sub(at(base, index)).mul(inverse).store_bytes(bytes.as_mut_ptr().add(index));
    }
    step
}

/// `negative` gets a bit for each value of `edge - along * start` that is below zero. With `s` for the signs of those
/// values, returns their dot products with the values themselves and with `start`.
#[inline(always)]
pub(super) unsafe fn sign_code<V: Vector>(edge: &[f32], start: &[f32], along: f32, negative: &mut [u16]) -> [f32; 2] {
    let mut with_edge = V::splat(0.0);
    let mut with_start = V::splat(0.0);
    for (index, mask) in negative.iter_mut().enumerate() {
        let start: V = at(start, index * LANES);
        let across = at::<V>(edge, index * LANES).add_product(V::splat(-along), start);
        *mask = across.below(V::splat(0.0));
        let mut signs = [0.0; LANES];
        across.store(signs.as_mut_ptr());
        for sign in &mut signs {
            *sign = if *sign < 0.0 { -1.0 } else { 1.0 };
        }
        with_edge = with_edge.add_product(at(&signs, 0), across);
        with_start = with_start.add_product(at(&signs, 0), start);
    }
    [with_edge.sum(), with_start.sum()]
}

#[inline(always)]
pub(super) unsafe fn below<V: Vector>(values: &[f32], bound: f32, masks: &mut [u16]) {
    for (index, mask) in masks.iter_mut().enumerate() {
        *mask = at::<V>(values, index * LANES).below(V::splat(bound));
    }
}

#[inline(always)]
unsafe fn tile<V: Vector, const DOT: bool, const VECTORS: usize>(
    queries: &[f32],
    rows: &[f32],
    bounds: &[f32; TILE_QUERIES],
    out: &mut Tile,
) {
    let (dim, width) = (queries.len() / TILE_QUERIES, rows.len() / TILE_ROWS);
    out.within = [u32::MAX; TILE_ROWS];
    for first in (0..TILE_QUERIES).step_by(VECTORS * LANES) {
        let mut sums = [[V::splat(0.0); VECTORS]; TILE_ROWS];
        for dimension in 0..dim {
            for (row, sums) in sums.iter_mut().enumerate() {
                let value = V::splat(*rows.get_unchecked(row * width + dimension));
                for (vector, sum) in sums.iter_mut().enumerate() {
                    let query: V = at(queries, dimension * TILE_QUERIES + first + vector * LANES);
                    let difference = query.sub(value);
                    *sum = if DOT { sum.add_product(query, value) } else { sum.add_product(difference, difference) };
                }
            }
        }
        for (row, sums) in sums.iter().enumerate() {
            for (vector, &sum) in sums.iter().enumerate() {
                let (score, start) = (if DOT { V::splat(0.0).sub(sum) } else { sum }, first + vector * LANES);
                score.store(out.scores[row].as_mut_ptr().add(start));
                out.within[row] ^= u32::from(at::<V>(bounds, start).below(score)) << start;
            }
        }
    }
}

/// `VECTORS` of queries are kept in registers at once: 1 or 2.
#[inline(always)]
pub(super) unsafe fn score_tile<V: Vector, const VECTORS: usize>(
    queries: &[f32],
    rows: &[f32],
    dot: bool,
    bounds: &[f32; TILE_QUERIES],
    out: &mut Tile,
) {
    if dot {
        tile::<V, true, VECTORS>(queries, rows, bounds, out)
    } else {
        tile::<V, false, VECTORS>(queries, rows, bounds, out)
    }
}

#[inline(always)]
pub(super) unsafe fn sketch<V: Vector>(row: &[f32], base: &[f32], signs: &[f32]) -> [u16; 8] {
    let mut folded = [V::splat(0.0); 8];
    // A row shorter than the sketch is repeated, under other signs each time.
    let mut index = 0;
    for start in (0..signs.len()).step_by(8 * LANES) {
        for (vector, sum) in folded.iter_mut().enumerate() {
            if start + vector * LANES < signs.len() {
                *sum = sum.add_product(at::<V>(row, index).sub(at(base, index)), at(signs, start + vector * LANES));
                index = if index + LANES == row.len() { 0 } else { index + LANES };
            }
        }
    }
    for stride in [1, 2, 4] {
        for low in 0..8 {
            if low & stride == 0 {
                let (a, b) = (folded[low], folded[low + stride]);
                (folded[low], folded[low + stride]) = (a.add(b), a.sub(b));
            }
        }
    }
    let mut bits = [0; 8];
    for (bits, mut vector) in bits.iter_mut().zip(folded) {
        vector = vector.swap::<0>().add_product(vector, at(&BIT_SIGNS[0], 0));
        vector = vector.swap::<1>().add_product(vector, at(&BIT_SIGNS[1], 0));
        vector = vector.swap::<2>().add_product(vector, at(&BIT_SIGNS[2], 0));
        vector = vector.swap::<3>().add_product(vector, at(&BIT_SIGNS[3], 0));
        *bits = vector.below(V::splat(0.0));
    }
    bits
}

#[inline(always)]
pub(super) unsafe fn edge_tables<V: Vector>(values: &[f32], factor: f32, tables: &mut [u8]) {
    for (group, four) in values.chunks_exact(4).enumerate() {
        let least = four[0].abs() + four[1].abs() + four[2].abs() + four[3].abs();
        let mut sums = V::splat(least);
        for (value, signs) in four.iter().zip(&BIT_SIGNS) {
            sums = sums.add_product(V::splat(*value), at(signs, 0));
        }
        // Stored as signed bytes, then moved up by 128.
        V::splat(-128.0).add_product(sums, V::splat(factor)).store_bytes(tables.as_mut_ptr().add(group * LANES).cast());
    }
    for entry in tables {
        *entry ^= 0x80;
    }
}

/// Defines `KERNELS` from the float kernels compiled for `$vector`, and the file's own integer kernels.
macro_rules! kernel_table {
    ($name:literal, $vector:ty, $tile_vectors:literal $(, $features:literal)?) => {
        kernel_table!(@each [$(#[target_feature(enable = $features)])?]
            l2 = floats::l2::<$vector>, (query: &[f32], row: &[f32], factor: f32) -> f32;
            dot = floats::dot::<$vector>, (query: &[f32], row: &[f32], factor: f32) -> f32;
            l2_around = floats::l2_around::<$vector>, (query: &[f32], base: &[f32], row: &[f32], weights: super::Weights) -> f32;
            l2_bytes = floats::l2_bytes::<$vector>, (query: &[f32], base: &[f32], bytes: &[i8], weights: super::Weights) -> f32;
            dot_bytes = floats::dot_bytes::<$vector>, (query: &[f32], base: &[f32], bytes: &[i8], weights: super::Weights) -> f32;
            scale = floats::scale, (row: &[f32], factor: f32, out: &mut [f32]) -> ();
            decode = floats::decode::<$vector>, (base: &[f32], bytes: &[i8], weights: super::Weights, out: &mut [f32]) -> ();
            quantize = floats::quantize::<$vector>, (row: &[f32], base: &[f32], limit: f32, bytes: &mut [i8]) -> f32;
            largest = floats::largest, (values: &[f32]) -> f32;
            below = floats::below::<$vector>, (values: &[f32], bound: f32, masks: &mut [u16]) -> ();
            score_tile = floats::score_tile::<$vector, $tile_vectors>, (queries: &[f32], rows: &[f32], dot: bool, bounds: &[f32; super::TILE_QUERIES], out: &mut super::Tile) -> ();
            sketch = floats::sketch::<$vector>, (row: &[f32], base: &[f32], signs: &[f32]) -> [u16; 8];
            edge_tables = floats::edge_tables::<$vector>, (values: &[f32], factor: f32, tables: &mut [u8]) -> ();
            sign_code = floats::sign_code::<$vector>, (edge: &[f32], start: &[f32], along: f32, negative: &mut [u16]) -> [f32; 2];
            score_signs = super::signs::score_signs, (query: &super::SignPlanes, codes: &super::Rows<u64>, nodes: &[u32], out: &mut [f32; 32]) -> ();
            dequeue = queue::dequeue, (queue: &mut queue::Queue) -> Option<Candidate>;
        );
        pub(super) static KERNELS: super::Kernels = super::Kernels {
            name: $name, l2, dot, l2_bytes, dot_bytes, scale, decode, quantize, largest, below, score_tile, sketch,
            edge_tables, panel_products, scan_edges, insert_sorted, enqueue, dequeue, sign_code, score_rows, dot_words,
            score_signs, l2_around,
        };
    };
    (@each [$($attribute:tt)*]) => {};
    (@each [$($attribute:tt)*] $kernel:ident = $body:expr, ($($argument:ident: $kind:ty),*) -> $output:ty; $($rest:tt)*) => {
        $($attribute)*
        unsafe fn $kernel($($argument: $kind),*) -> $output {
            $body($($argument),*)
        }
        kernel_table!(@each [$($attribute)*] $($rest)*);
    };
}
pub(super) use kernel_table;
