//! The paper's whole system from the five crates: a full graph, a hot graph, the competitive search and the stop tree.
//!
//! It serves skewed traffic that jumps halfway, and prints each epoch's recall against a scan.

use std::error::Error;

use dqf_distance::{Metric, distances};
use dqf_graph::GraphIndex;
use dqf_hot::HotIndex;
use dqf_search::DualSearch;
use dqf_stop::{StopTree, Weighting};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::Zipf;

const VECTORS: usize = 4_000;
const DIM: usize = 16;
const HOT_SIZE: usize = 200;
const K: usize = 10;
const POOL: usize = 40;
const RECALL: f64 = 0.95;
/// The paper stops once the tree holds that more likely right than wrong.
const THRESHOLD: f32 = 0.5;
const TOPICS: usize = 500;
const EPOCH_QUERIES: usize = 1_000;
/// A scan is slow, so recall is judged on the first of each epoch's queries.
const JUDGED_QUERIES: usize = 200;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> Result<()> {
    for (number, epoch) in run()?.iter().enumerate() {
        let upkeep = if epoch.updated { "hot graph and tree updated" } else { "no upkeep" };
        println!("Epoch {number}: recall {:.3}, {:.0}% hot answers, {upkeep}", epoch.recall, 100.0 * epoch.hot_share);
    }
    Ok(())
}

struct Epoch {
    recall: f64,
    hot_share: f64,
    updated: bool,
}

fn run() -> Result<Vec<Epoch>> {
    let rng = &mut ChaCha8Rng::seed_from_u64(0);
    let vectors = random_rows(VECTORS, rng);
    let old_topics = random_rows(TOPICS, rng);
    let new_topics = random_rows(TOPICS, rng);

    let full = GraphIndex::build(&vectors, DIM, Metric::L2)?;
    let mut hot = HotIndex::new(HOT_SIZE);
    // Until there is a hot graph and a fitted tree, the search is a plain one.
    let mut tree = StopTree::default();

    let mut epochs = Vec::new();
    for topics in [&old_topics, &old_topics, &old_topics, &new_topics, &new_topics, &new_topics] {
        let queries = skewed_queries(topics, rng)?;
        let search = DualSearch::new(&full, &hot)?.stop_early(&tree, THRESHOLD)?;
        let mut answers = Vec::new();
        for query in queries.chunks(DIM) {
            answers.extend(search.search(query, K, POOL)?.iter().map(|found| found.id));
        }
        let hot_share = answers.iter().filter(|id| hot.ids().contains(id)).count() as f64 / answers.len() as f64;

        hot.record(&answers);
        let updated = hot.end_epoch(full.points())?;
        if updated {
            let replays = DualSearch::new(&full, &hot)?.replay(&queries, K, POOL, RECALL)?;
            tree = StopTree::fit(&replays, Weighting::ThreeTier { recall: RECALL });
        }
        epochs.push(Epoch { recall: recall(&vectors, &queries, &answers)?, hot_share, updated });
    }
    Ok(epochs)
}

fn random_rows(count: usize, rng: &mut impl Rng) -> Vec<f32> {
    (0..count * DIM).map(|_| rng.random_range(-1.0..1.0)).collect()
}

/// Topics drawn by Zipf's law, each with a little noise.
fn skewed_queries(topics: &[f32], rng: &mut impl Rng) -> Result<Vec<f32>> {
    let ranks = Zipf::new(TOPICS as f64, 1.2)?;
    let mut queries = Vec::new();
    for _ in 0..EPOCH_QUERIES {
        let topic = rng.sample(ranks) as usize - 1;
        queries.extend(topics[topic * DIM..][..DIM].iter().map(|value| value + rng.random_range(-0.05..0.05)));
    }
    Ok(queries)
}

fn recall(vectors: &[f32], queries: &[f32], answers: &[u32]) -> Result<f64> {
    let mut right = 0;
    for (query, answers) in queries.chunks(DIM).zip(answers.chunks(K)).take(JUDGED_QUERIES) {
        let all = distances(Metric::L2, query, vectors)?;
        let kth = *all.clone().select_nth_unstable_by(K - 1, f32::total_cmp).1;
        right += answers.iter().filter(|&&id| all[id as usize] <= kth).count();
    }
    Ok(right as f64 / (JUDGED_QUERIES * K) as f64)
}

#[test]
fn the_system_keeps_its_recall_and_follows_the_jump() {
    let epochs = run().unwrap();
    assert!(epochs.iter().all(|epoch| epoch.recall > 0.92));
    assert!(epochs[2].hot_share > 0.6);
    assert!(epochs[3].hot_share < 0.2 && epochs[3].updated);
    assert!(epochs[5].hot_share > 0.6);
}
