//! The one budget of a walk: when it has found enough, when it is cut short, and when a scan is the cheaper way.
//!
//! Searches and their calibration both ask [`Budget::verdict`], so what is measured is what users get.

use dqf_stop::rough_log;
use serde::{Deserialize, Serialize};

use super::FullIndex;
use crate::calibration::levels::{LEVELS, threshold_at};
use crate::cost::Prices;

/// However large the index, a walk is cut short after this many hops for each hundred results.
const MOST_HOPS: usize = 1 << 14;
/// The same, where each hop reads from a file.
pub(super) const MOST_READS: usize = 1 << 11;
/// A walk gives way to a scan only once it has cost this share of it, since its first checks say little of what is to
/// come; and never after it has cost the second share of a scan of all vectors.
const EARLIEST_SCAN: f32 = 0.2;
const LATEST_SCAN: f32 = 1.0 / 3.0;
/// Each doubling of a walk's hops lowers its risk by about this.
const RISK_PER_DOUBLING: f32 = 1.5;

/// How far walks go, compared with those of an index that has learned nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Depth {
    /// How many levels lower the risk has to be. It is negative for traffic that is easier than the calibration's.
    pub levels: f32,
    /// The hops that a walk makes whatever its risk. With a high risk allowed, this is a fixed effort.
    pub hops: u32,
}

impl Depth {
    pub const COLD: Self = Self { levels: 0.0, hops: 0 };
    pub const SCAN: Self = Self { levels: LEVELS as f32, hops: 0 };

    /// A depth that is no less than either.
    #[inline]
    pub fn max(self, other: Self) -> Self {
        Self { levels: self.levels.max(other.levels), hops: self.hops.max(other.hops) }
    }
}

/// What a walk does at one of its checks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    GoOn,
    Stop,
    Scan,
}

#[derive(Clone, Copy)]
pub(crate) struct Budget {
    /// The risk at which the walk has found enough.
    threshold: f32,
    fewest_hops: f32,
    /// The hops at which it returns what it has, whatever the risk.
    pub most_hops: usize,
    /// What a scan in its place would cost, in hops, and the first and last hop at which it may choose that.
    pub scan: f32,
    earliest_scan: f32,
    latest_scan: f32,
}

impl Budget {
    /// For the `k` nearest nodes, where a scan costs the `share` of one that goes over all vectors.
    #[inline]
    pub fn new(full: &FullIndex, k: usize, share: f64) -> Self {
        let whole_scan = (full.points.len() as f64 / Prices::of(full).scanned_per_hop()) as f32;
        let limit = if full.lists.is_some() { MOST_READS } else { MOST_HOPS };
        let most_hops = (whole_scan as usize).min(limit * k.div_ceil(100));
        let scan = share as f32 * whole_scan;
        Self {
            threshold: f32::NEG_INFINITY,
            fewest_hops: 0.0,
            most_hops,
            scan,
            // In a large index a walk is cut short long before that. If the few queries that no walk serves could not
            // choose a scan, their recall would be kept only by scanning for all.
            earliest_scan: (EARLIEST_SCAN * scan).min(0.5 * most_hops as f32),
            latest_scan: LATEST_SCAN * whole_scan,
        }
    }

    /// The same, for a walk that stops at `level`, and not before `fewest_hops`.
    #[inline]
    pub fn at(self, level: f32, fewest_hops: u32) -> Self {
        Self { threshold: threshold_at(level), fewest_hops: fewest_hops as f32, ..self }
    }

    #[inline]
    pub fn verdict(&self, risk: f32, hops: usize) -> Verdict {
        let hops = hops as f32;
        let doublings_left = (risk - self.threshold) / RISK_PER_DOUBLING;
        if doublings_left <= 0.0 && hops >= self.fewest_hops {
            Verdict::Stop
        } else if (self.earliest_scan..=self.latest_scan).contains(&hops)
            && doublings_left > rough_log(1.0 + self.scan / hops)
        {
            Verdict::Scan
        } else {
            Verdict::GoOn
        }
    }
}
