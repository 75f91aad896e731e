//! Telling queries that are like the traffic from those that are not.
//!
//! Queries that are unlike the traffic are promised a recall too, and the hardest of them need deep walks. Real traffic
//! often lies to one side of the stored vectors, as questions do beside documents. Its own walks can then be as shallow as
//! it needs, while the others stay deep.

use dqf_distance::Points;
use serde::{Deserialize, Serialize};

use crate::FullIndex;
use crate::calibration::made::{Kind, add, made_probes};

/// At most one in this many of each kind of made probe lies in the region.
const PROBES_PER_INTRUDER: usize = 16;
/// The made probes that the region's direction is fitted to, and as many others that set its edge.
const PROBES: usize = 1100;
/// The mean of fewer queries than this says little about later ones.
const FEWEST_QUERIES: usize = 300;

/// The side of a plane on which the traffic lies.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Region {
    /// From the mean of the stored vectors to that of the traffic.
    direction: Vec<f32>,
    edge: f32,
}

impl Region {
    /// The region of some prepared `queries`, if there are enough of them.
    pub fn fit(full: &FullIndex, queries: &[&[f32]], seed: u64) -> Option<Self> {
        if queries.len() < FEWEST_QUERIES {
            return None;
        }
        let (kinds, probes) = made_probes(full, 2 * PROBES, seed);
        let (fitted, held_out) = probes.split_at(probes.len() / 2);
        let stored = fitted.iter().zip(&kinds).filter(|&(_, &kind)| kind == Kind::Stored);
        let made: Vec<&[f32]> = stored.map(|(probe, _)| &probe.query[..]).collect();
        let mut direction = vec![0.0; full.points.width()];
        add_mean(&mut direction, 1.0, queries);
        add_mean(&mut direction, -1.0, &made);

        let mut region = Self { direction, edge: f32::NEG_INFINITY };
        for kind in Kind::ALL {
            let of_kind = held_out.iter().zip(&kinds[fitted.len()..]).filter(|&(_, &other)| other == kind);
            let mut depths: Vec<f32> = of_kind.map(|(probe, _)| region.depth(&full.points, &probe.query)).collect();
            depths.sort_unstable_by(|a, b| b.total_cmp(a));
            region.edge = region.edge.max(*depths.get(depths.len() / PROBES_PER_INTRUDER)?);
        }
        region.fits(&full.points).then_some(region)
    }

    #[inline]
    fn depth(&self, points: &Points, query: &[f32]) -> f32 {
        points.kernels().dot(query, &self.direction, 1.0)
    }

    /// Whether a prepared query is like the traffic.
    #[inline]
    pub fn contains(&self, points: &Points, query: &[f32]) -> bool {
        self.depth(points, query) > self.edge
    }

    /// Whether it can be used with `points`, and saved.
    pub fn fits(&self, points: &Points) -> bool {
        self.direction.len() == points.width() && self.direction.iter().chain([&self.edge]).all(|it| it.is_finite())
    }
}

fn add_mean(sum: &mut [f32], sign: f32, rows: &[&[f32]]) {
    let weight = sign / rows.len() as f32;
    rows.iter().for_each(|row| add(sum, weight, row));
}

#[cfg(test)]
mod tests {
    use dqf_base::Monitor;
    use dqf_distance::{Encoding, Metric};
    use dqf_graph::BuildSettings;
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use rand_distr::StandardNormal;

    use super::*;

    const DIM: usize = 32;

    fn gaussian(rows: usize, mean: f32, seed: u64) -> Vec<f32> {
        let values = ChaCha8Rng::seed_from_u64(seed).sample_iter::<f32, _>(StandardNormal);
        values.take(rows * DIM).map(|value| value + mean).collect()
    }

    #[test]
    fn it_holds_later_traffic_only_if_that_lies_apart_from_the_vectors() {
        let points = Points::from_rows(&gaussian(900, 0.0, 0), DIM, Metric::Cosine, Encoding::Floats);
        let full = FullIndex::build(points, &BuildSettings::default(), Monitor::default()).unwrap();
        for (mean, expected) in [(0.7, 0.95..1.01), (0.0, 0.0..0.2)] {
            let past = full.points.prepare_all(&gaussian(500, mean, 1));
            let region = Region::fit(&full, &past.chunks(DIM).collect::<Vec<_>>(), 0).unwrap();
            let share_inside = |queries: Vec<f32>| {
                let queries = full.points.prepare_all(&queries);
                queries.chunks(DIM).filter(|query| region.contains(&full.points, query)).count() as f32 / 1000.0
            };
            assert!(expected.contains(&share_inside(gaussian(1000, mean, 2))), "at mean {mean}");
            assert!(share_inside(gaussian(1000, 0.0, 3)) < 0.2, "at mean {mean}");
        }
    }
}
