//! An exact scan for many queries that looks closely at few vectors.
//!
//! Products of rounded vectors are several times quicker than those of floats, and the rounding errors are known. So a
//! vector that is too far from a query even with those errors in its favour need not be scored for it.

use dqf_base::{Interrupted, Stage};

use crate::collect::Collector;
use crate::kmeans::centre_of;
use crate::{ByteRows, LANES, Metric, Panels, Points};

/// With fewer queries or dimensions than these, rounding the vectors costs more than it saves.
const FEWEST_QUERIES: usize = 48;
const FEWEST_DIMENSIONS: usize = 48;
/// Vectors that are rounded together, and queries whose products with them are worked out at once.
const COLUMNS: usize = 128;
const ROWS: usize = 16;
/// If more than one pair in this many has to be scored, a plain scan is quicker.
const PAIRS_PER_SCORE: usize = 12;
/// Covers the rounding of the floats in a product, as a share of the largest of its terms.
const FLOAT_SLACK: f32 = 1e-4;

/// The length of a rounded vector, and its distance from the unrounded one.
#[derive(Clone, Copy, Default)]
struct Rounding {
    length: f32,
    error: f32,
}

impl Rounding {
    fn of(points: &Points, rows: &ByteRows, vector: &[f32], centre: &[f32]) -> Self {
        let last = rows.len() - 1;
        Self {
            length: rows.squared_norm(last).sqrt(),
            error: rows.squared_error(points.kernels(), last, vector, centre).sqrt(),
        }
    }
}

/// The least product, as the panels give it, with which no vector within `vectors` can have a score up to `bound`.
#[inline]
fn limit(inner_product: bool, bound: f32, query: Rounding, vectors: Rounding) -> f32 {
    if inner_product {
        let error = query.error * vectors.length + (query.length + query.error) * vectors.error;
        return bound + error + FLOAT_SLACK * query.length * vectors.length + f32::MIN_POSITIVE;
    }
    let radius = bound.max(0.0).sqrt() + query.error + vectors.error;
    radius * radius - query.length.powi(2) + FLOAT_SLACK * (query.length + vectors.length).powi(2) + f32::MIN_POSITIVE
}

/// Offers the collector of each query all of `nodes` that it might keep. Returns false if a plain scan would be quicker.
pub(crate) fn screened_scan(
    points: &Points,
    nodes: &[u32],
    queries: &[f32],
    collectors: &mut [impl Collector],
    stage: &Stage,
) -> Result<bool, Interrupted> {
    let kernels = points.kernels();
    let width = points.width();
    let inner_product = points.metric() == Metric::Ip;
    let count = queries.len() / width;
    if count < FEWEST_QUERIES || points.dim() < FEWEST_DIMENSIONS || nodes.len() < COLUMNS {
        return Ok(false);
    }
    let centre = if inner_product { vec![0.0; width] } else { centre_of(points, nodes) };
    let mut rounded_queries = ByteRows::default();
    let mut roundings = Vec::new();
    for query in queries.chunks(width) {
        rounded_queries.push_coarse(kernels, query, &centre);
        roundings.push(Rounding::of(points, &rounded_queries, query, &centre));
    }

    let mut rounded = ByteRows::default();
    let mut panels = Panels::default();
    let mut vector = vec![0.0; width];
    let mut products = Vec::new();
    let mut scores_left = count * nodes.len() / PAIRS_PER_SCORE;
    // Near nodes have near numbers. In that order the bounds would stay loose for long, so the chunks are scattered.
    let at_once = points.filed_rows().map_or(COLUMNS, |_| points.rows_at_once(nodes));
    let stretch = if at_once > COLUMNS { at_once / COLUMNS * COLUMNS } else { at_once };
    let bits = nodes.len().div_ceil(stretch).next_power_of_two().trailing_zeros();
    let scattered = (0..1_usize << bits).map(|place| place.reverse_bits().checked_shr(usize::BITS - bits).unwrap_or(0));
    let stretches = scattered.filter_map(|place| nodes.chunks(stretch).nth(place));
    for chunk in stretches.inspect(|stretch| points.fetch(stretch)).flat_map(|stretch| stretch.chunks(COLUMNS)) {
        stage.advance(0)?;
        rounded.clear();
        let mut widest = Rounding::default();
        for &node in chunk {
            points.scaled(node, &mut vector);
            rounded.push(kernels, &vector, &centre);
            let own = Rounding::of(points, &rounded, &vector, &centre);
            widest = Rounding { length: widest.length.max(own.length), error: widest.error.max(own.error) };
        }
        if inner_product {
            panels.set_for_negated_dots(&rounded)
        } else {
            panels.set_for_distances(&rounded)
        }

        for first in (0..count).step_by(ROWS) {
            panels.products(kernels, &rounded_queries, first..count.min(first + ROWS), &mut products);
            for (row, products) in (first..).zip(products.chunks(panels.padded_len())) {
                let limit = limit(inner_product, collectors[row].bound(), roundings[row], widest);
                let mut masks = [u16::MAX; COLUMNS / LANES];
                // Where values overflow, the products say nothing.
                if limit.is_finite() {
                    kernels.below(products, limit, &mut masks[..products.len() / LANES]);
                }
                let mut close: u128 = masks.iter().rev().fold(0, |bits, &mask| bits << LANES | u128::from(mask));
                while let Some(&node) = chunk.get(close.trailing_zeros() as usize) {
                    collectors[row].offer(kernels, points.score(&queries[row * width..][..width], node), node);
                    close &= close - 1;
                    scores_left = scores_left.saturating_sub(1);
                }
            }
        }
        if scores_left == 0 {
            return Ok(false);
        }
    }
    Ok(true)
}

#[cfg(test)]
mod tests {
    use dqf_base::Monitor;
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::exact::for_nearest;
    use crate::{Candidate, Encoding};

    const DIM: usize = 50;

    fn screened(vectors: &[f32], queries: &[f32], metric: Metric) -> Option<()> {
        let points = Points::from_rows(vectors, DIM, metric, Encoding::Floats);
        let (nodes, queries): (Vec<u32>, _) = ((3..points.len() as u32).collect(), points.prepare_all(queries));
        let mut found = for_nearest(queries.len() / points.width(), 7);
        screened_scan(&points, &nodes, &queries, &mut found, &Monitor::default().stage("", 0)).unwrap().then_some(())?;
        for (query, found) in queries.chunks(points.width()).zip(&mut found) {
            let mut all: Vec<_> = nodes.iter().map(|&node| Candidate::new(points.score(query, node), node)).collect();
            all.sort_unstable();
            assert_eq!(found.sorted(), &all[..7], "{metric}");
        }
        Some(())
    }

    #[test]
    fn it_finds_what_scoring_every_vector_does_even_among_near_copies() {
        let rng = &mut ChaCha8Rng::seed_from_u64(0);
        let items: Vec<f32> = (0..600 * DIM).map(|_| rng.random_range(-1.0..1.0)).collect();
        let vectors: Vec<f32> = items.repeat(15).iter().map(|value| value + rng.random_range(-1e-3..1e-3)).collect();
        let queries: Vec<f32> = (0..70 * DIM).map(|_| rng.random_range(-1.0..1.0)).collect();
        for metric in [Metric::L2, Metric::Cosine, Metric::Ip] {
            screened(&vectors, &queries, metric).expect("few vectors are close");
        }
    }

    #[test]
    fn it_gives_way_where_rounding_hides_the_order() {
        let rng = &mut ChaCha8Rng::seed_from_u64(0);
        let value = |place: usize| (place / DIM % 2 * 1000) as f32 + rng.random::<f32>();
        let vectors: Vec<f32> = (0..4000 * DIM).map(value).collect();
        assert!(screened(&vectors, &vectors[..70 * DIM], Metric::L2).is_none());
    }
}
