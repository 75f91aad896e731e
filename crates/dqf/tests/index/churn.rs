//! Single writes all day: nobody waits, and the index stays as good as a fresh one.

use std::ops::ControlFlow;
use std::sync::{Once, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use dqf::{AddOptions, LearnOptions, Metric, Preset};

use crate::support::{Exam, PRESETS, Rows, SMALL_LEN, STANDARD_LEN, Subject, Traffic, ids, unrecorded};

/// Only keeps a failure from hanging.
const PATIENCE: Duration = Duration::from_secs(120);

fn wait_until(subject: &Subject, is_done: impl Fn(&dqf::Stats) -> bool) {
    let started = Instant::now();
    while !is_done(&subject.index.stats()) {
        assert!(started.elapsed() < PATIENCE, "{subject}: {:?}", subject.index.stats());
        thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn searches_in_a_removed_cluster_keep_their_recall() {
    let popular = Traffic { pool: Traffic::standard().pool.slice(0..1) };
    for mut subject in Subject::all() {
        let cluster = subject.model.nearest_ids(popular.pool.row(0), STANDARD_LEN / 21);
        subject.remove(&cluster);
        let exam = Exam::new(&subject.model, popular.sample(50, 1), 10);
        exam.assert_recall(&subject, 10, 0.95, subject.unseen_allowance());

        subject.index.maintain().unwrap();
        let repaired = subject.index.stats();
        assert_eq!((repaired.repairs, repaired.rebuilds, repaired.removed), (1, 0, cluster.len()), "{subject}");
        exam.assert_recall(&subject, 10, 0.95, subject.unseen_allowance());
    }
}

/// The index is large enough that a walk around the gap is far cheaper than a scan.
#[test]
fn searches_in_a_removed_cluster_are_walks_after_a_repair() {
    let (rows, query) = (Rows::clustered(20_000, 0), Traffic::standard().pool.slice(0..1));
    for preset in [Preset::Fast, Preset::Compact] {
        let mut subject = Subject::build(preset, Metric::L2, &rows);
        subject.remove(&subject.model.nearest_ids(query.row(0), 1000));
        subject.index.maintain().unwrap();
        subject.search(query.row(0), 10);
        assert_eq!(subject.index.stats().scans, 0, "{subject}");
    }
}

#[test]
fn replacing_every_vector_singly_takes_no_rebuild() {
    let new = Rows::clustered(SMALL_LEN, 2);
    for mut subject in PRESETS.map(Subject::small) {
        for id in 0..SMALL_LEN {
            subject.add(&[id as i64], &new.slice(id..id + 1));
        }
        subject.index.maintain().unwrap();
        let stats = subject.index.stats();
        assert!(stats.rebuilds == 0 && stats.compactions > 0 && stats.removed <= SMALL_LEN / 9, "{subject}: {stats:?}");
        subject.assert_same_contents();
        subject.assert_keeps_recall(Rows::clustered(200, 3));
    }
}

#[test]
fn the_background_gives_a_growing_index_its_graph_and_takes_in_fractions() {
    let bytes = Rows::clustered(1300, 4).map(|value| (20.0 * value + 100.0).round().clamp(0.0, 255.0));
    let mut subject = Subject::build(Preset::Fast, Metric::L2, &bytes.slice(0..900));
    subject.index.set_auto_maintain(true);
    (900..1300).for_each(|row| subject.add(&[row as i64], &bytes.slice(row..row + 1)));
    wait_until(&subject, |stats| stats.rebuilds == 1);

    // With the background off, a rebuild that the caller did not wait for is one that has not happened.
    subject.index.set_auto_maintain(false);
    let fractions = bytes.slice(0..3).map(|value| value + 0.25);
    subject.add(&ids(2000..2003), &fractions);
    assert_eq!((subject.index.stats().rebuilds, subject.search(fractions.row(1), 2)), (1, vec![2001, 1]));
    subject.assert_same_contents();

    subject.index.set_auto_maintain(true);
    subject.remove(&[5]);
    wait_until(&subject, |stats| stats.rebuilds == 2);
    subject.assert_same_contents();
    subject.assert_keeps_recall(bytes.slice(0..100).map(|value| value + 9.5));
}

/// Holds `work` still at its first report of progress, until another thread has written and searched.
fn write_in_the_middle_of(subject: &Subject, id: i64, work: impl FnOnce(dqf::Observer)) {
    let (once, vector) = (Once::new(), Rows::clustered(1, id as u64));
    let (go, wait) = mpsc::channel();
    let (done, written) = mpsc::channel();
    let written = std::sync::Mutex::new(written);
    thread::scope(|scope| {
        scope.spawn(move || {
            wait.recv_timeout(PATIENCE).unwrap();
            subject.index.add(vector.matrix(), &AddOptions::new().ids(&[id])).unwrap();
            done.send(subject.search(vector.row(0), 1)).unwrap();
        });
        work(&|_| {
            once.call_once(|| {
                go.send(()).unwrap();
                assert_eq!(written.lock().unwrap().recv_timeout(PATIENCE), Ok(vec![id]));
            });
            ControlFlow::Continue(())
        });
    });
    assert!(once.is_completed() && subject.index.contains(id));
}

#[test]
fn a_write_waits_for_no_scan_and_no_learning() {
    let (subject, queries) = (Subject::small(Preset::Fast), Traffic::new(5).sample(600, 6));
    write_in_the_middle_of(&subject, 5000, |observer| {
        subject.index.search(queries.matrix(), &unrecorded(10).recall(1.0).progress(observer)).unwrap();
    });
    write_in_the_middle_of(&subject, 6000, |observer| {
        subject.index.learn(queries.matrix(), &LearnOptions::new().progress(observer)).unwrap();
    });
    assert_eq!(subject.search(Rows::clustered(1, 6000).row(0), 1), [6000]);
}
