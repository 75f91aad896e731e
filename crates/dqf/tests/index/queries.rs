//! Exact search, radius search, and the forms that a search can take.

use dqf::{Metric, Preset, SearchOptions};

use crate::support::{DIM, Exam, METRICS, PRESETS, Rows, STANDARD_LEN, Subject, Traffic, ids, unrecorded};

#[test]
fn recall_one_is_exact() {
    for mut subject in Subject::all() {
        subject.remove(&ids(0..100));
        let exam = Exam::new(&subject.stored(), Traffic::standard().sample(40, 1), STANDARD_LEN);
        for (k, batch) in [1, 10, 300].into_iter().flat_map(|k| [(k, 1), (k, 40)]) {
            let recall = exam.sit_in_batches(batch, &subject, &unrecorded(k).recall(1.0));
            assert_eq!(recall.mean, 1.0, "{subject}, k = {k}");
        }
    }
}

#[test]
fn k_may_exceed_the_effort_and_the_index() {
    let exam = Exam::new(&Subject::standard_model(), Traffic::standard().sample(3, 2), STANDARD_LEN);
    for subject in Subject::all() {
        assert!(exam.sit(&subject, &unrecorded(200).effort(1)).reaches(0.8), "{subject}");
        assert!(exam.sit(&subject, &unrecorded(1000)).reaches(0.9), "{subject}");
        for options in [unrecorded(6000), unrecorded(6000).effort(10), unrecorded(6000).effort(usize::MAX)] {
            assert_eq!(exam.sit(&subject, &options).mean, 1.0, "{subject}");
        }
    }
}

/// Searches with a radius that falls between the `count` nearest and the rest.
fn assert_radius(subject: &Subject, query: &[f32], count: usize, options: &SearchOptions, eligible: fn(i64) -> bool) {
    let model = subject.stored();
    let truth = model.nearest(query, count + 1, eligible);
    let distances: Vec<f64> = truth.iter().map(|(_, id)| model.distance(query, &model.vectors[id])).collect();
    let radius = (distances[count - 1] + distances[count]) / 2.0;
    let found = subject.index.search_radius(query, radius as f32, options).unwrap();
    assert_eq!(found.ids(), truth[..count].iter().map(|&(_, id)| id).collect::<Vec<_>>(), "{subject}");
    let right = |(&found, truth): (&f32, &f64)| (f64::from(found) - truth).abs() < 1e-4 * (1.0 + truth.abs());
    assert!(found.distances().iter().zip(&distances).all(right), "{subject}");
}

#[test]
fn a_radius_holds_exactly_the_vectors_within_it() {
    let query = Traffic::standard().pool.slice(0..1);
    let small = PRESETS.map(|preset| METRICS.map(|metric| Subject::build(preset, metric, &Rows::clustered(400, 3))));
    for mut subject in Subject::all().chain(small.into_iter().flatten()) {
        subject.remove(&subject.model.nearest_ids(query.row(0), 3));
        for count in [1, 40] {
            assert_radius(&subject, query.row(0), count, &unrecorded(10), |_| true);
            assert_radius(&subject, query.row(0), count, &unrecorded(10).predicate(&|id| id % 3 == 0), |id| {
                id % 3 == 0
            });
        }
        let within = |radius| subject.index.search_radius(query.row(0), radius, &unrecorded(10)).unwrap().ids().len();
        assert_eq!((within(-1e6), within(f32::INFINITY)), (0, subject.index.len()), "{subject}");
    }
}

#[test]
fn the_radius_itself_is_within() {
    let line = Rows { values: vec![0.0, 1.0, 2.0, 3.0], dim: 1 };
    let index = Subject::build(Preset::Fast, Metric::L2, &line).index;
    assert_eq!(index.search_radius(&[0.0], 4.0, &SearchOptions::new()).unwrap().ids(), [0, 1, 2]);
    assert_eq!(index.search_radius(&[3.0], 0.0, &SearchOptions::new()).unwrap().ids(), [3]);
}

#[test]
fn threads_and_buffers_do_not_change_the_answers() {
    let queries = Traffic::standard().sample(300, 4);
    for subject in Subject::all() {
        let batch = subject.index.search(queries.matrix(), &unrecorded(10).threads(2)).unwrap();
        let (mut ids, mut distances) = (vec![7; 3000], vec![7.0; 3000]);
        subject.index.search_into(queries.matrix(), &unrecorded(10).threads(1), &mut ids, &mut distances).unwrap();
        assert!(batch.ids() == ids && batch.distances() == distances, "{subject}");
        let exam = Exam::new(&subject.model, queries.clone(), 10);
        assert!(exam.sit_in_batches(300, &subject, &unrecorded(10)).reaches(0.945), "{subject}");
    }
}

#[test]
fn no_queries_give_no_results() {
    let none = Rows { values: Vec::new(), dim: DIM };
    for subject in Subject::all() {
        assert!(subject.index.search(none.matrix(), &SearchOptions::new()).unwrap().ids().is_empty());
    }
}
