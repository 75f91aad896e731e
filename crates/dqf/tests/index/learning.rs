//! The hot tier follows the traffic.

use std::time::{Duration, Instant};

use dqf::{Index, Preset};

use crate::support::{Exam, PRESETS, Rows, Subject, Traffic};

/// The presets that see more than the paper's trigger does.
const ANCHORED: [Preset; 2] = [Preset::Fast, Preset::Compact];
const EPOCH: usize = 3000;

fn run_epoch(subject: &mut Subject, queries: &Rows) {
    subject.serve(queries);
    subject.index.maintain().unwrap();
    subject.learned = true;
}

/// Checks that the hot tier takes much of `traffic`, and that the recall of mean, rare and unseen queries holds.
#[track_caller]
fn assert_follows(subject: &Subject, traffic: &Traffic) {
    let (stats, is_paper) = (subject.index.stats(), subject.index.preset() == Preset::Paper);
    let least_hits = if is_paper { 0.15 } else { 0.6 };
    assert!(subject.figure("hot_size") > 0.0 && subject.figure("hit_rate") > least_hits, "{subject}: {stats}");
    assert!(subject.stat("fallback") == false && subject.stat("maintenance_failures") == 0, "{subject}: {stats}");
    Exam::new(&subject.model, traffic.sample(200, 1000), 10).assert_recall(subject, 10, 0.95, 0.005);
    if !is_paper {
        assert!(subject.figure("gain") > 1.2 && subject.figure("audited_recall") > 0.93, "{subject}: {stats}");
        Exam::new(&subject.model, traffic.rare(150, 1001), 10).assert_recall(subject, 10, 0.95, 0.05);
        subject.assert_keeps_recall(Rows::clustered(150, 1002));
    }
}

#[test]
fn a_cold_index_finds_what_is_popular() {
    let traffic = Traffic::new(1);
    for preset in PRESETS {
        let mut subject = Subject::standard(preset, false);
        assert!(subject.stat("hot_size") == 0 && subject.stat("hit_rate").is_null());
        let epochs = if preset == Preset::Paper { 5 } else { 2 };
        for epoch in 0..epochs {
            assert!(preset != Preset::Paper || subject.stat("hot_size") == 0, "the paper waits five epochs");
            run_epoch(&mut subject, &traffic.sample(EPOCH, epoch));
        }
        assert_eq!((subject.stat("epochs"), subject.stat("queries")), (epochs.into(), (epochs * EPOCH as u64).into()));
        assert_follows(&subject, &traffic);
    }
}

/// Held-out queries that were learned before would all be hits, and the plans would be made for that.
#[test]
fn a_query_log_that_is_learned_again_teaches_the_same() {
    let traffic = Traffic::new(1);
    let history = traffic.sample(EPOCH, 0);
    let findings = |subject: &Subject| ["served_by", "gain", "audited_recall"].map(|name| subject.stat(name));
    let mut subject = Subject::standard(Preset::Fast, false).learn(&history);
    let first = findings(&subject);
    for _ in 0..2 {
        subject = subject.learn(&history);
        assert_eq!(findings(&subject), first);
    }
    assert_follows(&subject, &traffic);

    // A few queries cannot take the place of all that.
    let subject = subject.learn(&history.slice(0..20));
    assert_follows(&subject, &traffic);
}

#[test]
fn a_jump_keeps_the_recall_and_is_followed_within_two_epochs() {
    let traffic = Traffic::new(2);
    for preset in PRESETS {
        let mut subject = Subject::standard(preset, true);
        subject.assert_keeps_recall(traffic.rare(150, 9));
        run_epoch(&mut subject, &traffic.sample(EPOCH, 0));
        let at_jump = subject.figure("hit_rate");
        run_epoch(&mut subject, &traffic.sample(EPOCH, 1));
        // The paper's scores still favour the long history, so its hot set only starts to turn.
        assert!(preset != Preset::Paper || subject.figure("hit_rate") > 3.0 * at_jump, "{subject}");
        assert_follows(&subject, &traffic);
    }
}

#[test]
fn slow_drift_is_followed() {
    let (mut subject, mut traffic) = (Subject::standard(Preset::Fast, true), Traffic::standard());
    let heading = Rows::gaussian(traffic.pool.len(), traffic.pool.dim, 3);
    for epoch in 0..5 {
        traffic.pool.values.iter_mut().zip(&heading.values).for_each(|(value, heading)| *value += 0.05 * heading);
        run_epoch(&mut subject, &traffic.sample(EPOCH, epoch));
    }
    assert_follows(&subject, &traffic);
}

#[test]
fn a_burst_of_junk_does_not_wipe_what_was_learned() {
    let (traffic, junk) = (Traffic::standard(), Rows::gaussian(EPOCH, crate::support::DIM, 4).map(|value| 5.0 * value));
    for preset in ANCHORED {
        let mut subject = Subject::standard(preset, true);
        let before = subject.figure("hot_size");
        run_epoch(&mut subject, &junk);
        let after = subject.figure("hot_size");
        assert!(after < 1.2 * before, "{subject}: {before} anchors became {after}");
        Exam::new(&subject.model, traffic.sample(200, 5), 10).assert_recall(&subject, 10, 0.95, 0.005);
        run_epoch(&mut subject, &traffic.sample(EPOCH, 6));
        assert_follows(&subject, &traffic);
    }
}

#[test]
fn when_the_skew_vanishes_the_hot_tier_stands_down() {
    for preset in ANCHORED {
        let mut subject = Subject::standard(preset, true);
        (0..3).for_each(|epoch| run_epoch(&mut subject, &Rows::clustered(EPOCH, 200 + epoch)));
        let stats = subject.index.stats();
        assert!(subject.figure("hit_rate") < 0.05 && subject.figure("gain") < 1.5, "{subject}: {stats}");
        // These queries are now the recorded kind, so the promise on the mean is theirs.
        Exam::new(&subject.model, Rows::clustered(400, 7), 10).assert_recall(&subject, 10, 0.95, 0.005);
    }
}

#[test]
fn traffic_with_no_skew_gets_no_hot_tier() {
    for preset in ANCHORED {
        let mut subject = Subject::standard(preset, false);
        (0..2).for_each(|epoch| run_epoch(&mut subject, &Rows::clustered(EPOCH, 300 + epoch)));
        assert!(subject.figure("hot_size") < 30.0 && subject.figure("hit_rate") < 0.05, "{}", subject.index.stats());
    }
}

#[test]
fn forgetting_gives_back_the_fresh_index() {
    for preset in PRESETS {
        let subject = Subject::standard(preset, true);
        subject.serve(&Traffic::standard().sample(EPOCH, 8));
        subject.index.forget().unwrap();
        subject.index.maintain().unwrap();
        assert!(subject.stat("hot_size") == 0 && subject.stat("queries") == 0, "{}", subject.index.stats());
        assert!(subject.bytes() == Subject::standard(preset, false).bytes(), "{subject}: the file has more in it");
    }
}

/// Repeats `step` until it returns true. The deadline only keeps a failure from hanging.
#[track_caller]
fn eventually(mut step: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !step() {
        assert!(Instant::now() < deadline, "it never happened");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn searching_alone_makes_an_index_learn() {
    let (traffic, mut seed) = (Traffic::new(9), 0);
    let index = Index::from_bytes(&Subject::standard(Preset::Fast, false).bytes()).unwrap();
    assert!(index.auto_maintain());
    let subject = Subject { index, model: Subject::standard_model(), learned: true };
    eventually(|| {
        seed += 1;
        subject.serve(&traffic.sample(1000, seed));
        subject.figure("hit_rate") > 0.6
    });
    subject.index.set_auto_maintain(false);
    assert_follows(&subject, &traffic);
}

#[test]
#[cfg(target_os = "linux")]
fn the_background_thread_ends_when_turned_off_or_dropped() {
    crate::support::process::alone("", || {
        let is_running = || {
            let tasks = std::fs::read_dir("/proc/self/task").unwrap().flatten();
            let mut names = tasks.filter_map(|task| std::fs::read_to_string(task.path().join("comm")).ok());
            names.any(|name| name.trim() == "dqf-maintenance")
        };
        let traffic = Traffic::new(10);
        let subject = Subject::build(Preset::Compact, dqf::Metric::L2, &Rows::clustered(1000, 11));
        subject.serve(&traffic.sample(1000, 0));
        assert!(!is_running());
        let wake = || {
            subject.index.set_auto_maintain(true);
            eventually(|| {
                subject.serve(&traffic.sample(1000, 1));
                is_running()
            });
        };
        wake();
        subject.index.set_auto_maintain(false);
        eventually(|| !is_running());
        wake();
        drop(subject);
        eventually(|| !is_running());
    });
}

/// In a large batch, a scan may be the cheapest way to the queries that the hot tier does not answer.
#[test]
fn large_batches_are_learned_from_too() {
    let (subject, traffic) = (Subject::standard(Preset::Compact, true), Traffic::new(12));
    for epoch in 0..2 {
        let options = dqf::SearchOptions::new().recall(0.99);
        subject.index.search(traffic.sample(EPOCH, epoch).matrix(), &options).unwrap();
        subject.index.maintain().unwrap();
    }
    assert_eq!(subject.stat("queries"), 10_000 + 2 * EPOCH, "{}", subject.index.stats());
}
