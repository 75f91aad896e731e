//! LSH-APG's hash side: Gaussian projections, and tables of nodes in the Z-order of their hash values.

use std::collections::BTreeSet;

use dqf_distance::Points;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rayon::prelude::*;

pub const TABLES: usize = 2;
pub const HASHES: usize = 16;
/// Bits of each hash value in a Z-order key.
const BITS: usize = 64 / HASHES;
/// The 95% quantile of χ² with 16 degrees of freedom: a projected squared distance is the true one times that variable.
const CHI_SQUARED_QUANTILE: f32 = 26.296;
/// Entry points taken on each side of the query's key, in each table.
const ENTRIES_EACH_SIDE: usize = 8;

pub type Projection = [[f32; HASHES]; TABLES];

pub struct Hashes {
    directions: Vec<f32>,
    /// Each node's projection for each table.
    projections: [Vec<[f32; HASHES]>; TABLES],
    /// The mean of each hash value, and the width of a bucket.
    centre: Projection,
    bucket: f32,
    tables: [BTreeSet<(u64, u32)>; TABLES],
}

impl Hashes {
    /// Projects all of `points`. The tables start empty.
    pub fn new(points: &Points, seed: u64) -> Self {
        let normals = ChaCha8Rng::seed_from_u64(seed).sample_iter(StandardNormal);
        let directions = normals.take(TABLES * HASHES * points.width()).collect();
        let (projections, centre, tables) = Default::default();
        let mut hashes = Self { directions, projections, centre, bucket: 1.0, tables };
        let project = |position: &mut Vec<f32>, node| {
            points.position(node, position);
            hashes.project(points, position)
        };
        let all: Vec<Projection> =
            (0..points.len() as u32).into_par_iter().map_init(|| vec![0.0; points.width()], project).collect();

        let count = all.len() as f64;
        let mean = |value: &dyn Fn(&Projection) -> f32| {
            (all.iter().map(|it| f64::from(value(it))).sum::<f64>() / count) as f32
        };
        hashes.centre = std::array::from_fn(|table| std::array::from_fn(|hash| mean(&|it| it[table][hash])));
        let deviation = (mean(&|it| squared_gap(&it[0], &hashes.centre[0])) / HASHES as f32).sqrt();
        // The buckets of one hash value span three deviations each way.
        hashes.bucket = 6.0 * deviation / (1 << BITS) as f32;
        hashes.projections = std::array::from_fn(|table| all.iter().map(|it| it[table]).collect());
        hashes
    }

    pub fn project(&self, points: &Points, position: &[f32]) -> Projection {
        let direction = |number: usize| &self.directions[number * points.width()..][..points.width()];
        let product = |number| points.kernels().dot(position, direction(number), 1.0);
        std::array::from_fn(|table| std::array::from_fn(|hash| product(table * HASHES + hash)))
    }

    pub fn insert(&mut self, node: u32) {
        for table in 0..TABLES {
            let key = self.key(table, &self.projections[table][node as usize]);
            self.tables[table].insert((key, node));
        }
    }

    /// The nodes whose keys lie next to the query's.
    pub fn entries(&self, query: &Projection) -> impl Iterator<Item = u32> {
        self.tables.iter().enumerate().flat_map(|(number, table)| {
            let key = (self.key(number, &query[number]), 0);
            let below = table.range(..key).rev().take(ENTRIES_EACH_SIDE);
            below.chain(table.range(key..).take(ENTRIES_EACH_SIDE)).map(|&(_, node)| node)
        })
    }

    /// The pruning test. A node nearer than the squared distance `bound` passes it 95 times in 100 or more.
    #[inline]
    pub fn may_be_within(&self, query: &Projection, node: u32, bound: f32) -> bool {
        squared_gap(&query[0], &self.projections[0][node as usize]) <= CHI_SQUARED_QUANTILE * bound
    }

    #[inline]
    pub fn prefetch(&self, node: u32) {
        dqf_base::prefetch(&self.projections[0][node as usize]);
    }

    fn key(&self, table: usize, values: &[f32; HASHES]) -> u64 {
        let bucket = |hash: usize| (values[hash] - self.centre[table][hash]) / self.bucket + (1 << (BITS - 1)) as f32;
        let buckets: [u64; HASHES] = std::array::from_fn(|hash| (bucket(hash) as u64).min((1 << BITS) - 1));
        (0..BITS).rev().flat_map(|bit| buckets.map(|bucket| bucket >> bit & 1)).fold(0, |key, bit| key << 1 | bit)
    }
}

#[inline]
fn squared_gap(a: &[f32; HASHES], b: &[f32; HASHES]) -> f32 {
    // Four sums side by side, which the compiler may keep in one register.
    let mut sums = [0.0; 4];
    for (a, b) in a.as_chunks::<4>().0.iter().zip(b.as_chunks::<4>().0) {
        (0..4).for_each(|lane| sums[lane] += (a[lane] - b[lane]).powi(2));
    }
    sums.iter().sum()
}
