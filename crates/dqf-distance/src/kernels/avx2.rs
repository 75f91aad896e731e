//! Kernels for AVX2 with FMA. `detect` guards the instructions; pointers and lengths are as `Kernels` checks them.
#![allow(unsafe_op_in_unsafe_fn)]

use std::arch::x86_64::*;

use super::floats::{self, Vector, kernel_table};
use super::{EdgeTerms, Kernels, PANEL_COLUMNS, PanelView, RowBlock, SMALL_BYTE, SmallQuery, queue};
use crate::Candidate;

kernel_table!("avx2", Pair, 1, "avx2,fma,popcnt");

pub(super) fn detect() -> Option<&'static Kernels> {
    let supported =
        is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") && is_x86_feature_detected!("popcnt");
    supported.then_some(&KERNELS)
}

#[derive(Clone, Copy)]
struct Pair(__m256, __m256);

impl Vector for Pair {
    #[inline(always)]
    unsafe fn splat(value: f32) -> Self {
        Self(_mm256_set1_ps(value), _mm256_set1_ps(value))
    }
    #[inline(always)]
    unsafe fn load(from: *const f32) -> Self {
        Self(_mm256_loadu_ps(from), _mm256_loadu_ps(from.add(8)))
    }
    #[inline(always)]
    unsafe fn load_bytes(from: *const i8) -> Self {
        let (low, high) = (_mm_loadl_epi64(from.cast()), _mm_loadl_epi64(from.add(8).cast()));
        Self(_mm256_cvtepi32_ps(_mm256_cvtepi8_epi32(low)), _mm256_cvtepi32_ps(_mm256_cvtepi8_epi32(high)))
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut f32) {
        _mm256_storeu_ps(to, self.0);
        _mm256_storeu_ps(to.add(8), self.1);
    }
    #[inline(always)]
    unsafe fn store_bytes(self, to: *mut i8) {
        let words = _mm256_packs_epi32(_mm256_cvtps_epi32(self.0), _mm256_cvtps_epi32(self.1));
        let words = _mm256_permute4x64_epi64::<0b11_01_10_00>(words);
        _mm_storeu_si128(
            to.cast(),
            _mm_packs_epi16(_mm256_castsi256_si128(words), _mm256_extracti128_si256::<1>(words)),
        );
    }
    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        Self(_mm256_add_ps(self.0, other.0), _mm256_add_ps(self.1, other.1))
    }
    #[inline(always)]
    unsafe fn sub(self, other: Self) -> Self {
        Self(_mm256_sub_ps(self.0, other.0), _mm256_sub_ps(self.1, other.1))
    }
    #[inline(always)]
    unsafe fn mul(self, other: Self) -> Self {
        Self(_mm256_mul_ps(self.0, other.0), _mm256_mul_ps(self.1, other.1))
    }
    #[inline(always)]
    unsafe fn add_product(self, a: Self, b: Self) -> Self {
        Self(_mm256_fmadd_ps(a.0, b.0, self.0), _mm256_fmadd_ps(a.1, b.1, self.1))
    }
    #[inline(always)]
    unsafe fn sum(self) -> f32 {
        let eight = _mm256_add_ps(self.0, self.1);
        let four = _mm_add_ps(_mm256_castps256_ps128(eight), _mm256_extractf128_ps::<1>(eight));
        let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
        _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)))
    }
    #[inline(always)]
    unsafe fn below(self, bound: Self) -> u16 {
        let low = _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_LT_OQ>(self.0, bound.0));
        (low | _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_LT_OQ>(self.1, bound.1)) << 8) as u16
    }
    #[inline(always)]
    unsafe fn swap<const BIT: u32>(self) -> Self {
        match BIT {
            0 => Self(_mm256_permute_ps::<0b10_11_00_01>(self.0), _mm256_permute_ps::<0b10_11_00_01>(self.1)),
            1 => Self(_mm256_permute_ps::<0b01_00_11_10>(self.0), _mm256_permute_ps::<0b01_00_11_10>(self.1)),
            2 => Self(_mm256_permute2f128_ps::<1>(self.0, self.0), _mm256_permute2f128_ps::<1>(self.1, self.1)),
            _ => Self(self.1, self.0),
        }
    }
}

#[target_feature(enable = "avx2,fma")]
unsafe fn panel_products(rows: &[i8], row_scales: &[f32], panels: &PanelView, out: &mut [f32]) {
    let largest = rows.iter().fold(0, |largest, byte| byte.unsigned_abs().max(largest));
    if largest <= SMALL_BYTE as u8 {
        products::<true>(rows, row_scales, panels, out);
    } else {
        products::<false>(rows, row_scales, panels, out);
    }
}

/// Each pair of products must fit in 16 bits. With `SMALL` bytes in the rows it does, with the columns as they are.
/// Otherwise the columns' extra 128 is taken off first, and the row's signs are moved onto them.
#[inline]
#[target_feature(enable = "avx2,fma")]
unsafe fn products<const SMALL: bool>(rows: &[i8], row_scales: &[f32], panels: &PanelView, out: &mut [f32]) {
    let (width, columns) = (rows.len() / row_scales.len(), panels.scales.len());
    let (ones, extra) = (_mm256_set1_epi16(1), _mm256_set1_epi8(i8::MIN));
    for (first_row, batch) in (0..).step_by(16).zip(rows.chunks(16 * width)) {
        let mut excess = [0; 16];
        for (excess, row) in excess.iter_mut().zip(batch.chunks(width)).filter(|_| SMALL) {
            *excess = 128 * row.iter().map(|&byte| i32::from(byte)).sum::<i32>();
        }
        for first in (0..columns).step_by(PANEL_COLUMNS) {
            let panel = panels.bytes.as_ptr().add(first * width);
            for ((row, bytes), excess) in (first_row..).zip(batch.chunks(width)).zip(excess) {
                let mut sums = [_mm256_set1_epi32(-excess); 8];
                for dimension in (0..width).step_by(4) {
                    let four = _mm256_set1_epi32(bytes.as_ptr().add(dimension).cast::<i32>().read_unaligned());
                    for (part, sum) in sums.iter_mut().enumerate() {
                        let column = _mm256_loadu_si256(panel.add(dimension * PANEL_COLUMNS + part * 32).cast());
                        let pairs = if SMALL {
                            _mm256_maddubs_epi16(column, four)
                        } else {
                            let signed = _mm256_sign_epi8(_mm256_xor_si256(column, extra), four);
                            _mm256_maddubs_epi16(_mm256_abs_epi8(four), signed)
                        };
                        *sum = _mm256_add_epi32(*sum, _mm256_madd_epi16(pairs, ones));
                    }
                }
                for part in 0..4 {
                    let column = first + part * 16;
                    let dots = Pair(_mm256_cvtepi32_ps(sums[2 * part]), _mm256_cvtepi32_ps(sums[2 * part + 1]));
                    let scale = Pair::load(panels.scales.as_ptr().add(column)).mul(Pair::splat(row_scales[row]));
                    let products = Pair::load(panels.offsets.as_ptr().add(column)).add_product(dots, scale);
                    products.store(out.as_mut_ptr().add(row * columns + column));
                }
            }
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn add_halves(words: __m256i) -> __m256 {
    let sums = _mm_add_epi16(_mm256_castsi256_si128(words), _mm256_extracti128_si256::<1>(words));
    _mm256_cvtepi32_ps(_mm256_cvtepu16_epi32(sums))
}

#[inline]
#[target_feature(enable = "avx2")]
unsafe fn widen(high_halves: *const u16) -> __m256 {
    _mm256_castsi256_ps(_mm256_slli_epi32::<16>(_mm256_cvtepu16_epi32(_mm_loadu_si128(high_halves.cast()))))
}

#[target_feature(enable = "avx2,fma")]
unsafe fn scan_edges(codes: &[u8], tables: &[u8], terms: &EdgeTerms, bound: f32, out: &mut [f32; 32]) -> u32 {
    let nibble = _mm256_set1_epi8(15);
    let (mut words, mut highs) = ([_mm256_setzero_si256(); 2], [_mm256_setzero_si256(); 2]);
    for at in (0..codes.len()).step_by(32) {
        let packed = _mm256_loadu_si256(codes.as_ptr().add(at).cast());
        let table = _mm256_loadu_si256(tables.as_ptr().add(at).cast());
        for (half, packed) in [packed, _mm256_srli_epi16::<4>(packed)].into_iter().enumerate() {
            let found = _mm256_shuffle_epi8(table, _mm256_and_si256(packed, nibble));
            words[half] = _mm256_add_epi16(words[half], found);
            highs[half] = _mm256_add_epi16(highs[half], _mm256_srli_epi16::<8>(found));
        }
    }
    let mut mask = 0;
    for half in 0..2 {
        // Whole words were added up; taking out the high bytes' share leaves the low bytes' sums.
        let low = _mm256_sub_epi16(words[half], _mm256_slli_epi16::<8>(highs[half]));
        let sums = Pair(add_halves(low), add_halves(highs[half]));
        let slopes = terms.slopes.as_ptr().add(16 * half);
        let slopes = Pair(widen(slopes), widen(slopes.add(8)));
        let offsets = Pair::load(terms.offsets.as_ptr().add(16 * half)).add(Pair::splat(terms.shift));
        let estimates =
            offsets.add_product(slopes, Pair::splat(terms.floor).add_product(sums, Pair::splat(terms.step)));
        estimates.store(out.as_mut_ptr().add(16 * half));
        mask |= u32::from(estimates.below(Pair::splat(bound))) << (16 * half);
    }
    mask
}

#[target_feature(enable = "avx2")]
unsafe fn insert_sorted(sorted: &mut [Candidate], new: &[Candidate]) -> usize {
    // Whole blocks of four are read and written, so that one insertion's stores are forwarded to the next one's loads.
    let (slots, mut first) = (sorted.as_mut_ptr().cast::<i64>(), sorted.len());
    let rotated = |block| _mm256_permute4x64_epi64::<0b10_01_00_11>(block);
    for candidate in new {
        let mut start = sorted.len() - 4;
        let mut own = _mm256_loadu_si256(slots.add(start).cast());
        let mut shifted = rotated(own);
        while start > 0 && *slots.add(start - 1) >= candidate.0 {
            own = _mm256_loadu_si256(slots.add(start - 4).cast());
            let before = rotated(own);
            _mm256_storeu_si256(slots.add(start).cast(), _mm256_blend_epi32::<0b11>(shifted, before));
            (shifted, start) = (before, start - 4);
        }
        let key = _mm256_set1_epi64x(candidate.0);
        let shifted = _mm256_blend_epi32::<0b11>(shifted, key);
        let (stays, follows_less) = (_mm256_cmpgt_epi64(key, own), _mm256_cmpgt_epi64(key, shifted));
        let moved = _mm256_blendv_epi8(shifted, key, follows_less);
        _mm256_storeu_si256(slots.add(start).cast(), _mm256_blendv_epi8(moved, own, stays));
        first = first.min(start + _mm256_movemask_pd(_mm256_castsi256_pd(stays)).trailing_ones() as usize);
    }
    first
}

/// As `queue::words_of`, for `visited` that ends in a word of ones.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) unsafe fn gather_words(visited: &[u32], nodes: &[u32; 32]) -> [u32; 32] {
    let last = _mm256_set1_epi32(visited.len() as i32 - 1);
    let mut words = [0; 32];
    for at in (0..32).step_by(8) {
        let places = _mm256_srli_epi32::<5>(_mm256_loadu_si256(nodes.as_ptr().add(at).cast()));
        let found = _mm256_i32gather_epi32::<4>(visited.as_ptr().cast(), _mm256_min_epu32(places, last));
        _mm256_storeu_si256(words.as_mut_ptr().add(at).cast(), found);
    }
    words
}

#[target_feature(enable = "avx2")]
unsafe fn enqueue(queue: &mut queue::Queue, scores: &[f32; 32]) -> u32 {
    queue::enqueue(queue, scores, |visited, nodes| gather_words(visited, nodes))
}

/// The sum of the lanes of each of `sums`.
#[inline]
#[target_feature(enable = "avx2")]
fn add_lanes(sums: [__m256i; 8]) -> __m256i {
    let first = _mm256_hadd_epi32(_mm256_hadd_epi32(sums[0], sums[1]), _mm256_hadd_epi32(sums[2], sums[3]));
    let second = _mm256_hadd_epi32(_mm256_hadd_epi32(sums[4], sums[5]), _mm256_hadd_epi32(sums[6], sums[7]));
    _mm256_add_epi32(_mm256_permute2x128_si256::<0x20>(first, second), _mm256_permute2x128_si256::<0x31>(first, second))
}

/// `score_rows`, given what multiplies the query with eight rows and leaves each one's product spread over eight lanes.
#[inline(always)]
pub(super) unsafe fn score_rows_by(
    products: impl Fn([*const u8; 8]) -> [__m256i; 8],
    query: &SmallQuery,
    table: &[u8],
    block: &RowBlock,
    [shift, bound]: [f32; 2],
    out: &mut [f32; 16],
) -> u16 {
    let mut dots = [_mm256_setzero_ps(); 2];
    for (dots, rows) in dots.iter_mut().zip(block.rows.as_chunks::<8>().0) {
        let sums = products(rows.map(|row| table.as_ptr().add(row as usize * query.bytes.len())));
        *dots = _mm256_cvtepi32_ps(_mm256_sub_epi32(add_lanes(sums), _mm256_set1_epi32(query.excess)));
    }
    let scales = Pair::load(block.scales.as_ptr()).mul(Pair::splat(query.step));
    let scores = Pair::load(block.offsets.as_ptr()).add(Pair::splat(shift)).add_product(scales, Pair(dots[0], dots[1]));
    scores.store(out.as_mut_ptr());
    scores.below(Pair::splat(bound))
}

#[target_feature(enable = "avx2,fma")]
unsafe fn score_rows(query: &SmallQuery, table: &[u8], block: &RowBlock, terms: [f32; 2], out: &mut [f32; 16]) -> u16 {
    let products = |rows: [*const u8; 8]| {
        let mut sums = [_mm256_setzero_si256(); 8];
        for at in (0..query.bytes.len()).step_by(32) {
            let own = _mm256_loadu_si256(query.bytes.as_ptr().add(at).cast());
            for (sum, row) in sums.iter_mut().zip(rows) {
                let pairs = _mm256_maddubs_epi16(_mm256_loadu_si256(row.add(at).cast()), own);
                *sum = _mm256_add_epi32(*sum, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
            }
        }
        sums
    };
    score_rows_by(products, query, table, block, terms, out)
}

#[target_feature(enable = "avx2")]
pub(super) unsafe fn dot_words(words: &[i16], bytes: &[i8]) -> i32 {
    let mut sums = _mm256_setzero_si256();
    for at in (0..words.len()).step_by(16) {
        let widened = _mm256_cvtepi8_epi16(_mm_loadu_si128(bytes.as_ptr().add(at).cast()));
        sums = _mm256_add_epi32(sums, _mm256_madd_epi16(widened, _mm256_loadu_si256(words.as_ptr().add(at).cast())));
    }
    let four = _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256::<1>(sums));
    let two = _mm_add_epi32(four, _mm_shuffle_epi32::<0b01_00_11_10>(four));
    _mm_cvtsi128_si32(two) + _mm_extract_epi32::<1>(two)
}
