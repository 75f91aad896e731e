//! When a walk may stop.
//!
//! A small network tells from a walk's signals what share of the true neighbours it still lacks. That, and the hops that
//! it has taken, give its *risk*. A table for each `k` says how low the risk has to fall for each recall. Both come from
//! walks for made-up queries whose true neighbours are known.

mod earlier;
mod fit;
pub(crate) mod levels;
pub(crate) mod made;
pub(crate) mod tally;
#[cfg(test)]
mod tests;
pub(crate) mod trace;

use dqf_base::{Damage, SectionReader, SectionWriter, ensure};
use dqf_stop::{CONTRAST_SIGNALS, HOPS_SIGNAL, MissModel, Signals};
use serde::{Deserialize, Serialize};

pub use fit::bytes_to_calibrate;
pub(crate) use fit::{Exam, Favoured, needed_recall};
use levels::{SCAN, level_reaching, value_at};

use crate::FullIndex;
use crate::truth::Witnesses;

/// Each `k` that is measured.
pub(crate) const MEASURED: [usize; 7] = [1, 2, 5, 10, 20, 50, 100];
/// Beyond the largest of those, a walk goes this many levels deeper for each doubling of `k`.
const LEVELS_PER_DOUBLING: f32 = 1.0;

/// What the levels give for one `k`.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Table {
    k: usize,
    /// The recall that queries of every kind can count on.
    recalls: Vec<f32>,
    /// The mean cost in hops of queries that are like the vectors, or like the traffic that it favours, with that of any scans.
    hops: Vec<f32>,
}

impl Table {
    fn is_sound(&self) -> bool {
        let is_whole = self.k > 0 && self.recalls.len() == SCAN && self.hops.len() == SCAN;
        let are_recalls = self.recalls.is_sorted() && self.recalls.iter().all(|recall| (0.0..=1.0).contains(recall));
        is_whole && are_recalls && self.hops.iter().all(|&hops| hops >= 0.0)
    }
}

/// What each `k` and recall take in one index. The default knows nothing, and leaves every search to a scan.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Calibration {
    model: MissModel,
    /// How much each doubling of its hops lowers a walk's risk. A late hop finds less than an early one and costs as
    /// much, so a long walk is worth going on with only while it lacks much.
    discount: f32,
    /// In order of `k`.
    tables: Vec<Table>,
    /// The nodes that there were when it was measured.
    known_nodes: usize,
    witnesses: Witnesses,
    /// Of those that have come since, the furthest from the middle. They are the answers to far queries.
    pub(crate) outliers: Vec<u32>,
    /// Whether it was converted from a file of an earlier format.
    is_converted: bool,
}

impl Calibration {
    /// Whether it should be measured again, however few nodes have come: it is from a file of an earlier format, or
    /// many of the answers that it was measured on are gone from `full`.
    pub fn is_outdated(&self, full: &FullIndex) -> bool {
        self.is_converted || self.witnesses.are_lost(full)
    }

    /// Walks of earlier formats had no scouts, whose hops their calibrations would take for progress.
    #[inline]
    pub(crate) fn allows_scouts(&self) -> bool {
        !self.is_converted
    }

    #[inline]
    pub(crate) fn known_nodes(&self) -> usize {
        self.known_nodes
    }

    /// The risk of stopping at `signals`: about the logarithm of what each further hop would find.
    #[inline]
    pub(crate) fn risk(&self, signals: &Signals) -> f32 {
        self.model.log_odds(signals) - self.discount * signals[HOPS_SIGNAL]
    }

    /// Whether some probes were as near to their results, and as far from other vectors, as this walk's query, within
    /// a factor of two.
    #[inline]
    pub(crate) fn has_seen(&self, signals: &Signals) -> bool {
        CONTRAST_SIGNALS.into_iter().all(|signal| self.model.novelty(signal, signals[signal]) < 1.0)
    }

    /// What `of` gives for `k`, on the line through the two tables that are nearest to it.
    #[inline]
    fn interpolated(&self, k: usize, of: impl Fn(&Table) -> f32) -> f32 {
        let Some(last) = self.tables.len().checked_sub(1) else { return f32::INFINITY };
        let above = self.tables.partition_point(|table| table.k < k).min(last);
        let high = &self.tables[above];
        let Some(low) = self.tables[..above].last().filter(|_| high.k != k) else { return of(high) };
        let share = (k - low.k) as f32 / (high.k - low.k) as f32;
        share * of(high) + (1.0 - share) * of(low)
    }

    /// The level at which walks for `k` results reach `recall`. It is [`SCAN`] if none does.
    #[inline]
    pub(crate) fn level(&self, k: usize, recall: f64) -> f32 {
        let measured = self.tables.last().map_or(k, |last| last.k.min(k));
        let level = self.interpolated(measured, |table| level_reaching(&table.recalls, recall as f32));
        let beyond = if k > measured { LEVELS_PER_DOUBLING * (k as f32 / measured as f32).log2() } else { 0.0 };
        (level + beyond).min(SCAN as f32)
    }

    /// About the cost in hops of a walk for `k` results at `level`, if its query is like the vectors.
    #[inline]
    pub(crate) fn hops(&self, k: usize, level: f32) -> f32 {
        if level >= SCAN as f32 {
            return f32::INFINITY;
        }
        self.interpolated(k, |table| value_at(&table.hops, level)).max(k as f32)
    }

    /// A number that tells this calibration from others.
    #[inline]
    pub fn fingerprint(&self) -> u32 {
        self.tables.iter().fold(1, |hash: u32, table| hash.rotate_left(5) ^ table.hops[SCAN / 2].to_bits())
    }

    /// This calibration, once each node has become `node(it)` or is gone, and the first `n` have become the first `end(n)`.
    pub(crate) fn renumbered(&self, node: impl Fn(u32) -> Option<u32>, end: impl Fn(u32) -> u32) -> Self {
        let known_nodes = end(self.known_nodes as u32) as usize;
        Self {
            known_nodes,
            witnesses: self.witnesses.renumbered(&node),
            outliers: self.outliers.iter().filter_map(|&old| node(old)).collect(),
            ..self.clone()
        }
    }

    pub(crate) fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        sections.json("stop", self);
    }

    /// Reads and checks that of an index of so many `nodes`.
    pub(crate) fn open(sections: &SectionReader, nodes: usize) -> Result<Self, Damage> {
        let read: Self = if sections.has("stop") { sections.json("stop")? } else { earlier::open(sections, nodes)? };
        ensure(read.outliers.iter().all(|&node| (node as usize) < nodes), "an outlier is out of range")?;
        read.check()?;
        Ok(Self { known_nodes: read.known_nodes.min(nodes), ..read })
    }

    pub(crate) fn check(&self) -> Result<(), Damage> {
        let is_ordered = self.tables.is_sorted_by(|a, b| a.k < b.k);
        ensure(is_ordered && self.tables.iter().all(Table::is_sound), "the calibration is impossible")
    }
}
