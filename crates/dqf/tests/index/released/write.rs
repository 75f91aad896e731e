//! Writes the files of a new format version.

use std::fs;
use std::path::Path;

use dqf::{AddOptions, Attributes, BuildOptions, GraphKind, Index, LearnOptions, Metric, Preset, Time, Vectors};

use super::{K, RECALL, Record, folder};
use crate::support::{Model, Rows, Traffic, unrecorded};

#[test]
#[ignore = "writes the files of a new format version"]
fn write() {
    let version = Index::new(1, &BuildOptions::new()).unwrap().to_bytes().unwrap()[8];
    let folder = folder().join(format!("version-{version}"));
    fs::create_dir(&folder).expect("a version's files are written once");
    write_presets(&folder);
    write_disk(&folder.join("disk.dqf"));
    write_logged(&folder.join("logged"));
    write_named(&folder.join("named"));
    write_framed(&folder.join("framed"));
}

fn write_presets(folder: &Path) {
    let floats: fn(f32) -> f32 = |value| value;
    let bytes = |value: f32| (128.0 + 30.0 * value).round();
    let halves = |value: f32| f32::from_bits(value.to_bits() & 0xffff_0000);
    let preset = |preset, metric| BuildOptions::new().preset(preset).metric(metric);
    for (name, options, shape) in [
        ("fast-floats", preset(Preset::Fast, Metric::Ip), floats),
        ("fast-bytes", preset(Preset::Fast, Metric::L2), bytes),
        ("fast-halves", preset(Preset::Fast, Metric::Cosine), halves),
        ("compact", preset(Preset::Compact, Metric::Cosine), floats),
        ("repeats-and-objects", preset(Preset::Compact, Metric::L2), floats),
        ("paper", preset(Preset::Paper, Metric::L2), floats),
        ("paper-hnsw", preset(Preset::Paper, Metric::L2).graph(GraphKind::Hnsw), floats),
    ] {
        let draw = |len, seed| Rows::gaussian(len, 8, seed).map(shape);
        let (rows, traffic) = (draw(1_020, 1), Traffic { pool: draw(20, 2) });
        let labels: Vec<_> = (0..rows.len()).map(|row| format!("wörd {row}")).collect();
        let index = Index::build(rows.matrix(), &options.labels(&labels)).unwrap();
        index.set_auto_maintain(false);
        let has_all_parts = name == "repeats-and-objects";
        let sample = |count: usize, seed| {
            let in_corner = |count, seed| draw(count, seed).map(|value| 1.0 + 0.6 * value);
            let repeated = || traffic.pool.select((0..count / 2).map(|row| row % traffic.pool.len()));
            if has_all_parts { repeated().then(&in_corner(count / 2, seed)) } else { traffic.sample(count, seed) }
        };
        index.learn(sample(4_000, 3).matrix(), &LearnOptions::new().k(K).recall(RECALL)).unwrap();
        change(&index, &rows.slice(7..8).then(&draw(1, 4)));
        assert!(index.stats().hot_size > 0, "{name} has learned nothing");
        let shares = index.stats().served_by.unwrap_or_default();
        assert!(!has_all_parts || (shares.repeats > 0.0 && shares.hot_objects > 0.0), "{name}: {shares:?}");

        let file = folder.join(name).with_extension("dqf");
        index.save(&file).unwrap();
        write_record(&file, &sample(20, 5).then(&draw(20, 6)));
    }
}

/// Adds a copy and a new vector under a large id, and removes two others.
fn change(index: &Index, copy_and_new: &Rows) {
    index.add(copy_and_new.matrix(), &AddOptions::new().ids(&[2_000, 1 << 40])).unwrap();
    index.remove(&[5, 6]).unwrap();
}

/// A file that was amended in place, with erased records and vectors that wait for a merge.
fn write_disk(file: &Path) {
    let rows = Rows::clustered(1_500, 1);
    Index::build(rows.matrix(), &BuildOptions::new().preset(Preset::Disk).path(file)).unwrap();
    let index = Index::open(file).unwrap();
    index.set_auto_maintain(false);
    let repeated = Rows::clustered(20, 2).select((0..2_000).map(|row| row % 20));
    index.learn(repeated.matrix(), &LearnOptions::new().k(K).recall(RECALL)).unwrap();
    change(&index, &rows.slice(7..8).then(&Rows::clustered(1, 4)));
    index.close().unwrap();
    write_record(file, &repeated.slice(0..20).then(&Rows::clustered(20, 6)));
}

fn write_record(file: &Path, queries: &Rows) {
    let index = Index::load(file).unwrap();
    index.set_auto_maintain(false);
    // Only queries that it answers exactly with ease, so that other kernels and a better search do the same.
    let model = Model::decoded(&index);
    let is_easy = |&row: &usize| {
        let found = |recall| index.search(queries.slice(row..row + 1).matrix(), &unrecorded(K).recall(recall));
        [0.9, RECALL].iter().all(|&recall| found(recall).unwrap().ids() == model.nearest_ids(queries.row(row), K))
    };
    let record = Record::of(file, &queries.select((0..queries.len()).filter(is_easy)));
    assert!(record.ids.len() >= 16 * K, "{} has too few easy queries", file.display());
    fs::write(file.with_extension("json"), serde_json::to_vec(&record).unwrap()).unwrap();
}

/// Saves `index` in a new `folder`, and opens it. What is written to it then stays in the write-ahead log.
fn opened(index: &Index, folder: &Path) -> Index {
    fs::create_dir(folder).unwrap();
    index.save(folder.join("index.dqf")).unwrap();
    Index::open(folder.join("index.dqf")).unwrap()
}

/// A file that a log has been folded into, and a log with an addition and a removal.
fn write_logged(folder: &Path) {
    let rows = |values: &[f32]| Rows { values: values.to_vec(), dim: 2 };
    let index = Index::build(rows(&[0.0, 0.0, 1.0, 1.0, 2.0, 2.0]).matrix(), &BuildOptions::new()).unwrap();
    let index = opened(&index, folder);
    index.add(rows(&[7.0, 7.0]).matrix(), &AddOptions::new().ids(&[7])).unwrap();
    index.maintain().unwrap();
    let labels = ["replaced".into(), "wörd".into()];
    index.add(rows(&[0.5, 0.25, 8.0, 8.0]).matrix(), &AddOptions::new().ids(&[2, 8]).labels(&labels)).unwrap();
    index.remove(&[0]).unwrap();
}

fn write_named(folder: &Path) {
    let day = |day: i128| Time::from_unix_nanos(day * 86_400 * 1_000_000_000).unwrap();
    let ids = ["a", "b", "c"].map(String::from);
    let attributes = Attributes::new().column("year", [1999, 2000, 2001]).column("shop", ["x", "x", "y"]);
    let attributes = attributes.column("price", [1.5, 2.5, 0.5]).column("new", [false, false, true]);
    let attributes = attributes.column("seen", [0, 1, 2].map(day)).column("weight", [0.1_f32, 0.2, 4.1]);
    let rows = |values: &[f32]| Rows { values: values.to_vec(), dim: 1 };
    let options = BuildOptions::new().string_ids(&ids).attributes(&attributes);
    let index = opened(&Index::build(rows(&[0.0, 1.0, 2.0]).matrix(), &options).unwrap(), folder);

    let later = Attributes::new().column("year", [2020]).column("seen", [day(9)]).column("weight", [0.3_f32]);
    index.add(rows(&[9.0]).matrix(), &AddOptions::new().string_ids(&["wörd".into()]).attributes(&later)).unwrap();
    index.set_attributes(&index.integer_ids(&["b"]), &later).unwrap();
    index.remove(&index.integer_ids(&["a"])).unwrap();
}

/// Doubles far from zero, in columns with names.
fn write_framed(folder: &Path) {
    let names = ["time", "level"].map(String::from);
    let rows = |values| Vectors::doubles(values, 2).unwrap().columns(&names).unwrap();
    let index = Index::build(rows(&[1.7e9, 1.0, 1.7e9 + 8.0, 2.0]), &BuildOptions::new()).unwrap();
    opened(&index, folder).add(rows(&[1.7e9 + 16.0, 3.0]), &AddOptions::new()).unwrap();
}
