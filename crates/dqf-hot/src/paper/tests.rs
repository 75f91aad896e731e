//! The paper's formulas against direct computation, and the hot graph's invariants under any upkeep.

use std::collections::BTreeSet;

use dqf_base::Monitor;
use dqf_distance::{Encoding, Metric, Points};
use dqf_graph::{Exhaust, Walk};
use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::weights::frequency_weights;
use super::*;

const NODES: u32 = 400;

fn scores_of(counts: impl IntoIterator<Item = (u32, u32)>) -> Scores {
    let mut scores = Scores::default();
    scores.record(counts);
    scores
}

/// Random points, of which the last `copies` are one vector.
fn points(dim: usize, copies: usize, metric: Metric) -> Points {
    let mut rng = ChaCha8Rng::seed_from_u64(dim as u64);
    let mut values: Vec<f32> = (0..(NODES as usize - copies) * dim).map(|_| rng.random_range(-1.0..1.0)).collect();
    values.resize(NODES as usize * dim, 0.5);
    Points::from_rows(&values, dim, metric, Encoding::Floats)
}

fn assert_sound(hot: &HotGraph, expected: &BTreeSet<u32>, points: &Points) {
    assert_eq!(hot.nodes().len(), expected.len());
    assert!((0..NODES).all(|node| hot.contains(node) == expected.contains(&node)));
    assert_eq!(hot.clone().restore(points), Ok(()));
    let (mut reached, mut waiting) = (BTreeSet::new(), Vec::from_iter(hot.graph.entries().first().copied()));
    while let Some(slot) = waiting.pop() {
        if reached.insert(slot) {
            assert!(!hot.graph.neighbours(slot).contains(&slot));
            waiting.extend(hot.graph.neighbours(slot));
        }
    }
    assert_eq!(reached.len(), expected.len());
}

#[test]
fn weights_fall_with_the_logarithm_of_the_frequency() {
    let weights = frequency_weights(&[0, 1, 2], &scores_of([(0, 2), (1, 20), (2, 200)]));
    assert!(weights.iter().zip([1.0, 0.9, 0.8]).all(|(weight, expected)| (weight - expected).abs() < 1e-6));
    assert_eq!(frequency_weights(&[0, 1], &scores_of([(0, 5), (1, 5)])), [1.0, 1.0]);
}

#[test]
fn weighting_gives_popular_nodes_more_incoming_edges() {
    let (points, scores) =
        (points(8, 0, Metric::L2), scores_of((0..NODES).map(|n| (n, if n < 40 { 1000 } else { 1 }))));
    let [with, without] = [true, false].map(|weighted| {
        let hot = HotGraph::build(&points, (0..NODES).collect(), &scores, weighted, 0, Monitor::default()).unwrap();
        (0..NODES).flat_map(|slot| hot.graph.neighbours(slot)).filter(|&&slot| slot < 40).count()
    });
    assert!(with > without + without / 4, "{with} against {without}");
}

#[test]
fn the_buffer_admits_within_three_quarters_and_evicts_beyond_one_and_a_half() {
    // Node n has rank n + 1, and the hot size is 8: ranks up to 6 enter, and those past 12 leave.
    let scores = scores_of((0..20).map(|node| (node, 100 - node)));
    let changes = Changes::choose(&[0, 1, 2, 3, 11, 12, 99], &scores, 8, |_| true);
    assert_eq!(changes, Changes { evicted: vec![12, 99], promoted: vec![4, 5] });
    assert_eq!(Changes::choose(&[0], &scores, 1, |node| node != 0), Changes { evicted: vec![0], promoted: vec![1] });
}

#[test]
fn the_cost_model_follows_the_paper_and_has_a_limit_at_alpha_one() {
    let (size, power) = (1e6f64, -0.2);
    let model = CostModel::new(1_000_000, 1.2);
    let full = 1.0 - (1.0 - 5000f64.powf(power)) / (1.0 - size.powf(power));
    assert!((model.cost(0.005) - (5000f64.ln() + full * size.ln())).abs() < 1e-9);
    let best = ((size.powf(power) - 1.0) / (power * size.ln() * size.powf(power))).powf(1.0 / power);
    assert!((model.best_index_ratio() / best - 1.0).abs() < 1e-9 && (0.0002..0.0003).contains(&best));
    assert!(model.cost(best) < model.cost(best * 1.1).min(model.cost(best / 1.1)));
    let [at_one, near_one] = [1.0, 1.0001].map(|alpha| CostModel::new(1_000_000, alpha).best_index_ratio());
    assert!((at_one / near_one - 1.0).abs() < 0.01);
}

#[test]
fn a_graph_whose_nodes_were_all_replaced_in_steps_still_finds_the_nearest() {
    let (points, scores) = (points(8, 0, Metric::L2), Scores::default());
    let mut hot = HotGraph::build(&points, (0..200).collect(), &scores, true, 0, Monitor::default()).unwrap();
    for first in (0..200).step_by(25) {
        let changes =
            Changes { evicted: (first..first + 25).collect(), promoted: (first + 200..first + 225).collect() };
        hot = hot.updated(&points, &changes, &scores, true, 0, Monitor::default()).unwrap();
    }
    let (mut walk, mut query) = (Walk::default(), vec![0.0; points.width()]);
    let found = (0..200).filter(|&outsider| {
        points.scaled(outsider, &mut query);
        let mut layer = hot.layer(&query).unwrap();
        walk.reset(points.len(), 8);
        layer.start(&mut walk);
        walk.run(&mut layer, &mut Exhaust);
        walk.pool.score_at(0) == (200..NODES).map(|node| points.score(&query, node)).fold(f32::INFINITY, f32::min)
    });
    assert!(found.count() >= 196);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn lazy_decay_equals_decaying_every_score_every_epoch(epochs in vec(vec((0u32..12, 0u32..50), 0..6), 1..30)) {
        let (mut scores, mut eager) = (Scores::default(), [0.0f64; 12]);
        for counts in epochs {
            scores.next_epoch();
            eager.iter_mut().for_each(|score| *score *= 0.5);
            counts.iter().for_each(|&(node, count)| eager[node as usize] += f64::from(count));
            scores.record(counts);
            for (node, expected) in (0..).zip(eager) {
                prop_assert!((f64::from(scores.score(node)) - expected).abs() <= 1e-5 * expected);
            }
        }
        let ranking = scores.ranking(12, |_| true);
        prop_assert_eq!(ranking.len(), eager.iter().filter(|&&score| score > 0.0).count());
        prop_assert!(ranking.is_sorted_by(|&a, &b| scores.score(a) >= scores.score(b)));
    }

    #[test]
    fn the_trigger_compares_with_the_mean_of_the_last_two(rates in vec(0.7..0.8f64, 3..30)) {
        let mut detector = Detector::default();
        let fired: Vec<bool> = rates.iter().map(|&rate| detector.observe(rate)).collect();
        prop_assert_eq!(&fired[..2], [false, rates[1] < 0.98 * rates[0]]);
        for (three, &fired) in rates.windows(3).zip(&fired[2..]) {
            prop_assert_eq!(fired, three[2] < 0.98 * (three[0] + three[1]) / 2.0);
        }
    }

    #[test]
    fn any_sequence_of_updates_leaves_a_sound_and_reachable_graph(
        sets in vec(btree_set(0..NODES, 0..350), 2..6),
        dim in prop::sample::select(vec![1, 2, 24]),
        copies in prop::sample::select(vec![0, 150]),
        metric in prop::sample::select(vec![Metric::L2, Metric::Cosine, Metric::Ip]),
    ) {
        let (points, scores) = (points(dim, copies, metric), scores_of((0..NODES).map(|node| (node, 1 + node % 50))));
        let first = sets[0].iter().copied().collect();
        let mut hot = HotGraph::build(&points, first, &scores, true, 0, Monitor::default()).unwrap();
        for pair in sets.windows(2) {
            let only_in = |a: usize| pair[a].difference(&pair[1 - a]).copied().collect();
            let changes = Changes { evicted: only_in(0), promoted: only_in(1) };
            hot = hot.updated(&points, &changes, &scores, true, 0, Monitor::default()).unwrap();
            assert_sound(&hot, &pair[1], &points);
        }
        let new_number = |node: u32| (!node.is_multiple_of(3)).then(|| NODES - 1 - node);
        let reversed = points.select(&Vec::from_iter((0..NODES).rev()));
        let expected = hot.nodes().iter().filter_map(|&node| new_number(node)).collect();
        assert_sound(&hot.renumbered(&reversed, new_number), &expected, &reversed);
    }
}
