//! When maintenance is due. Tests lower these, to reach on a small index what a service reaches in hours.

use std::time::Duration;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Thresholds {
    /// Removed nodes that are worth a pass over the graph to repair around. Fewer cannot crowd a search.
    pub repair_from: usize,
    /// They must also be this share of the nodes, so that each removal pays for a bounded part of that pass.
    pub repair_from_share: f64,
    /// The share of removed nodes at which their space is given back. It bounds the waste at a ninth.
    pub compact_from: f64,
    /// The share at which that is overdue, and writes have to yield to it.
    pub overdue_from: f64,
    /// The share from which too few edges are left to repair, and the graph is built anew.
    pub rebuild_from: f64,
    /// The factor of growth at which the graph is built anew, and at which that is overdue.
    pub growth: f64,
    pub overdue_growth: f64,
    /// The new nodes, as a share of the others, that call for a new calibration.
    pub recalibrate_from: f64,
    /// Their share of all nodes at which that is overdue. About a third of the queries then have so many new
    /// neighbours that they are searched for several times as deep.
    pub overdue_calibration: f64,
    /// The log is folded into the file once it names this many ids, and this share of the index's. A load replays it.
    pub fold_from: u64,
    pub fold_from_share: f64,
    /// It is also folded this long after a write has removed or replaced something, which leaves time within the hour.
    pub erase_after: Duration,
    /// An epoch ends once it has this many queries; or the smaller number, if it is old or the traffic has changed.
    pub full_epoch: u64,
    pub small_epoch: u64,
    pub old_epoch: Duration,
    /// A worker sends its sample once it has a small epoch's queries, or after this long.
    pub send_after: Duration,
    /// The whole file is rewritten at most this often for no other reason than to pass what was learned on to workers.
    pub republish_after: Duration,
    /// How often the background looks for work while there is traffic.
    pub poll: Duration,
}

impl Thresholds {
    /// With a repair that is due after any removal.
    pub fn repairing_all(self) -> Self {
        Self { repair_from: 1, repair_from_share: 0.0, ..self }
    }
}

impl Default for Thresholds {
    fn default() -> Self {
        Self {
            repair_from: 32,
            repair_from_share: 0.002,
            compact_from: 0.1,
            overdue_from: 0.3,
            rebuild_from: 0.6,
            growth: 2.0,
            overdue_growth: 4.0,
            recalibrate_from: 0.1,
            overdue_calibration: 0.2,
            fold_from: 1000,
            fold_from_share: 0.02,
            erase_after: Duration::from_secs(20 * 60),
            full_epoch: 5000,
            small_epoch: 1000,
            old_epoch: Duration::from_secs(30),
            send_after: Duration::from_secs(2),
            republish_after: Duration::from_secs(5 * 60),
            poll: Duration::from_millis(250),
        }
    }
}
