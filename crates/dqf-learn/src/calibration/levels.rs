//! The thresholds that calibration chooses among.

/// The levels, from the most careless on. The last is a scan.
pub(crate) const LEVELS: usize = 64;
pub(crate) const SCAN: usize = LEVELS - 1;
const FIRST_THRESHOLD: f32 = 1.5;
const STEP: f32 = 0.25;

/// The risk at which a walk stops at `level`, which may lie between two.
#[inline]
pub(crate) fn threshold_at(level: f32) -> f32 {
    FIRST_THRESHOLD - STEP * level
}

/// The level whose threshold this is.
#[inline]
pub(crate) fn level_of(threshold: f32) -> f32 {
    (FIRST_THRESHOLD - threshold) / STEP
}

/// The value of `values` at a level that may lie between two.
#[inline]
pub(crate) fn value_at(values: &[f32], level: f32) -> f32 {
    let level = level.clamp(0.0, (values.len() - 1) as f32);
    let (low, high) = (values[level as usize], values[level.ceil() as usize]);
    low + level.fract() * (high - low)
}

/// The level at which `recalls`, which never fall, reach `recall`.
#[inline]
pub(crate) fn level_reaching(recalls: &[f32], recall: f32) -> Option<f32> {
    let above = recalls.partition_point(|&reached| reached < recall);
    let high = *recalls.get(above)?;
    let Some(below) = above.checked_sub(1) else { return Some(0.0) };
    Some(below as f32 + (recall - recalls[below]) / (high - recalls[below]))
}
