//! Inputs that have broken other vector indexes. Those on writes, filters and files are with their kind.

use dqf::{Metric, Preset};

use crate::support::{DIM, Exam, METRICS, PRESETS, Rows, Subject, Traffic, ids, unrecorded};

#[test]
fn two_thousand_copies_of_one_vector() {
    let rows = Rows::clustered(3001, 1).select((0..5000).map(|row| if row % 5 < 2 { 3000 } else { row * 3 / 5 }));
    let traffic = Traffic { pool: rows.slice(0..1).then(&Rows::clustered(500, 2)) };
    for subject in Subject::variants(Metric::L2, &rows, &traffic.sample(2000, 3)) {
        subject.assert_keeps_recall(Rows::clustered(150, 4));
        let on_the_copy = Exam::new(&subject.model, rows.slice(0..1), 100);
        for k in [10, 100] {
            assert_eq!(on_the_copy.sit(&subject, &unrecorded(k)).mean, 1.0, "{subject}, k = {k}");
        }
    }
}

/// Unlike equal vectors, these cannot share a node.
#[test]
fn many_vectors_that_are_almost_copies() {
    let centre = Rows::clustered(1, 5);
    let crowd = Rows::gaussian(600, DIM, 6)
        .map_rows(|row| row.iter_mut().zip(&centre.values).for_each(|(value, centre)| *value = centre + 1e-5 * *value));
    let rows = Rows::clustered(1000, 7).then(&crowd);
    for (preset, metric) in [(Preset::Fast, Metric::L2), (Preset::Paper, Metric::Cosine)] {
        let subject = Subject::build(preset, metric, &rows);
        subject.assert_keeps_recall(Rows::clustered(300, 8));
        assert!(subject.search(centre.row(0), 100).iter().all(|&id| id >= 1000), "{subject}");
    }
}

#[test]
fn a_tight_cluster_and_one_far_outlier() {
    let rows = Rows::gaussian(1499, DIM, 1).map(|value| 1.0 + 1e-3 * value);
    let rows = rows.then(&Rows::gaussian(1, DIM, 2).map(|value| 1e4 * value));
    for subject in Subject::variants(Metric::L2, &rows, &Traffic { pool: rows.slice(0..300) }.sample(1000, 3)) {
        let everything = Exam::new(&subject.model, rows.select([0, 1499]), 1500);
        assert_eq!(everything.sit(&subject, &unrecorded(1500)).mean, 1.0, "{subject}");
        assert_eq!(subject.search(rows.row(1499), 1), [1499], "{subject}");
        assert_eq!(subject.search(rows.row(1499), 10)[0], 1499, "{subject}");
    }
}

#[test]
fn every_size_up_to_130() {
    let (rows, queries) = (Rows::clustered(130, 1), Rows::clustered(3, 2));
    for len in 0..=130 {
        for subject in Subject::variants(METRICS[len % 3], &rows.slice(0..len), &queries) {
            let recall = Exam::new(&subject.stored(), queries.clone(), 10).sit(&subject, &unrecorded(10));
            assert_eq!(recall.mean, 1.0, "{subject}");
        }
    }
}

#[test]
fn every_dimension_up_to_67() {
    for dim in 1..=67 {
        for (preset, metric) in PRESETS.into_iter().flat_map(|preset| METRICS.map(|metric| (preset, metric))) {
            let subject = Subject::build(preset, metric, &Rows::gaussian(40, dim, 1));
            subject.assert_same_contents();
            let recall = Exam::new(&subject.stored(), Rows::gaussian(3, dim, 2), 10).sit(&subject, &unrecorded(10));
            assert_eq!(recall.mean, 1.0, "{subject}, {dim} dimensions");
        }
    }
}

#[test]
fn graphs_in_few_and_odd_dimensions() {
    for (dim, preset) in [(1, Preset::Fast), (3, Preset::Paper), (67, Preset::Compact)] {
        let traffic = Traffic { pool: Rows::gaussian(200, dim, 1) };
        let subject = Subject::build(preset, Metric::L2, &Rows::gaussian(1100, dim, 2));
        subject.assert_keeps_recall(Rows::gaussian(100, dim, 3));
        subject.learn(&traffic.sample(1000, 4)).assert_keeps_recall(Rows::gaussian(100, dim, 3));
    }
}

#[test]
fn removing_the_entry_points_keeps_the_recall() {
    for mut subject in Subject::all() {
        let file = crate::damage::Sections::of(&subject.bytes());
        let entries: Vec<usize> = serde_json::from_value(file.json("graph")["entries"].clone()).unwrap();
        let id_of_node: Vec<i64> =
            file.get("ids.first").as_chunks().0.iter().map(|&id| i64::from_le_bytes(id)).collect();
        let entries: Vec<i64> = entries.into_iter().map(|node| id_of_node[node]).collect();
        subject.remove(&entries);
        assert_eq!(subject.index.len(), id_of_node.len() - entries.len());
        subject.assert_keeps_recall(Rows::clustered(200, 1));
    }
}

#[test]
fn removing_a_whole_neighbourhood_leaves_the_next_nearest() {
    let query = Traffic::standard().pool.slice(0..1);
    for mut subject in Subject::all() {
        subject.remove(&subject.model.nearest_ids(query.row(0), 400));
        let near = Traffic { pool: query.clone() }.sample(50, 1);
        Exam::new(&subject.model, near, 10).assert_recall(&subject, 10, 0.95, 0.15);
        subject.remove(&ids(3..5000));
        assert_eq!(Exam::new(&subject.model, query.clone(), 10).sit(&subject, &unrecorded(10)).mean, 1.0, "{subject}");
    }
}

/// A file made with the CPU's best kernels is searched with the portable ones, which then build an index too.
#[test]
#[cfg(target_os = "linux")]
fn the_portable_kernels_give_right_answers() {
    use crate::support::process;

    let Some(path) = process::argument() else {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("index.dqf");
        Subject::standard(Preset::Fast, true).index.save(&path).unwrap();
        return process::assert_passed(&process::rerun("export DQF_KERNEL=portable", path.to_str().unwrap()));
    };
    let loaded = Subject::over(dqf::Index::load(path).unwrap(), Subject::standard_model(), true);
    assert_eq!(loaded.stat("kernel"), "portable");
    Exam::new(&loaded.model, Traffic::standard().sample(200, 1), 10).assert_recall(&loaded, 10, 0.95, 0.005);
    let built = Subject::build(Preset::Compact, Metric::Cosine, &Rows::clustered(1200, 2));
    built.assert_keeps_recall(Rows::clustered(100, 3));
}
