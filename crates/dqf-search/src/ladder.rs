//! Measuring recall at ever larger pools.

use dqf_base::{Interrupted, Stage};
use dqf_distance::Candidate;
use rayon::prelude::*;

use crate::{FullIndex, Scratch};

const RUNG_RATIO: f64 = 1.3;
const LARGEST_POOL: usize = 6000;

/// A prepared query and its true nearest nodes.
#[derive(Clone)]
pub(crate) struct Probe {
    pub query: Vec<f32>,
    /// The node that the query was taken from. With it in the graph, the query would be too easy.
    pub left_out: Option<u32>,
    pub truth: Vec<Candidate>,
}

impl Probe {
    /// The share of the `k` true nearest that `results` holds. A tie with the last of them is as good.
    pub fn recall(&self, k: usize, results: &[Candidate]) -> f32 {
        let Some(last) = self.truth[..k.min(self.truth.len())].last() else { return 1.0 };
        let found = results.iter().take(k).filter(|result| result.score() <= last.score()).count();
        (found as f32 / k.min(self.truth.len()) as f32).min(1.0)
    }
}

/// Each probe's recall with one pool.
pub(crate) struct Rung {
    pub pool: usize,
    pub recalls: Vec<f32>,
}

/// The mean of `values`, and its standard error. Nothing at all counts as perfect.
pub(crate) fn mean_and_error(values: impl Iterator<Item = f32>) -> (f64, f64) {
    let (count, sum, squares) =
        values.map(f64::from).fold((0.0, 0.0, 0.0), |(n, s, q), value| (n + 1.0, s + value, q + value * value));
    if count == 0.0 {
        return (1.0, 0.0);
    }
    let mean = sum / count;
    (mean, ((squares / count - mean * mean).max(0.0) / count).sqrt())
}

/// The mean of `recalls`, less its standard error.
pub(crate) fn lower_bound(recalls: impl Iterator<Item = f32>) -> f64 {
    let (mean, error) = mean_and_error(recalls);
    (mean - error).max(0.0)
}

/// Climbs from a pool of `k` until the mean recall reaches `enough`, or a scan would be as quick.
pub(crate) fn climb(
    full: &FullIndex,
    probes: &[&Probe],
    k: usize,
    enough: f64,
    stage: &Stage,
) -> Result<Vec<Rung>, Interrupted> {
    let (mut rungs, mut pool, mut recalls) = (Vec::new(), k.max(2), vec![0.0; probes.len()]);
    let keep = |pool: usize| if full.removed.is_empty() { k + k / 3 + 2 } else { pool.max(2 * k + 2) };
    while pool <= LARGEST_POOL.min(full.graph.len() / 4) {
        let tasks = recalls.par_chunks_mut(16).zip(probes.par_chunks(16));
        tasks.try_for_each_init(Scratch::default, |scratch, (recalls, probes)| {
            // A larger pool finds what a smaller one did, so the high rungs cost only what the hard queries do.
            for (recall, probe) in recalls.iter_mut().zip(probes).filter(|(recall, _)| **recall < 1.0) {
                full.walk(&probe.query, k, keep(pool), pool, &[], probe.left_out, |_| true, scratch);
                *recall = probe.recall(k, &scratch.results);
            }
            stage.advance(0)
        })?;
        rungs.push(Rung { pool, recalls: recalls.clone() });
        if mean_and_error(recalls.iter().copied()).0 >= enough {
            break;
        }
        pool = (pool as f64 * RUNG_RATIO).ceil() as usize;
    }
    Ok(rungs)
}

/// The pool at which a curve of (pool, recall) first reaches `recall`.
pub(crate) fn pool_reaching(curve: impl Iterator<Item = (usize, f64)>, recall: f64) -> Option<f64> {
    let mut below = None;
    for (pool, reached) in curve {
        if reached >= recall {
            let (low_pool, low) = below.unwrap_or((pool, reached));
            let share = if reached > low { (recall - low) / (reached - low) } else { 0.0 };
            return Some(low_pool as f64 + share * (pool as f64 - low_pool as f64));
        }
        below = Some((pool, reached));
    }
    None
}
