//! The recall holds on data of awkward shapes, for queries that are unlike the vectors; and the audit knows it.

use dqf::{Metric, Preset};
use rand::Rng;

use crate::support::{Exam, Rows, Subject, rng, unrecorded};

const RECALL: f64 = 0.95;
/// Enough that two standard errors are under `SAMPLING_ERROR`, also for one result.
const QUERIES: usize = 3000;
const SAMPLING_ERROR: f64 = 0.01;

/// `queries` makes so many queries from a seed.
fn assert_keeps_its_promises(metric: Metric, vectors: &Rows, queries: impl Fn(usize, u64) -> Rows) {
    let subjects = [Preset::Fast, Preset::Compact].map(|preset| Subject::build(preset, metric, vectors));
    for subject in &subjects {
        // Where rounding takes much, `compact` says so, and is held to the nearest of the vectors as it stores them.
        let is_coarse = subject.index.recall_limit(1) <= RECALL;
        let model = if is_coarse { subject.stored() } else { subject.model.clone() };
        let exam = Exam::new(&model, queries(QUERIES, 1), 10);
        let sit = |k: usize, allowance: f64| {
            let found = exam.sit(subject, &unrecorded(k).recall(RECALL));
            assert!(2.0 * found.error < SAMPLING_ERROR, "{subject}, k = {k}: {found:.4?} says too little");
            assert!(found.reaches(RECALL - allowance), "{subject}, k = {k}: {found:.4?}");
            found.mean
        };
        sit(1, 0.02);
        sit(10, 0.02);
        subject.serve(&queries(4000, 2));
        subject.index.maintain().unwrap();
        let (truth, stats) = (sit(10, 0.005), subject.index.stats());
        let rounding = if is_coarse { subject.index.recall_limit(10) } else { 1.0 };
        assert!((stats.audited_recall.unwrap() - rounding * truth).abs() < 0.02, "{subject} has {truth}: {stats}");
        assert_eq!(stats.shortfall.is_some(), rounding < RECALL, "{subject}: {stats}");
    }
}

#[test]
fn near_copies() {
    let vectors = Rows::gaussian(1000, 24, 10).select((0..4000).map(|row| row / 4)).noisy(0.05, 11);
    assert_keeps_its_promises(Metric::Cosine, &vectors, |count, seed| Rows::gaussian(count, 24, seed));
}

#[test]
fn chunks_of_documents() {
    let documents = Rows::gaussian(100, 32, 10);
    let vectors = documents.select((0..4000).map(|row| row / 40)).noisy(0.05, 11);
    assert_keeps_its_promises(Metric::Cosine, &vectors, |count, seed| documents.drawn(count, seed).noisy(0.7, seed));
}

#[test]
fn queries_of_another_modality() {
    const DIM: usize = 32;
    const RANK: usize = 10;
    let [common, own, middles] = [10, 11, 12].map(|seed| Rows::gaussian(RANK, DIM, seed));
    let draw = |count: usize, seed: u64, side: usize, [of_common, of_own]: [f32; 2]| {
        let value = |factors: &[f32], at: usize| {
            let direction = |rank: usize| of_common * common.row(rank)[at] + of_own * own.row(rank)[at];
            middles.row(side)[at] + (0..RANK).map(|rank| 0.3 * factors[rank] * direction(rank)).sum::<f32>()
        };
        let factors = Rows::gaussian(count, RANK, seed);
        let values = factors.iter().flat_map(|factors| (0..DIM).map(move |at| value(factors, at))).collect();
        Rows { values, dim: DIM }.noisy(0.2, seed)
    };
    assert_keeps_its_promises(Metric::Cosine, &draw(4000, 13, 0, [1.0, 0.0]), |count, seed| {
        draw(count, seed, 1, [0.4, 1.0])
    });
}

#[test]
fn coordinates_around_towns() {
    let anywhere = |count: usize, seed: u64| {
        let rng = &mut rng(seed);
        Rows { values: (0..2 * count).map(|_| rng.random_range(-90.0..90.0)).collect(), dim: 2 }
    };
    assert_keeps_its_promises(Metric::L2, &anywhere(30, 10).drawn(3000, 11).noisy(0.03, 12), anywhere);
}

/// Random directions would not do as probes here: what little of one lies along the data decides its answers.
#[test]
fn queries_far_off_at_right_angles_to_the_data_keep_the_recall() {
    const MAIN_DIMS: usize = 16;
    let draw = |len, seed, scale: f32| {
        Rows::gaussian(len, 96, seed).map_rows(|row| row[MAIN_DIMS..].iter_mut().for_each(|value| *value *= scale))
    };
    let subject = Subject::build(Preset::Fast, Metric::L2, &draw(20_000, 0, 0.15));
    Exam::new(&subject.model, draw(100, 1, 1.7), 10).assert_recall(&subject, 10, 0.95, 0.02);
}
