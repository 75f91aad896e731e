//! When a walk may stop: a model of what it still lacks, and the threshold on that for each `k` and recall.

use dqf_stop::{MissModel, Signals};
use serde::{Deserialize, Serialize};

use super::levels::{SCAN, level_of, level_reaching, threshold_at, value_at};

/// Each doubling of a walk's length lowers its risk by this, in log-odds, since late hops find less than early ones.
/// At twice this value the hardest kind of probe stops too soon, and the threshold must be tightened for all queries.
const DISCOUNT_PER_DOUBLING: f32 = 0.1;
/// The place among the signals of the base-2 logarithm of the hops for each result.
const HOPS_SIGNAL: usize = 1;
/// The work of a walk grows about e-fold as its threshold falls by this.
const THRESHOLD_PER_CARE: f64 = 2.0;
/// Taken off a threshold that was worked out from those of other `k`.
const UNMEASURED_MARGIN: f32 = 0.1;
/// And this for each doubling of `k` beyond the largest that was measured.
const MARGIN_PER_DOUBLING: f32 = 0.25;

/// What the levels give for one `k`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Table {
    pub k: usize,
    /// The recall that queries of every kind can count on.
    pub recalls: Vec<f32>,
    /// The mean hops of queries that are like the vectors.
    pub hops: Vec<f32>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct StopRule {
    pub(super) model: MissModel,
    /// The nodes that there were when it was fitted.
    pub known_nodes: usize,
    /// In order of `k`.
    pub(super) tables: Vec<Table>,
}

impl StopRule {
    /// The risk of stopping at `signals`: about the log-odds that a true answer is still missing.
    #[inline]
    pub fn risk(&self, signals: &Signals) -> f32 {
        self.model.log_odds(signals) - DISCOUNT_PER_DOUBLING * signals[HOPS_SIGNAL]
    }

    /// The tables on either side of `k`, and how far it lies towards the second.
    #[inline]
    fn around(&self, k: usize) -> (&Table, &Table, f32) {
        let above = self.tables.partition_point(|table| table.k < k).min(self.tables.len() - 1);
        let high = &self.tables[above];
        if above == 0 || high.k <= k {
            return (high, high, 0.0);
        }
        let low = &self.tables[above - 1];
        (low, high, (k - low.k) as f32 / (high.k - low.k) as f32)
    }

    /// The risk at which a walk for `k` results has reached `recall`, with `care` times the work. None if only a scan does.
    #[inline]
    pub fn threshold(&self, k: usize, recall: f64, care: f64) -> Option<f32> {
        if recall >= 1.0 {
            return None;
        }
        let (low, high, share) = self.around(k);
        let threshold = |table: &Table| level_reaching(&table.recalls, recall as f32).map(threshold_at);
        let mut chosen = threshold(high)?;
        if high.k != k {
            chosen = share * chosen + (1.0 - share) * threshold(low)? - UNMEASURED_MARGIN;
        }
        if k > high.k {
            chosen -= MARGIN_PER_DOUBLING * (k as f32 / high.k as f32).log2();
        }
        if care != 1.0 {
            chosen -= (THRESHOLD_PER_CARE * care.ln()) as f32;
        }
        Some(chosen).filter(|&chosen| level_of(chosen) <= (SCAN - 1) as f32 + 0.01)
    }

    /// The `care` that turns the threshold `usual` into `wanted`.
    pub fn care_between(usual: f32, wanted: f32) -> f64 {
        (f64::from(usual - wanted) / THRESHOLD_PER_CARE).exp()
    }

    /// About the hops of a walk for `k` results that stops at `threshold`, if its query is like the vectors.
    #[inline]
    pub fn hops(&self, k: usize, threshold: f32) -> f64 {
        let (low, high, share) = self.around(k);
        let hops = |table: &Table| value_at(&table.hops, level_of(threshold));
        let beyond_tables = (k as f64 / high.k as f64).max(1.0);
        f64::from(share * hops(high) + (1.0 - share) * hops(low)) * beyond_tables
    }

    /// A number that tells this rule from those of other calibrations.
    #[inline]
    pub fn fingerprint(&self) -> u32 {
        self.tables.iter().fold(1, |hash: u32, table| hash.rotate_left(5) ^ table.hops[SCAN / 2].to_bits())
    }

    pub(super) fn is_sound(&self) -> bool {
        let is_whole = |table: &Table| table.k > 0 && table.recalls.len() == SCAN && table.hops.len() == SCAN;
        let in_range = |table: &Table| {
            table.recalls.is_sorted()
                && table.recalls.iter().all(|recall| (0.0..=1.0).contains(recall))
                && table.hops.iter().all(|&hops| hops >= 0.0)
        };
        !self.tables.is_empty()
            && self.tables.is_sorted_by(|a, b| a.k < b.k)
            && self.tables.iter().all(|table| is_whole(table) && in_range(table))
    }
}
