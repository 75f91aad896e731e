//! Kernels for NEON. `detect` guards the instructions; pointers and lengths are as `Kernels` checks them.
//!
//! The products of bytes, which differ with the CPU, are in `neon_bytes`.
#![allow(unsafe_op_in_unsafe_fn)]

use std::arch::aarch64::*;
use std::arch::is_aarch64_feature_detected;

use super::floats::{self, Vector, kernel_table};
use super::neon_bytes::{panel_products, score_rows, with_dotprod};
use super::neon_vector::Quad;
use super::{EdgeTerms, Kernels, LANES, queue};
use crate::Candidate;

kernel_table!("neon", Quad, 1, "neon");

static DOTPROD_KERNELS: Kernels = Kernels {
    name: "neon-dotprod",
    panel_products: with_dotprod::panel_products,
    score_rows: with_dotprod::score_rows,
    ..KERNELS
};

pub(super) fn detect() -> Option<&'static Kernels> {
    is_aarch64_feature_detected!("neon").then_some(&KERNELS)
}

pub(super) fn detect_dotprod() -> Option<&'static Kernels> {
    detect().and(is_aarch64_feature_detected!("dotprod").then_some(&DOTPROD_KERNELS))
}

#[target_feature(enable = "neon")]
unsafe fn scan_edges(codes: &[u8], tables: &[u8], terms: &EdgeTerms, bound: f32, out: &mut [f32; 32]) -> u32 {
    // For the low and the high nibbles: the sums of the first eight bytes, and of the last eight.
    let mut sums = [[vdupq_n_u16(0); 2]; 2];
    for (codes, tables) in codes.as_chunks::<64>().0.iter().zip(tables.as_chunks::<64>().0) {
        for at in [0, 16, 32, 48] {
            let packed = vld1q_u8(codes.as_ptr().add(at));
            let table = vld1q_u8(tables.as_ptr().add(at));
            let nibbles = [vandq_u8(packed, vdupq_n_u8(15)), vshrq_n_u8::<4>(packed)];
            for ([first, last], nibbles) in sums.iter_mut().zip(nibbles) {
                let found = vqtbl1q_u8(table, nibbles);
                *first = vaddw_u8(*first, vget_low_u8(found));
                *last = vaddw_high_u8(*last, found);
            }
        }
    }
    let mut mask = 0;
    for (half, [first, last]) in sums.into_iter().enumerate() {
        // Even bytes belong to the first eight edges of a half, and odd bytes to the rest.
        let sums = Quad::from_words(vuzp1q_u16(first, last), vuzp2q_u16(first, last));
        let slopes = Quad::load_high_halves(terms.slopes.as_ptr().add(16 * half));
        let offsets = Quad::load(terms.offsets.as_ptr().add(16 * half)).add(Quad::splat(terms.shift));
        let estimates =
            offsets.add_product(slopes, Quad::splat(terms.floor).add_product(sums, Quad::splat(terms.step)));
        estimates.store(out.as_mut_ptr().add(16 * half));
        mask |= u32::from(estimates.below(Quad::splat(bound))) << (16 * half);
    }
    mask
}

#[target_feature(enable = "neon")]
unsafe fn insert_sorted(sorted: &mut [Candidate], new: &[Candidate]) -> usize {
    // Whole pairs are read and written, so that one insertion's stores are forwarded to the next one's loads.
    let slots = sorted.as_mut_ptr().cast::<i64>();
    let mut first = sorted.len();
    for candidate in new {
        // From the end, each block of four moves up by one slot, until the block that the candidate belongs in.
        let mut start = sorted.len() - 4;
        let mut own = [vld1q_s64(slots.add(start)), vld1q_s64(slots.add(start + 2))];
        while start > 0 && *slots.add(start - 1) >= candidate.0 {
            let before = [vld1q_s64(slots.add(start - 4)), vld1q_s64(slots.add(start - 2))];
            vst1q_s64(slots.add(start), vextq_s64::<1>(before[1], own[0]));
            vst1q_s64(slots.add(start + 2), vextq_s64::<1>(own[0], own[1]));
            own = before;
            start -= 4;
        }
        let key = vdupq_n_s64(candidate.0);
        let shifted = [vextq_s64::<1>(key, own[0]), vextq_s64::<1>(own[0], own[1])];
        let stays = [vcltq_s64(own[0], key), vcltq_s64(own[1], key)];
        for pair in 0..2 {
            let moved = vbslq_s64(vcltq_s64(shifted[pair], key), key, shifted[pair]);
            vst1q_s64(slots.add(start + 2 * pair), vbslq_s64(stays[pair], own[pair], moved));
        }
        // A comparison that holds gives -1.
        let staying = vaddvq_u64(vaddq_u64(stays[0], stays[1])).wrapping_neg();
        first = first.min(start + staying as usize);
    }
    first
}

/// As `queue::words_of`, for `visited` that ends in a word of ones. NEON has no gather, but this has no branch.
#[inline(always)]
unsafe fn load_words(visited: &[u32], nodes: &[u32; 32]) -> [u32; 32] {
    let last = visited.len() - 1;
    let mut words = [0; 32];
    for (word, &node) in words.iter_mut().zip(nodes) {
        *word = *visited.get_unchecked(last.min(node as usize / 32));
    }
    words
}

#[target_feature(enable = "neon")]
unsafe fn enqueue(queue: &mut queue::Queue, scores: &[f32; 32]) -> u32 {
    queue::enqueue(queue, scores, |visited, nodes| load_words(visited, nodes))
}

#[target_feature(enable = "neon")]
unsafe fn dot_words(words: &[i16], bytes: &[i8]) -> i32 {
    let mut sums = [[vdupq_n_s32(0); 2]; 2];
    for (words, bytes) in words.as_chunks::<LANES>().0.iter().zip(bytes.as_chunks::<LANES>().0) {
        let bytes = vld1q_s8(bytes.as_ptr());
        let widened = [vmovl_s8(vget_low_s8(bytes)), vmovl_high_s8(bytes)];
        for (half, [low, high]) in sums.iter_mut().enumerate() {
            let words = vld1q_s16(words.as_ptr().add(8 * half));
            *low = vmlal_s16(*low, vget_low_s16(words), vget_low_s16(widened[half]));
            *high = vmlal_high_s16(*high, words, widened[half]);
        }
    }
    vaddvq_s32(vaddq_s32(vaddq_s32(sums[0][0], sums[0][1]), vaddq_s32(sums[1][0], sums[1][1])))
}
