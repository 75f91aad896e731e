//! Searches, writes, maintenance and saves at once.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use dqf::{AddOptions, Index, LearnOptions, Metric, Preset, SearchOptions};

use crate::support::{Exam, Model, PRESETS, Rows, SMALL_LEN, Subject, Traffic, ids, unrecorded};

/// Work that other threads wait for. It counts as ended if it panics too, so that they do not wait for ever.
struct Ending<'a>(&'a AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

const BATCH: usize = 100;
const BATCHES: usize = 4;

/// A writer keeps adding a batch of ids and removing the one before; the first vectors stay throughout.
struct Churn {
    subject: Subject,
    /// Every vector that is ever in the index.
    all: Model,
    passing: Rows,
    /// Passing ids below this are gone for good.
    removed_below: AtomicUsize,
    ended: AtomicBool,
}

impl Churn {
    fn new(preset: Preset) -> Self {
        let (subject, passing) = (Subject::small(preset), Rows::clustered(BATCH * BATCHES, 1));
        let mut all = subject.model.clone();
        all.add(&ids(SMALL_LEN..SMALL_LEN + passing.len()), &passing);
        Self { subject, all, passing, removed_below: SMALL_LEN.into(), ended: false.into() }
    }

    fn write(&self) {
        let (_ending, index) = (Ending(&self.ended), &self.subject.index);
        for first in (0..self.passing.len()).step_by(BATCH) {
            let (rows, start) = (self.passing.slice(first..first + BATCH), SMALL_LEN + first);
            let new = ids(start..start + BATCH);
            index.add(rows.matrix(), &AddOptions::new().ids(&new)).unwrap();
            assert_eq!(index.search(rows.matrix(), &unrecorded(1).recall(1.0)).unwrap().ids(), new);
            let old = ids(self.removed_below.load(SeqCst)..start);
            assert_eq!(index.remove(&old).unwrap(), old.len());
            self.removed_below.store(start, SeqCst);
        }
    }

    fn until_ended(&self, mut step: impl FnMut()) {
        loop {
            step();
            if self.ended.load(SeqCst) {
                return;
            }
            // Leaves the writer a share of the cores.
            thread::sleep(Duration::from_millis(20));
        }
    }

    /// `bounds` holds for each query the distance of its tenth nearest among the vectors that stay.
    fn search(&self, queries: &Rows, bounds: &[f64]) {
        let (mut near, mut total) = (0, 0);
        self.until_ended(|| {
            let gone = SMALL_LEN as i64..self.removed_below.load(SeqCst) as i64;
            let found = self.subject.index.search(queries.matrix(), &SearchOptions::new()).unwrap();
            for (row, (ids, distances)) in found.ids().chunks(10).zip(found.distances().chunks(10)).enumerate() {
                assert!(distances.is_sorted(), "{distances:?}");
                for (rank, (id, &distance)) in ids.iter().zip(distances).enumerate() {
                    assert!(!gone.contains(id) && !ids[..rank].contains(id), "{ids:?} with {gone:?} removed");
                    let truth = self.all.distance(queries.row(row), &self.all.vectors[id]);
                    assert!((f64::from(distance) - truth).abs() < 0.03 * truth, "{id} is at {truth}, not {distance}");
                    (near, total) = (near + usize::from(truth <= bounds[row]), total + 1);
                }
            }
        });
        assert!(near as f64 >= 0.9 * total as f64, "{}: {near} of {total} are near", self.subject);
    }

    fn save(&self) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("index.dqf");
        self.until_ended(|| {
            self.subject.index.save(&path).unwrap();
            let passing = Index::load(&path).unwrap().len() - SMALL_LEN;
            assert!([0, BATCH, 2 * BATCH].contains(&passing), "a file holds part of a batch: {passing}");
            thread::sleep(Duration::from_millis(200));
        });
    }
}

#[test]
fn more_threads_than_cores_get_right_answers() {
    let (queries, model) = (Traffic::standard().sample(40, 2), Subject::small(Preset::Fast).model);
    let bounds: Vec<f64> = queries.iter().map(|query| model.nearest(query, 10, |_| true)[9].0).collect();
    let searchers = thread::available_parallelism().unwrap().get() + 2;
    for preset in PRESETS {
        let (churn, queries, bounds) = (&Churn::new(preset), &queries, &bounds);
        churn.subject.index.set_auto_maintain(true);
        thread::scope(|scope| {
            for searcher in 0..searchers {
                // The large batch is spread over threads and scanned; the small ones walk.
                scope.spawn(move || churn.search(&queries.slice(0..if searcher == 0 { 40 } else { 10 }), bounds));
            }
            scope.spawn(|| churn.until_ended(|| churn.subject.index.maintain().unwrap()));
            scope.spawn(|| churn.save());
            churn.write();
        });
        assert_eq!(churn.subject.index.len(), SMALL_LEN + BATCH);
        assert_eq!(churn.subject.stat("maintenance_failures"), 0, "{}", churn.subject.index.stats());
    }
}

#[test]
fn writers_at_once_lose_nothing() {
    let mut subject = Subject::empty(Preset::Fast, Metric::L2, crate::support::DIM);
    let added = Mutex::new(Vec::new());
    thread::scope(|scope| {
        for writer in 0..4 {
            let (index, added) = (&subject.index, &added);
            scope.spawn(move || {
                for batch in 0..10 {
                    let rows = Rows::clustered(27, 10 * writer + batch);
                    let ids = index.add(rows.matrix(), &AddOptions::new()).unwrap();
                    added.lock().unwrap().push((ids, rows));
                }
            });
        }
    });
    added.into_inner().unwrap().iter().for_each(|(ids, rows)| subject.model.add(ids, rows));
    assert_eq!(subject.index.len(), 1080);
    subject.assert_same_contents();
    subject.assert_keeps_recall(Rows::clustered(100, 50));
}

/// At the first report of each stage, holds the work still until another thread's batch of searches has ended.
fn search_at_each_stage(subject: &Arc<Subject>, work: impl FnOnce(dqf::Observer)) {
    let (stages, model) = (Mutex::new(Vec::new()), &subject.model);
    let exam = Arc::new(Exam::new(model, Traffic::standard().sample(30, 3), 10));
    work(&|progress| {
        let mut stages = stages.lock().unwrap();
        if !stages.contains(&progress.stage()) {
            stages.push(progress.stage());
            let (subject, exam, (sender, receiver)) = (subject.clone(), exam.clone(), mpsc::channel());
            thread::spawn(move || sender.send(exam.sit(&subject, &SearchOptions::new().threads(1))));
            // The timeout only keeps a failure from hanging.
            let recall = receiver.recv_timeout(Duration::from_secs(60));
            assert!(recall.is_ok_and(|recall| recall.reaches(0.9)), "while {}: {recall:?}", progress.stage());
        }
        ControlFlow::Continue(())
    });
    assert!(!stages.into_inner().unwrap().is_empty());
}

#[test]
fn searches_do_not_wait_for_learning_or_for_a_large_batch() {
    let (history, far) = (Traffic::new(4).sample(600, 5), Rows::clustered(300, 6).map(|value| value + 50.0));
    for subject in PRESETS.map(|preset| Arc::new(Subject::small(preset))) {
        search_at_each_stage(&subject, |observer| {
            subject.index.add(far.matrix(), &AddOptions::new().progress(observer)).unwrap();
        });
        search_at_each_stage(&subject, |observer| {
            subject.index.learn(history.matrix(), &LearnOptions::new().progress(observer)).unwrap();
        });
    }
}
