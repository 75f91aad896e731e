use dqf_distance::{Candidate, Encoding, Metric, Points};
use dqf_graph::Pool;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Anchors, Draft};

const DIM: usize = 24;
const NODES: usize = 2000;
const TOPICS: usize = 20;
const K: usize = 10;
const CAUTION: f32 = 2.0;

fn uniform(rows: usize, seed: u64) -> Vec<f32> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    (0..rows * DIM).map(|_| rng.random_range(-1.0..1.0)).collect()
}

/// Prepared queries that go through the topics in turn, each time with other noise.
fn traffic(points: &Points, rows: usize, seed: u64) -> Vec<f32> {
    let topics = uniform(TOPICS, 1).into_iter().cycle();
    let queries: Vec<f32> = topics.zip(uniform(rows, seed)).map(|(topic, noise)| topic + 0.04 * noise).collect();
    points.prepare_all(&queries)
}

fn brute_force(points: &Points, query: &[f32], k: usize, eligible: impl Fn(u32) -> bool) -> Vec<Candidate> {
    let nodes = (0..points.len() as u32).filter(|&node| eligible(node));
    let mut all: Vec<_> = nodes.map(|node| Candidate::new(points.score(query, node), node)).collect();
    all.sort_unstable();
    all[..k].to_vec()
}

fn finish(points: &Points, draft: Draft, budget: usize) -> Anchors {
    let lists = draft.finish(K, budget, |centres, depth| {
        let list = |centre| brute_force(points, centre, depth.members(), |_| true);
        Ok::<_, ()>(centres.chunks(points.width()).map(list).collect())
    });
    lists.unwrap()
}

fn learned(metric: Metric) -> (Points, Anchors) {
    let points = Points::from_rows(&uniform(NODES, 0), DIM, metric, Encoding::Floats);
    let mut draft = Draft::new(&points, None);
    for query in traffic(&points, 15 * TOPICS, 2).chunks(points.width()) {
        draft.absorb(query, &brute_force(&points, query, K, |_| true), 1.0);
    }
    let anchors = finish(&points, draft, usize::MAX);
    (points, anchors)
}

/// The share of `queries` that get a trusted answer, and the share of those answers' results that are right.
fn served(points: &Points, anchors: &Anchors, queries: &[f32], eligible: impl Fn(u32) -> bool + Copy) -> (f64, f64) {
    let mut results = Pool::default();
    let mut trusted = 0;
    let mut right = 0;
    for query in queries.chunks(points.width()) {
        let Some(found) = anchors.find(points, query) else { continue };
        if anchors.answer(points, query, found, K, CAUTION, eligible, &mut results).trusted {
            let truth = brute_force(points, query, K, eligible);
            trusted += 1;
            right += results.items().iter().filter(|result| truth.contains(result)).count();
        }
    }
    (trusted as f64 / (queries.len() / points.width()) as f64, right as f64 / (K * trusted) as f64)
}

#[test]
fn near_repeats_get_their_true_answers_and_other_queries_get_none() {
    for metric in [Metric::L2, Metric::Cosine, Metric::Ip] {
        let (points, anchors) = learned(metric);
        assert!((TOPICS..2 * TOPICS).contains(&anchors.len()), "{metric}: {}", anchors.len());
        let (hit_rate, recall) = served(&points, &anchors, &traffic(&points, 200, 3), |_| true);
        assert!(hit_rate > 0.85 && recall > 0.99, "{metric}: {hit_rate}, {recall}");
        assert_eq!(served(&points, &anchors, &points.prepare_all(&uniform(200, 4)), |_| true).0, 0.0, "{metric}");
    }
}

#[test]
fn a_filter_is_served_only_while_the_list_holds_enough_of_its_nodes() {
    let (points, anchors) = learned(Metric::L2);
    let queries = traffic(&points, 100, 3);
    let (hit_rate, recall) = served(&points, &anchors, &queries, |node| node % 2 == 0);
    assert!(hit_rate > 0.85 && recall > 0.99, "{hit_rate}, {recall}");
    assert_eq!(served(&points, &anchors, &queries, |node| node % 100 == 0).0, 0.0);
}

#[test]
fn a_small_budget_keeps_the_anchor_that_is_popular_now_and_idle_ones_fade() {
    let (points, old) = learned(Metric::L2);
    let mut hits = vec![0; old.len()];
    hits[7] = 1000;
    for (decay, budget) in [(1.0, 3 * old.bytes() / old.len() / 2), (1e-3, usize::MAX)] {
        let mut draft = Draft::new(&points, Some(&old));
        draft.decay(decay);
        draft.count_hits(&hits);
        let new = finish(&points, draft, budget);
        assert!(new.len() == 1 && new.bytes() <= budget, "{}", new.len());
        assert_eq!(new.members(0), old.members(7));
    }
}
