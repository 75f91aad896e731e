//! NEON's products of bytes, written once for CPUs with and without the dot-product instruction.
//!
//! `neon::detect` and `neon::detect_dotprod` guard the instructions; pointers and lengths are as `Kernels` checks them.
#![allow(unsafe_op_in_unsafe_fn)]

use std::arch::aarch64::*;
use std::arch::asm;

use super::floats::Vector;
use super::neon_vector::Quad;
use super::{LANES, PANEL_COLUMNS, PanelView, RowBlock, SmallQuery};

#[target_feature(enable = "neon")]
pub(super) unsafe fn panel_products(rows: &[i8], row_scales: &[f32], panels: &PanelView, out: &mut [f32]) {
    all_products::<false>(rows, row_scales, panels, out);
}

#[target_feature(enable = "neon")]
pub(super) unsafe fn score_rows(
    query: &SmallQuery,
    table: &[u8],
    block: &RowBlock,
    terms: [f32; 2],
    out: &mut [f32; LANES],
) -> u16 {
    score_block::<false>(query, table, block, terms, out)
}

/// The same two kernels, for CPUs that have `sdot`.
pub(super) mod with_dotprod {
    use super::{LANES, PanelView, RowBlock, SmallQuery, all_products, score_block};

    #[target_feature(enable = "neon,dotprod")]
    pub unsafe fn panel_products(rows: &[i8], row_scales: &[f32], panels: &PanelView, out: &mut [f32]) {
        all_products::<true>(rows, row_scales, panels, out);
    }

    #[target_feature(enable = "neon,dotprod")]
    pub unsafe fn score_rows(
        query: &SmallQuery,
        table: &[u8],
        block: &RowBlock,
        terms: [f32; 2],
        out: &mut [f32; LANES],
    ) -> u16 {
        score_block::<true>(query, table, block, terms, out)
    }
}

/// In assembly, because the intrinsic is not stable in the oldest Rust that DQF supports.
#[inline]
#[target_feature(enable = "neon,dotprod")]
unsafe fn sdot(mut sums: int32x4_t, a: int8x16_t, b: int8x16_t) -> int32x4_t {
    asm!(
        "sdot {sums:v}.4s, {a:v}.16b, {b:v}.16b",
        sums = inout(vreg) sums,
        a = in(vreg) a,
        b = in(vreg) b,
        options(pure, nomem, nostack, preserves_flags),
    );
    sums
}

/// Adds to each lane of `sums` the dot product of that lane's four bytes in `a` and in `b`. Those of `b` exceed -128.
#[inline(always)]
unsafe fn add_dots<const DOTPROD: bool>(sums: int32x4_t, a: int8x16_t, b: int8x16_t) -> int32x4_t {
    if DOTPROD {
        return sdot(sums, a, b);
    }
    // Two products fit in 16 bits: they come to at most 2 * 128 * 127.
    let pairs = vpaddq_s16(vmull_s8(vget_low_s8(a), vget_low_s8(b)), vmull_high_s8(a, b));
    vpadalq_s16(sums, pairs)
}

/// Sixteen stored bytes, less the 128 that they carry for x86, whose instructions want one side unsigned.
#[inline(always)]
unsafe fn load_signed(from: *const u8) -> int8x16_t {
    vreinterpretq_s8_u8(veorq_u8(vld1q_u8(from), vdupq_n_u8(0x80)))
}

#[inline(always)]
unsafe fn all_products<const DOTPROD: bool>(rows: &[i8], row_scales: &[f32], panels: &PanelView, out: &mut [f32]) {
    let width = rows.len() / row_scales.len();
    let columns = panels.scales.len();
    let mut row = 0;
    while row < row_scales.len() {
        let rows = &rows[row * width..];
        let scales = &row_scales[row..];
        let out = &mut out[row * columns..];
        // Four rows' sums fill half of the registers. Without `sdot`, the other half does not hold the products.
        row += match scales.len() {
            4.. if DOTPROD => row_products::<DOTPROD, 4, 1>(rows, width, scales, panels, out),
            2.. if !DOTPROD => row_products::<DOTPROD, 2, 1>(rows, width, scales, panels, out),
            _ => row_products::<DOTPROD, 1, 4>(rows, width, scales, panels, out),
        };
    }
}

/// Handles `ROWS` rows and returns that number. Takes `GROUPS` groups of 16 columns at once, which lie in one panel.
#[inline(always)]
unsafe fn row_products<const DOTPROD: bool, const ROWS: usize, const GROUPS: usize>(
    rows: &[i8],
    width: usize,
    scales: &[f32],
    panels: &PanelView,
    out: &mut [f32],
) -> usize {
    let columns = panels.scales.len();
    for first in (0..columns).step_by(GROUPS * LANES) {
        let in_panel = first % PANEL_COLUMNS;
        let start = panels.bytes.as_ptr().add((first - in_panel) * width + 4 * in_panel);
        let mut sums = [[[vdupq_n_s32(0); 4]; GROUPS]; ROWS];
        for dimension in (0..width).step_by(4) {
            for (row, sums) in sums.iter_mut().enumerate() {
                let four = rows.as_ptr().add(row * width + dimension).cast::<i32>().read_unaligned();
                let four = vreinterpretq_s8_s32(vdupq_n_s32(four));
                for (part, sum) in sums.as_flattened_mut().iter_mut().enumerate() {
                    let bytes = load_signed(start.add(dimension * PANEL_COLUMNS + 16 * part));
                    *sum = add_dots::<DOTPROD>(*sum, bytes, four);
                }
            }
        }
        for (row, sums) in sums.into_iter().enumerate() {
            for (group, dots) in sums.into_iter().enumerate() {
                let column = first + group * LANES;
                let scale = Quad::load(panels.scales.as_ptr().add(column)).mul(Quad::splat(scales[row]));
                let offsets = Quad::load(panels.offsets.as_ptr().add(column));
                let products = offsets.add_product(Quad::from_integers(dots), scale);
                products.store(out.as_mut_ptr().add(row * columns + column));
            }
        }
    }
    ROWS
}

/// The rows are made signed as they are loaded, so the query's `excess` does not arise.
#[inline(always)]
unsafe fn score_block<const DOTPROD: bool>(
    query: &SmallQuery,
    table: &[u8],
    block: &RowBlock,
    [shift, bound]: [f32; 2],
    out: &mut [f32; LANES],
) -> u16 {
    let stride = query.bytes.len();
    let mut dots = [vdupq_n_s32(0); 4];
    for (dots, rows) in dots.as_chunks_mut::<2>().0.iter_mut().zip(block.rows.as_chunks::<8>().0) {
        let mut sums = [vdupq_n_s32(0); 8];
        for at in (0..stride).step_by(16) {
            let own = vld1q_s8(query.bytes.as_ptr().add(at));
            for (sum, &row) in sums.iter_mut().zip(rows) {
                *sum = add_dots::<DOTPROD>(*sum, load_signed(table.as_ptr().add(row as usize * stride + at)), own);
            }
        }
        for (dots, &[a, b, c, d]) in dots.iter_mut().zip(sums.as_chunks::<4>().0) {
            *dots = vpaddq_s32(vpaddq_s32(a, b), vpaddq_s32(c, d));
        }
    }
    let scales = Quad::load(block.scales.as_ptr()).mul(Quad::splat(query.step));
    let offsets = Quad::load(block.offsets.as_ptr()).add(Quad::splat(shift));
    let scores = offsets.add_product(scales, Quad::from_integers(dots));
    scores.store(out.as_mut_ptr());
    scores.below(Quad::splat(bound))
}
