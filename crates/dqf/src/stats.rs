//! An index's account of itself.

use std::fmt::{self, Write};

use serde::Serialize;

use crate::contents::Tier;
use crate::learn::Alert;
use crate::shared::{Shared, Tally};
use crate::threads::lock;
use crate::{GraphKind, Metric, Preset};

/// Skew is told as the share of the traffic that this many anchors get.
const MOST_POPULAR: usize = 100;

/// The settings, the traffic and what was learned. It displays as a summary in plain words.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Stats {
    /// The number of vectors.
    pub vectors: usize,
    /// The values in one vector.
    pub dim: usize,
    /// How nearness is measured.
    pub metric: Metric,
    /// What the index is made for.
    pub preset: Preset,
    /// The kind of base graph.
    pub graph: GraphKind,
    /// The kernels in use: `avx512`, `avx2` or `portable`.
    pub kernel: &'static str,
    /// About the memory that the vectors, the graph and the hot tier take.
    pub bytes: usize,
    /// Anchors in use or, in [`Preset::Paper`], hot nodes.
    pub hot_size: usize,
    /// The share of the queries that the hot tier answers or, in [`Preset::Paper`], of the results that are hot.
    pub hit_rate: Option<f64>,
    /// The share of the queries that ask for one of the 100 most popular answers.
    pub skew: Option<f64>,
    /// The recall of held-out queries against much deeper searches, at the last epoch's end.
    pub audited_recall: Option<f64>,
    /// An estimate of how many times less work a query takes than with nothing learned.
    pub gain: Option<f64>,
    /// The queries recorded or learned from.
    pub queries: u64,
    /// The epochs that have ended.
    pub epochs: u64,
    /// Whether searches go deeper for now, because the traffic has changed or the audited recall has slipped.
    pub fallback: bool,
    /// How often maintenance has failed since the index was built or loaded.
    pub maintenance_failures: u64,
    /// Why it last failed.
    pub last_failure: Option<String>,
    /// All this in plain words, for people to read.
    pub summary: String,
}

impl Shared {
    pub fn hit_rate(&self) -> Option<f64> {
        match self.read().tier.load().as_deref()? {
            Tier::Anchored(tier, _) => Some(tier.findings().hit_rate),
            Tier::Paper(tier) => tier.hit_rate(),
        }
    }
}

impl Stats {
    pub(crate) fn of(index: &Shared) -> Self {
        let (Tally { epochs, queries, failures, last_failure }, settings) =
            (lock(&index.tally).clone(), index.settings);
        let (queries, contents) = (queries.saturating_add(index.recorder.queries()), index.read());
        let mut stats = Self {
            vectors: contents.ids.len(),
            dim: settings.dim,
            metric: settings.metric,
            preset: settings.preset,
            graph: settings.graph,
            kernel: contents.full.points.kernels().name(),
            bytes: contents.bytes(),
            queries,
            epochs,
            fallback: index.watch.alert() != Alert::None,
            maintenance_failures: failures,
            last_failure,
            ..Self::default()
        };
        match contents.tier.load().as_deref() {
            Some(Tier::Anchored(tier, _)) if tier.findings().k > 0 => {
                let (anchors, found) = (&tier.anchors, tier.findings());
                let score =
                    |count: usize| (0..count.min(anchors.len())).map(|it| f64::from(anchors.score(it))).sum::<f64>();
                stats.bytes += anchors.bytes();
                stats.hot_size = if found.hit_rate > 0.0 { anchors.len() } else { 0 };
                stats.skew = Some(found.hit_rate * score(MOST_POPULAR) / score(usize::MAX).max(f64::MIN_POSITIVE));
                stats.audited_recall = Some(found.recall * contents.limits.of(found.k));
                (stats.hit_rate, stats.gain) = (Some(found.hit_rate), Some(found.gain));
            }
            Some(Tier::Paper(tier)) => {
                stats.bytes += tier.bytes().0 + tier.bytes().1;
                (stats.hot_size, stats.hit_rate, stats.audited_recall) =
                    (tier.hot_size(), tier.hit_rate(), tier.recall());
            }
            _ => {}
        }
        let mut summary = String::new();
        stats.summarise(contents.full.graph.is_empty(), &mut summary).expect("a string takes any text");
        Self { summary, ..stats }
    }

    fn summarise(&self, scanned: bool, out: &mut String) -> fmt::Result {
        let Self { vectors, dim, metric, preset, graph, kernel, hot_size, queries, .. } = self;
        write!(out, "{vectors} vectors of {dim} dimensions, metric {metric}, in {:.1} MB. ", self.bytes as f64 / 1e6)?;
        writeln!(out, "Preset {preset}, graph {graph}, {kernel} kernels.")?;
        let percent = |share: Option<f64>| (100.0 * share.unwrap_or(0.0)).round();
        match (self.hit_rate, hot_size, preset) {
            _ if scanned => write!(out, "With so few different vectors every search is an exact scan.")?,
            (None, 0, _) => write!(out, "Nothing is learned yet; {queries} queries are recorded.")?,
            (_, 0, _) => write!(out, "The latest traffic shows no skew worth a hot tier, so none is used.")?,
            (_, _, Preset::Paper) => {
                write!(
                    out,
                    "The hot graph has {hot_size} nodes, and holds {}% of the results.",
                    percent(self.hit_rate)
                )?;
            }
            _ => {
                let (skew, hits) = (percent(self.skew), percent(self.hit_rate));
                writeln!(
                    out,
                    "The traffic is skewed: {skew}% of it asks for the {MOST_POPULAR} most popular answers."
                )?;
                write!(out, "The hot tier has {hot_size} anchors and serves {hits}% of the queries. ")?;
                write!(out, "Learning makes a search about {:.1} times cheaper.", self.gain.unwrap_or(1.0))?;
            }
        }
        if let Some(recall) = self.audited_recall {
            write!(out, "\nThe audited recall is {recall:.3}.")?;
        }
        if self.fallback {
            write!(out, "\nThe traffic no longer fits what was learned: searches go deeper until the next epoch.")?;
        }
        if let Some(reason) = &self.last_failure {
            write!(out, "\nMaintenance has failed {} times, last because of: {reason}", self.maintenance_failures)?;
        }
        Ok(())
    }
}

impl fmt::Display for Stats {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.summary)
    }
}
