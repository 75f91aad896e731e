//! Index files that releases have written. Each must open in every later release, whole and with the same answers.
//!
//! Never change or remove a file under `tests/released`. For a new format version, add a folder with
//! `cargo test -p dqf --test index released::write -- --ignored --test-threads 1`.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use dqf::{AddOptions, Attributes, BuildOptions, Index, LearnOptions, Metric, Preset, SearchOptions, Where};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::support::{Exam, Model, Rows, Subject, Traffic, ids, unrecorded};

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

#[test]
fn a_released_file_can_be_written_to_taught_and_saved() {
    for (file, _, queries) in released() {
        let index = Index::load(file).unwrap();
        let model = Model::decoded(&index);
        let mut subject = Subject::over(index, model, true);
        subject.add(&ids(5_000..5_005), &queries.slice(0..5));
        subject.remove(&ids(100..150));
        subject.serve(&queries);
        subject.index.maintain().unwrap();
        let saved = subject.copy();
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
        let model = Model::decoded(&index);
        let subject = Subject::over(index, model, true);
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
    let index = Index::load(folder().join("version-2/logged/index.dqf")).unwrap();
    assert_eq!(index.ids(), [1, 2, 7, 8]);
    assert_eq!(index.get(&[1, 2, 7, 8]).unwrap(), [1.0, 1.0, 0.5, 0.25, 7.0, 7.0, 8.0, 8.0]);
    assert_eq!(index.labels(&[7, 8]).unwrap(), [None, Some("wörd".into())]);
}

#[test]
fn released_string_ids_and_attributes_come_from_the_file_and_the_log() {
    let index = Index::load(folder().join("version-2/named/index.dqf")).unwrap();
    let matching = |filter: &str| {
        let filter: Where = filter.parse().unwrap();
        index.string_ids_where(&SearchOptions::new().matching(&filter)).unwrap()
    };
    assert_eq!(matching("{}"), ["b", "c", "wörd"]);
    assert_eq!(matching(r#"{"year": {"$gt": 2001}}"#), ["b", "wörd"]);
    assert_eq!(matching(r#"{"shop": "y", "price": 0.5, "new": true}"#), ["c"]);
    assert_eq!(index.get(&index.integer_ids(&["wörd", "c"])).unwrap(), [9.0, 2.0]);
}

#[test]
#[ignore = "writes the string ids and attributes of a new format version"]
fn write_named() {
    let ids = ["a", "b", "c"].map(String::from);
    let attributes = Attributes::new().column("year", [1999, 2000, 2001]).column("shop", ["x", "x", "y"]);
    let attributes = attributes.column("price", [1.5, 2.5, 0.5]).column("new", [false, false, true]);
    let rows = |values: &[f32]| Rows { values: values.to_vec(), dim: 1 };
    let options = BuildOptions::new().string_ids(&ids).attributes(&attributes);
    let index = Index::build(rows(&[0.0, 1.0, 2.0]).matrix(), &options).unwrap();
    let folder = folder().join(format!("version-{}/named", index.to_bytes().unwrap()[8]));
    fs::create_dir(&folder).expect("a version's files are written once");
    index.save(folder.join("index.dqf")).unwrap();

    let index = Index::open(folder.join("index.dqf")).unwrap();
    let later = Attributes::new().column("year", [2020]);
    index.add(rows(&[9.0]).matrix(), &AddOptions::new().string_ids(&["wörd".into()]).attributes(&later)).unwrap();
    index.set_attributes(&index.integer_ids(&["b"]), &later).unwrap();
    index.remove(&index.integer_ids(&["a"])).unwrap();
}

/// A file that a log has been folded into, and a log with an addition and a removal.
#[test]
#[ignore = "writes the log of a new format version"]
fn write_log() {
    let rows = |values: &[f32]| Rows { values: values.to_vec(), dim: 2 };
    let index = Index::build(rows(&[0.0, 0.0, 1.0, 1.0, 2.0, 2.0]).matrix(), &BuildOptions::new()).unwrap();
    let folder = folder().join(format!("version-{}/logged", index.to_bytes().unwrap()[8]));
    fs::create_dir(&folder).expect("a version's files are written once");
    index.save(folder.join("index.dqf")).unwrap();

    let index = Index::open(folder.join("index.dqf")).unwrap();
    index.add(rows(&[7.0, 7.0]).matrix(), &AddOptions::new().ids(&[7])).unwrap();
    index.maintain().unwrap();
    let labels = ["replaced".into(), "wörd".into()];
    index.add(rows(&[0.5, 0.25, 8.0, 8.0]).matrix(), &AddOptions::new().ids(&[2, 8]).labels(&labels)).unwrap();
    index.remove(&[0]).unwrap();
}

#[test]
#[ignore = "writes the files of a new format version"]
fn write() {
    let version = Index::new(1, &BuildOptions::new()).unwrap().to_bytes().unwrap()[8];
    let folder = folder().join(format!("version-{version}"));
    fs::create_dir(&folder).expect("a version's files are written once");
    let (floats, bytes): (fn(f32) -> f32, _) = (|value| value, |value: f32| (128.0 + 30.0 * value).round());
    for (name, preset, metric, shape) in [
        ("fast-floats", Preset::Fast, Metric::Ip, floats),
        ("fast-bytes", Preset::Fast, Metric::L2, bytes),
        ("compact", Preset::Compact, Metric::Cosine, floats),
        ("repeats-and-objects", Preset::Compact, Metric::L2, floats),
        ("paper", Preset::Paper, Metric::L2, floats),
    ] {
        let draw = |len, seed| Rows::gaussian(len, 8, seed).map(shape);
        let (rows, traffic) = (draw(1_020, 1), Traffic { pool: draw(20, 2) });
        let labels: Vec<_> = (0..rows.len()).map(|row| format!("wörd {row}")).collect();
        let index = Index::build(rows.matrix(), &BuildOptions::new().preset(preset).metric(metric).labels(&labels));
        let index = index.unwrap();
        index.set_auto_maintain(false);
        let has_all_parts = name == "repeats-and-objects";
        let sample = |count: usize, seed| {
            let in_corner = |count, seed| draw(count, seed).map(|value| 1.0 + 0.6 * value);
            let repeated = || traffic.pool.select((0..count / 2).map(|row| row % traffic.pool.len()));
            if has_all_parts { repeated().then(&in_corner(count / 2, seed)) } else { traffic.sample(count, seed) }
        };
        index.learn(sample(4_000, 3).matrix(), &LearnOptions::new().k(K).recall(RECALL)).unwrap();
        // A copy, a new vector under a large id, and removed ones.
        index.add(rows.slice(7..8).then(&draw(1, 4)).matrix(), &AddOptions::new().ids(&[2_000, 1 << 40])).unwrap();
        index.remove(&[5, 6]).unwrap();
        assert!(index.stats().hot_size > 0, "{name} has learned nothing");
        let shares = index.stats().served_by.unwrap_or_default();
        assert!(!has_all_parts || (shares.repeats > 0.0 && shares.hot_objects > 0.0), "{name}: {shares:?}");

        write_with_record(&index, &folder.join(name), &sample(20, 5).then(&draw(20, 6)));
    }
}

/// An index that knows its traffic's region.
#[test]
#[ignore = "writes a file of a new format version"]
fn write_fitted() {
    let index = Index::build(Rows::documents(3000, 1).matrix(), &BuildOptions::new().preset(Preset::Compact)).unwrap();
    index.set_auto_maintain(false);
    index.learn(Rows::questions(8000, 2).matrix(), &LearnOptions::new().k(K).recall(0.9)).unwrap();
    let bytes = index.to_bytes().unwrap();
    assert!(bytes.windows(9).any(|bytes| bytes == b"\"region\":"));
    write_with_record(&index, &folder().join(format!("version-{}/fitted", bytes[8])), &Rows::questions(40, 3));
}

fn write_with_record(index: &Index, stem: &Path, queries: &Rows) {
    let file = stem.with_extension("dqf");
    assert!(!file.exists(), "a version's files are written once");
    index.save(&file).unwrap();
    // Only queries that it answers exactly with ease, so that other kernels and a better search do the same.
    let model = Model::decoded(index);
    let is_easy = |&row: &usize| {
        let found = |recall| index.search(queries.slice(row..row + 1).matrix(), &unrecorded(K).recall(recall));
        [0.9, RECALL].iter().all(|&recall| found(recall).unwrap().ids() == model.nearest_ids(queries.row(row), K))
    };
    let record = Record::of(&file, &queries.select((0..queries.len()).filter(is_easy)));
    assert!(record.ids.len() >= 16 * K, "{} has too few easy queries", file.display());
    fs::write(file.with_extension("json"), serde_json::to_vec(&record).unwrap()).unwrap();
}
