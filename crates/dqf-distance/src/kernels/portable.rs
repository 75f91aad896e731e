//! Kernels in plain Rust, for any CPU. Pointers and lengths are as `Kernels` checks them.
#![allow(unsafe_op_in_unsafe_fn)]

use std::array::from_fn;

use super::floats::{self, Vector, kernel_table};
use super::{EdgeTerms, LANES, PANEL_COLUMNS, PanelView, RowBlock, SmallQuery, queue};
use crate::Candidate;

kernel_table!("portable", [f32; LANES], 1);

impl Vector for [f32; LANES] {
    #[inline(always)]
    unsafe fn splat(value: f32) -> Self {
        [value; LANES]
    }
    #[inline(always)]
    unsafe fn load(from: *const f32) -> Self {
        from.cast::<Self>().read()
    }
    #[inline(always)]
    unsafe fn load_bytes(from: *const i8) -> Self {
        from.cast::<[i8; LANES]>().read().map(f32::from)
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut f32) {
        to.cast::<Self>().write(self);
    }
    #[inline(always)]
    unsafe fn store_bytes(self, to: *mut i8) {
        // Adding 1.5 * 2^23 leaves the rounded value in the low bits, without a call into libm.
        to.cast::<[i8; LANES]>().write(self.map(|value| (value + 12_582_912.0).to_bits() as i8));
    }
    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        from_fn(|lane| self[lane] + other[lane])
    }
    #[inline(always)]
    unsafe fn sub(self, other: Self) -> Self {
        from_fn(|lane| self[lane] - other[lane])
    }
    #[inline(always)]
    unsafe fn mul(self, other: Self) -> Self {
        from_fn(|lane| self[lane] * other[lane])
    }
    #[inline(always)]
    unsafe fn add_product(self, a: Self, b: Self) -> Self {
        from_fn(|lane| self[lane] + a[lane] * b[lane])
    }
    #[inline(always)]
    unsafe fn sum(self) -> f32 {
        let four: [f32; 4] = from_fn(|lane| (self[lane] + self[lane + 4]) + (self[lane + 8] + self[lane + 12]));
        (four[0] + four[2]) + (four[1] + four[3])
    }
    #[inline(always)]
    unsafe fn below(self, bound: Self) -> u16 {
        (0..LANES).fold(0, |mask, lane| mask | u16::from(self[lane] < bound[lane]) << lane)
    }
    #[inline(always)]
    unsafe fn swap<const BIT: u32>(self) -> Self {
        from_fn(|lane| self[lane ^ 1 << BIT])
    }
}

fn panel_products(rows: &[i8], row_scales: &[f32], panels: &PanelView, out: &mut [f32]) {
    let width = rows.len() / row_scales.len();
    for ((row, row_scale), out) in rows.chunks(width).zip(row_scales).zip(out.chunks_mut(panels.scales.len())) {
        for (index, panel) in panels.bytes.chunks(width * PANEL_COLUMNS).enumerate() {
            let mut sums = [0_i32; 4 * PANEL_COLUMNS];
            for (four, columns) in row.as_chunks::<4>().0.iter().zip(panel.chunks_exact(4 * PANEL_COLUMNS)) {
                for (sums, column) in sums.as_chunks_mut::<4>().0.iter_mut().zip(columns.as_chunks::<4>().0) {
                    *sums = from_fn(|at| sums[at] + i32::from(i16::from(four[at]) * (i16::from(column[at]) - 128)));
                }
            }
            for (column, sums) in (index * PANEL_COLUMNS..).zip(sums.chunks(4)) {
                let dot = sums.iter().sum::<i32>() as f32;
                out[column] = panels.offsets[column] + dot * (row_scale * panels.scales[column]);
            }
        }
    }
}

fn scan_edges(codes: &[u8], tables: &[u8], terms: &EdgeTerms, bound: f32, out: &mut [f32; 32]) -> u32 {
    let mut sums = [0_u16; 32];
    for (codes, table) in codes.as_chunks::<16>().0.iter().zip(tables.as_chunks::<16>().0) {
        for (place, code) in codes.iter().enumerate() {
            let edge = place / 2 + place % 2 * 8;
            sums[edge] += u16::from(table[usize::from(code & 15)]);
            sums[edge + 16] += u16::from(table[usize::from(code >> 4)]);
        }
    }
    let mut mask = 0;
    for (edge, out) in out.iter_mut().enumerate() {
        let slope = f32::from_bits(u32::from(terms.slopes[edge]) << 16);
        *out = terms.shift + terms.offsets[edge] + slope * (terms.step * f32::from(sums[edge]) + terms.floor);
        mask |= u32::from(*out < bound) << edge;
    }
    mask
}

pub(super) fn insert_sorted(sorted: &mut [Candidate], new: &[Candidate]) -> usize {
    let mut first = sorted.len();
    for &candidate in new {
        let place = sorted.partition_point(|&other| other < candidate);
        if place < sorted.len() {
            sorted.copy_within(place..sorted.len() - 1, place + 1);
            sorted[place] = candidate;
            first = first.min(place);
        }
    }
    first
}

fn enqueue(queue: &mut queue::Queue, scores: &[f32; 32]) -> u32 {
    queue::enqueue(queue, scores, queue::words_of)
}

fn score_rows(
    query: &SmallQuery,
    table: &[u8],
    block: &RowBlock,
    [shift, bound]: [f32; 2],
    out: &mut [f32; LANES],
) -> u16 {
    let mut mask = 0;
    for lane in 0..LANES {
        let row = &table[block.rows[lane] as usize * query.bytes.len()..];
        let dot: i32 = query.bytes.iter().zip(row).map(|(&own, &other)| i32::from(own) * i32::from(other)).sum();
        out[lane] = shift + block.offsets[lane] + block.scales[lane] * query.step * (dot - query.excess) as f32;
        mask |= u16::from(out[lane] < bound) << lane;
    }
    mask
}

fn dot_words(words: &[i16], bytes: &[i8]) -> i32 {
    words.iter().zip(bytes).map(|(&word, &byte)| i32::from(word) * i32::from(byte)).sum()
}
