//! Distances between plain slices, against the formulas in double precision.

use dqf_distance::{InputError, Metric, Points, distance, distances};

const METRICS: [Metric; 3] = [Metric::L2, Metric::Cosine, Metric::Ip];

fn by_formula(metric: Metric, a: &[f32], b: &[f32]) -> f64 {
    let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum::<f64>();
    match metric {
        Metric::L2 => dot(a, a) - 2.0 * dot(a, b) + dot(b, b),
        Metric::Cosine => 1.0 - dot(a, b) / (dot(a, a) * dot(b, b)).sqrt(),
        _ => 1.0 - dot(a, b),
    }
}

fn values(count: usize) -> Vec<f32> {
    (1..=count).map(|place| (place as f32).powi(2).sin()).collect()
}

#[test]
fn every_length_and_alignment_agrees_with_the_formula() {
    for metric in METRICS {
        for dim in (1..=67).chain([100, 960]) {
            let values = values(4 * dim);
            let (query, rows) = values.split_at(dim);
            let all = distances(metric, query, rows).unwrap();
            assert_eq!(all.len(), 3);
            for (row, found) in rows.chunks(dim).zip(all) {
                let expected = by_formula(metric, query, row);
                assert!((f64::from(found) - expected).abs() < 1e-5 * (1.0 + expected.abs()), "{metric}, {dim}");
                assert_eq!(distance(metric, query, row), Ok(found));
            }
        }
    }
}

#[test]
fn huge_and_tiny_values_keep_their_distances() {
    for scale in [1e-30, 1e30] {
        let found = distance(Metric::Cosine, &[3.0 * scale, 4.0 * scale], &[scale, 0.0]).unwrap();
        assert!((found - 0.4).abs() < 1e-6, "{scale}: {found}");
    }
    assert_eq!(distance(Metric::Ip, &[1e30, 1e30], &[1e30, -1e30]), Ok(1.0));
    assert_eq!(distance(Metric::L2, &[1e30], &[-1e30]), Ok(f32::INFINITY));
}

#[test]
fn bad_input_is_refused_with_its_place() {
    for metric in METRICS {
        for bad in [f32::NAN, f32::INFINITY] {
            // One place that a kernel reads, and one in the tail.
            for column in [3, 18] {
                let mut rows = values(60);
                rows[40 + column] = bad;
                let error = InputError::NotFinite { row: 2, column };
                assert_eq!(distances(metric, &rows[..20], &rows), Err(error.clone()));
                assert_eq!(Points::try_from_rows(&rows, 20, metric).err(), Some(error));
                assert_eq!(distance(metric, &rows[40..], &rows[40..]), Err(InputError::NotFinite { row: 0, column }));
            }
        }
        assert_eq!(distance(metric, &[], &[]), Err(InputError::ZeroDimension));
        assert_eq!(distances(metric, &[], &[1.0]), Err(InputError::ZeroDimension));
        assert_eq!(distances(metric, &[1.0; 2], &[1.0; 3]), Err(InputError::PartialRow { values: 3, dim: 2 }));
    }
    assert_eq!(distance(Metric::Cosine, &[1.0], &[0.0]), Err(InputError::ZeroVector { row: 1 }));

    let points = Points::try_from_rows(&[1.0, 2.0], 1, Metric::L2).unwrap();
    assert_eq!(points.try_prepare_all(&[1.0, 1e30]), Err(InputError::TooLarge { row: 1 }));
    assert_eq!(points.try_prepare(&[1e30], &mut Vec::new()).err(), Some(InputError::TooLarge { row: 0 }));
}
