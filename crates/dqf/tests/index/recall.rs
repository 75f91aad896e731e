//! The recall that is asked for is the recall that is given.

use dqf::{BuildOptions, GraphKind, Index, Metric, Preset};

use crate::support::{Exam, Model, Rows, Subject, Traffic, unrecorded};

/// Only k = 10 at 0.95 was learned for.
const KS: [usize; 5] = [1, 10, 30, 50, 100];
const RECALLS: [f64; 4] = [0.8, 0.9, 0.95, 0.99];

/// Tries every k and recall, and reports all that fall short together.
fn assert_promise(queries: Rows, subjects: impl Iterator<Item = Subject>, allowance: f64) {
    let exam = Exam::new(&Subject::standard_model(), queries, 100);
    let mut shortfalls = Vec::new();
    for subject in subjects {
        for (k, recall) in KS.into_iter().flat_map(|k| RECALLS.map(|recall| (k, recall))) {
            let found = exam.sit(&subject, &unrecorded(k).recall(recall));
            if !found.reaches(subject.promised(k, recall) - allowance) {
                shortfalls.push(format!("{subject}, k = {k}, recall {recall}: {found:.4?}"));
            }
        }
    }
    assert!(shortfalls.is_empty(), "{shortfalls:#?}");
}

/// The `paper` preset aims at the mean alone.
fn learned_for_all_queries() -> impl Iterator<Item = Subject> {
    [Preset::Fast, Preset::Compact].into_iter().map(|preset| Subject::standard(preset, true))
}

#[test]
fn unseen_queries_before_learning() {
    assert_promise(Rows::clustered(300, 1), Subject::all().filter(|subject| !subject.learned), 0.02);
}

#[test]
fn the_mean_after_learning() {
    assert_promise(Traffic::standard().sample(400, 2), Subject::all().filter(|subject| subject.learned), 0.005);
}

#[test]
fn rare_queries_after_learning() {
    assert_promise(Traffic::standard().rare(300, 3), learned_for_all_queries(), 0.05);
}

#[test]
fn unseen_queries_after_learning() {
    assert_promise(Rows::clustered(300, 4), learned_for_all_queries(), 0.05);
}

#[test]
fn learning_from_the_stored_vectors_does_not_flatter_the_index() {
    let exam = Exam::new(&Subject::standard_model(), Rows::clustered(300, 5), 10);
    for subject in Subject::all().filter(|subject| !subject.learned) {
        let subject = subject.learn(&Rows::clustered(1500, 0));
        exam.assert_recall(&subject, 10, 0.95, subject.unseen_allowance());
    }
}

/// Without this, an index that only ever scanned would pass every other test.
#[test]
fn less_effort_gives_less_recall() {
    let exam = Exam::new(&Subject::standard_model(), Rows::clustered(200, 6), 10);
    for subject in Subject::all() {
        let [hasty, thorough] = [10, 400].map(|effort| exam.sit(&subject, &unrecorded(10).effort(effort)).mean);
        assert!(hasty < 0.97 && thorough > subject.promised(10, 0.99) - 0.01, "{subject}: {hasty}, {thorough}");
        let modest = exam.sit(&subject, &unrecorded(10).recall(0.8)).mean;
        assert!(modest < 0.97, "{subject}: {modest}");
    }
}

#[test]
fn every_kind_of_graph_keeps_the_promise() {
    let rows = Rows::clustered(1500, 7);
    for (graph, preset) in [(GraphKind::Nsg, Preset::Paper), (GraphKind::Vamana, Preset::Fast)] {
        let index = Index::build(rows.matrix(), &BuildOptions::new().graph(graph).preset(preset)).unwrap();
        let subject = Subject::over(index, Model::new(Metric::L2, &rows), false);
        assert_eq!(subject.copy().stat("graph"), graph.to_string());
        subject.assert_keeps_recall(Rows::clustered(200, 8));
    }
}

#[test]
fn compact_knows_what_its_codes_allow() {
    // One wide column takes all of a vector's 8-bit range, and leaves little for the columns that decide the order.
    let widen = |rows: Rows| rows.map_rows(|row| row[0] = 150.0 * row[1].signum());
    let coarse = Subject::build(Preset::Compact, Metric::L2, &widen(Rows::clustered(1500, 9)));
    let fine = Subject::standard(Preset::Compact, false);
    assert!(coarse.index.recall_limit(10) < 0.9 && fine.index.recall_limit(10) > 0.97);
    for (subject, queries) in [(coarse, widen(Rows::clustered(300, 10))), (fine, Rows::clustered(300, 10))] {
        let best = Exam::new(&subject.model, queries, 10).sit(&subject, &unrecorded(10).recall(1.0));
        let limit = subject.index.recall_limit(10);
        assert!((best.mean - limit).abs() < 0.02 + 2.0 * best.error, "the limit is {limit}, a scan gives {best:?}");
    }
}
