//! Grouping stored vectors by k-means, on their scaled forms.

use dqf_base::{Interrupted, Stage};
use rayon::prelude::*;

use crate::{ByteRows, LANES, Panels, Points, sampled_median};

const ROUNDS: usize = 5;
/// The centroids are fitted to this many vectors for each of them. The others are only assigned.
const SAMPLED_PER_CLUSTER: usize = 48;
const CENTRE_SAMPLE: usize = 127;
/// Vectors that one task assigns, and those of them whose products with all centroids are worked out at once.
const ROWS_IN_TASK: usize = 512;
const ROWS_AT_ONCE: usize = 16;

/// `count` of `nodes`, evenly spaced. Near nodes have near numbers, so this covers the data better than a random choice.
pub fn spaced(nodes: &[u32], count: usize) -> Vec<u32> {
    let count = count.min(nodes.len());
    (0..count).map(|place| nodes[place * nodes.len() / count]).collect()
}

/// The scaled vectors of `nodes`, one after another.
fn vectors_of(points: &Points, nodes: &[u32]) -> Vec<f32> {
    let mut vectors = vec![0.0; nodes.len() * points.width()];
    vectors.chunks_mut(points.width()).zip(nodes).for_each(|(vector, &node)| points.scaled(node, vector));
    vectors
}

/// A point amid `nodes`, which an outlier cannot move.
pub fn centre_of(points: &Points, nodes: &[u32]) -> Vec<f32> {
    sampled_median(nodes.len(), CENTRE_SAMPLE, points.width(), |place, row| points.scaled(nodes[place], row))
}

/// The mean of `nodes`.
pub fn mean_of(points: &Points, nodes: &[u32]) -> Vec<f32> {
    let mut mean = vec![0.0; points.width()];
    let mut vector = vec![0.0; points.width()];
    let weight = 1.0 / nodes.len() as f32;
    for &node in nodes {
        points.scaled(node, &mut vector);
        mean.iter_mut().zip(&vector).for_each(|(mean, value)| *mean += weight * value);
    }
    mean
}

/// Splits `nodes` into at most `count` clusters, none of them empty.
pub fn cluster(points: &Points, nodes: &[u32], count: usize, stage: &Stage) -> Result<Vec<Vec<u32>>, Interrupted> {
    let centre = centre_of(points, nodes);
    assign(points, nodes, &centroids(points, nodes, count, &centre, stage)?, &centre, stage)
}

/// At most `count` centroids for `nodes`, one after another. `centre` is a point amid them.
pub fn centroids(
    points: &Points,
    nodes: &[u32],
    count: usize,
    centre: &[f32],
    stage: &Stage,
) -> Result<Vec<f32>, Interrupted> {
    let sample = spaced(nodes, SAMPLED_PER_CLUSTER * count);
    let mut centroids = vectors_of(points, &spaced(nodes, count));
    for _ in 0..ROUNDS {
        let clusters = assign(points, &sample, &centroids, centre, stage)?;
        centroids = clusters.iter().flat_map(|members| mean_of(points, members)).collect();
    }
    Ok(centroids)
}

/// Groups `nodes` by their nearest centroids.
fn assign(
    points: &Points,
    nodes: &[u32],
    centroids: &[f32],
    centre: &[f32],
    stage: &Stage,
) -> Result<Vec<Vec<u32>>, Interrupted> {
    let mut clusters = vec![Vec::new(); centroids.len() / points.width()];
    let nearest = nearest_centroids(points, nodes, centroids, centre, stage)?;
    nodes.iter().zip(nearest).for_each(|(&node, centroid)| clusters[centroid as usize].push(node));
    clusters.retain(|members| !members.is_empty());
    Ok(clusters)
}

/// The place of the centroid that is nearest to each of `nodes`. All vectors are rounded to bytes around `centre`.
pub fn nearest_centroids(
    points: &Points,
    nodes: &[u32],
    centroids: &[f32],
    centre: &[f32],
    stage: &Stage,
) -> Result<Vec<u32>, Interrupted> {
    let kernels = points.kernels();
    let mut rounded_centroids = ByteRows::default();
    centroids.chunks(points.width()).for_each(|centroid| rounded_centroids.push(kernels, centroid, centre));
    let mut panels = Panels::default();
    panels.set_for_distances(&rounded_centroids);

    let of_task = |nodes: &[u32]| {
        stage.advance(0)?;
        let mut rows = ByteRows::default();
        vectors_of(points, nodes).chunks(points.width()).for_each(|vector| rows.push_coarse(kernels, vector, centre));
        let mut nearest = Vec::with_capacity(nodes.len());
        let mut distances = Vec::new();
        for first in (0..nodes.len()).step_by(ROWS_AT_ONCE) {
            panels.products(kernels, &rows, first..nodes.len().min(first + ROWS_AT_ONCE), &mut distances);
            let of_rows = distances.chunks(panels.padded_len());
            nearest.extend(of_rows.map(place_of_least));
        }
        Ok(nearest)
    };
    Ok(nodes.par_chunks(ROWS_IN_TASK).map(of_task).collect::<Result<Vec<_>, Interrupted>>()?.concat())
}

/// The `values` are a multiple of [`LANES`]. Both steps are written so that they compile to vector instructions.
fn place_of_least(values: &[f32]) -> u32 {
    let parts = values.as_chunks::<LANES>().0;
    let mut least = [f32::INFINITY; LANES];
    for part in parts {
        least.iter_mut().zip(part).for_each(|(least, &value)| *least = if value < *least { value } else { *least });
    }
    let least = least.into_iter().fold(f32::INFINITY, f32::min);
    let first = LANES * parts.iter().position(|part| part.contains(&least)).unwrap_or(0);
    (first + values[first..].iter().position(|&value| value == least).unwrap_or(0)) as u32
}
