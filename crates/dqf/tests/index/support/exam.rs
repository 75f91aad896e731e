//! Queries with their true answers, and the marking of an index's.

use std::collections::BTreeSet;

use dqf::{Index, Matrix, Preset, SearchOptions};

use super::{Model, Rows, Subject, unrecorded};

/// A mean recall, and its standard error as an estimate of the mean of all such queries.
#[derive(Clone, Copy, Debug)]
pub struct Recall {
    pub mean: f64,
    pub error: f64,
}

impl Recall {
    /// Whether the sample is compatible with a true mean of `least`.
    pub fn reaches(self, least: f64) -> bool {
        self.mean + 2.0 * self.error >= least
    }
}

pub struct Exam<'a> {
    model: Model,
    queries: Rows,
    eligible: Box<dyn Fn(i64) -> bool + Send + Sync + 'a>,
    truths: Vec<Vec<(f64, i64)>>,
}

impl<'a> Exam<'a> {
    /// Prepares to mark searches for up to `k` results.
    pub fn new(model: &Model, queries: Rows, k: usize) -> Self {
        Self::filtered(model, queries, k, |_| true)
    }

    pub fn filtered(model: &Model, queries: Rows, k: usize, eligible: impl Fn(i64) -> bool + Send + Sync + 'a) -> Self {
        let truths = queries.iter().map(|query| model.nearest(query, k, &eligible)).collect();
        Self { model: model.clone(), queries, eligible: Box::new(eligible), truths }
    }

    /// Searches, checks that every result list is well formed, and counts the true neighbours in them.
    /// The queries go one at a time, since on an index this small a batch would often be scanned.
    pub fn sit(&self, subject: &Subject, options: &SearchOptions) -> Recall {
        self.sit_in_batches(1, subject, options)
    }

    pub fn sit_in_batches(&self, size: usize, subject: &Subject, options: &SearchOptions) -> Recall {
        let search = |batch| subject.index.search(Matrix::new(batch, self.queries.dim).unwrap(), options).unwrap();
        let found: Vec<_> = self.queries.values.chunks(size * self.queries.dim).map(search).collect();
        let lists =
            found.iter().flat_map(|found| found.ids().chunks(found.k()).zip(found.distances().chunks(found.k())));
        let mark = |(row, (ids, distances)): (usize, (&[i64], &[f32]))| {
            let truth = &self.truths[row][..ids.len().min(self.truths[row].len())];
            if let Err(fault) = self.check(&subject.index, self.queries.row(row), truth.len(), ids, distances) {
                panic!("{subject}, query {row}: {fault}\n{ids:?}\n{distances:?}");
            }
            self.recall(self.queries.row(row), truth, ids)
        };
        let recalls: Vec<f64> = lists.enumerate().map(mark).collect();
        assert_eq!(recalls.len(), self.queries.len());
        let count = recalls.len() as f64;
        let mean = recalls.iter().sum::<f64>() / count;
        Recall { mean, error: recalls.iter().map(|recall| (recall - mean).powi(2)).sum::<f64>().sqrt() / count }
    }

    /// Asks for `recall` on `k` results, and requires no less than `allowance` below it.
    #[track_caller]
    pub fn assert_recall(&self, subject: &Subject, k: usize, recall: f64, allowance: f64) {
        let found = self.sit(subject, &unrecorded(k).recall(recall));
        let least = subject.promised(k, recall) - allowance;
        assert!(found.reaches(least), "{subject}, k = {k}: {found:.4?} is below {least:.4}");
    }

    fn check(&self, index: &Index, query: &[f32], count: usize, ids: &[i64], distances: &[f32]) -> Result<(), String> {
        if ids[count..].iter().zip(&distances[count..]).any(|slot| slot != (&-1, &f32::INFINITY)) {
            return Err(format!("the slots after {count} are not empty"));
        } else if !distances.is_sorted() {
            return Err("the results are out of order".into());
        }
        let mut seen = BTreeSet::new();
        for (&id, &found) in ids.iter().zip(distances).take(count) {
            let original = self.model.vectors.get(&id).filter(|_| (self.eligible)(id) && seen.insert(id));
            let original = original.ok_or(format!("id {id} is absent, filtered out or repeated"))?;
            let vector = if index.preset() == Preset::Compact { &index.get(&[id]).unwrap() } else { original };
            let truth = self.model.distance(query, vector);
            let slack = self.model.rounding(query, vector) + 2e-7 * truth.abs() + f64::from(f32::MIN_POSITIVE);
            if !((truth - slack) as f32..=(truth + slack) as f32).contains(&found) {
                return Err(format!("id {id} is at {truth:e}, not {found:e}"));
            }
        }
        Ok(())
    }

    /// A tie with the last true neighbour is as good as it.
    fn recall(&self, query: &[f32], truth: &[(f64, i64)], ids: &[i64]) -> f64 {
        let Some(&(last, _)) = truth.last() else { return 1.0 };
        let vectors = ids[..truth.len()].iter().map(|id| &self.model.vectors[id]);
        let near =
            vectors.filter(|vector| self.model.score(query, vector) <= last + self.model.rounding(query, vector));
        near.count() as f64 / truth.len() as f64
    }
}
