//! How the memory of an index on disk is shared out.
//!
//! The lists and the ids have to be there, and so have vectors that wait for a merge. What is left is *spare*. The samples
//! of the traffic, the hot tier and the filters each get a share of that at most, and the cache gets the rest. Work
//! such as learning borrows from the cache.

use dqf_distance::FiledRows;
use dqf_graph::lists::Lists;
use dqf_learn::record::bytes_of_sample;

use super::{Disk, least_to_build};
use crate::snapshot::Snapshot;
use crate::threads::cores;

/// Shares of the spare memory, in hundredths.
const FOR_SAMPLES: usize = 20;
const FOR_HOT_TIER: usize = 10;
const FOR_FILTERS: usize = 10;
const FOR_PROBES: usize = 40;
/// Learning has no use for more than this.
const MOST_FOR_PROBES: usize = 256 << 20;
/// One more thread may record its queries for each this many spare bytes.
const BYTES_PER_LOG: usize = 32 << 20;
/// What a thread's walks take beside its reads and its lists, and what scans and plans take beside their queries.
const OF_WALKS: usize = 192 << 10;
const OF_LEARNING: usize = 2 << 20;
/// A later vector's edges, weights and id, and the copies of the edges that it changes.
const OF_LATER_NODE: usize = 320;
/// The tables by which a merge carries ids and what was learned over.
const OF_MERGED_NODE: usize = 16;
/// With no cap, it takes what merges need, and then this much, or a twentieth of the vectors' bytes if that is more.
const USUAL_FREE: usize = 256 << 20;

/// `bytes` for a message, rounded up.
pub(crate) fn megabytes(bytes: usize) -> String {
    format!("{} MB", bytes.div_ceil(1_000_000))
}

#[derive(Clone, Copy)]
pub(crate) struct Shares {
    pub cap: usize,
    /// What it holds with no later vectors and nothing spare.
    fixed: usize,
    least_spare: usize,
    nodes: usize,
    later_nodes: usize,
    bytes_of_later_node: usize,
    dim: usize,
}

impl Shares {
    #[inline]
    pub fn of(snapshot: &Snapshot, disk: &Disk) -> Self {
        let points = &snapshot.full.points;
        let of_thread = FiledRows::bytes_of_thread(points.row_bytes()) + snapshot.full.bytes_of_walk() + OF_WALKS;
        let of_threads = cores() * of_thread;
        // A scan has a list of the nodes that it goes over.
        let of_scan = size_of::<u32>() * points.len();
        let lists = snapshot.full.lists.as_ref().map_or(0, Lists::bytes);
        let mut shares = Self {
            cap: 0,
            fixed: lists + snapshot.ids.bytes() + disk.text_bytes + of_scan + of_threads + OF_LEARNING,
            least_spare: dqf_learn::least_room(points.width()) * 100 / FOR_PROBES,
            nodes: points.len(),
            later_nodes: points.later().len(),
            bytes_of_later_node: points.row_bytes() + OF_LATER_NODE,
            dim: points.dim(),
        };
        let usual_free = || USUAL_FREE.max(points.len() * points.row_bytes() / 20).max(4 * shares.of_later(0));
        shares.cap = disk.cap.unwrap_or_else(|| shares.least_to_merge(0) + usual_free());
        shares
    }

    /// The later vectors, with so many `more`.
    fn of_later(&self, more: usize) -> usize {
        (self.later_nodes + more) * self.bytes_of_later_node
    }

    /// The least cap that it can work with.
    pub fn least(&self) -> usize {
        self.fixed + self.of_later(0) + self.least_spare
    }

    #[inline]
    fn spare(&self) -> usize {
        self.cap.saturating_sub(self.fixed + self.of_later(0))
    }

    fn of_merge(&self, more: usize) -> usize {
        least_to_build(self.nodes + more, self.dim) + OF_MERGED_NODE * self.nodes
    }

    /// The least cap with which it merges, with so many `more` vectors. It leaves room for some to wait.
    pub fn least_to_merge(&self, more: usize) -> usize {
        self.fixed + self.least_spare + self.of_merge(more) / 4 * 5
    }

    pub fn can_merge(&self, more: usize) -> bool {
        self.cap >= self.least_to_merge(more)
    }

    /// The memory beyond the least that it needs, with that for a merge if it can afford one.
    fn free(&self) -> usize {
        let of_merge = if self.can_merge(0) { self.of_merge(0) } else { 0 };
        self.cap.saturating_sub(self.fixed + self.least_spare + of_merge)
    }

    /// What a merge may take. With more than the least it makes tighter lists, and calibrates on more probes.
    pub fn for_merge(&self) -> usize {
        self.of_merge(0) + self.free() / 2
    }

    /// The memory that the build of a merge may take.
    pub fn for_build_of_merge(&self) -> usize {
        self.for_merge() - OF_MERGED_NODE * self.nodes
    }

    /// How many vectors may wait for a merge. As much again is left for the copies of those that come during one.
    pub fn most_later(&self) -> usize {
        self.free() / if self.can_merge(0) { 4 } else { 2 } / self.bytes_of_later_node
    }

    pub fn has_room_for(&self, more: usize) -> bool {
        self.later_nodes + more <= self.most_later()
    }

    /// A merge begins while there is still room for the writes that come meanwhile.
    pub fn is_half_full(&self) -> bool {
        2 * self.later_nodes > self.most_later()
    }

    /// How many threads may record their queries at once.
    #[inline]
    pub fn logs(&self) -> usize {
        (self.spare() / BYTES_PER_LOG).clamp(2, 2 * cores())
    }

    /// What each of the two samples of a log may take.
    #[inline]
    pub fn for_sample(&self) -> usize {
        (self.spare() / 100 * FOR_SAMPLES / (2 * self.logs())).min(bytes_of_sample(usize::MAX))
    }

    pub fn for_hot_tier(&self) -> usize {
        self.spare() / 100 * FOR_HOT_TIER
    }

    pub fn for_filters(&self) -> usize {
        self.spare() / 100 * FOR_FILTERS
    }

    pub fn for_probes(&self) -> usize {
        (self.spare() / 100 * FOR_PROBES).min(MOST_FOR_PROBES)
    }

    /// What a round of learning takes: its probes, the epoch's samples, and a second hot tier of about so many bytes.
    pub fn for_learning(&self, hot_tier: usize) -> usize {
        let samples = 2 * self.logs() * self.for_sample();
        self.for_probes() + samples + self.for_hot_tier().min(2 * hot_tier + samples)
    }

    /// What the cache and the hot tier share.
    pub fn for_cache(&self) -> usize {
        self.spare() - 2 * self.logs() * self.for_sample() - self.for_filters()
    }
}
