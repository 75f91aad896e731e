//! The crate against the paper's formulas, worked by hand.

use dqf_stop::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn at(distance_count: u32) -> Features {
    Features::of(&SearchState { distance_count, ..SearchState::default() })
}

fn replay(checks: u32, stop_position: u32) -> Replay {
    Replay { checks: (1..=checks).map(|check| at(50 * check)).collect(), stop_position }
}

fn close(a: f64, b: f64) -> bool {
    (a - b).abs() < 1e-6
}

#[test]
fn features_follow_the_table() {
    let state = SearchState {
        hot_first: 2.0,
        hot_kth: 8.0,
        first: 1.0,
        kth: 2.0,
        distance_count: 150,
        update_count: 7,
        hot_share: 0.3,
    };
    assert_eq!(Features::of(&state).values(), &[2.0, 0.25, 1.0, 0.5, 150.0, 7.0, 0.3]);
}

#[test]
fn the_budget_grows_from_one_to_three() {
    for (recall, expected) in [(0.5, 1.0), (0.9, 1.0), (0.945, 3f64.sqrt()), (0.99, 3.0), (1.0, 3.0)] {
        assert!(close(budget_multiplier(recall), expected), "{recall}");
    }
    assert_eq!(training_pool(100, 0.95), 184);
}

#[test]
fn labels_and_weights_match_a_worked_example() {
    // The mean stop position is 100. A check at the stop position itself is still "continue".
    let replays = [replay(4, 50), replay(4, 150)];
    let boost = 10f64.powf(0.7);
    let easy = [(false, 2.0 * boost), (true, 2.0 / 3.0), (true, 2.0 / 3.0), (true, 2.0 / 3.0)];
    let hard = [(false, boost), (false, boost), (false, boost), (true, 3.0)];
    let samples: Vec<Sample> = weighted_samples(&replays, Weighting::ThreeTier { recall: 0.99 }).collect();
    assert_eq!(samples.len(), 8);
    for (sample, (stop, weight)) in samples.iter().zip(easy.into_iter().chain(hard)) {
        assert!(sample.stop == stop && close(sample.weight, weight), "{sample:?}");
    }
    assert!(close(continue_boost(0.8), 1.0) && continue_boost(1.0).is_finite());
}

#[test]
fn a_leaf_holds_the_weighted_share_of_stops() {
    // One check each, alike in every feature: 30 stops of weight 1/2, and 10 continues four times as hard as the mean.
    let replays = [vec![replay(1, 0); 30], vec![replay(1, 80); 10]].concat();
    let probability = |weighting| f64::from(StopTree::fit(&replays, weighting).probability(&at(50)));
    assert!(close(probability(Weighting::Uniform), 0.75));
    assert!(close(probability(Weighting::ThreeTier { recall: 0.9 }), 15.0 / 35.0));
}

#[test]
fn importance_goes_to_the_feature_that_decides() {
    let tree = StopTree::fit(&vec![replay(10, 220); 20], Weighting::Uniform);
    assert_eq!(tree.importances(), [0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0]);
    assert_eq!(StopTree::fit(&[], Weighting::Uniform).probability(&at(50)), 0.0);
}

#[test]
fn a_tree_survives_serde_and_a_damaged_one_is_refused() {
    let tree = StopTree::fit(&vec![replay(10, 220); 20], Weighting::Uniform);
    let saved = serde_json::to_value(&tree).unwrap();
    assert_eq!(serde_json::from_value::<StopTree>(saved.clone()).unwrap(), tree);
    for (field, value) in [("above", 0), ("at_most", 9999), ("feature", 7)] {
        let mut damaged = saved.clone();
        damaged["nodes"][0]["Split"][field] = value.into();
        assert!(serde_json::from_value::<StopTree>(damaged).unwrap().validate().unwrap_err().contains("node 0"));
    }
}

#[test]
fn the_threshold_is_the_cheapest_safe_one() {
    let outcome = |recall, cost| Outcome { recall, cost };
    let trial = Trial { checks: vec![(0.2, outcome(0.5, 1.0)), (0.7, outcome(0.9, 2.0))], end: outcome(0.96, 9.0) };
    let choose = |recall| choose_threshold(&vec![trial.clone(); 50], recall).map(|choice| choice.threshold);
    assert_eq!([0.4, 0.85, 0.95, 0.99].map(choose), [Some(0.2), Some(0.7), Some(NEVER_STOP), None]);

    // A mean of exactly the target is not safe when the queries differ.
    let uneven = [0.8, 1.0].map(|recall| Trial { checks: vec![], end: outcome(recall, 1.0) });
    assert_eq!(choose_threshold(&uneven, 0.89), None);
    assert_eq!(choose_threshold(&[], 0.5), None);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn both_classes_of_a_query_weigh_the_same(checks in 2u32..40, share in 0.0..1.0f64) {
        let replays = [replay(checks, 50 + (share * f64::from(50 * (checks - 1))) as u32)];
        for class in [false, true] {
            let samples = weighted_samples(&replays, Weighting::ThreeTier { recall: 0.8 });
            let total: f64 = samples.filter(|sample| sample.stop == class).map(|sample| sample.weight).sum();
            prop_assert!(close(total, f64::from(checks) / 2.0));
        }
    }

    #[test]
    fn any_distances_give_a_valid_tree(distances in prop::collection::vec((any::<u32>(), any::<u32>(), 0u32..100), 1..80)) {
        let replays: Vec<Replay> = distances.iter().map(|&(first, kth, stop_position)| {
            let (first, kth) = (f32::from_bits(first), f32::from_bits(kth));
            let state = SearchState { first, kth, hot_first: kth, distance_count: 50, ..SearchState::default() };
            Replay { checks: vec![Features::of(&state)], stop_position }
        }).collect();
        let tree = StopTree::fit(&replays, Weighting::ThreeTier { recall: 0.95 });
        prop_assert_eq!(tree.validate(), Ok(()));
        prop_assert!(replays.iter().all(|replay| (0.0..=1.0).contains(&tree.probability(&replay.checks[0]))));
    }
}
