//! Every metric keeps its recall and its distances on awkward vectors.

use dqf::Metric;
use rand::Rng;

use crate::support::{Exam, METRICS, PRESETS, Rows, Subject, Traffic, rng};

const LEN: usize = 3000;

/// Gives each metric one preset, starting from `turn`; the tests between them try every pair.
fn assert_promises(turn: usize, vectors: impl Fn(Rows) -> Rows, queries: impl Fn(Rows) -> Rows) {
    let (rows, traffic) = (vectors(Rows::clustered(LEN, 1)), Traffic::new(2));
    let history = queries(traffic.sample(2000, 3));
    for (metric, preset) in METRICS.into_iter().zip(PRESETS.into_iter().cycle().skip(turn)) {
        let subject = Subject::build(preset, metric, &rows);
        subject.assert_same_contents();
        let unseen = Exam::new(&subject.model, queries(Rows::clustered(150, 4)), 10);
        unseen.assert_recall(&subject, 10, 0.95, 0.02);

        let subject = subject.learn(&history);
        unseen.assert_recall(&subject, 10, 0.95, subject.unseen_allowance());
        Exam::new(&subject.model, queries(traffic.sample(150, 5)), 10).assert_recall(&subject, 10, 0.95, 0.005);
    }
}

fn assert_promises_alike(turn: usize, change: impl Fn(f32) -> f32) {
    assert_promises(turn, |rows| rows.map(&change), |rows| rows.map(&change));
}

fn with_uneven_norms(rows: Rows) -> Rows {
    let mut rng = rng(6);
    rows.map_rows(|row| {
        let factor = 10_f32.powf(rng.random_range(-1.5..1.5));
        row.iter_mut().for_each(|value| *value *= factor);
    })
}

#[test]
fn norms_a_thousand_times_apart() {
    (0..3).for_each(|turn| assert_promises(turn, with_uneven_norms, |queries| queries));
}

#[test]
fn values_whose_squares_underflow() {
    assert_promises_alike(0, |value| value * 1e-30);
}

#[test]
fn values_whose_squares_overflow() {
    assert_promises_alike(1, |value| value * 1e30);
}

#[test]
fn a_large_common_offset() {
    (0..3).for_each(|turn| assert_promises_alike(turn, |value| value + 300.0));
}

#[test]
fn whole_numbers_that_fit_a_byte() {
    assert_promises_alike(0, |value| (30.0 * value + 128.0).round().clamp(0.0, 255.0));
}

#[test]
fn ten_copies_of_every_vector() {
    assert_promises(2, |rows| rows.select((0..LEN).map(|row| row % (LEN / 10))), |queries| queries);
}

#[test]
fn nothing_but_one_vector() {
    for (preset, metric, value) in [(PRESETS[0], Metric::L2, 0.0), (PRESETS[1], Metric::Cosine, 0.5)] {
        let rows = Rows::clustered(1500, 0).map(|_| value);
        let subject = Subject::build(preset, metric, &rows).learn(&Traffic::new(7).sample(1000, 8));
        Exam::new(&subject.model, Rows::clustered(20, 9), 10).assert_recall(&subject, 10, 1.0, 0.0);
        subject.assert_keeps_recall(Rows::clustered(20, 9));
    }
}

#[test]
fn queries_far_outside_the_vectors_get_full_and_ordered_lists() {
    let queries = [0.0, 1e-30, 1e3, 1e12].map(|factor| Rows::clustered(5, 10).map(|value| value * factor));
    let queries = queries.into_iter().reduce(|all, more| all.then(&more)).unwrap();
    let exam = Exam::new(&Subject::standard_model(), queries, 10);
    for subject in Subject::all() {
        exam.assert_recall(&subject, 10, 0.95, 0.5);
    }
}
