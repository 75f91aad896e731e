//! What a tier still gives once its answers cannot be used.

use dqf_base::Monitor;
use dqf_distance::{Encoding, Metric, Points};
use dqf_graph::BuildSettings;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::{Alert, FullIndex, HotTier, Request, Scratch, Served, Trainer};

const DIM: usize = 20;
const K: usize = 10;

fn gaussian(rows: usize, seed: u64) -> Vec<f32> {
    ChaCha8Rng::seed_from_u64(seed).sample_iter(StandardNormal).take(rows * DIM).collect()
}

/// The mean recall of `queries`, none of which the tier's parts may answer.
fn recall_of_walks(full: &FullIndex, tier: &HotTier, queries: &[f32]) -> f64 {
    let route = tier.route(full, Request::new(K, 0.95), Alert::AnswersGone);
    let mut scratch = Scratch::default();
    let mut found = 0;
    for query in full.points.prepare_all(queries).chunks(full.points.width()) {
        assert_eq!(route.search(query, None, &mut scratch), Some(Served::ByWalk));
        let mut scores: Vec<f32> = (0..full.points.len() as u32).map(|node| full.points.score(query, node)).collect();
        let kth = *scores.select_nth_unstable_by(K - 1, f32::total_cmp).1;
        found += scratch.results.iter().filter(|result| full.points.score(query, result.node()) <= kth).count();
    }
    found as f64 / (K * queries.len() / DIM) as f64
}

#[test]
fn hard_traffic_keeps_its_depth_when_the_answers_are_gone() {
    let points = Points::from_rows(&gaussian(5000, 0), DIM, Metric::L2, Encoding::Floats);
    let settings = BuildSettings { fill: true, ..BuildSettings::default() };
    let full = FullIndex::build(points, &settings, Monitor::default()).unwrap();
    let cold = HotTier::mixed();

    let candidates = gaussian(1000, 1);
    let is_hard = |query: &&[f32]| recall_of_walks(&full, &cold, query) < 1.0;
    let popular: Vec<f32> = candidates.chunks(DIM).filter(is_hard).flatten().copied().collect();
    let traffic = |rows, seed| -> Vec<f32> {
        popular.iter().cycle().zip(gaussian(rows, seed)).map(|(centre, noise)| centre + 0.01 * noise).collect()
    };
    let monitor = Monitor::default();
    let trainer = Trainer { full: &full, k: K, recall: 0.95, budget: 2 << 20, room: usize::MAX, seed: 0, monitor };
    let learned = cold.after_history(&trainer, &traffic(5000, 2)).unwrap();

    let [before, after] = [&cold, &learned].map(|tier| recall_of_walks(&full, tier, &traffic(500, 3)));
    assert!(before < 0.93 && after >= 0.945, "{before} and {after}");
}
