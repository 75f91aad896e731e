//! Floats that keep only their high 16 bits (bfloat16), as the factors beside codes do.

/// The float whose high half this is.
#[inline(always)]
pub(crate) fn widen(half: u16) -> f32 {
    f32::from_bits(u32::from(half) << 16)
}

/// The high half of `value`, rounded.
pub(crate) fn narrow(value: f32) -> u16 {
    (value.to_bits().wrapping_add(0x8000) >> 16) as u16
}
