//! Where the time of learning goes.

use std::time::{Duration, Instant};

/// Time spent on learning and upkeep since the tier was made, loaded or forked.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Costs {
    /// Searching a history to count its answers.
    pub history: Duration,
    /// Choosing the hot set, and building or repairing its graph.
    pub hot_graph: Duration,
    /// Replaying queries and fitting the tree.
    pub tree: Duration,
    /// Finding true answers, and choosing the pool and the threshold.
    pub calibration: Duration,
    /// The number of queries that were replayed in the time of [`tree`](Self::tree).
    pub replays: usize,
}

/// Does `work`, and adds the time that it takes to `total`.
pub(super) fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = work();
    *total += started.elapsed();
    result
}
