//! Asking the CPU to load memory before it is needed.
#![allow(unsafe_code)]

use crate::CACHE_LINE;

/// Asks the CPU to start loading `values` into its second-level cache. That has room for more open requests than the
/// first: on Zen 4, a row of 2 KB arrives in three fifths of the time.
#[inline(always)]
pub fn prefetch<T>(values: &[T]) {
    let start = values.as_ptr().cast::<i8>();
    let skew = start as usize % CACHE_LINE;
    for line in 0..(skew + size_of_val(values)).div_ceil(CACHE_LINE) {
        prefetch_line(start.wrapping_sub(skew).wrapping_add(line * CACHE_LINE));
    }
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn prefetch_line(address: *const i8) {
    use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};

    // SAFETY: every x86-64 has SSE, and a prefetch cannot fault.
    unsafe { _mm_prefetch::<_MM_HINT_T1>(address) }
}

/// In assembly, because stable Rust has no intrinsic for it.
#[cfg(target_arch = "aarch64")]
#[inline(always)]
fn prefetch_line(address: *const i8) {
    // SAFETY: every 64-bit ARM has `prfm`, which changes nothing and cannot fault.
    unsafe { std::arch::asm!("prfm pldl2keep, [{}]", in(reg) address.addr(), options(nomem, nostack, preserves_flags)) }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
#[inline(always)]
fn prefetch_line(_address: *const i8) {}
