//! Adds, removals and merges.

use dqf::{AddOptions, Attributes, Index, Metric, Where};

#[cfg(unix)]
use super::as_bytes;
use super::{AMPLE, DIM, Folder, LEN, disk, options, rows};
use crate::support::{Model, Rows, ids, unrecorded};

#[test]
fn new_vectors_are_found_at_once_also_of_a_new_kind_and_by_a_follower() {
    let folder = Folder::standard();
    let (mut writer, mut follower) = (folder.open(AMPLE), folder.load(AMPLE));
    let strange = |len, seed| Rows::documents(len, seed).along(&Rows::gaussian(crate::support::DIM, DIM, 2));
    for (round, count) in [1, 30, 600].into_iter().enumerate() {
        let (first, new) = (LEN + 2000 * round, strange(count, round as u64).then(&rows(count, 20 + round as u64)));
        writer.add(&ids(first..first + new.len()), &new);
        assert!(new.iter().zip(first as i64..).all(|(vector, id)| writer.search(vector, 1) == [id]));
    }
    assert!(follower.index.refresh().unwrap());
    follower.model = writer.model.clone();
    for subject in [&writer, &follower] {
        subject.assert_keeps_recall(strange(100, 5));
        subject.assert_keeps_recall(rows(100, 6));
        assert_eq!((disk(&subject.index).unmerged, subject.index.stats().rebuilds), (1262, 0));
    }

    // With every new vector gone, the next ones start their graph anew.
    writer.remove(&ids(LEN..LEN + 6000));
    writer.index.close().unwrap();
    let mut reloaded = folder.reload(&writer);
    reloaded.add(&ids(LEN..LEN + 300), &strange(300, 7));
    reloaded.assert_keeps_recall(strange(100, 8));
    reloaded.assert_same_contents();
}

#[cfg(unix)]
#[test]
fn a_removed_vector_is_erased_in_place_and_a_reader_that_has_not_heard_leaves_it_out() {
    use std::fs;
    use std::os::unix::fs::MetadataExt;

    use crate::support::Exam;

    let folder = Folder::standard();
    let (mut writer, mut stale) = (folder.open(AMPLE), folder.load(AMPLE));
    let inode = fs::metadata(&folder.path).unwrap().ino();
    writer.index.set_attributes(&[7], &Attributes::new().column("owner", ["a secret name"])).unwrap();
    let query = writer.model.vectors[&7].clone();
    // A whole topic goes, and so whole lists.
    for count in [1, 700] {
        let topic = writer.model.nearest_ids(&query, count);
        let gone = as_bytes(&writer.model.vectors[&topic[0]]);
        assert!(folder.holds(&gone));
        writer.remove(&topic);
        writer.index.maintain().unwrap();
        assert!(!folder.holds(&gone) && !folder.holds(b"a secret name"));
        assert_eq!(fs::metadata(&folder.path).unwrap().ino(), inode);
    }
    stale.model = writer.model.clone();
    assert!(matches!(stale.index.get(&[7]), Err(dqf::Error::Changed { .. })));
    assert!(matches!(stale.index.save(folder.path.with_extension("copy")), Err(dqf::Error::Changed { .. })));
    let near = Rows { values: query.repeat(60), dim: DIM }.noisy(1.0, 0);
    let exam = Exam::new(&writer.model, near, 10);
    for batch in [1, 60] {
        assert_eq!(exam.sit_in_batches(batch, &stale, &unrecorded(10).recall(1.0)).mean, 1.0);
    }
    exam.sit(&stale, &unrecorded(10));

    assert!(stale.index.refresh().unwrap());
    for subject in [&stale, &folder.reload(&writer), &writer] {
        subject.index.verify(&|_| std::ops::ControlFlow::Continue(())).unwrap();
        subject.assert_keeps_recall(rows(100, 9));
        subject.assert_same_contents();
    }
    writer.index.close().unwrap();
    assert_eq!(folder.names(), ["index.dqf"]);
}

#[test]
fn merges_keep_every_write_and_free_the_memory() {
    let folder = Folder::standard();
    let (mut writer, mut follower) = (folder.open(AMPLE), folder.load(AMPLE));
    let room = disk(&writer.index).most_unmerged;
    writer.index.set_attributes(&ids(0..50), &Attributes::new().column("kept", [true; 50])).unwrap();
    writer.remove(&ids(100..200));
    // The first waits for maintenance, and the second does not fit at all.
    writer.add(&ids(LEN..LEN + room * 2 / 3), &rows(room * 2 / 3, 30));
    writer.index.maintain().unwrap();
    writer.add(&ids(3 * LEN..3 * LEN + room), &rows(room, 31));
    assert_eq!((writer.index.stats().rebuilds, disk(&writer.index).unmerged), (2, 0));

    assert!(follower.index.refresh().unwrap());
    follower.model = writer.model.clone();
    let kept = Where::eq("kept", true);
    for subject in [&writer, &follower] {
        subject.assert_same_contents();
        subject.assert_keeps_recall(rows(100, 32));
        let found = subject.index.search(rows(1, 33).matrix(), &unrecorded(50).matching(&kept)).unwrap();
        assert!(found.ids().iter().all(|id| (0..50).contains(id)));
    }
    assert_eq!(follower.index.stats().disk.unwrap().unmerged, 0);
    writer.index.close().unwrap();
    assert_eq!(folder.names(), ["index.dqf"]);
}

#[test]
fn with_too_little_memory_to_merge_it_refuses_what_cannot_wait() {
    let folder = Folder::standard();
    let mut subject = folder.open(disk(&folder.load(AMPLE).index).least_memory + 500_000);
    let room = disk(&subject.index).most_unmerged;
    subject.add(&ids(LEN..LEN + room - 10), &rows(room - 10, 40));
    let refusal = subject.index.add(rows(11, 41).matrix(), &AddOptions::new()).unwrap_err().to_string();
    assert!(refusal.contains("to merge 11 more into its file it needs"), "{refusal}");
    subject.index.maintain().unwrap();
    folder.reload(&subject).assert_same_contents();
}

#[test]
fn an_empty_index_grows_onto_its_disk() {
    let folder = Folder::empty();
    Index::new(DIM, &options(&folder.path)).unwrap();
    let mut subject = folder.open(AMPLE);
    subject.model = Model { metric: Metric::L2, vectors: Default::default() };
    for part in 0..12 {
        subject.add(&ids(100 * part..100 * (part + 1)), &rows(100, part as u64));
    }
    subject.index.maintain().unwrap();
    assert!(disk(&subject.index).unmerged <= 200);
    folder.reload(&subject).assert_same_contents();

    subject.remove(&ids(0..1150));
    subject.index.maintain().unwrap();
    let reloaded = folder.reload(&subject);
    reloaded.assert_same_contents();
    reloaded.assert_keeps_recall(rows(20, 50));
}

/// A writer that adds and removes, merges and folds is killed at some moment, again and again.
#[cfg(target_os = "linux")]
#[test]
fn a_killed_writer_loses_nothing_that_had_returned() {
    use std::io::{BufRead, BufReader};

    use crate::support::process::{argument, start};

    const STEP: usize = 400;
    let steps_in = |index: &Index| (0..).find(|&step| !index.contains((LEN + STEP * step) as i64)).unwrap();
    if let Some(path) = argument() {
        let index = dqf::FileOptions::new().memory(AMPLE).open(path).unwrap();
        for step in steps_in(&index)..100 {
            let (added, replaced) = (ids(LEN + STEP * step..LEN + STEP * (step + 1)), Where::eq("step", step as i64));
            index.set_attributes(&[step as i64], &Attributes::new().column("step", [step as i64])).unwrap();
            index
                .add(rows(STEP, 60 + step as u64).matrix(), &AddOptions::new().ids(&added).replace(&replaced))
                .unwrap();
            println!("\nreturned {step}");
            index.maintain().unwrap();
        }
        return;
    }
    let folder = Folder::standard();
    for (steps, delay) in [(1, 0), (1, 3), (1, 10), (2, 30), (5, 100), (2, 400)] {
        let mut child = start(folder.path.to_str().unwrap());
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut returned =
            lines.by_ref().filter_map(|line| line.ok()?.strip_prefix("returned ")?.parse::<usize>().ok());
        let seen = returned.nth(steps - 1).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(delay));
        child.kill().unwrap();
        child.wait().unwrap();
        let last = returned.last().unwrap_or(seen);

        let mut subject = folder.open(AMPLE);
        let done = steps_in(&subject.index);
        assert!(done > last);
        for step in 0..done {
            subject.model.add(&ids(LEN + STEP * step..LEN + STEP * (step + 1)), &rows(STEP, 60 + step as u64));
            subject.model.vectors.remove(&(step as i64));
        }
        subject.assert_same_contents();
        subject.index.close().unwrap();
        assert!(!folder.holds(&as_bytes(rows(LEN, 0).row(done - 1))));
        assert_eq!(folder.names(), ["index.dqf"]);
    }
}
