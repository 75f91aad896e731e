//! Queries and writes that have each cost an index of ours its recall, with nothing learned.

use dqf::{Metric, Preset};
use rand::Rng;

use crate::support::{Exam, Rows, Subject, ids, rng, unrecorded};

const PRESETS: [Preset; 2] = [Preset::Fast, Preset::Compact];

#[track_caller]
fn assert_keeps_recall(subject: &Subject, queries: &Rows) {
    let exam = Exam::new(&subject.stored(), queries.clone(), 10);
    for k in [1, 2, 10] {
        let found = exam.sit(subject, &unrecorded(k));
        assert!(found.reaches(0.93), "{subject}, k = {k}: {found:.4?}");
    }
}

fn uniform(len: usize, dim: usize, seed: u64) -> Rows {
    let rng = &mut rng(seed);
    Rows { values: (0..len * dim).map(|_| rng.random()).collect(), dim }
}

/// A cluster of few latent factors around a middle of its own.
fn cluster(number: u64, len: usize, seed: u64) -> Rows {
    let middle = Rows::gaussian(1, 256, 100 + number);
    let rows = Rows::gaussian(len, 16, seed).along(&Rows::gaussian(16, 256, 200 + number));
    rows.map_rows(|row| row.iter_mut().zip(middle.row(0)).for_each(|(value, middle)| *value = middle + 0.1 * *value))
}

#[test]
fn vectors_of_a_new_kind_are_found_at_once() {
    let old = (1..5).fold(cluster(0, 1000, 0), |rows, number| rows.then(&cluster(number, 1000, number)));
    for preset in PRESETS {
        let mut subject = Subject::build(preset, Metric::L2, &old);
        let new = cluster(5, 400, 5);
        subject.add(&ids(5000..5400), &new);
        assert_keeps_recall(&subject, &new);
        assert_keeps_recall(&subject, &cluster(5, 400, 6));
    }
}

#[test]
fn walks_find_the_way_to_a_few_new_vectors_that_vary_along_other_axes() {
    let kind = |axes, len, seed| Rows::gaussian(len, 5, seed).along(&Rows::gaussian(5, 48, axes)).noisy(0.5, seed);
    for axes in 1..4 {
        let mut subject = Subject::build(Preset::Fast, Metric::Cosine, &kind(10 + axes, 4000, 0));
        subject.add(&ids(4000..4200), &kind(20 + axes, 200, 1));
        assert_keeps_recall(&subject, &kind(20 + axes, 400, 2));
    }
}

#[test]
fn far_queries_find_new_outliers_that_few_edges_lead_to() {
    let rows =
        |len, seed| Rows::gaussian(len, 8, seed).along(&Rows::gaussian(8, 100, 9)).noisy(0.5, seed).map(f32::abs);
    for preset in PRESETS {
        let mut subject = Subject::build(preset, Metric::L2, &rows(5000, 0));
        subject.add(&ids(5000..5200), &rows(195, 1).then(&rows(5, 2).map(|value| 3.0 * value)));
        assert_keeps_recall(&subject, &rows(300, 3).map(|value| 30.0 * value));
    }
}

#[test]
fn moving_all_vectors_alike_costs_an_inner_product_search_nothing() {
    let rows = |len, seed| Rows::gaussian(len, 24, seed).along(&Rows::gaussian(24, 64, 9)).noisy(1.0, seed);
    let queries = rows(300, 1);
    let recall_with_little_effort = |shift: f32| {
        let subject = Subject::build(Preset::Fast, Metric::Ip, &rows(6000, 0).map(|value| value + shift));
        assert_keeps_recall(&subject, &queries);
        Exam::new(&subject.model, queries.clone(), 10).sit(&subject, &unrecorded(10).effort(20)).mean
    };
    let (centred, moved) = (recall_with_little_effort(0.0), recall_with_little_effort(10.0));
    assert!(moved > centred - 0.02, "{moved} against {centred}");
}

/// As a language model's last states are, beside its vocabulary.
#[test]
fn queries_may_lie_almost_wholly_along_a_value_that_all_vectors_share() {
    let rows = |len, seed| Rows::gaussian(len, 24, seed).along(&Rows::gaussian(24, 192, 9)).noisy(1.0, seed);
    let vectors = rows(8000, 0).map_rows(|row| row[7] = -30.0);
    let queries = rows(300, 1).map_rows(|row| row[7] = 1500.0);
    for (preset, metric) in PRESETS.into_iter().flat_map(|preset| [(preset, Metric::Ip), (preset, Metric::L2)]) {
        assert_keeps_recall(&Subject::build(preset, metric, &vectors), &queries);
    }
}

#[test]
fn added_outliers_find_themselves() {
    for preset in PRESETS {
        let mut subject = Subject::build(preset, Metric::L2, &Rows::gaussian(2000, 32, 0));
        let new = Rows::gaussian(50, 32, 1).map(|value| 2.0 * value);
        subject.add(&ids(2000..2050), &new);
        let found = |k| (2000..).zip(new.iter()).filter(|&(id, row)| subject.search(row, k)[0] == id).count();
        assert!(found(10) == 50 && found(1) >= 48, "{subject} finds {} and {}", found(10), found(1));
    }
}

#[test]
fn the_longest_vectors_may_come_and_go_under_inner_product() {
    let queries = Rows::gaussian(500, 32, 2);
    for preset in PRESETS {
        let mut subject = Subject::build(preset, Metric::Ip, &Rows::gaussian(10_000, 32, 0));
        subject.add(&ids(10_000..10_010), &Rows::gaussian(10, 32, 1).map(|value| 3.0 * value));
        assert_keeps_recall(&subject, &queries);

        let rows = Rows::gaussian(3000, 32, 0).of_many_lengths(0.5, 1);
        let mut longest = ids(0..3000);
        let length = |id: &i64| rows.row(*id as usize).iter().map(|value| value * value).sum::<f32>();
        longest.sort_by(|a, b| length(b).total_cmp(&length(a)));
        let whole = Subject::build(preset, Metric::Ip, &rows);
        for count in [30, 150] {
            let mut subject = whole.copy();
            subject.remove(&longest[..count]);
            assert_keeps_recall(&subject, &queries);
            subject.index.maintain().unwrap();
            assert_keeps_recall(&subject, &queries);
        }
    }
}

#[test]
fn negated_queries_find_the_least_similar() {
    for (preset, metric) in [(Preset::Fast, Metric::Ip), (Preset::Fast, Metric::Cosine), (Preset::Compact, Metric::Ip)]
    {
        let subject = Subject::build(preset, metric, &uniform(5000, 32, 0));
        assert_keeps_recall(&subject, &uniform(400, 32, 1).map(|value| -value));
    }
}

#[test]
fn one_column_may_dwarf_the_others() {
    let rng = &mut rng(0);
    let rows = Rows::gaussian(9000, 6, 1).along(&Rows::gaussian(6, 40, 2));
    let rows = rows.map_rows(|row| row[39] = rng.random_range(0.0..20_000.0));
    assert_keeps_recall(&Subject::build(Preset::Fast, Metric::L2, &rows.slice(0..8000)), &rows.slice(8000..9000));
}

#[test]
fn queries_may_have_any_scale() {
    let draw = |len, seed| Rows::gaussian(len, 12, seed).along(&Rows::gaussian(12, 256, 9));
    for preset in PRESETS {
        let subject = Subject::build(preset, Metric::L2, &draw(10_000, 0));
        for factor in [0.02, 10.0, 255.0] {
            assert_keeps_recall(&subject, &draw(300, 1).map(|value| factor * value));
        }
    }
}

#[test]
fn dense_neighbourhoods_are_searched_through() {
    let middles = Rows::gaussian(1510, 48, 0);
    let sizes =
        (0..1510).flat_map(|middle| std::iter::repeat_n(middle, if middle < 10 { 100 + 100 * middle } else { 2 }));
    let rows = middles.select(sizes).noisy(0.1, 1);
    for preset in PRESETS {
        assert_keeps_recall(&Subject::build(preset, Metric::Cosine, &rows), &rows.slice(0..5500).drawn(400, 2));
    }
}

#[test]
fn more_effort_never_gives_less_recall() {
    let subject = Subject::build(Preset::Fast, Metric::L2, &Rows::gaussian(10_000, 32, 0));
    let exam = Exam::new(&subject.model, Rows::gaussian(100, 32, 1), 100);
    let recalls = [100, 125, 150, 200, 400].map(|effort| exam.sit(&subject, &unrecorded(100).effort(effort)).mean);
    assert!(recalls.is_sorted(), "{recalls:?}");
}
