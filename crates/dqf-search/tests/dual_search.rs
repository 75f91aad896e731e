//! The three-phase search on plain slices, against brute force.

use dqf_distance::{InputError, distances};
use dqf_search::{DualSearch, Error, GraphIndex, HotIndex, Metric, StopTree, Weighting};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

const DIM: usize = 7;

fn random_rows(count: usize, seed: u64) -> Vec<f32> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    (0..count * DIM).map(|_| rng.random_range(-1.0..1.0)).collect()
}

fn hot_over(full: &GraphIndex, ids: &[u32]) -> HotIndex {
    let mut hot = HotIndex::new(ids.len());
    hot.record(ids);
    hot.end_epoch(full.points()).unwrap();
    hot
}

#[test]
fn results_are_whole_and_have_true_distances_at_any_size() {
    for metric in [Metric::L2, Metric::Cosine, Metric::Ip] {
        for (len, hot_len) in [(0, 0), (1, 1), (9, 9), (60, 0), (60, 60), (500, 1), (500, 50)] {
            let rows = random_rows(len, 0);
            let full = GraphIndex::build(&rows, DIM, metric).unwrap();
            let hot = hot_over(&full, &Vec::from_iter(0..hot_len));
            let search = DualSearch::new(&full, &hot).unwrap();
            let mut right = 0;
            for query in random_rows(20, 1).chunks(DIM) {
                let mut truth = distances(metric, query, &rows).unwrap();
                for (k, pool) in [(0, 0), (10, 0), (usize::MAX, usize::MAX)] {
                    let found = search.search(query, k, pool).unwrap();
                    assert_eq!(found.len(), k.min(len));
                    assert!(found.is_sorted_by(|a, b| a.distance <= b.distance && a.id != b.id));
                    assert!(found.iter().all(|it| (it.distance - truth[it.id as usize]).abs() < 1e-4));
                }
                truth.sort_by(f32::total_cmp);
                let found = search.search(query, 10, 60).unwrap();
                right += found.iter().filter(|it| it.distance <= truth[len.min(10) - 1] + 1e-4).count();
            }
            assert!(right as f64 >= 0.9 * (20 * len.min(10)) as f64, "{metric}, {len}, {hot_len}: {right}");
        }
    }
}

#[test]
fn a_lower_threshold_ends_searches_sooner() {
    let full = GraphIndex::build(&random_rows(2000, 0), DIM, Metric::L2).unwrap();
    let hot = hot_over(&full, &Vec::from_iter(0..20));
    let search = DualSearch::new(&full, &hot).unwrap();
    let replays = search.replay(&random_rows(300, 1), 10, 30, 0.95).unwrap();
    assert_eq!(replays.len(), 300);
    let tree = StopTree::fit(&replays, Weighting::ThreeTier { recall: 0.95 });
    let summed_distances = |search: DualSearch| -> f32 {
        let queries = random_rows(100, 2);
        queries.chunks(DIM).flat_map(|query| search.search(query, 10, 30).unwrap()).map(|it| it.distance).sum()
    };
    let [hasty, careful] = [0.0, 0.9].map(|threshold| summed_distances(search.stop_early(&tree, threshold).unwrap()));
    assert!(hasty > careful && careful < 1.002 * summed_distances(search), "{hasty} {careful}");
}

#[test]
fn bad_input_and_a_hot_graph_of_other_vectors_are_refused() {
    let full = GraphIndex::build(&random_rows(50, 0), DIM, Metric::L2).unwrap();
    let hot = hot_over(&full, &[30]);
    let others = [(random_rows(50, 1), DIM), (random_rows(20, 0), DIM), (random_rows(50, 0), 1)];
    for (rows, dim) in others {
        let other = GraphIndex::build(&rows, dim, Metric::L2).unwrap();
        assert_eq!(DualSearch::new(&other, &hot).err(), Some(Error::StaleHotId(30)));
    }

    let mut without = full.clone();
    without.remove(&[30]).unwrap();
    assert_eq!(DualSearch::new(&without, &hot).err(), Some(Error::StaleHotId(30)));

    let search = DualSearch::new(&full, &hot).unwrap();
    assert_eq!(search.search(&[0.0], 1, 1), Err(InputError::Dimension { expected: DIM, found: 1 }.into()));
    assert!(matches!(search.replay(&[0.0], 1, 1, 0.9), Err(Error::Input(InputError::PartialRow { .. }))));
    assert!(matches!(search.replay(&[], 1, 1, 95.0), Err(Error::NotAShare { name: "recall", .. })));
    assert!(search.stop_early(&StopTree::default(), f32::NAN).is_err());
}
