//! The vector that the NEON kernels are written over.
#![allow(unsafe_op_in_unsafe_fn)]

use std::arch::aarch64::*;

use super::LANES;
use super::floats::Vector;

/// Sixteen floats in four registers.
#[derive(Clone, Copy)]
pub(super) struct Quad([float32x4_t; 4]);

/// A [`Quad`] whose register number `$part` is `$value`. A closure would not always be inlined.
macro_rules! quad {
    (|$part:ident| $value:expr) => {{
        let mut parts = [vdupq_n_f32(0.0); 4];
        for $part in 0..4 {
            parts[$part] = $value;
        }
        Quad(parts)
    }};
}

impl Quad {
    #[inline(always)]
    pub unsafe fn from_integers(integers: [int32x4_t; 4]) -> Self {
        quad!(|part| vcvtq_f32_s32(integers[part]))
    }

    #[inline(always)]
    pub unsafe fn from_words(first: uint16x8_t, second: uint16x8_t) -> Self {
        let integers = [
            vmovl_u16(vget_low_u16(first)),
            vmovl_high_u16(first),
            vmovl_u16(vget_low_u16(second)),
            vmovl_high_u16(second),
        ];
        quad!(|part| vcvtq_f32_u32(integers[part]))
    }

    #[inline(always)]
    pub unsafe fn load_high_halves(from: *const u16) -> Self {
        quad!(|part| vreinterpretq_f32_u32(vshll_n_u16::<16>(vld1_u16(from.add(4 * part)))))
    }
}

impl Vector for Quad {
    #[inline(always)]
    unsafe fn splat(value: f32) -> Self {
        Self([vdupq_n_f32(value); 4])
    }
    #[inline(always)]
    unsafe fn load(from: *const f32) -> Self {
        quad!(|part| vld1q_f32(from.add(4 * part)))
    }
    #[inline(always)]
    unsafe fn load_bytes(from: *const i8) -> Self {
        let bytes = vld1q_s8(from);
        let low = vmovl_s8(vget_low_s8(bytes));
        let high = vmovl_high_s8(bytes);
        Self::from_integers([
            vmovl_s16(vget_low_s16(low)),
            vmovl_high_s16(low),
            vmovl_s16(vget_low_s16(high)),
            vmovl_high_s16(high),
        ])
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut f32) {
        for part in 0..4 {
            vst1q_f32(to.add(4 * part), self.0[part]);
        }
    }
    #[inline(always)]
    unsafe fn store_bytes(self, to: *mut i8) {
        let low = vqmovn_high_s32(vqmovn_s32(vcvtnq_s32_f32(self.0[0])), vcvtnq_s32_f32(self.0[1]));
        let high = vqmovn_high_s32(vqmovn_s32(vcvtnq_s32_f32(self.0[2])), vcvtnq_s32_f32(self.0[3]));
        vst1q_s8(to, vqmovn_high_s16(vqmovn_s16(low), high));
    }
    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        quad!(|part| vaddq_f32(self.0[part], other.0[part]))
    }
    #[inline(always)]
    unsafe fn sub(self, other: Self) -> Self {
        quad!(|part| vsubq_f32(self.0[part], other.0[part]))
    }
    #[inline(always)]
    unsafe fn mul(self, other: Self) -> Self {
        quad!(|part| vmulq_f32(self.0[part], other.0[part]))
    }
    #[inline(always)]
    unsafe fn add_product(self, a: Self, b: Self) -> Self {
        quad!(|part| vfmaq_f32(self.0[part], a.0[part], b.0[part]))
    }
    #[inline(always)]
    unsafe fn sum(self) -> f32 {
        vaddvq_f32(vaddq_f32(vaddq_f32(self.0[0], self.0[1]), vaddq_f32(self.0[2], self.0[3])))
    }
    #[inline(always)]
    unsafe fn below(self, bound: Self) -> u16 {
        // NEON cannot collect a mask in one step. Each lane keeps its own bit instead, and the lanes are added up.
        const BITS: [u16; LANES] = [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, 32768];
        let low = vmovn_high_u32(vmovn_u32(vcltq_f32(self.0[0], bound.0[0])), vcltq_f32(self.0[1], bound.0[1]));
        let high = vmovn_high_u32(vmovn_u32(vcltq_f32(self.0[2], bound.0[2])), vcltq_f32(self.0[3], bound.0[3]));
        let low = vandq_u16(low, vld1q_u16(BITS.as_ptr()));
        let high = vandq_u16(high, vld1q_u16(BITS[8..].as_ptr()));
        vaddvq_u16(vorrq_u16(low, high))
    }
    #[inline(always)]
    unsafe fn swap<const BIT: u32>(self) -> Self {
        match BIT {
            0 => quad!(|part| vrev64q_f32(self.0[part])),
            1 => quad!(|part| vextq_f32::<2>(self.0[part], self.0[part])),
            2 => quad!(|part| self.0[part ^ 1]),
            _ => quad!(|part| self.0[part ^ 2]),
        }
    }
}
