//! Kernels for AVX-512 with VNNI. `detect` guards the instructions; pointers and lengths are as `Kernels` checks them.
#![allow(unsafe_op_in_unsafe_fn)]

use std::arch::x86_64::*;

use super::floats::{self, Vector, kernel_table};
use super::{EdgeTerms, Kernels, PANEL_COLUMNS, PanelView, RowBlock, SmallQuery, avx2, portable, queue};
use crate::Candidate;

kernel_table!("avx512", __m512, 2, "avx512f,avx512bw,avx512dq,avx512vl,popcnt");

pub(super) fn detect() -> Option<&'static Kernels> {
    // Some of these kernels call AVX2's, and a virtual machine can hide any one feature.
    let supported = avx2::detect().is_some()
        && is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512vl")
        && is_x86_feature_detected!("avx512vnni");
    supported.then_some(&KERNELS)
}

impl Vector for __m512 {
    #[inline(always)]
    unsafe fn splat(value: f32) -> Self {
        _mm512_set1_ps(value)
    }
    #[inline(always)]
    unsafe fn load(from: *const f32) -> Self {
        _mm512_loadu_ps(from)
    }
    #[inline(always)]
    unsafe fn load_bytes(from: *const i8) -> Self {
        _mm512_cvtepi32_ps(_mm512_cvtepi8_epi32(_mm_loadu_si128(from.cast())))
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut f32) {
        _mm512_storeu_ps(to, self);
    }
    #[inline(always)]
    unsafe fn store_bytes(self, to: *mut i8) {
        _mm_storeu_si128(to.cast(), _mm512_cvtsepi32_epi8(_mm512_cvtps_epi32(self)));
    }
    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        _mm512_add_ps(self, other)
    }
    #[inline(always)]
    unsafe fn sub(self, other: Self) -> Self {
        _mm512_sub_ps(self, other)
    }
    #[inline(always)]
    unsafe fn mul(self, other: Self) -> Self {
        _mm512_mul_ps(self, other)
    }
    #[inline(always)]
    unsafe fn add_product(self, a: Self, b: Self) -> Self {
        _mm512_fmadd_ps(a, b, self)
    }
    #[inline(always)]
    unsafe fn sum(self) -> f32 {
        _mm512_reduce_add_ps(self)
    }
    #[inline(always)]
    unsafe fn below(self, bound: Self) -> u16 {
        _mm512_cmp_ps_mask::<_CMP_LT_OQ>(self, bound)
    }
    #[inline(always)]
    unsafe fn swap<const BIT: u32>(self) -> Self {
        match BIT {
            0 => _mm512_permute_ps::<0b10_11_00_01>(self),
            1 => _mm512_permute_ps::<0b01_00_11_10>(self),
            2 => _mm512_shuffle_f32x4::<0b10_11_00_01>(self, self),
            _ => _mm512_shuffle_f32x4::<0b01_00_11_10>(self, self),
        }
    }
}

#[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
unsafe fn panel_products(rows: &[i8], row_scales: &[f32], panels: &PanelView, out: &mut [f32]) {
    let (width, columns) = (rows.len() / row_scales.len(), panels.scales.len());
    let mut row = 0;
    while row < row_scales.len() {
        let (rows, scales, out) = (&rows[row * width..], &row_scales[row..], &mut out[row * columns..]);
        row += match scales.len() {
            4.. => row_products::<4, 1>(rows, width, scales, panels, out),
            _ => row_products::<1, 2>(rows, width, scales, panels, out),
        };
    }
}

/// Handles `ROWS` rows and returns that number. A lone row needs several `CHAINS` of sums to keep the CPU busy.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
unsafe fn row_products<const ROWS: usize, const CHAINS: usize>(
    rows: &[i8],
    width: usize,
    scales: &[f32],
    panels: &PanelView,
    out: &mut [f32],
) -> usize {
    // The instruction wants one side unsigned, so the columns carry an extra 128, which this takes off again.
    let mut excess = [0; ROWS];
    for (excess, row) in excess.iter_mut().zip(rows.chunks(width)) {
        *excess = 128 * row.iter().map(|&byte| i32::from(byte)).sum::<i32>();
    }
    let columns = panels.scales.len();
    for first in (0..columns).step_by(PANEL_COLUMNS) {
        let panel = panels.bytes.as_ptr().add(first * width);
        let mut chains = [[[_mm512_setzero_si512(); 4]; ROWS]; CHAINS];
        for start in (0..width).step_by(4 * CHAINS) {
            for (chain, sums) in chains.iter_mut().enumerate() {
                let dimension = start + 4 * chain;
                for (row, sums) in sums.iter_mut().enumerate() {
                    let four =
                        _mm512_set1_epi32(rows.as_ptr().add(row * width + dimension).cast::<i32>().read_unaligned());
                    for (part, sum) in sums.iter_mut().enumerate() {
                        let bytes = _mm512_loadu_si512(panel.add(dimension * PANEL_COLUMNS + part * 64).cast());
                        *sum = _mm512_dpbusd_epi32(*sum, bytes, four);
                    }
                }
            }
        }
        for row in 0..ROWS {
            for part in 0..4 {
                let column = first + part * 16;
                let mut dots = _mm512_set1_epi32(-excess[row]);
                for sums in &chains {
                    dots = _mm512_add_epi32(dots, sums[row][part]);
                }
                let scale = __m512::load(panels.scales.as_ptr().add(column)).mul(__m512::splat(scales[row]));
                let offsets = __m512::load(panels.offsets.as_ptr().add(column));
                offsets
                    .add_product(_mm512_cvtepi32_ps(dots), scale)
                    .store(out.as_mut_ptr().add(row * columns + column));
            }
        }
    }
    ROWS
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq")]
unsafe fn scan_edges(codes: &[u8], tables: &[u8], terms: &EdgeTerms, bound: f32, out: &mut [f32; 32]) -> u32 {
    let nibble = _mm512_set1_epi8(15);
    let (mut words, mut highs) = ([_mm512_setzero_si512(); 2], [_mm512_setzero_si512(); 2]);
    for at in (0..codes.len()).step_by(64) {
        let packed = _mm512_loadu_si512(codes.as_ptr().add(at).cast());
        let table = _mm512_loadu_si512(tables.as_ptr().add(at).cast());
        for (half, packed) in [packed, _mm512_srli_epi16::<4>(packed)].into_iter().enumerate() {
            let found = _mm512_shuffle_epi8(table, _mm512_and_si512(packed, nibble));
            words[half] = _mm512_add_epi16(words[half], found);
            highs[half] = _mm512_add_epi16(highs[half], _mm512_srli_epi16::<8>(found));
        }
    }
    let mut mask = 0;
    for half in 0..2 {
        // Whole words were added up; taking out the high bytes' share leaves the low bytes' sums.
        let (low, high) = (_mm512_sub_epi16(words[half], _mm512_slli_epi16::<8>(highs[half])), highs[half]);
        let pairs = _mm512_add_epi16(
            _mm512_shuffle_i64x2::<0b01_00_01_00>(low, high),
            _mm512_shuffle_i64x2::<0b11_10_11_10>(low, high),
        );
        let sums = _mm256_add_epi16(
            _mm512_castsi512_si256(_mm512_shuffle_i64x2::<0b10_00>(pairs, pairs)),
            _mm512_castsi512_si256(_mm512_shuffle_i64x2::<0b11_01>(pairs, pairs)),
        );
        let sums = _mm512_cvtepi32_ps(_mm512_cvtepu16_epi32(sums));
        let slopes = _mm512_cvtepu16_epi32(_mm256_loadu_si256(terms.slopes.as_ptr().add(16 * half).cast()));
        let slopes = _mm512_castsi512_ps(_mm512_slli_epi32::<16>(slopes));
        let offsets = __m512::load(terms.offsets.as_ptr().add(16 * half)).add(__m512::splat(terms.shift));
        let estimates =
            offsets.add_product(slopes, __m512::splat(terms.floor).add_product(sums, __m512::splat(terms.step)));
        estimates.store(out.as_mut_ptr().add(16 * half));
        mask |= u32::from(estimates.below(__m512::splat(bound))) << (16 * half);
    }
    mask
}

#[target_feature(enable = "avx512f,popcnt")]
unsafe fn insert_sorted(sorted: &mut [Candidate], new: &[Candidate]) -> usize {
    if sorted.len() > 384 {
        return portable::insert_sorted(sorted, new);
    }
    // Each slot becomes the median of its own value, the one before it and the new one: no branch to mispredict.
    let (blocks, count) = (sorted.as_mut_ptr().cast::<__m512i>(), sorted.len() / 8);
    let mut least = i64::MAX;
    for candidate in new {
        least = least.min(candidate.0);
        let (key, mut before) = (_mm512_set1_epi64(candidate.0), _mm512_set1_epi64(i64::MIN));
        for block in 0..count {
            let own = _mm512_loadu_si512(blocks.add(block));
            let shifted = _mm512_alignr_epi64::<7>(own, before);
            _mm512_storeu_si512(blocks.add(block), _mm512_min_epi64(own, _mm512_max_epi64(shifted, key)));
            before = own;
        }
    }
    let mut less = 0;
    for block in 0..count {
        less += _mm512_cmplt_epi64_mask(_mm512_loadu_si512(blocks.add(block)), _mm512_set1_epi64(least)).count_ones();
    }
    less as usize
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl")]
unsafe fn enqueue(queue: &mut queue::Queue, scores: &[f32; 32]) -> u32 {
    queue::enqueue(queue, scores, |visited, nodes| avx2::gather_words(visited, nodes))
}

#[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
unsafe fn score_rows(query: &SmallQuery, table: &[u8], block: &RowBlock, terms: [f32; 2], out: &mut [f32; 16]) -> u16 {
    let products = |rows: [*const u8; 8]| {
        let mut sums = [_mm512_setzero_si512(); 8];
        for at in (0..query.bytes.len()).step_by(64) {
            let own = _mm512_loadu_si512(query.bytes.as_ptr().add(at).cast());
            for (sum, row) in sums.iter_mut().zip(rows) {
                *sum = _mm512_dpbusd_epi32(*sum, _mm512_loadu_si512(row.add(at).cast()), own);
            }
        }
        let mut halves = [_mm256_setzero_si256(); 8];
        for (half, sum) in halves.iter_mut().zip(sums) {
            *half = _mm256_add_epi32(_mm512_castsi512_si256(sum), _mm512_extracti64x4_epi64::<1>(sum));
        }
        halves
    };
    avx2::score_rows_by(products, query, table, block, terms, out)
}

#[target_feature(enable = "avx512f,avx512bw")]
unsafe fn dot_words(words: &[i16], bytes: &[i8]) -> i32 {
    let whole = words.len() / 32 * 32;
    let mut sums = _mm512_setzero_si512();
    for at in (0..whole).step_by(32) {
        let widened = _mm512_cvtepi8_epi16(_mm256_loadu_si256(bytes.as_ptr().add(at).cast()));
        sums = _mm512_add_epi32(sums, _mm512_madd_epi16(widened, _mm512_loadu_si512(words.as_ptr().add(at).cast())));
    }
    _mm512_reduce_add_epi32(sums) + avx2::dot_words(&words[whole..], &bytes[whole..])
}
