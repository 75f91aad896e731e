//! Index files that releases have written. Each must open in every later release, whole and with the same answers.
//!
//! Never change or remove a file under `tests/released`. For a new format version, add a folder with
//! `cargo test -p dqf --test index released::write -- --ignored`.

mod write;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use dqf::{AddOptions, Index, SearchOptions, Vectors, Where};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::support::{Exam, Model, Rows, Subject, ids, unrecorded};

const K: usize = 5;
const RECALL: f64 = 0.99;
/// What `stats()` tells of the settings, and of what was learned.
const KEPT_STATS: [&str; 8] = ["vectors", "dim", "metric", "preset", "graph", "hot_size", "queries", "epochs"];

/// What the release that wrote a file said about it.
#[derive(Serialize, Deserialize)]
struct Record {
    stats: Vec<Value>,
    /// A hash of every id, label and vector.
    contents: u64,
    next_id: i64,
    queries: Vec<f32>,
    ids: Vec<i64>,
    distances: Vec<f32>,
}

impl Record {
    fn of(file: &Path, queries: &Rows) -> Self {
        let index = Index::load(file).unwrap();
        index.set_auto_maintain(false);
        let (stats, all) = (serde_json::to_value(index.stats()).unwrap(), index.ids());
        let bits: Vec<u32> = index.get(&all).unwrap().into_iter().map(f32::to_bits).collect();
        let contents = serde_json::to_vec(&(&all, index.labels(&all).unwrap(), bits)).unwrap();
        // One at a time, since a batch would be scanned, and leave the graph and the hot tier untried.
        let search = |row| index.search(queries.slice(row..row + 1).matrix(), &unrecorded(K).recall(RECALL)).unwrap();
        let found: Vec<_> = (0..queries.len()).map(search).collect();
        Self {
            stats: KEPT_STATS.map(|name| stats[name].clone()).into(),
            contents: xxhash_rust::xxh3::xxh3_64(&contents),
            next_id: index.add(queries.slice(0..1).matrix(), &AddOptions::new()).unwrap()[0],
            queries: queries.values.clone(),
            ids: found.iter().flat_map(|found| found.ids()).copied().collect(),
            distances: found.iter().flat_map(|found| found.distances()).copied().collect(),
        }
    }
}

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released")
}

fn released() -> Vec<(PathBuf, Record, Rows)> {
    let entries = |folder| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = entries(folder()).filter(|version| version.is_dir()).flat_map(entries);
    let with_record = |file: PathBuf| {
        let record: Record = serde_json::from_slice(&fs::read(file.with_extension("json")).unwrap()).unwrap();
        let queries = Rows { values: record.queries.clone(), dim: record.queries.len() * K / record.ids.len() };
        (file, record, queries)
    };
    let released: Vec<_> =
        files.filter(|file| file.extension().is_some_and(|it| it == "dqf")).map(with_record).collect();
    assert!(released.len() >= 4, "files are missing from {}", folder().display());
    released
}

/// A released index, which is judged against the vectors that it holds.
fn subject_of(index: Index) -> Subject {
    let model = Model::decoded(&index);
    Subject::over(index, model, true)
}

#[test]
fn a_released_file_holds_and_answers_what_it_did() {
    for (file, then, queries) in released() {
        let now = Record::of(&file, &queries);
        let facts = |record: &Record| (record.stats.clone(), record.contents, record.next_id, record.ids.clone());
        assert_eq!(facts(&now), facts(&then), "{}", file.display());
        // Kernels add up in different orders.
        let close = |(now, then): (&f32, &f32)| (now - then).abs() <= 1e-5 * then.abs().max(1.0);
        assert!(now.distances.iter().zip(&then.distances).all(close), "{}", file.display());
    }
}

/// A file this small may be scanned for a recall, which leaves its graph and its codes unread.
#[test]
fn a_released_graph_can_be_walked() {
    for (file, _, queries) in released() {
        let subject = subject_of(Index::load(&file).unwrap());
        let recall = Exam::new(&subject.model, queries, K).sit(&subject, &unrecorded(K).effort(100)).mean;
        assert!(recall >= 0.95, "{}: {recall}", file.display());
    }
}

#[test]
fn a_released_file_can_be_written_to_taught_and_saved() {
    for (file, _, queries) in released() {
        let mut subject = subject_of(Index::load(file).unwrap());
        subject.add(&ids(5_000..5_005), &queries.slice(0..5));
        subject.remove(&ids(100..150));
        subject.serve(&queries);
        subject.index.maintain().unwrap();
        let scratch = tempfile::tempdir().unwrap();
        let copy = scratch.path().join("index.dqf");
        subject.index.save(&copy).unwrap();
        let saved = Subject::over(Index::load(copy).unwrap(), subject.model, true);
        saved.assert_same_contents();
        Exam::new(&saved.model, queries, K).assert_recall(&saved, K, 0.95, saved.unseen_allowance());
    }
}

#[test]
fn a_released_file_is_calibrated_anew_as_it_serves() {
    let is_calibrated =
        |index: &Index| index.to_bytes().unwrap().windows(20).any(|bytes| bytes == b"\"is_converted\":false");
    for (file, _, queries) in released().into_iter().filter(|(file, ..)| !file.starts_with(folder().join("version-3")))
    {
        let index = Index::load(&file).unwrap();

        index.search(queries.matrix(), &SearchOptions::new()).unwrap();
        let deadline = Instant::now() + Duration::from_secs(120);
        while !is_calibrated(&index) {
            assert!(Instant::now() < deadline, "{}", file.display());
            std::thread::sleep(Duration::from_millis(100));
        }
        let subject = subject_of(index);
        Exam::new(&subject.model, queries, K).assert_recall(&subject, K, RECALL, 0.02);
    }
}

#[test]
fn forgetting_takes_the_edges_of_past_queries_out_of_a_released_file() {
    let index = Index::load(folder().join("version-2/fitted.dqf")).unwrap();
    assert!(index.stats().repair_edges);
    index.forget().unwrap();
    let stats = index.stats();
    assert!(!stats.repair_edges && stats.rebuilds == 1, "{stats:?}");
}

#[test]
fn a_released_log_gives_its_writes() {
    for version in ["version-2", "version-3"] {
        let index = Index::load(folder().join(version).join("logged/index.dqf")).unwrap();
        assert_eq!(index.ids(), [1, 2, 7, 8]);
        assert_eq!(index.get(&[1, 2, 7, 8]).unwrap(), [1.0, 1.0, 0.5, 0.25, 7.0, 7.0, 8.0, 8.0]);
        assert_eq!(index.labels(&[7, 8]).unwrap(), [None, Some("wörd".into())]);
    }
}

#[test]
fn released_string_ids_and_attributes_come_from_the_file_and_the_log() {
    for version in ["version-2", "version-3"] {
        let index = Index::load(folder().join(version).join("named/index.dqf")).unwrap();
        let matching = |filter: &str| {
            let filter: Where = filter.parse().unwrap();
            index.string_ids_where(&SearchOptions::new().matching(&filter)).unwrap()
        };
        assert_eq!(matching("{}"), ["b", "c", "wörd"]);
        assert_eq!(matching(r#"{"year": {"$gt": 2001}}"#), ["b", "wörd"]);
        assert_eq!(matching(r#"{"shop": "y", "price": 0.5, "new": true}"#), ["c"]);
        assert_eq!(index.get(&index.integer_ids(&["wörd", "c"])).unwrap(), [9.0, 2.0]);
        if version != "version-2" {
            assert_eq!(matching(r#"{"seen": "1970-01-03", "weight": 4.1}"#), ["c"]);
            assert_eq!(matching(r#"{"seen": "1970-01-10", "weight": 0.3}"#), ["b", "wörd"]);
        }
    }
}

#[test]
fn a_released_file_keeps_its_origin_and_the_names_of_its_columns() {
    let index = Index::load(folder().join("version-3/framed/index.dqf")).unwrap();
    assert_eq!(index.get_doubles(&[0, 1, 2]).unwrap(), [1.7e9, 1.0, 1.7e9 + 8.0, 2.0, 1.7e9 + 16.0, 3.0]);
    let names = ["level", "time"].map(String::from);
    let query = Vectors::doubles(&[2.0, 1.7e9 + 8.0], 2).unwrap().columns(&names).unwrap();
    let found = index.search(query, &unrecorded(1)).unwrap();
    assert_eq!((found.ids(), found.distances()), (&[1][..], &[0.0][..]));
}
