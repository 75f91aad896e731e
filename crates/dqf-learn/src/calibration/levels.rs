//! The thresholds that calibration chooses among.

/// The levels, from the most careless on. The last is a scan.
pub(crate) const LEVELS: usize = 64;
pub(crate) const SCAN: usize = LEVELS - 1;
const FIRST_THRESHOLD: f32 = 1.5;
/// How much lower the risk has to be at each next level.
pub(crate) const STEP: f32 = 0.25;

/// The risk at which a walk stops at `level`, which may lie between two.
#[inline]
pub(crate) fn threshold_at(level: f32) -> f32 {
    FIRST_THRESHOLD - STEP * level
}

/// The value of `values` at a level that may lie between two.
#[inline]
pub(crate) fn value_at(values: &[f32], level: f32) -> f32 {
    let level = level.clamp(0.0, (values.len() - 1) as f32);
    let (low, high) = (values[level as usize], values[level.ceil() as usize]);
    low + level.fract() * (high - low)
}

/// The level at which `recalls`, which never fall, reach `recall`. It is [`SCAN`] if no walk does.
#[inline]
pub(crate) fn level_reaching(recalls: &[f32], recall: f32) -> f32 {
    match recalls.partition_point(|&reached| reached < recall) {
        0 => 0.0,
        above if above >= recalls.len().min(SCAN) => SCAN as f32,
        above => above as f32 - (recalls[above] - recall) / (recalls[above] - recalls[above - 1]),
    }
}
