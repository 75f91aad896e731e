//! The seven features of the paper's table I.

/// How many features the tree reads.
pub const FEATURE_COUNT: usize = 7;

/// The paper's names for the features, f1 to f7.
pub const FEATURE_NAMES: [&str; FEATURE_COUNT] =
    ["hot_dist_1st", "hot_ratio_1_k", "dist_1st", "dist_ratio_1_k", "dist_cnt", "update_cnt", "hot_ratio_topk"];

/// The place of f5 among them.
const DISTANCE_COUNT: usize = 4;

/// What a search knows about itself at a check.
#[derive(Clone, Copy, Debug, Default)]
pub struct SearchState {
    /// Distance to the nearest node when the search of the hot graph ended.
    pub hot_first: f32,
    /// Distance to the k-th nearest node at that time.
    pub hot_kth: f32,
    /// Distance to the nearest node now.
    pub first: f32,
    /// Distance to the k-th nearest node now.
    pub kth: f32,
    /// Distances computed so far.
    pub distance_count: u32,
    /// Changes to the top k so far.
    pub update_count: u32,
    /// The share of the top k that is hot.
    pub hot_share: f32,
}

/// The tree's input. Every value is finite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Features([f32; FEATURE_COUNT]);

impl Features {
    /// The features of a search in this state.
    #[inline]
    pub fn of(state: &SearchState) -> Self {
        Self([
            finite(state.hot_first),
            ratio(state.hot_first, state.hot_kth),
            finite(state.first),
            ratio(state.first, state.kth),
            state.distance_count as f32,
            state.update_count as f32,
            finite(state.hot_share),
        ])
    }

    /// The values, in the order of [`FEATURE_NAMES`].
    #[inline]
    pub fn values(&self) -> &[f32; FEATURE_COUNT] {
        &self.0
    }

    pub(crate) fn distance_count(&self) -> f32 {
        self.0[DISTANCE_COUNT]
    }
}

/// Distances between huge vectors overflow, and the tree's training cannot sort NaN.
#[inline]
fn finite(value: f32) -> f32 {
    if value.is_nan() { f32::MAX } else { value.clamp(f32::MIN, f32::MAX) }
}

/// Equal distances have the ratio 1 even when both are zero, as among copies of one vector.
#[inline]
fn ratio(first: f32, kth: f32) -> f32 {
    if first == kth { 1.0 } else { finite(first / kth) }
}
