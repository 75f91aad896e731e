//! Recall, reads and memory.

use dqf::{FileOptions, Index, Metric, SearchOptions};

use super::{AMPLE, DIM, Folder, LEN, disk, options, rows};
use crate::support::{Exam, Model, Subject, Traffic, ids, unrecorded};

#[test]
fn it_keeps_the_recall_and_reads_a_small_share_of_the_file() {
    let folder = Folder::standard();
    let subject = folder.load(AMPLE);
    let exam = Exam::new(&subject.model, rows(200, 1), 100);
    exam.assert_recall(&subject, 10, 0.95, 0.02);
    assert!(disk(&subject.index).bytes_read < (200 * LEN * DIM * 4 / 50) as u64 && subject.index.stats().scans == 0);
    for (k, recall) in [(1, 0.9), (10, 0.99), (100, 0.95)] {
        exam.assert_recall(&subject, k, recall, 0.02);
    }
    let [hasty, thorough] = [10, 200].map(|effort| exam.sit(&subject, &unrecorded(10).effort(effort)).mean);
    assert!(hasty < 0.9 && thorough > 0.99, "{hasty}, {thorough}");
    assert_eq!(disk(&subject.index).cache_bytes, 0);
    subject.assert_same_contents();
}

#[test]
fn exact_searches_read_the_file_once_and_in_long_runs() {
    let folder = Folder::standard();
    let subject = folder.load(AMPLE);
    for batch in [1, 60] {
        let before = disk(&subject.index);
        let exam = Exam::new(&subject.model, rows(batch, 2), 3);
        assert_eq!(exam.sit_in_batches(batch, &subject, &unrecorded(3).recall(1.0).threads(1)).mean, 1.0);
        let (reads, bytes) =
            (disk(&subject.index).reads - before.reads, disk(&subject.index).bytes_read - before.bytes_read);
        assert!(reads < (100 + 7 * batch) as u64 && bytes < (LEN * DIM * 4 * 3 / 2) as u64, "{reads}, {bytes}");
    }
    let query = rows(1, 3);
    let nearest = subject.model.nearest(query.row(0), 21, |_| true);
    let within = subject.index.search_radius(query.row(0), (nearest[19].0 + nearest[20].0) / 2.0, &unrecorded(1));
    assert!(within.unwrap().ids().iter().eq(nearest[..20].iter().map(|(_, id)| id)));
}

#[test]
fn other_metrics_whole_numbers_and_copies_keep_it_too() {
    let as_bytes = |len, seed| rows(len, seed).map(|value| (4.0 * value + 128.0).round().clamp(0.0, 255.0));
    let sets = [
        (Metric::Cosine, rows(LEN, 0).then(&rows(1, 0).drawn(500, 0)), rows(150, 4)),
        (Metric::Ip, rows(LEN, 0).of_many_lengths(0.3, 0), rows(150, 4)),
        (Metric::L2, as_bytes(3 * LEN, 0), as_bytes(150, 4)),
    ];
    for (metric, vectors, queries) in sets {
        let folder = Folder::empty();
        let index = Index::build(vectors.matrix(), &options(&folder.path).metric(metric)).unwrap();
        let mut subject = Subject::over(index, Model::new(metric, &vectors), false);
        subject.add(&ids(50_000..50_020), &queries.slice(0..20).map(|value| value + 0.25));
        subject.assert_keeps_recall(queries);
        assert!(subject.index.stats().scans < 15, "{subject}");
        subject.assert_same_contents();
    }
}

#[test]
fn filters_and_exclusions_keep_it() {
    let folder = Folder::standard();
    let subject = folder.load(AMPLE);
    for step in [2, 10, 300] {
        let allowed: Vec<i64> = (0..LEN as i64).step_by(step).collect();
        let exam = Exam::filtered(&subject.model, rows(60, 5), 10, |id| id % step as i64 == 0);
        for options in [unrecorded(10).allow(&allowed), unrecorded(10).allow(&allowed).effort(100)] {
            let found = exam.sit(&subject, &options);
            assert!(found.reaches(0.93), "one in {step}: {found:?}");
        }
    }
}

#[test]
fn popular_queries_come_to_need_no_reads_and_a_restart_keeps_that() {
    let folder = Folder::standard();
    let subject = folder.open(AMPLE);
    let traffic = |count, seed| Traffic { pool: rows(1000, 6) }.sample(count, seed);
    let exam = Exam::new(&subject.model, traffic(300, 9), 10);
    let reads_of = |subject: &Subject| {
        let before = disk(&subject.index).reads;
        exam.assert_recall(subject, 10, 0.95, 0.01);
        disk(&subject.index).reads - before
    };
    let (cold, answers) = (reads_of(&subject), subject.search(traffic(1, 8).row(0), 10));
    subject.serve(&traffic(1500, 0));
    assert!(reads_of(&subject) < cold / 3);
    assert_eq!(subject.search(traffic(1, 8).row(0), 10), answers);

    let repeated = rows(40, 7).drawn(1000, 0);
    subject.serve(&repeated);
    subject.index.maintain().unwrap();
    subject.index.close().unwrap();
    let restarted = folder.load(AMPLE);
    restarted.index.search(repeated.matrix(), &unrecorded(10)).unwrap();
    assert!(disk(&restarted.index).reads < 100 && restarted.index.stats().audited_recall.unwrap() > 0.94);
    reads_of(&restarted);
}

#[test]
fn the_least_memory_that_it_names_will_do_and_bounds_what_it_tells() {
    let folder = Folder::standard();
    let refusal = FileOptions::new().memory(1000).load(&folder.path).unwrap_err().to_string();
    let least: usize = refusal.split("at least ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
    assert!(refusal.contains("index.dqf") && FileOptions::new().memory(least - 1).load(&folder.path).is_err());

    let subject = folder.load(least);
    for epoch in 0..2 {
        subject.index.search(rows(1500, 10 + epoch).matrix(), &SearchOptions::new()).unwrap();
        let stats = subject.index.stats();
        assert!(stats.bytes <= least && stats.disk.unwrap().cache_bytes > 0, "{stats:?}");
        subject.index.maintain().unwrap();
        assert!(disk(&subject.index).cache_bytes > 0, "learning has left the cache empty");
    }
    subject.assert_keeps_recall(rows(100, 12));
}

#[cfg(target_os = "linux")]
#[test]
fn reads_on_threads_give_the_same_answers() {
    use crate::support::process::{argument, assert_passed, rerun};

    let answers = |index: &Index| format!("{:?}", index.search(rows(100, 13).matrix(), &unrecorded(10)).unwrap().ids());
    if let Some(path) = argument() {
        let index = Index::load(&path).unwrap();
        assert_eq!(disk(&index).reader, "threads");
        return std::fs::write(path + ".answers", answers(&index)).unwrap();
    }
    let folder = Folder::standard();
    assert_passed(&rerun("export DQF_READS=threads", folder.path.to_str().unwrap()));
    let on_threads = std::fs::read_to_string(folder.path.with_extension("dqf.answers")).unwrap();
    assert_eq!(on_threads, answers(&folder.load(AMPLE).index));
}
