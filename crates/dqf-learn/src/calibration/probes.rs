//! Queries whose true answers are known, and how to make them before any user has sent one.

use dqf_base::{Interrupted, Monitor};
use dqf_distance::{Candidate, Metric, exact_nearest};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::MEASURED;
use crate::FullIndex;

/// One probe in this many has answers for every measured `k`. The more results, the less one query's recall varies.
const ONE_DEEP_IN: usize = 5;
/// The answers of the others.
pub(crate) const SHALLOW_K: usize = 10;
/// Fewer probes than this do not get a pass over the vectors of their own.
const FEWEST_IN_PASS: usize = 150;
/// The stored vectors that the middle and the radius of the data are taken from.
const SAMPLED_VECTORS: usize = 512;
/// The stored vectors whose span stands for the directions that the data has.
const MAIN_AXES: usize = 32;
/// One of each kind in turn, so that any first part of the probes is a fair sample.
const KINDS: [Kind; 7] =
    [Kind::Stored, Kind::Mixed, Kind::Noisy, Kind::Stored, Kind::Between, Kind::Foreign, Kind::Present];
/// The probes of a new index: 450 for each place in [`KINDS`].
const COLD_PROBES: usize = 3150;
/// Wide probes are large beside a graph that is meant to be small, and slow to scan for, so that gets only 300.
const COLD_PROBES_OF_SMALL_INDEX: usize = 2100;

/// How a probe came about. Users' queries may be like any kind, so each is promised the recall on its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A stored vector, left out of its own search.
    Stored,
    /// A stored vector with several others added and taken away: about something, but unlike any one vector.
    Mixed,
    /// A stored vector that has moved in a random direction.
    Noisy,
    /// The mean of a few stored vectors.
    Between,
    /// Far off in a random direction, or at right angles to the data, as queries of another modality are.
    Foreign,
    /// A stored vector that is its own nearest answer, as in "more like this".
    Present,
    /// Sent by a user.
    Recorded,
    /// Sent by a user, and not for the first time.
    Repeated,
}

impl Kind {
    pub const MADE: [Self; 6] = [Self::Stored, Self::Present, Self::Mixed, Self::Noisy, Self::Between, Self::Foreign];
}

/// A prepared query and its true nearest nodes.
#[derive(Clone)]
pub(crate) struct Probe {
    pub query: Vec<f32>,
    pub kind: Kind,
    /// The node that the query was taken from. With it in the graph, the query would be too easy.
    pub left_out: Option<u32>,
    pub truth: Vec<Candidate>,
    /// The most results that `truth` can judge.
    pub depth: usize,
}

impl Probe {
    /// A user's query, which is still to be given its truth.
    pub fn recorded(query: &[f32]) -> Self {
        Self { query: query.to_vec(), kind: Kind::Recorded, left_out: None, truth: Vec::new(), depth: 0 }
    }

    /// The score of the `k`-th true answer. A result that ties with it is as good.
    pub fn bound(&self, k: usize) -> f32 {
        self.truth[..k.min(self.truth.len())].last().map_or(f32::INFINITY, |last| last.score())
    }

    /// The share of the `k` true nearest that `results` holds.
    pub fn recall(&self, k: usize, results: &[Candidate]) -> f32 {
        // A remembered score may have been added up by other kernels.
        let bound = self.bound(k) + 1e-6 * self.bound(k).abs();
        self.share_of(k, results.iter().take(k).filter(|result| result.score() <= bound).count())
    }

    /// What share of the `k` true nearest `found` of them are.
    pub fn share_of(&self, k: usize, found: usize) -> f32 {
        let wanted = k.min(self.truth.len());
        if found >= wanted { 1.0 } else { found as f32 / wanted as f32 }
    }
}

/// Gives each of `probes` at least `k` true answers by a scan, and some of them enough for every measured `k`.
pub(crate) fn label(full: &FullIndex, probes: &mut [Probe], k: usize, monitor: Monitor) -> Result<(), Interrupted> {
    let live = full.live_nodes();
    let stage = monitor.stage("finding exact answers", probes.len());
    let deep_k = k.max(MEASURED[MEASURED.len() - 1]);
    let shallow_k = k.max(SHALLOW_K);
    let deep = probes.len().div_ceil(ONE_DEEP_IN);
    // A pass over the vectors for only a few queries costs more than finding too many answers for all.
    let first_pass = if deep < FEWEST_IN_PASS { probes.len() } else { deep };
    let mut truths = Vec::new();
    for (probes, depth) in [(&probes[..first_pass], deep_k), (&probes[first_pass..], shallow_k)] {
        let queries: Vec<f32> = probes.iter().flat_map(|probe| probe.query.iter().copied()).collect();
        truths.extend(exact_nearest(&full.points, &live, &queries, depth + 1, &stage)?);
    }
    for (place, (probe, nearest)) in probes.iter_mut().zip(truths).enumerate() {
        probe.depth = if place < deep { deep_k } else { shallow_k };
        probe.truth =
            nearest.into_iter().filter(|near| Some(near.node()) != probe.left_out).take(probe.depth).collect();
    }
    Ok(())
}

/// The probes that an index is calibrated on when it knows no traffic, with their truths.
pub(crate) fn cold_probes(full: &FullIndex, seed: u64, monitor: Monitor) -> Result<Vec<Probe>, Interrupted> {
    labelled_probes(full, COLD_PROBES, seed, monitor)
}

/// As [`cold_probes`], for the build of an index of wide vectors that is to take little memory.
pub(crate) fn few_cold_probes(full: &FullIndex, seed: u64, monitor: Monitor) -> Result<Vec<Probe>, Interrupted> {
    labelled_probes(full, COLD_PROBES_OF_SMALL_INDEX, seed, monitor)
}

fn labelled_probes(full: &FullIndex, count: usize, seed: u64, monitor: Monitor) -> Result<Vec<Probe>, Interrupted> {
    let mut probes = made_probes(full, count, seed);
    label(full, &mut probes, SHALLOW_K, monitor)?;
    Ok(probes)
}

/// Up to `count` probes of all kinds, made from the stored vectors, without their truths.
pub(crate) fn made_probes(full: &FullIndex, count: usize, seed: u64) -> Vec<Probe> {
    let Some(mut maker) = Maker::new(full, seed) else { return Vec::new() };
    let probes = KINDS.into_iter().cycle().take(count).map(|kind| maker.make(kind));
    probes.filter(|probe| full.points.can_score(&probe.query)).collect()
}

struct Maker<'a> {
    full: &'a FullIndex,
    live: Vec<u32>,
    middle: Vec<f32>,
    /// The median distance of a vector from the middle.
    radius: f32,
    /// Orthonormal directions along which the vectors vary much.
    main_axes: Vec<Vec<f32>>,
    rng: ChaCha8Rng,
}

pub(crate) fn add(sum: &mut [f32], weight: f32, vector: &[f32]) {
    sum.iter_mut().zip(vector).for_each(|(sum, value)| *sum += weight * value);
}

impl<'a> Maker<'a> {
    fn new(full: &'a FullIndex, seed: u64) -> Option<Self> {
        let live = Some(full.live_nodes()).filter(|live| !live.is_empty())?;
        let mut maker = Self {
            full,
            live,
            middle: Vec::new(),
            radius: 0.0,
            main_axes: Vec::new(),
            rng: ChaCha8Rng::seed_from_u64(!seed),
        };
        let kernels = full.points.kernels();
        let width = full.points.width();
        let sample: Vec<f32> = (0..SAMPLED_VECTORS).flat_map(|_| maker.stored().1).collect();
        maker.middle = dqf_distance::median_row(&sample, width);
        let mut distances: Vec<f32> = sample.chunks(width).map(|row| kernels.l2(row, &maker.middle, 1.0)).collect();
        distances.sort_unstable_by(f32::total_cmp);
        maker.radius = distances[distances.len() / 2].sqrt();
        for row in sample.chunks(width).take(MAIN_AXES.min(full.points.dim() / 2)) {
            let mut axis = row.to_vec();
            add(&mut axis, -1.0, &maker.middle);
            if maker.turn_across(&mut axis) {
                maker.main_axes.push(axis);
            }
        }
        Some(maker)
    }

    /// Makes `direction` a unit vector at right angles to the main axes, unless they span it.
    fn turn_across(&self, direction: &mut [f32]) -> bool {
        let kernels = self.full.points.kernels();
        let before = kernels.dot(direction, direction, 1.0);
        for axis in &self.main_axes {
            add(direction, -kernels.dot(direction, axis, 1.0), axis);
        }
        let after = kernels.dot(direction, direction, 1.0);
        let is_left = after.is_normal() && after > 1e-6 * before;
        if is_left {
            direction.iter_mut().for_each(|value| *value /= after.sqrt());
        }
        is_left
    }

    /// A random node, and its vector as a query.
    fn stored(&mut self) -> (u32, Vec<f32>) {
        let node = *self.live.choose(&mut self.rng).expect("there are live nodes");
        let mut query = vec![0.0; self.full.points.width()];
        self.full.points.as_query(node, &mut query);
        (node, query)
    }

    /// Moves `query` in a random direction, by about `radii` times the radius.
    fn shift(&mut self, query: &mut [f32], radii: f32) {
        let dim = self.full.points.dim();
        let deviation = radii * self.radius / (dim as f32).sqrt();
        query[..dim].iter_mut().for_each(|value| *value += deviation * self.rng.sample::<f32, _>(StandardNormal));
    }

    fn make(&mut self, kind: Kind) -> Probe {
        let (node, mut query) = self.stored();
        match kind {
            Kind::Stored | Kind::Present | Kind::Recorded | Kind::Repeated => {}
            Kind::Mixed => {
                for _ in 0..4 {
                    let weight = self.rng.random_range(-1.0..1.0);
                    add(&mut query, weight, &self.stored().1);
                    add(&mut query, -weight, &self.middle);
                }
            }
            Kind::Noisy => {
                let radii = 10_f32.powf(self.rng.random_range(-1.0..0.1));
                self.shift(&mut query, radii);
            }
            Kind::Between => {
                let count = self.rng.random_range(2..=6);
                (1..count).for_each(|_| add(&mut query, 1.0, &self.stored().1));
                query.iter_mut().for_each(|value| *value /= count as f32);
            }
            Kind::Foreign => {
                query
                    .iter_mut()
                    .zip(&self.middle)
                    .for_each(|(value, middle)| *value = middle + 0.4 * (*value - middle));
                let radii = 2_f32.powf(self.rng.random_range(0.5..2.3));
                let mut direction = vec![0.0; query.len()];
                self.shift(&mut direction, 1.0);
                // What little of a random direction lies along the data decides its answers, and makes them easy to find.
                if self.rng.random() && self.turn_across(&mut direction) {
                    add(&mut query, radii * self.radius, &direction);
                } else {
                    add(&mut query, radii, &direction);
                }
            }
        }
        if self.full.points.metric() != Metric::L2 {
            let length = self.full.points.kernels().dot(&query, &query, 1.0).sqrt().max(f32::MIN_POSITIVE);
            query.iter_mut().for_each(|value| *value /= length);
        }
        let left_out = matches!(kind, Kind::Stored | Kind::Mixed).then_some(node);
        Probe { kind, left_out, ..Probe::recorded(&query) }
    }
}
