//! Clustering past queries by k-means.

use dqf_base::{Interrupted, Stage};
use dqf_distance::{ByteQuery, ByteTable, Candidate, LANES, RowList, median_row};
use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

/// Rounds of Lloyd's algorithm. A query counts in its three nearest cells, so they need not have converged.
const ROUNDS: usize = 6;

/// The middles of the cells.
#[derive(Clone)]
pub(super) struct Centroids {
    values: Vec<f32>,
    /// The point that queries are rounded around.
    centre: Vec<f32>,
    table: ByteTable,
    all: RowList,
}

impl Centroids {
    /// `values` are at least one row of `width`.
    pub fn new(values: Vec<f32>, width: usize) -> Self {
        let centre = median_row(&values, width);
        let mut table = ByteTable::new(&centre, false);
        values.chunks(width).for_each(|centroid| table.push(centroid));
        let all = table.list(&(0..table.len() as u32).collect::<Vec<_>>());
        Self { values, centre, table, all }
    }

    /// Up to `count` centroids of `queries`, of which there is at least one.
    pub fn fit(queries: &[&[f32]], count: usize, seed: u64, stage: &Stage) -> Result<Self, Interrupted> {
        let width = queries[0].len();
        let first = queries.choose_multiple(&mut ChaCha8Rng::seed_from_u64(seed), count);
        let mut centroids = Self::new(first.flat_map(|query| query.iter().copied()).collect(), width);
        for _ in 0..ROUNDS {
            let mut sums = vec![0.0; centroids.values.len()];
            let mut sizes = vec![0.0_f32; centroids.len()];
            for (query, [nearest]) in queries.iter().zip(centroids.assign(queries)) {
                let cell = nearest.node() as usize;
                sums[cell * width..].iter_mut().zip(*query).for_each(|(sum, value)| *sum += value);
                sizes[cell] += 1.0;
            }
            let used = sums.chunks(width).zip(sizes).filter(|&(_, size)| size > 0.0);
            centroids = Self::new(used.flat_map(|(sum, size)| sum.iter().map(move |sum| sum / size)).collect(), width);
            stage.advance(0)?;
        }
        Ok(centroids)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn values(&self) -> &[f32] {
        &self.values
    }

    pub fn centre(&self) -> &[f32] {
        &self.centre
    }

    /// The `N` nearest cells of each of `queries`.
    pub fn assign<const N: usize>(&self, queries: &[&[f32]]) -> Vec<[Candidate; N]> {
        let nearest = |rounded: &mut ByteQuery, query: &&[f32]| self.nearest(query, rounded);
        queries.par_iter().with_min_len(256).map_init(ByteQuery::default, nearest).collect()
    }

    /// The `N` nearest cells, with their squared distances. Places that no cell fills are infinitely far from cell 0.
    /// Leaves the query in `rounded`.
    #[inline]
    pub fn nearest<const N: usize>(&self, query: &[f32], rounded: &mut ByteQuery) -> [Candidate; N] {
        self.table.prepare(query, rounded);
        let mut nearest = [Candidate::new(f32::INFINITY, 0); N];
        let mut scores = [0.0; LANES];
        for block in 0..self.all.blocks() {
            let mut near = self.table.score(rounded, &self.all, block, nearest[N - 1].score(), &mut scores);
            while near != 0 {
                let lane = near.trailing_zeros() as usize % LANES;
                let mut candidate = Candidate::new(scores[lane], (block * LANES + lane) as u32);
                for kept in &mut nearest {
                    (*kept, candidate) = (candidate.min(*kept), candidate.max(*kept));
                }
                near &= near - 1;
            }
        }
        nearest
    }
}
