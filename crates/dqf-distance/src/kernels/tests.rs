//! Every kernel that this CPU has, against scalar code in f64.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

fn floats(rng: &mut ChaCha8Rng, len: usize) -> Vec<f32> {
    (0..len).map(|_| rng.random_range(-4.0..4.0)).collect()
}

fn bytes(rng: &mut ChaCha8Rng, len: usize) -> Vec<i8> {
    (0..len).map(|_| rng.random_range(-127..=127)).collect()
}

fn scalar(query: &[f32], row: impl Iterator<Item = f32>) -> (f64, f64) {
    let pairs = query.iter().zip(row).map(|(&a, b)| (f64::from(a), f64::from(b)));
    pairs.fold((0.0, 0.0), |(l2, dot), (a, b)| (l2 + (a - b) * (a - b), dot + a * b))
}

#[track_caller]
fn assert_close(found: f32, truth: f64) {
    assert!((f64::from(found) - truth).abs() <= 2e-3 + 1e-5 * truth.abs(), "{found} is not {truth}");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn scores(seed: u64, vectors in 1..20_usize) {
        let (rng, width) = (&mut ChaCha8Rng::seed_from_u64(seed), vectors * LANES);
        let (query, row, own) = (floats(rng, width), floats(rng, width), bytes(rng, width));
        let weights = Weights { base: 0.5, own: 0.03 };
        let decoded = || row.iter().zip(&own).map(|(base, &own)| 0.5 * base + 0.03 * f32::from(own));
        for kernels in Kernels::available() {
            let (l2, dot) = scalar(&query, row.iter().map(|value| value * 0.7));
            assert_close(kernels.l2(&query, &row, 0.7), l2);
            assert_close(kernels.dot(&query, &row, 0.7), dot);
            let (l2, dot) = scalar(&query, decoded());
            assert_close(kernels.l2_bytes(&query, &row, &own, weights), l2);
            assert_close(kernels.dot_bytes(&query, &row, &own, weights), dot);
            let mut out = vec![0.0; width];
            kernels.decode(&row, &own, weights, &mut out);
            assert_close(0.0, scalar(&out, decoded()).0);
        }
    }

    #[test]
    fn elementwise(seed: u64, vectors in 1..20_usize) {
        let (rng, width) = (&mut ChaCha8Rng::seed_from_u64(seed), vectors * LANES);
        let (row, base) = (floats(rng, width), floats(rng, width));
        for kernels in Kernels::available() {
            let (mut codes, mut masks, mut scaled) = (vec![0; width], vec![0; vectors], vec![1.0; width]);
            let step = kernels.quantize(&row, &base, &mut codes);
            kernels.below(&row, 0.5, &mut masks);
            kernels.scale(&row[..width - 3], 2.0, &mut scaled);
            for at in 0..width {
                prop_assert!((base[at] + step * f32::from(codes[at]) - row[at]).abs() <= 0.501 * step);
                prop_assert_eq!(masks[at / 16] >> (at % 16) & 1 == 1, row[at] < 0.5);
                prop_assert_eq!(scaled[at], if at < width - 3 { 2.0 * row[at] } else { 0.0 });
            }
            let sums = kernels.sign_code(&row, &base, 0.25, &mut masks);
            let across: Vec<f32> = row.iter().zip(&base).map(|(value, base)| value - 0.25 * base).collect();
            prop_assert!((0..width).all(|at| (masks[at / 16] >> (at % 16) & 1 == 1) == (across[at] < 0.0)));
            assert_close(sums[0], scalar(&across, across.iter().map(|value| value.signum())).1);
            assert_close(sums[1], scalar(&base, across.iter().map(|value| value.signum())).1);
            prop_assert_eq!(kernels.largest(&row[1..]), row[1..].iter().fold(0.0, |most, value| value.abs().max(most)));
            prop_assert!(!kernels.largest(&[&row[..], &[f32::NAN], &base].concat()).is_finite());
        }
    }

    #[test]
    fn tiles(seed: u64, dim in 1..70_usize, padding in 0..16_usize, dot: bool) {
        let (rng, width) = (&mut ChaCha8Rng::seed_from_u64(seed), dim + padding);
        let (queries, rows) = (floats(rng, dim * TILE_QUERIES), floats(rng, width * TILE_ROWS));
        for kernels in Kernels::available() {
            let mut tile = Tile::default();
            kernels.score_tile(&queries, &rows, dot, &[0.0; TILE_QUERIES], &mut tile);
            // So that some scores are above their bounds, some below and some equal.
            let bounds = tile.scores[1];
            kernels.score_tile(&queries, &rows, dot, &bounds, &mut tile);
            for ((row, scores), within) in rows.chunks(width).zip(tile.scores).zip(tile.within) {
                for (query, score) in scores.into_iter().enumerate() {
                    let (l2, product) = scalar(&row[..dim], queries[query..].iter().step_by(TILE_QUERIES).copied());
                    assert_close(score, if dot { -product } else { l2 });
                    prop_assert_eq!(within >> query & 1 == 1, score <= bounds[query]);
                }
            }
        }
    }

    #[test]
    fn sketches(seed: u64, vectors in 1..20_usize) {
        let (rng, width) = (&mut ChaCha8Rng::seed_from_u64(seed), vectors * LANES);
        let (row, base, signs) = (floats(rng, width), floats(rng, width), floats(rng, width.max(128)));
        for kernels in Kernels::available() {
            let bits = kernels.sketch(&row, &base, &signs);
            for bit in 0..128_usize {
                let hadamard = |at: usize| if (at & bit).count_ones().is_multiple_of(2) { 1.0 } else { -1.0 };
                let sum: f32 = (0..signs.len()).map(|at| hadamard(at) * signs[at] * (row[at % width] - base[at % width])).sum();
                prop_assert!(sum.abs() < 0.01 || (sum < 0.0) == (bits[bit / 16] >> (bit % 16) & 1 == 1));
            }
        }
    }

    #[test]
    fn panels(seed: u64, vectors in 1..6_usize, count in 1..40_usize, small: bool) {
        let (rng, width, columns) = (&mut ChaCha8Rng::seed_from_u64(seed), vectors * LANES, 128);
        let (rows, signed) = (bytes(rng, count * width), bytes(rng, columns * width));
        let rows: Vec<i8> = rows.into_iter().map(|byte| if small { byte / 2 } else { byte }).collect();
        let (row_scales, scales, offsets) = (floats(rng, count), floats(rng, columns), floats(rng, columns));
        let unsigned: Vec<u8> = signed.iter().map(|&byte| byte as u8 ^ 0x80).collect();
        for kernels in Kernels::available() {
            let mut out = vec![0.0; count * columns];
            kernels.panel_products(&rows, &row_scales, &PanelView { bytes: &unsigned, scales: &scales, offsets: &offsets }, &mut out);
            for (index, &found) in out.iter().enumerate() {
                let (row, column) = (index / columns, index % columns);
                let byte = |at: usize| signed[column / 64 * 64 * width + at / 4 * 256 + column % 64 * 4 + at % 4];
                let dot: f64 = (0..width).map(|at| f64::from(rows[row * width + at]) * f64::from(byte(at))).sum();
                assert_close(found, f64::from(offsets[column]) + dot * f64::from(row_scales[row] * scales[column]));
            }
        }
    }

    #[test]
    fn edges(seed: u64, vectors in 1..=64_usize) {
        let (rng, bits) = (&mut ChaCha8Rng::seed_from_u64(seed), vectors * LANES);
        let (values, offsets) = (floats(rng, bits), floats(rng, 32));
        let codes: Vec<u8> = (0..4 * bits).map(|_| rng.random()).collect();
        let (step, floor) = (32.0 / 255.0, -values.iter().map(|value| value.abs()).sum::<f32>());
        let slopes = &[(2.0_f32.to_bits() >> 16) as u16; 32];
        let terms = EdgeTerms { offsets: offsets.first_chunk().unwrap(), slopes, shift: 1.0, step, floor };
        for kernels in Kernels::available() {
            let (mut tables, mut out) = (vec![0; 4 * bits], [0.0; 32]);
            kernels.edge_tables(&values, 1.0 / step, &mut tables);
            let mask = kernels.scan_edges(&codes, &tables, &terms, 0.0, &mut out);
            for edge in 0..32 {
                let negative = |bit: usize| codes[bit / 4 * 16 + edge % 8 * 2 + edge / 8 % 2] >> (edge / 16 * 4 + bit % 4) & 1 == 1;
                let sum: f32 = (0..bits).map(|bit| if negative(bit) { -values[bit] } else { values[bit] }).sum();
                prop_assert!((out[edge] - (1.0 + offsets[edge] + 2.0 * sum)).abs() <= 1.5 * step * (bits as f32).sqrt());
                prop_assert_eq!(mask >> edge & 1 == 1, out[edge] < 0.0);
            }
        }
    }

    #[test]
    fn insertion(seed: u64, blocks in 1..60_usize, count in 1..40_usize) {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut all: Vec<_> = (0..).zip(floats(rng, 8 * blocks + count)).map(|(node, score)| Candidate::new(score, node)).collect();
        let (mut old, new) = (all[count..].to_vec(), all[..count].to_vec());
        old.sort_by(|a, b| a.score().total_cmp(&b.score()));
        all.sort_by(|a, b| a.score().total_cmp(&b.score()));
        for kernels in Kernels::available() {
            let mut sorted = old.clone();
            let unchanged = kernels.insert_sorted(&mut sorted, &new);
            prop_assert_eq!(&sorted, &all[..8 * blocks]);
            prop_assert_eq!(unchanged, old.iter().zip(&all).take_while(|(a, b)| a == b).count());
        }
    }
}
