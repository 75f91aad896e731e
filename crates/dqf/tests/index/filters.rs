//! Searches among some of the ids.

use dqf::{Metric, Preset};
use rand::seq::SliceRandom;

use crate::support::{Exam, Model, Rows, STANDARD_LEN, Subject, Traffic, ids, rng, unrecorded};

fn bitmap(allowed: &[i64]) -> Vec<u64> {
    let mut words = vec![0; allowed.iter().max().map_or(0, |&last| last as usize / 64 + 1)];
    allowed.iter().for_each(|&id| words[id as usize / 64] |= 1 << (id % 64));
    words
}

/// Puts one filter to each subject, in each of the four forms in turn.
fn assert_filter_keeps_recall(subjects: &[Subject], allowed: &[i64], queries: Rows) {
    let words = bitmap(allowed);
    let is_allowed = |id: i64| words.get(id as usize / 64).is_some_and(|word| word >> (id % 64) & 1 == 1);
    let others: Vec<i64> = subjects[0].model.ids().into_iter().filter(|&id| !is_allowed(id)).collect();
    let options = unrecorded(10).recall(0.95);
    let forms = [
        ("allow", 1, options.allow(allowed)),
        ("exclude", 4, options.exclude(&others)),
        ("bitmap", 1, options.bitmap(&words)),
        ("predicate", 100, options.predicate(&is_allowed)),
    ];
    let mut forms = forms.iter().cycle();
    for subject in subjects {
        // Far from the query, distances differ by less than `compact` rounds them by.
        let exam = Exam::filtered(&subject.stored(), queries.clone(), 10, is_allowed);
        for (form, batch, options) in forms.by_ref().take(3) {
            let found = exam.sit_in_batches(*batch, subject, options);
            let least = if subject.learned { 0.90 } else { 0.93 };
            assert!(found.reaches(least), "{subject}, {form} with {} allowed: {found:.4?}", allowed.len());
        }
    }
}

fn shuffled(len: usize) -> Vec<i64> {
    let mut all = ids(0..len);
    all.shuffle(&mut rng(1));
    all
}

#[test]
fn any_share_keeps_the_recall() {
    let (subjects, all): (Vec<_>, _) = (Subject::all().collect(), shuffled(STANDARD_LEN));
    let queries = Traffic::standard().rare(40, 2);
    for count in [0, 1, 50, 500, 2500, 4500, STANDARD_LEN] {
        assert_filter_keeps_recall(&subjects, &all[..count], queries.clone());
    }
}

#[test]
fn allowed_vectors_far_from_the_query_are_found() {
    let (subjects, model): (Vec<_>, _) = (Subject::all().collect(), Subject::standard_model());
    let popular = Traffic { pool: Traffic::standard().pool.slice(0..1) };
    let by_distance = model.nearest_ids(popular.pool.row(0), STANDARD_LEN);
    for first_allowed in [20, 400, 2500, 4990] {
        assert_filter_keeps_recall(&subjects, &by_distance[first_allowed..], popular.sample(20, 3));
    }
}

/// As when a user has already seen the best answers.
#[test]
fn excluding_each_querys_nearest_keeps_the_recall() {
    let subject = Subject::build(Preset::Fast, Metric::L2, &Rows::gaussian(20_000, 12, 0));
    let queries = Rows::gaussian(100, 12, 1);
    let by_distance: Vec<_> = queries.iter().map(|query| subject.model.nearest_ids(query, 210)).collect();
    for excluded in [20, 60, 200] {
        let found_of = |(row, nearest): (usize, &Vec<i64>)| {
            let (seen, later) = nearest.split_at(excluded);
            let found = subject.index.search(queries.slice(row..row + 1).matrix(), &unrecorded(10).exclude(seen));
            found.unwrap().ids().iter().filter(|id| later[..10].contains(id)).count()
        };
        let found: usize = by_distance.iter().enumerate().map(found_of).sum();
        assert!(found >= 930, "{found} of 1000 are found behind {excluded}");
    }
    assert!(subject.index.stats().scans < 100, "scans would find them all");
}

/// Here a walk is cheaper than a scan even at small shares.
#[test]
fn a_larger_index_keeps_the_recall_from_one_in_ten_thousand_up() {
    let fresh = Subject::build(Preset::Fast, Metric::L2, &Rows::clustered(10_000, 4));
    let (subjects, all) = ([fresh], shuffled(10_000));
    for count in [1, 100, 1000, 3000, 9500] {
        assert_filter_keeps_recall(&subjects, &all[..count], Traffic::standard().rare(60, 6));
    }
    let model: &Model = &subjects[0].model;
    let half_space: Vec<i64> = model.vectors.iter().filter(|(_, vector)| vector[0] > 0.5).map(|(&id, _)| id).collect();
    assert_filter_keeps_recall(&subjects, &half_space, Rows::clustered(100, 7));
}

#[test]
fn three_allowed_ids_come_in_order_before_empty_slots() {
    let query = Traffic::standard().pool.slice(0..1);
    for subject in Subject::all() {
        let mut expected: Vec<i64> =
            subject.model.nearest(query.row(0), 3, |id| [7, 2000, 4999].contains(&id)).iter().map(|it| it.1).collect();
        expected.resize(10, -1);
        // An id that stands twice counts once, and one that is not in the index not at all.
        let found = subject.index.search(query.matrix(), &unrecorded(10).allow(&[4999, 7, 7, 1 << 40, 2000])).unwrap();
        assert_eq!((found.ids(), &found.distances()[3..]), (&expected[..], &[f32::INFINITY; 7][..]), "{subject}");
    }
}

#[test]
fn filters_combine_and_see_removals() {
    let (allow, exclude, words) = (ids(0..4000), ids(0..500), bitmap(&ids(200..4500)));
    let is_even = |id: i64| id % 2 == 0;
    let options = unrecorded(10).allow(&allow).exclude(&exclude).bitmap(&words).predicate(&is_even);
    for mut subject in Subject::all() {
        subject.remove(&ids(1000..1300));
        let eligible = |id| (500..4000).contains(&id) && is_even(id);
        let exam = Exam::filtered(&subject.stored(), Traffic::standard().sample(50, 8), 10, eligible);
        assert_eq!(exam.sit(&subject, &options.recall(1.0)).mean, 1.0, "{subject}");
        assert!(exam.sit(&subject, &options.recall(0.95)).reaches(0.9), "{subject}");
    }
}

#[test]
fn filtered_traffic_does_not_spoil_what_was_learned() {
    let (traffic, allowed) = (Traffic::standard(), &shuffled(STANDARD_LEN)[..500]);
    let exam = Exam::new(&Subject::standard_model(), traffic.sample(300, 9), 10);
    for subject in Subject::all().filter(|subject| subject.learned) {
        let before = subject.figure("hit_rate");
        for epoch in 0..2 {
            let options = unrecorded(10).allow(allowed).record(true);
            subject.index.search(traffic.sample(1000, 10 + epoch).matrix(), &options).unwrap();
            subject.index.maintain().unwrap();
        }
        exam.assert_recall(&subject, 10, 0.95, 0.005);
        assert!(subject.figure("hit_rate") > 0.9 * before, "{subject}: it was {before}; {}", subject.index.stats());
    }
}
