//! Every kernel that this CPU has, against scalar code in f64.

use std::panic::{AssertUnwindSafe, catch_unwind};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::{Sketch, Sketcher};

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

/// Two whole turns of the widest loop, and every tail that it can leave.
#[test]
fn every_dimension_is_padded_and_scored() {
    let rng = &mut ChaCha8Rng::seed_from_u64(0);
    for dim in 0..=12 * LANES {
        let vectors = [floats(rng, dim), floats(rng, dim)];
        let (l2, dot) = scalar(&vectors[0], vectors[1].iter().copied());
        for kernels in Kernels::available() {
            let [query, row] = vectors.each_ref().map(|vector| {
                let mut padded = vec![f32::NAN; dim.next_multiple_of(LANES)];
                kernels.scale(vector, 1.0, &mut padded);
                padded
            });
            assert_close(kernels.l2(&query, &row, 1.0), l2);
            assert_close(kernels.dot(&query, &row, 1.0), dot);
            assert_eq!(kernels.largest(&vectors[0]), vectors[0].iter().fold(0.0, |most, value| value.abs().max(most)));
        }
    }
}

/// Random bytes seldom meet at their limits, where a sum that is too narrow would overflow.
#[test]
fn the_largest_integers_do_not_overflow() {
    for kernels in Kernels::available() {
        // Panels hold values that were rounded to within 127 of zero, plus 128.
        for (row, column) in [(127, 1), (-127, 1), (127, 255), (-127, 255), (SMALL_BYTE, 255), (-SMALL_BYTE, 255)] {
            let panels = PanelView { bytes: &[column; 32 * 64], scales: &[1.0; 64], offsets: &[0.0; 64] };
            let mut out = [0.0; 5 * 64];
            kernels.panel_products(&[row; 5 * 32], &[1.0; 5], &panels, &mut out);
            assert_eq!(out, [32.0 * f32::from(row) * (f32::from(column) - 128.0); 5 * 64], "{}", kernels.name());
        }

        let len = 2 * WORDS_AT_ONCE;
        let dot = kernels.dot_words(&vec![LARGEST_WORD as i16; len], &vec![-128; len]);
        assert_eq!(dot, -128.0 * LARGEST_WORD * len as f32, "{}", kernels.name());

        let slopes = &[(1.0_f32.to_bits() >> 16) as u16; 32];
        let terms = EdgeTerms { offsets: &[0.0; 32], slopes, shift: 0.0, step: 1.0, floor: 0.0 };
        let mut out = [0.0; 32];
        kernels.scan_edges(&[0x5a; 256 * 16], &[255; 256 * 16], &terms, 0.0, &mut out);
        assert_eq!(out, [256.0 * 255.0; 32], "{}", kernels.name());
    }
}

#[test]
fn nothing_is_read_from_empty_vectors() {
    for kernels in Kernels::available() {
        assert_eq!(Sketcher::new(&[]).sketch(kernels, &[]), Sketch::default());
        let panels = PanelView { bytes: &[0; 16 * 64], scales: &[1.0; 64], offsets: &[0.0; 64] };
        kernels.panel_products(&[], &[], &panels, &mut []);
        assert_eq!(kernels.quantize(&[], &[], &mut []), 0.0);
        assert_eq!(kernels.dot_words(&[], &[]), 0.0);
    }
}

/// The kernels trust their lengths, so each wrapper must refuse those that would lead one past the end of a slice.
#[test]
fn lengths_that_do_not_fit_are_refused() {
    let kernels = Kernels::get();
    let (long, short) = (&[1.0; 32][..], &[1.0; 16][..]);
    let weights = Weights { base: 1.0, own: 1.0 };
    let panels = PanelView { bytes: &[0; 16 * 64], scales: &[1.0; 64], offsets: &[0.0; 64] };
    let terms = EdgeTerms { offsets: &[0.0; 32], slopes: &[0; 32], shift: 0.0, step: 1.0, floor: 0.0 };
    let query = SmallQuery { bytes: Buffer::zeroed(64), ..SmallQuery::default() };
    let block = RowBlock { rows: [1; LANES], offsets: [0.0; LANES], scales: [0.0; LANES] };
    let calls: [(&str, &dyn Fn()); 19] = [
        ("l2", &|| _ = kernels.l2(long, short, 1.0)),
        ("dot", &|| _ = kernels.dot(&long[..17], &long[..17], 1.0)),
        ("l2_around", &|| _ = kernels.l2_around(long, short, long, weights)),
        ("l2_bytes", &|| _ = kernels.l2_bytes(long, long, &[0; 16], weights)),
        ("dot_bytes", &|| _ = kernels.dot_bytes(long, short, &[0; 32], weights)),
        ("dot_words", &|| _ = kernels.dot_words(&[0; 32], &[0; 16])),
        ("scale", &|| kernels.scale(long, 1.0, &mut [0.0; 16])),
        ("decode", &|| kernels.decode(short, &[0; 16], weights, &mut [0.0; 32])),
        ("quantize", &|| _ = kernels.quantize(long, long, &mut [0; 16])),
        ("below", &|| kernels.below(short, 0.0, &mut [0; 2])),
        ("score_tile", &|| kernels.score_tile(long, &[0.0; 3], true, &[0.0; 32], &mut Tile::default())),
        ("sketch", &|| _ = Sketcher::new(&[]).sketch(kernels, short)),
        ("sign_code", &|| _ = kernels.sign_code(short, short, 0.0, &mut [0; 2])),
        ("edge_tables", &|| kernels.edge_tables(short, 1.0, &mut [0; 48])),
        ("panel_products", &|| kernels.panel_products(&[0; 32], &[1.0], &panels, &mut [0.0; 64])),
        ("score_rows", &|| _ = kernels.score_rows(&query, &[0; 127], &block, [0.0; 2], &mut [0.0; LANES])),
        ("scan_edges", &|| _ = kernels.scan_edges(&[0; 128], &[0; 64], &terms, 0.0, &mut [0.0; 32])),
        ("insert_sorted", &|| _ = kernels.insert_sorted(&mut [], &[Candidate::NONE])),
        ("enqueue", &|| _ = kernels.enqueue(&mut Queue::default(), &[0.0; 32])),
    ];
    for (name, call) in calls {
        assert!(catch_unwind(AssertUnwindSafe(call)).is_err(), "{name}");
    }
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
            let widened: Vec<f32> = own.iter().copied().map(f32::from).collect();
            assert_close(kernels.l2_around(&query, &row, &widened, weights), l2);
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
    fn words(seed: u64, vectors in 1..20_usize) {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let own = bytes(rng, vectors * LANES);
        let words: Vec<i16> = own.iter().map(|_| rng.random_range(-LARGEST_WORD..=LARGEST_WORD) as i16).collect();
        let dot: i64 = words.iter().zip(&own).map(|(&word, &byte)| i64::from(word) * i64::from(byte)).sum();
        for kernels in Kernels::available() {
            prop_assert_eq!(kernels.dot_words(&words, &own), dot as f32);
        }
    }

    #[test]
    fn table_rows(seed: u64, lines in 1..6_usize) {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let stride = lines * CACHE_LINE;
        let table: Vec<u8> = (0..20 * stride).map(|_| *[0, 255, rng.random()].choose(rng).unwrap()).collect();
        let own: Vec<i8> = bytes(rng, stride).into_iter().map(|byte| byte.clamp(-SMALL_BYTE, SMALL_BYTE)).collect();
        let excess = 128 * own.iter().map(|&byte| i32::from(byte)).sum::<i32>();
        let query = SmallQuery { bytes: Buffer::from_slice(&own), step: 0.5, excess };
        // Small whole numbers and halves, so that every kernel's result is exact.
        let block = RowBlock {
            rows: std::array::from_fn(|_| rng.random_range(0..20)),
            offsets: std::array::from_fn(|lane| lane as f32),
            scales: std::array::from_fn(|lane| (lane % 3) as f32 - 1.0),
        };
        for kernels in Kernels::available() {
            let mut out = [0.0; LANES];
            let mask = kernels.score_rows(&query, &table, &block, [3.0, 10.0], &mut out);
            for (lane, score) in out.into_iter().enumerate() {
                let row = &table[block.rows[lane] as usize * stride..];
                let dot: f32 = own.iter().zip(row).map(|(&a, &b)| f32::from(a) * (f32::from(b) - 128.0)).sum();
                prop_assert_eq!(score, 3.0 + block.offsets[lane] + block.scales[lane] * 0.5 * dot);
                prop_assert_eq!(mask >> lane & 1 == 1, score < 10.0);
            }
        }
    }

    #[test]
    fn edges(seed: u64, vectors in 1..=64_usize) {
        let (rng, bits) = (&mut ChaCha8Rng::seed_from_u64(seed), vectors * LANES);
        let (values, offsets) = (floats(rng, bits), floats(rng, 32));
        let codes: Vec<u8> = (0..4 * bits).map(|_| rng.random()).collect();
        let (step, floor) = (32.0 / 255.0, -values.iter().map(|value| value.abs()).sum::<f32>());
        let slope = |edge: usize| 2.0 - edge as f32 / 16.0;
        let slopes = &std::array::from_fn(|edge| (slope(edge).to_bits() >> 16) as u16);
        let terms = EdgeTerms { offsets: offsets.first_chunk().unwrap(), slopes, shift: 1.0, step, floor };
        for kernels in Kernels::available() {
            let (mut tables, mut out) = (vec![0; 4 * bits], [0.0; 32]);
            kernels.edge_tables(&values, 1.0 / step, &mut tables);
            let mask = kernels.scan_edges(&codes, &tables, &terms, 0.0, &mut out);
            for edge in 0..32 {
                let negative = |bit: usize| codes[bit / 4 * 16 + edge % 8 * 2 + edge / 8 % 2] >> (edge / 16 * 4 + bit % 4) & 1 == 1;
                let sum: f32 = (0..bits).map(|bit| if negative(bit) { -values[bit] } else { values[bit] }).sum();
                prop_assert!((out[edge] - (1.0 + offsets[edge] + slope(edge) * sum)).abs() <= 1.5 * step * (bits as f32).sqrt());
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
