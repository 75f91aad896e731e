//! The graph on plain slices, against brute force.

use std::collections::BTreeMap;

use dqf_distance::distance;
use dqf_graph::{Error, GraphIndex, GraphKind, GraphOptions, InputError, Metric};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

const DIM: usize = 5;

/// What the index should hold.
type Model = BTreeMap<u32, Vec<f32>>;

fn random_rows(count: usize, rng: &mut impl Rng) -> Vec<f32> {
    (0..count * DIM).map(|_| rng.random_range(-1.0..1.0)).collect()
}

/// Checks that results are whole, ordered and truly measured, and that a pool of everything finds everything.
fn assert_agrees(index: &GraphIndex, model: &Model, rng: &mut impl Rng) {
    assert_eq!(index.len(), model.len());
    let query = random_rows(1, rng);
    for (k, pool) in [(0, 0), (10, 0), (usize::MAX, usize::MAX)] {
        let found = index.search(&query, k, pool).unwrap();
        assert_eq!(found.len(), k.min(model.len()));
        assert!(found.is_sorted_by(|a, b| a.distance <= b.distance && a.id != b.id));
        for neighbour in found {
            let truth = distance(index.points().metric(), &query, &model[&neighbour.id]).unwrap();
            assert!((neighbour.distance - truth).abs() < 1e-4);
        }
    }
}

fn recall(index: &GraphIndex, model: &Model, rng: &mut impl Rng) -> f64 {
    let mut right = 0;
    for query in random_rows(50, rng).chunks(DIM) {
        let to = |row: &Vec<f32>| distance(index.points().metric(), query, row).unwrap();
        let mut truth: Vec<f32> = model.values().map(to).collect();
        truth.sort_by(f32::total_cmp);
        right += index.search(query, 10, 40).unwrap().iter().filter(|it| to(&model[&it.id]) <= truth[9]).count();
    }
    right as f64 / 500.0
}

fn add(index: &mut GraphIndex, model: &mut Model, rows: &[f32]) -> Vec<u32> {
    let ids = index.add(rows).unwrap();
    assert_eq!(ids.len(), rows.len() / DIM);
    for (&id, row) in ids.iter().zip(rows.chunks(DIM)) {
        assert!(model.insert(id, row.to_vec()).is_none());
    }
    ids
}

#[test]
fn it_agrees_with_brute_force_through_writes_from_an_empty_start() {
    let rng = &mut ChaCha8Rng::seed_from_u64(0);
    let kinds = [(Metric::L2, GraphKind::Nssg), (Metric::Cosine, GraphKind::Nsg), (Metric::Ip, GraphKind::Vamana)];
    for (metric, kind) in kinds {
        for degree in [2, 32] {
            let options = GraphOptions::default().kind(kind).degree(degree).seed(1);
            let mut index = GraphIndex::build_with(&[], DIM, metric, options).unwrap();
            let mut model = Model::new();
            for count in [0, 1, 1, 7, 0, 100, 300, 300] {
                add(&mut index, &mut model, &random_rows(count, rng));
                assert_agrees(&index, &model, rng);
            }
            assert!(degree == 2 || recall(&index, &model, rng) > 0.95, "{metric}");

            // Half of the space, and then all that is left.
            for bound in [0.0, 1.0] {
                let doomed = Vec::from_iter(model.iter().filter(|(_, row)| row[0] < bound).map(|(&id, _)| id));
                index.remove(&doomed).unwrap();
                model.retain(|id, _| !doomed.contains(id));
                assert_agrees(&index, &model, rng);
                let ids = add(&mut index, &mut model, &random_rows(100, rng));
                assert!(ids.iter().all(|id| !doomed.contains(id)));
                assert_agrees(&index, &model, rng);
                assert!(model.keys().flat_map(|&id| index.graph().neighbours(id)).all(|end| model.contains_key(end)));
                assert!(degree == 2 || recall(&index, &model, rng) > 0.95, "{metric}, {bound}");
            }
        }
    }
}

#[test]
fn bad_input_is_refused_and_changes_nothing() {
    let narrow = GraphOptions::default().degree(0);
    assert_eq!(GraphIndex::build_with(&[1.0], 1, Metric::L2, narrow).err(), Some(Error::Degree(0)));
    assert_eq!(GraphIndex::build(&[], 0, Metric::L2).err(), Some(InputError::ZeroDimension.into()));
    assert_eq!(GraphIndex::build(&[0.0], 1, Metric::Cosine).err(), Some(InputError::ZeroVector { row: 0 }.into()));

    let mut index = GraphIndex::build(&[1.0, 2.0, 3.0, 4.0], 2, Metric::L2).unwrap();
    assert_eq!(index.search(&[1.0], 1, 1), Err(InputError::Dimension { expected: 2, found: 1 }.into()));
    assert_eq!(index.add(&[1.0]), Err(InputError::PartialRow { values: 1, dim: 2 }.into()));
    assert_eq!(index.add(&[1.0, 1.0, 1.0, f32::NAN]), Err(InputError::NotFinite { row: 1, column: 1 }.into()));
    assert_eq!(index.add(&[1.0, 1.0, 1e30, 1.0]), Err(InputError::TooLarge { row: 1 }.into()));
    assert_eq!(index.remove(&[0, 2]), Err(Error::UnknownId(2)));
    assert_eq!(index.search(&[0.0, 0.0], 5, 5).unwrap().len(), 2);
}
