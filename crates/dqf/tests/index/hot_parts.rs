//! Each part of the hot tier takes the traffic that it is made for, and is never wrong about the data.

use dqf::{LearnOptions, Metric, Preset, SearchOptions, ServedBy};

use crate::support::{Exam, Rows, Subject, Traffic, ids, unrecorded};

const MIXED: [Preset; 2] = [Preset::Fast, Preset::Compact];

fn served_by(subject: &Subject) -> ServedBy {
    let shares = subject.index.stats().served_by.unwrap();
    let total = shares.repeats + shares.anchors + shares.hot_objects + shares.full_search;
    assert!((total - 1.0).abs() < 1e-6, "{shares:?}");
    shares
}

/// 3,000 different queries, each asked three times.
fn taught_repeats(preset: Preset) -> (Subject, Rows) {
    let queries = Rows::clustered(3000, 20);
    let subject = Subject::standard(preset, false);
    for _ in 0..3 {
        subject.serve(&queries);
        subject.index.maintain().unwrap();
    }
    (Subject { learned: true, ..subject }, queries)
}

/// Queries that never come twice, from a corner of the data whose few hundred vectors answer them all.
fn from_a_corner(count: usize, seed: u64) -> Rows {
    let corner = Rows::clustered(1, 21);
    let shift = |row: &mut [f32]| row.iter_mut().zip(corner.row(0)).for_each(|(value, at)| *value = at + 0.5 * *value);
    Rows::gaussian(count, corner.dim, seed).map_rows(shift)
}

fn taught_a_corner(preset: Preset) -> Subject {
    Subject::standard(preset, false).learn(&from_a_corner(6000, 0))
}

/// Writes and filters around `queries`, which the hot tier answers. A saved copy has to do all the same.
fn assert_hears_of_changes(subject: Subject, queries: &Rows) {
    let copy = subject.copy();
    assert!(queries.iter().all(|query| copy.search(query, 10) == subject.search(query, 10)), "{subject}");
    for mut subject in [subject, copy] {
        let is_odd = |id: i64| id % 2 == 1;
        let found = Exam::filtered(&subject.model, queries.clone(), 10, is_odd)
            .sit(&subject, &unrecorded(10).predicate(&is_odd));
        assert!(found.reaches(0.93), "{subject}: {found:?}");

        subject.add(&ids(9000..9020), &queries.slice(0..20));
        for (row, id) in (0..20).zip(9000..) {
            assert_eq!(subject.search(queries.row(row), 10)[0], id, "{subject}");
        }
        let mut nearest: Vec<i64> = queries.iter().take(30).flat_map(|query| subject.search(query, 3)).collect();
        nearest.sort_unstable();
        nearest.dedup();
        subject.remove(&nearest);
        Exam::new(&subject.model, queries.clone(), 10).assert_recall(&subject, 10, 0.95, 0.02);

        // More than the hot tier scores one by one.
        subject.add(&ids(10_000..10_300), &queries.slice(0..300).map(|value| 1.001 * value));
        Exam::new(&subject.model, queries.clone(), 10).assert_recall(&subject, 10, 0.95, 0.02);
    }
}

#[test]
fn exact_repeats_are_remembered_in_few_bytes() {
    for preset in MIXED {
        let (subject, queries) = taught_repeats(preset);
        assert!(served_by(&subject).repeats > 0.99 && subject.figure("gain") > 4.0, "{}", subject.index.stats());
        let added = subject.bytes().len() - Subject::standard(preset, false).bytes().len();
        assert!(added < 3000 * 130, "{subject}: {added} bytes");
        for k in [1, 10, 30] {
            Exam::new(&subject.model, queries.slice(0..300), k).assert_recall(&subject, k, 0.95, 0.005);
        }
        subject.assert_keeps_recall(Rows::clustered(300, 22));
        assert_hears_of_changes(subject, &queries.slice(0..300));
    }
}

#[test]
fn new_queries_with_popular_answers_are_served_from_hot_objects() {
    for preset in MIXED {
        let subject = taught_a_corner(preset);
        let stats = subject.index.stats();
        assert!(served_by(&subject).hot_objects > 0.8 && stats.gain > Some(1.5), "{stats}");
        let exam = Exam::new(&subject.model, from_a_corner(1000, 1), 100);
        for (k, recall) in [(10, 0.95), (1, 0.95), (7, 0.9), (10, 0.99), (100, 0.95)] {
            exam.assert_recall(&subject, k, recall, 0.005);
        }
        let truth = exam.sit(&subject, &unrecorded(10)).mean;
        assert!((stats.audited_recall.unwrap() - truth).abs() < 0.02, "{truth}: {stats}");
        subject.assert_keeps_recall(Rows::clustered(500, 23));
        assert_hears_of_changes(subject, &from_a_corner(300, 2));
    }
}

#[test]
fn a_rebuild_learns_again_from_recent_queries_or_else_leaves_that_to_the_next_epoch() {
    let mut remembering = taught_a_corner(Preset::Fast);
    // A file holds no recent queries.
    let mut subject = remembering.copy();
    remembering.remove(&ids(0..2000));
    assert!(served_by(&remembering).hot_objects > 0.7, "{}", remembering.index.stats());
    Exam::new(&remembering.model, from_a_corner(500, 3), 10).assert_recall(&remembering, 10, 0.95, 0.005);

    subject.remove(&ids(0..2000));
    let stats = subject.index.stats();
    assert!(stats.hot_size == 0 && stats.served_by.is_none() && stats.gain.is_none(), "{stats}");
    Exam::new(&subject.model, from_a_corner(500, 3), 10).assert_recall(&subject, 10, 0.95, 0.02);
    subject.serve(&from_a_corner(3000, 4));
    subject.index.maintain().unwrap();
    assert!(served_by(&subject).hot_objects > 0.7, "{}", subject.index.stats());
}

#[test]
fn a_mix_of_k_and_recalls_raises_no_alarm() {
    let (subject, traffic) = (Subject::standard(Preset::Fast, true), Traffic::standard());
    let demands = [(10, 0.95), (200, 0.9)];
    for epoch in 0..3 {
        let queries = traffic.sample(2400, 30 + epoch);
        for (first, (k, recall)) in (0..queries.len()).step_by(8).zip(demands.into_iter().cycle()) {
            let options = SearchOptions::new().k(k).recall(recall);
            subject.index.search(queries.slice(first..first + 8).matrix(), &options).unwrap();
            assert!(!subject.index.stats().fallback, "in epoch {epoch}, after {first} queries");
        }
        subject.index.maintain().unwrap();
    }
    let exam = Exam::new(&subject.model, traffic.sample(300, 40), 200);
    demands.into_iter().for_each(|(k, recall)| exam.assert_recall(&subject, k, recall, 0.005));
}

#[test]
fn a_recall_that_cannot_be_kept_is_reported_until_it_is_no_longer_asked_for() {
    let widen = |rows: Rows| rows.map_rows(|row| row[0] = 150.0 * row[1].signum());
    let subject = Subject::build(Preset::Compact, Metric::L2, &widen(Rows::clustered(1500, 9)));
    let history = widen(Rows::clustered(600, 10));
    let subject = subject.learn(&history);
    for index in [&subject.index, &subject.copy().index] {
        let stats = index.stats();
        assert!(
            stats.audited_recall < Some(0.9) && stats.summary.contains("recall 0.95 is not kept at k=10"),
            "{stats}"
        );
        assert_eq!((index.shortfall(0.95), index.shortfall(0.5)), (stats.shortfall, None));
    }
    subject.index.learn(history.matrix(), &LearnOptions::new().recall(0.5)).unwrap();
    assert_eq!(subject.index.stats().shortfall, None);
}

#[test]
fn the_most_repeated_queries_get_exact_answers() {
    // In this many dimensions, even a deep walk misses an answer now and then.
    let subject = Subject::build(Preset::Fast, Metric::Cosine, &Rows::gaussian(5000, 48, 50));
    let popular = Rows::gaussian(60, 48, 51);
    let subject = subject.learn(&popular.select((0..60).cycle().take(3000)));
    assert!(served_by(&subject).repeats > 0.999);
    for query in popular.iter() {
        assert_eq!(subject.search(query, 10), subject.model.nearest_ids(query, 10));
    }
}

#[test]
fn easy_traffic_to_one_side_leaves_other_queries_their_recall() {
    let aside = |count, seed| Rows::clustered(count, seed).map(|value| value + 0.7);
    for preset in MIXED {
        let subject = Subject::standard(preset, false).learn(&aside(4000, 52));
        for subject in [subject.copy(), subject] {
            Exam::new(&subject.model, aside(1000, 53), 10).assert_recall(&subject, 10, 0.95, 0.005);
            subject.assert_keeps_recall(Rows::clustered(500, 54).map(|value| -value));
        }
    }
}
