//! A hot tier's account of itself.

use super::{HotTier, Kind};
use crate::anchored::AnchoredTier;

/// Skew is told as the share of the traffic that this many repeats and anchors get.
const MOST_POPULAR: usize = 100;

/// What a tier holds, and what its last audit found. All is zero or none before it has learned.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// The memory that it takes.
    pub bytes: usize,
    /// The repeated queries that it answers from.
    pub repeats: usize,
    /// The anchors that it answers from.
    pub anchors: usize,
    /// The hot objects: those in the cells' lists, or the nodes of the paper's hot graph.
    pub hot_objects: usize,
    /// The shares of the queries that the repeats, the anchors and the cells answer. The paper's tier has no such parts.
    pub shares: Option<[f64; 3]>,
    /// The share of the queries that are answered without a walk or, in the paper's tier, of the results that are hot.
    pub hit_rate: Option<f64>,
    /// The share of the queries that the 100 most popular repeats and anchors answer.
    pub skew: Option<f64>,
    /// The `k` and the recall that the audit asked for.
    pub audited: Option<(usize, f64)>,
    /// The recall that the audit found.
    pub recall: Option<f64>,
    /// Whether that is below what was asked for, although walks were made deeper.
    pub falls_short: bool,
    /// About how many times less work a query takes than with nothing learned.
    pub gain: Option<f64>,
}

impl HotTier {
    /// What the tier holds, and what its last audit found.
    pub fn report(&self) -> Report {
        match &self.0 {
            Kind::Mixed(Some(tier)) if tier.findings().k > 0 => report_of_mixed(tier),
            Kind::Paper(Some(paper)) => Report {
                bytes: paper.tier.bytes().0 + paper.tier.bytes().1,
                hot_objects: paper.tier.hot_size(),
                hit_rate: paper.tier.hit_rate(),
                audited: paper.finding.map(|found| (found.k, found.target)),
                recall: paper.finding.map(|found| found.recall).or(paper.tier.recall()),
                falls_short: paper.finding.is_some_and(|found| found.falls_short),
                ..Report::default()
            },
            _ => Report::default(),
        }
    }
}

fn report_of_mixed(tier: &AnchoredTier) -> Report {
    let found = tier.findings();
    let details = tier.details();
    let shares = details.shares;
    let in_use = |share: f64, count: usize| if share > 0.0 { count } else { 0 };
    let anchors = in_use(shares.anchors, tier.anchors.len());
    let repeats = in_use(shares.repeats, tier.repeats().map_or(0, |repeats| repeats.len()));

    // Both are in order of their scores.
    let popular = |share: f64, count: usize, score: &dyn Fn(usize) -> f32| -> Vec<f64> {
        let total = (0..count).map(|entry| f64::from(score(entry))).sum::<f64>().max(f64::MIN_POSITIVE);
        (0..count.min(MOST_POPULAR)).map(|entry| share * f64::from(score(entry)) / total).collect()
    };
    let mut popular = [
        popular(shares.anchors, anchors, &|anchor| tier.anchors.score(anchor)),
        popular(shares.repeats, repeats, &|entry| tier.repeats().map_or(0.0, |repeats| repeats.score(entry))),
    ]
    .concat();
    popular.sort_by(|a, b| b.total_cmp(a));
    Report {
        bytes: tier.bytes(),
        repeats,
        anchors,
        hot_objects: in_use(shares.cells, tier.hot_objects()),
        shares: Some([shares.repeats, shares.anchors, shares.cells]),
        hit_rate: Some(found.hit_rate),
        skew: Some(popular.iter().take(MOST_POPULAR).fold(0.0, |sum, share| sum + share)),
        audited: Some((found.k, found.target)),
        recall: Some(found.recall),
        falls_short: details.falls_short,
        gain: Some(found.gain),
    }
}
