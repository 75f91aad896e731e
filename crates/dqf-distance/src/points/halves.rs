//! Vectors in 16 bits a value, where that loses nothing.

use std::ops::Range;

use half::slice::{HalfBitsSliceExt, HalfFloatSliceExt};
use half::{bf16, f16};
use serde::{Deserialize, Serialize};

/// A row is widened in parts of this many values, which stay in the first cache.
const PART: usize = 256;

/// A float of 16 bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Half {
    #[default]
    F16,
    Bf16,
}

impl Half {
    /// The bits of `value`, if they stand for exactly that.
    #[inline]
    pub fn narrow(self, value: f32) -> Option<u16> {
        let (bits, back) = match self {
            Self::F16 => (f16::from_f32(value).to_bits(), f16::from_f32(value).to_f32()),
            Self::Bf16 => (bf16::from_f32(value).to_bits(), bf16::from_f32(value).to_f32()),
        };
        (back == value).then_some(bits)
    }

    pub fn is_finite(self, bits: u16) -> bool {
        match self {
            Self::F16 => f16::from_bits(bits).is_finite(),
            Self::Bf16 => bf16::from_bits(bits).is_finite(),
        }
    }

    /// `out` is as long as `row`.
    #[inline]
    pub fn widen(self, row: &[u16], out: &mut [f32]) {
        match self {
            Self::F16 => row.reinterpret_cast::<f16>().convert_to_f32_slice(out),
            Self::Bf16 => out.iter_mut().zip(row).for_each(|(out, &bits)| *out = f32::from_bits(u32::from(bits) << 16)),
        }
    }

    /// The sum of `kernel` over the parts of `row`, each with its place and widened.
    pub fn sum(self, row: &[u16], kernel: impl Fn(Range<usize>, &[f32]) -> f32) -> f32 {
        let mut wide = [0.0; PART];
        let of_part = |(row, first): (&[u16], usize)| {
            self.widen(row, &mut wide[..row.len()]);
            kernel(first..first + row.len(), &wide[..row.len()])
        };
        row.chunks(PART).zip((0..).step_by(PART)).map(of_part).sum()
    }
}
