//! A recommender's traffic: each query leaves ids out, and the vectors are retrained.

use std::collections::BTreeSet;

use dqf::{Attributes, IdLists, Metric, Preset, SearchOptions, Where};
use rand::Rng;

use crate::support::{Exam, Rows, Subject, ids, rng, unrecorded};

const LEN: usize = 8000;
const K: usize = 10;

/// Queries, each with ids to leave out.
struct Requests {
    queries: Rows,
    excluded: Vec<i64>,
    starts: Vec<usize>,
}

impl Requests {
    fn new(queries: Rows, mut list: impl FnMut(usize, &[f32]) -> Vec<i64>) -> Self {
        let (mut excluded, mut starts) = (Vec::new(), vec![0]);
        for (row, query) in queries.iter().enumerate() {
            excluded.extend(list(row, query));
            starts.push(excluded.len());
        }
        Self { queries, excluded, starts }
    }

    /// "More like this" for items of skewed popularity, without the item itself.
    fn similar(items: &Rows, count: usize, seed: u64) -> Self {
        let rng = &mut rng(seed);
        let asked: Vec<usize> = (0..count).map(|_| (rng.random::<f64>().powi(12) * LEN as f64) as usize).collect();
        Self::new(items.select(asked.iter().copied()), |row, _| vec![asked[row] as i64])
    }

    /// New queries with popular answers, each without about half of its 20 best.
    fn baskets(subject: &Subject, count: usize, seed: u64) -> Self {
        let rng = &mut rng(seed);
        let queries = Rows::clustered(1, 21).select(vec![0; count]).noisy(0.5, seed);
        Self::new(queries, |_, query| {
            subject.model.nearest_ids(query, 20).into_iter().filter(|_| rng.random()).collect()
        })
    }

    fn send(&self, subject: &Subject, options: SearchOptions) -> Vec<i64> {
        let options = options.exclude_each(IdLists::new(&self.excluded, &self.starts));
        subject.index.search(self.queries.matrix(), &options).unwrap().ids().to_vec()
    }

    /// The recall against brute force, and the counted cost.
    fn judge(&self, subject: &Subject, options: SearchOptions) -> (f64, f64) {
        let spent = || subject.index.stats().time_spent.map_or(0.0, |spent| spent.nominal_seconds);
        let before = spent();
        let found = self.send(subject, options.k(K));
        let mut hits = 0;
        for (row, found) in found.chunks(K).enumerate() {
            let excluded = &self.excluded[self.starts[row]..self.starts[row + 1]];
            let distinct: BTreeSet<i64> =
                found.iter().copied().filter(|id| *id >= 0 && !excluded.contains(id)).collect();
            assert_eq!(distinct.len(), K, "{subject}: {found:?} without {excluded:?}");
            let truth = subject.model.nearest(self.queries.row(row), K, |id| !excluded.contains(&id));
            hits += truth.iter().filter(|(_, id)| distinct.contains(id)).count();
        }
        (hits as f64 / found.len() as f64, spent() - before)
    }
}

fn serve_epochs(subject: &Subject, requests: impl Fn(u64) -> Requests) {
    for epoch in 0..2 {
        requests(epoch).send(subject, SearchOptions::new());
        subject.index.maintain().unwrap();
    }
}

#[test]
fn each_query_leaves_out_its_own_ids_on_every_route() {
    let subject = Subject::standard(Preset::Fast, true);
    let lengths = [0, 1, 7, 300, 4990];
    let requests = Requests::new(Rows::clustered(40, 1), |row, query| {
        [subject.model.nearest_ids(query, lengths[row % lengths.len()]), vec![-1, 1 << 50]].concat()
    });
    for (options, least) in [(unrecorded(K), 0.93), (unrecorded(K).effort(200), 0.93), (unrecorded(K).recall(1.0), 1.0)]
    {
        let (recall, _) = requests.judge(&subject, options);
        assert!(recall >= least, "{options:?}: {recall}");
    }
    let too_few = unrecorded(K).exclude_each(IdLists::new(&[], &[0, 0]));
    let error = subject.index.search(requests.queries.matrix(), &too_few).unwrap_err();
    assert!(error.to_string().contains("1 lists of ids to exclude for 40 queries"), "{error}");
}

#[test]
fn only_the_excluded_id_of_two_copies_is_left_out() {
    let rows = Rows::clustered(2000, 0);
    let subject = Subject::build(Preset::Fast, Metric::L2, &rows.clone().then(&rows.slice(0..1)));
    let requests = Requests::new(rows.select([0, 0]), |row, _| [vec![0], vec![0, 2000]][row].clone());
    let found = requests.send(&subject, unrecorded(1));
    assert!(found[0] == 2000 && ![0, 2000].contains(&found[1]), "{found:?}");
}

#[test]
fn the_gain_and_the_audit_hold_with_exclusions() {
    let items = Rows::clustered(LEN, 0);
    let cold = Subject::build(Preset::Fast, Metric::L2, &items);
    let similar = |count, seed| Requests::similar(&items, count, seed);
    let baskets = |count, seed| Requests::baskets(&cold, count, seed);
    for requests in [&similar as &dyn Fn(usize, u64) -> Requests, &baskets] {
        let warm = cold.copy();
        serve_epochs(&warm, |epoch| requests(3000, epoch));
        let test = requests(600, 9);
        let ((recall, cost), (_, cold_cost)) =
            (test.judge(&warm, SearchOptions::new()), test.judge(&cold, SearchOptions::new()));
        let stats = warm.index.stats();
        assert!(recall >= 0.945 && cold_cost > 2.0 * cost, "{recall}, {}: {stats}", cold_cost / cost);
        assert!((stats.audited_recall.unwrap() - recall).abs() < 0.02, "{recall}: {stats}");
    }
}

#[test]
fn what_is_learned_survives_retraining() {
    let items = Rows::clustered(LEN, 0);
    let mut subject = Subject::build(Preset::Fast, Metric::L2, &items);
    serve_epochs(&subject, |epoch| Requests::similar(&items, 3000, epoch));
    let (_, cost) = Requests::similar(&items, 600, 9).judge(&subject, SearchOptions::new());

    let before = subject.index.stats();
    subject.add(&ids(0..LEN), &items);
    let after = subject.index.stats();
    assert!((after.gain, after.hot_size, after.removed) == (before.gain, before.hot_size, 0), "{after}");

    let retrained = items.noisy(0.05, 1);
    subject.add(&ids(0..LEN), &retrained);
    let (recall, new_cost) = Requests::similar(&retrained, 600, 9).judge(&subject, SearchOptions::new());
    assert!(recall >= 0.945 && new_cost < cost / 0.7, "{recall}, {}: {}", cost / new_cost, subject.index.stats());
}

#[test]
fn replacing_the_bestsellers_makes_no_search_dearer_than_a_cold_one() {
    let mut cold = Subject::build(Preset::Fast, Metric::L2, &Rows::clustered(LEN, 0));
    let mut warm = cold.copy();
    serve_epochs(&warm, |epoch| Requests::baskets(&cold, 3000, epoch));
    let bestsellers = cold.model.nearest_ids(Rows::clustered(1, 21).row(0), 150);
    let updated = cold.model.rows().select(bestsellers.iter().map(|&id| id as usize)).noisy(0.02, 1);
    warm.add(&bestsellers, &updated);
    cold.add(&bestsellers, &updated);

    let test = Requests::baskets(&cold, 300, 9);
    let ((recall, cost), (_, cold_cost)) =
        (test.judge(&warm, SearchOptions::new()), test.judge(&cold, SearchOptions::new()));
    assert!(recall >= 0.93 && cost <= 1.001 * cold_cost, "{recall}, {}", cost / cold_cost);
    let stats = warm.index.stats();
    assert!(stats.gain.is_none() && stats.hit_rate.is_none() && stats.audited_recall.is_none(), "{stats}");
}

#[test]
fn a_filter_that_hides_some_bestsellers_keeps_the_gain() {
    let cold = Subject::build(Preset::Fast, Metric::L2, &Rows::clustered(LEN, 0));
    let corner = Rows::clustered(1, 21);
    let sold_out: BTreeSet<i64> = cold.model.nearest_ids(corner.row(0), 200).into_iter().step_by(3).collect();
    let in_stock = Attributes::new().column("in_stock", ids(0..LEN).iter().map(|id| !sold_out.contains(id)));
    cold.index.set_attributes(&ids(0..LEN), &in_stock).unwrap();
    let condition: Where = r#"{"in_stock": true}"#.parse().unwrap();
    let options = SearchOptions::new().matching(&condition);
    let queries = |count, seed| corner.select(vec![0; count]).noisy(0.5, seed);

    let warm = cold.copy();
    for epoch in 0..2 {
        warm.index.search(queries(4000, epoch).matrix(), &options).unwrap();
        warm.index.maintain().unwrap();
    }
    let exam = Exam::filtered(&cold.model, queries(600, 9), K, |id| !sold_out.contains(&id));
    let [cost, cold_cost] = [&warm, &cold].map(|subject| {
        let spent = || subject.index.stats().time_spent.map_or(0.0, |spent| spent.nominal_seconds);
        let before = spent();
        assert!(exam.sit(subject, &options).reaches(0.945), "{subject}");
        spent() - before
    });
    assert!(cold_cost > 2.0 * cost, "{}: {}", cold_cost / cost, warm.index.stats());
}

#[test]
fn a_few_more_results_than_were_learned_keep_the_gain() {
    let items = Rows::clustered(LEN, 0);
    let subject = Subject::build(Preset::Fast, Metric::L2, &items).learn(&items.slice(0..200).drawn(3000, 1));
    subject.index.search(items.slice(0..200).matrix(), &SearchOptions::new().k(K + 2)).unwrap();
    assert_eq!(subject.index.stats().time_spent.unwrap().walks, 0.0);
}
