//! The recall that rounded vectors allow, judged against the originals.

use dqf_base::{Damage, Interrupted, Monitor, ensure};
use dqf_distance::{Candidate, Encoding, Points, exact_nearest};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

const KS: [usize; 4] = [1, 3, 10, 100];
const PROBES: usize = 1000;
/// Rounding does not move a true neighbour further down the order than this, or the limit is low anyway.
const CANDIDATES: usize = 200;
/// A target that the rounding puts out of reach gets a deep search, not a scan.
const DEEPEST: f64 = 0.997;

/// For each of [`KS`], the recall of an exact search; empty if nothing is rounded.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Limits(Vec<f64>);

impl Limits {
    /// `original` writes the unrounded vector of a node.
    pub fn measure(
        points: &Points,
        original: impl Fn(u32, &mut [f32]) + Sync,
        monitor: Monitor,
    ) -> Result<Self, Interrupted> {
        if points.encoding() != Encoding::Quantized {
            return Ok(Self::default());
        }
        let (dim, count) = (points.dim(), PROBES.min(points.len()));
        let probes: Vec<u32> = (0..count).map(|probe| (probe * points.len() / count) as u32).collect();
        let mut queries = vec![0.0; count * dim];
        probes.iter().zip(queries.chunks_mut(dim)).for_each(|(&node, query)| original(node, query));
        let (all, stage) =
            ((0..points.len() as u32).collect::<Vec<_>>(), monitor.stage("checking the rounding", count));
        let found = exact_nearest(points, &all, &points.prepare_all(&queries), CANDIDATES, &stage)?;

        let recalls = |((&probe, query), found): ((&u32, &[f32]), Vec<Candidate>)| {
            let mut row = vec![0.0; dim];
            let truly = |node| {
                original(node, &mut row);
                points.metric().between(query, &row)
            };
            let distances: Vec<f64> =
                found.iter().map(|it| it.node()).filter(|&node| node != probe).map(truly).collect();
            let mut sorted = distances.clone();
            sorted.sort_unstable_by(f64::total_cmp);
            KS.map(|k| k.min(sorted.len()))
                .map(|k| distances[..k].iter().filter(|&&it| it <= sorted[k - 1]).count() as f64 / k.max(1) as f64)
        };
        let each: Vec<_> = probes.par_iter().zip(queries.par_chunks(dim)).zip(found).map(recalls).collect();
        Ok(Self((0..KS.len()).map(|k| each.iter().map(|recalls| recalls[k]).sum::<f64>() / count as f64).collect()))
    }

    /// Rounding again cannot bring back what an `earlier` rounding lost.
    pub fn at_most(mut self, earlier: &Self) -> Self {
        self.0.iter_mut().zip(&earlier.0).for_each(|(limit, earlier)| *limit = limit.min(*earlier));
        self
    }

    #[inline]
    pub fn of(&self, k: usize) -> f64 {
        self.0.get(KS.iter().rposition(|&measured| measured <= k).unwrap_or(0)).copied().unwrap_or(1.0)
    }

    /// The recall over the stored vectors that gives `recall` over the originals.
    #[inline]
    pub fn aim(&self, k: usize, recall: f64) -> f64 {
        (recall / self.of(k)).min(DEEPEST).max(recall)
    }

    pub fn check(&self) -> Result<(), Damage> {
        ensure(self.0.iter().all(|limit| (0.0..=1.0).contains(limit)), "the recall limits are impossible")
    }
}
