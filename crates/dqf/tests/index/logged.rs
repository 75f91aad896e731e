//! An index that is opened to write to, and workers that follow it. Failures of the disk are tried in `src/persist`.
#![cfg_attr(not(target_os = "linux"), allow(dead_code, unused_imports, reason = "some tests run only on Linux"))]

use std::fs;
use std::path::PathBuf;

use dqf::{AddOptions, Error, Index, Metric, Preset};

use crate::support::{DIM, Exam, Rows, SMALL_LEN, Subject, Traffic, ids};

fn saved(subject: &Subject) -> (tempfile::TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index.dqf");
    subject.index.save(&path).unwrap();
    (folder, path)
}

fn add_one(index: &Index, id: i64) -> dqf::Result<Vec<i64>> {
    index.add(Rows::clustered(1, id as u64).matrix(), &AddOptions::new().ids(&[id]))
}

#[test]
fn one_writer_at_a_time_and_a_save_voids_the_log() {
    let empty = Subject::empty(Preset::Fast, Metric::L2, DIM);
    let (folder, path) = saved(&empty);
    let writer = Index::open(&path).unwrap();
    add_one(&writer, 1).unwrap();
    for error in [Index::open(&path).err(), Index::load_exclusive(&path).err(), empty.index.save(&path).err()] {
        assert!(matches!(error, Some(Error::Locked { .. })), "{error:?}");
    }
    let worker = Index::load(&path).unwrap();
    assert_eq!(worker.ids(), [1]);

    drop(writer);
    empty.index.save(&path).unwrap();
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    assert!(worker.refresh().unwrap() && worker.is_empty());
}

#[test]
fn a_log_is_not_replayed_onto_a_file_that_was_moved_in() {
    let (_folder, path) = saved(&Subject::empty(Preset::Fast, Metric::L2, DIM));
    add_one(&Index::open(&path).unwrap(), 1).unwrap();
    let (_other, other) = saved(&Subject::build(Preset::Fast, Metric::L2, &Rows::clustered(1, 0)));
    fs::rename(other, &path).unwrap();
    assert_eq!(Index::load(&path).unwrap().ids(), [0]);
    add_one(&Index::open(&path).unwrap(), 2).unwrap();
    assert_eq!(Index::load(&path).unwrap().ids(), [0, 2]);
}

#[test]
#[cfg(unix)]
fn a_link_leads_to_the_same_log_which_is_as_private_as_the_file() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let (folder, path) = saved(&Subject::empty(Preset::Fast, Metric::L2, DIM));
    fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
    symlink(&path, folder.path().join("link")).unwrap();
    let writer = Index::open(folder.path().join("link")).unwrap();
    add_one(&writer, 1).unwrap();
    assert!(Index::load(&path).unwrap().contains(1) && Index::open(&path).is_err());
    assert_eq!(fs::metadata(folder.path().join("index.dqf.wal")).unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn a_refresh_refuses_to_lose_the_workers_own_writes_or_to_change_its_kind() {
    let empty = Subject::empty(Preset::Fast, Metric::L2, DIM);
    let (_folder, path) = saved(&empty);
    assert!(empty.index.refresh().unwrap_err().to_string().contains("loaded from a file"));
    let (worker, other) = (Index::load(&path).unwrap(), Index::load(&path).unwrap());
    add_one(&worker, 1).unwrap();
    assert!(!worker.refresh().unwrap());
    add_one(&Index::open(&path).unwrap(), 2).unwrap();
    assert!(worker.refresh().unwrap_err().to_string().contains("own writes") && worker.ids() == [1]);

    Subject::empty(Preset::Fast, Metric::Cosine, DIM).index.save(&path).unwrap();
    assert!(other.refresh().unwrap_err().to_string().contains("another dimension, metric or preset"));
}

#[test]
fn a_worker_keeps_what_it_has_learned_through_folds_and_compactions() {
    let fresh = Subject::standard(Preset::Fast, false);
    let (_folder, path) = saved(&fresh);
    let worker = Subject::over(Index::load(&path).unwrap(), fresh.model.clone(), false);
    let mut worker = worker.learn(&Traffic::standard().sample(3000, 1));
    let learned = worker.figure("hot_size");
    let mut writer = Subject::over(Index::open(&path).unwrap(), fresh.model, false);
    for (round, removed) in [0..5, 5..10, 10..700].into_iter().enumerate() {
        writer.remove(&ids(removed));
        writer.add(&ids(9000 + 5 * round..9005 + 5 * round), &Traffic::standard().sample(5, round as u64));
        if round > 0 {
            writer.index.maintain().unwrap();
        }
        assert!(worker.index.refresh().unwrap() && !worker.index.refresh().unwrap());
        worker.model = writer.model.clone();
        worker.assert_same_contents();
        assert!(learned > 0.0 && worker.figure("hot_size") >= 0.9 * learned, "{}", worker.index.stats());
        Exam::new(&worker.model, Traffic::standard().sample(200, 2), 10).assert_recall(&worker, 10, 0.95, 0.005);
    }
    assert_eq!((writer.index.stats().compactions, writer.index.stats().hot_size), (1, 0));
}

#[test]
#[cfg(target_os = "linux")]
fn a_writer_that_is_killed_at_any_moment_loses_no_write_that_returned() {
    use std::io::{BufRead, BufReader};
    use std::time::Duration;

    use rand::Rng;

    use crate::support::{process, rng};

    // Write `n` adds the ids from `FIRST + BATCH * n` on, and then removes id `n`.
    const FIRST: usize = 10_000;
    const BATCH: usize = 3;
    let batch =
        |write: usize| (ids(FIRST + BATCH * write..FIRST + BATCH * (write + 1)), Rows::clustered(BATCH, write as u64));
    let writes_in = |index: &Index| index.ids().iter().filter(|&&id| id >= FIRST as i64).count() / BATCH;
    if let Some(path) = process::argument() {
        let index = Index::open(&path).unwrap();
        return std::thread::scope(|scope| {
            scope.spawn(|| while index.save(&path).is_ok() {});
            for write in writes_in(&index).. {
                let (ids, rows) = batch(write);
                index.add(rows.matrix(), &AddOptions::new().ids(&ids)).unwrap();
                index.remove(&[write as i64]).unwrap();
                println!("\nreturned {write}");
            }
        });
    }

    let (_folder, path) = saved(&Subject::small(Preset::Fast));
    let mut rng = rng(0);
    for _ in 0..12 {
        let mut child = process::start(path.to_str().unwrap());
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut said = lines.filter_map(|line| line.strip_prefix("returned ")?.parse::<usize>().ok());
        let mut returned = vec![said.next().expect("the writer has failed")];
        std::thread::sleep(Duration::from_micros(rng.random_range(0..60_000)));
        child.kill().unwrap();
        child.wait().unwrap();
        returned.extend(said);

        let index = Index::load(&path).unwrap();
        let writes = writes_in(&index);
        assert!(returned.iter().all(|&write| write < writes && (write >= SMALL_LEN || !index.contains(write as i64))));
        assert!(!index.contains((FIRST + BATCH * writes) as i64), "a part of a batch is there");
        assert!((0..writes).map(batch).all(|(ids, rows)| index.get(&ids).unwrap() == rows.values));
    }
}
