//! Every metric keeps its recall and its distances on awkward vectors.

use dqf::Metric::{self, Cosine, Ip, L2};
use dqf::Preset::{self, Compact, Fast, Paper};
use rand::Rng;

use crate::support::{Exam, Rows, Subject, Traffic, rng};

const LEN: usize = 2000;

/// Builds are slow, so the tests share the pairs of metric and preset out among them.
fn assert_promises(pairs: &[(Metric, Preset)], vectors: impl Fn(Rows) -> Rows, queries: impl Fn(Rows) -> Rows) {
    let (rows, traffic) = (vectors(Rows::clustered(LEN, 1)), Traffic::new(2));
    let history = queries(traffic.sample(1500, 3));
    for (metric, preset) in pairs.iter().copied() {
        let subject = Subject::build(preset, metric, &rows);
        subject.assert_same_contents();
        let unseen = Exam::new(&subject.model, queries(Rows::clustered(150, 4)), 10);
        unseen.assert_recall(&subject, 10, 0.95, 0.02);

        let subject = subject.learn(&history);
        unseen.assert_recall(&subject, 10, 0.95, subject.unseen_allowance());
        Exam::new(&subject.model, queries(traffic.sample(150, 5)), 10).assert_recall(&subject, 10, 0.95, 0.005);
    }
}

fn assert_promises_alike(pairs: &[(Metric, Preset)], change: impl Fn(f32) -> f32) {
    assert_promises(pairs, |rows| rows.map(&change), |rows| rows.map(&change));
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
    assert_promises(&[(Ip, Fast), (Ip, Paper), (Cosine, Compact), (L2, Fast)], with_uneven_norms, |queries| queries);
}

#[test]
fn values_whose_squares_underflow() {
    assert_promises_alike(&[(L2, Fast), (Ip, Compact)], |value| value * 1e-30);
}

#[test]
fn values_whose_squares_overflow() {
    assert_promises_alike(&[(L2, Compact), (Cosine, Paper)], |value| value * 1e30);
}

#[test]
fn a_large_common_offset() {
    assert_promises_alike(&[(L2, Compact), (Cosine, Fast), (Ip, Fast)], |value| value + 300.0);
}

#[test]
fn whole_numbers_that_fit_a_byte() {
    assert_promises_alike(&[(L2, Fast)], |value| (30.0 * value + 128.0).round().clamp(0.0, 255.0));
}

#[test]
fn five_copies_of_every_vector() {
    assert_promises(&[(L2, Paper)], |rows| rows.select((0..5 * LEN).map(|row| row % LEN)), |queries| queries);
}

#[test]
fn nothing_but_one_vector() {
    for (preset, metric, value) in [(Fast, L2, 0.0), (Compact, Cosine, 0.5)] {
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
