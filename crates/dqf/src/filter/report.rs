//! The kept filters' account of themselves.

use std::sync::atomic::Ordering::Relaxed;

use dqf_learn::filtered::Aid;
use dqf_learn::record::Recorder;
use serde::Serialize;

use super::{Filters, Kept};

/// A longer filter is cut off.
const LONGEST_SHOWN: usize = 500;
/// An audit is not shown once this share of the members has come or gone since.
const OUTDATED_FROM: f64 = 0.1;

/// One filter that is prepared, recorded or learned.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FilterStats {
    /// Its condition as JSON, and the sizes of any lists of ids.
    pub filter: String,
    /// The different vectors that passed it when it was last used.
    pub vectors: usize,
    /// The best that it has been given: a `list` of its vectors, a `copy` or `clusters` of them, or a `graph` of its own.
    pub structure: &'static str,
    /// About the memory that it takes.
    pub bytes: usize,
    /// Its queries that were recorded or learned from.
    pub queries: u64,
    /// The share of those that its own hot tier answers.
    pub hit_rate: Option<f64>,
    /// The recall of held-out queries against exact answers, at the end of its last epoch.
    pub audited_recall: Option<f64>,
    /// Whether that is below what its queries ask for, although its searches were made deeper.
    pub falls_short: bool,
}

impl Filters {
    /// The most used first.
    pub fn stats(&self) -> Vec<FilterStats> {
        self.all().iter().filter_map(|kept| kept.stats()).collect()
    }

    /// The memory that their samples of the traffic have filled.
    pub fn bytes_recorded(&self) -> usize {
        self.all().iter().filter_map(|kept| kept.recorder.get()).map(Recorder::bytes).sum()
    }
}

impl Kept {
    fn stats(&self) -> Option<FilterStats> {
        let compiled = self.compiled.load();
        let subset = &compiled.subset;
        let queries = compiled.findings.queries.saturating_add(self.recorded());
        let is_current = compiled.findings.changes as f64 <= OUTDATED_FROM * subset.len() as f64;
        (queries > 0 || self.is_prepared()).then(|| FilterStats {
            filter: self.definition.to_string().chars().take(LONGEST_SHOWN).collect(),
            vectors: subset.len(),
            structure: match (subset.own_index(), subset.aid()) {
                (Some(_), _) => "graph",
                (None, Some(Aid::Clusters)) => "clusters",
                (None, Some(_)) => "copy",
                (None, None) => "list",
            },
            bytes: self.bytes.load(Relaxed),
            queries,
            hit_rate: subset.own_index().and_then(|(own, tier)| tier.report(own).hit_rate).filter(|_| is_current),
            audited_recall: compiled.findings.recall.filter(|_| is_current),
            falls_short: compiled.findings.falls_short && is_current,
        })
    }
}
