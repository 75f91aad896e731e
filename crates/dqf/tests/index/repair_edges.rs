//! The graph is fitted to traffic that is unlike the vectors, and to no other.

use dqf::{Metric, Preset};

use crate::support::{Exam, Rows, Subject, ids, unrecorded};

const LEN: usize = 3000;

fn fresh(preset: Preset) -> Subject {
    Subject::build(preset, Metric::L2, &Rows::documents(LEN, 1))
}

fn assert_keeps_promises(subject: &Subject) {
    Exam::new(&subject.model, Rows::questions(300, 3), 10).assert_recall(subject, 10, 0.95, 0.005);
    subject.assert_keeps_recall(Rows::documents(300, 4));
}

/// A search of fixed effort asks no hot tier, so its recall shows the graph alone.
fn recall_of_graph(subject: &Subject) -> f64 {
    Exam::new(&subject.stored(), Rows::questions(300, 5), 10).sit(subject, &unrecorded(10).effort(16)).mean
}

#[test]
fn they_last_through_a_save_and_writes_and_go_with_forget() {
    for preset in [Preset::Fast, Preset::Compact] {
        let fresh = fresh(preset);
        let mut subject = fresh.copy().learn(&Rows::questions(8000, 2)).copy();
        assert!(subject.index.stats().repair_edges, "{subject}");
        let [before, after] = [&fresh, &subject].map(recall_of_graph);
        assert!(after > before + 0.03, "{subject}: {before} became {after}");
        assert_keeps_promises(&subject);

        subject.remove(&ids(0..LEN / 8));
        subject.index.maintain().unwrap();
        assert_eq!(subject.index.stats().compactions, 1, "{subject}");
        assert_keeps_promises(&subject);

        subject.index.forget();
        let stats = subject.index.stats();
        assert!(!stats.repair_edges && stats.rebuilds == 1, "{subject}: {stats:?}");
        subject.assert_same_contents();
        assert!(recall_of_graph(&subject) < after - 0.015, "{subject}");
    }
}

#[test]
fn served_traffic_earns_them_only_where_it_needs_walks() {
    let repeated = Rows::questions(3500, 2).select((0..17_500).map(|row| row % 3500));
    for (epoch, expected) in [(Rows::questions(7000, 2), true), (repeated, false)] {
        let subject = Subject { learned: true, ..fresh(Preset::Fast) };
        subject.serve(&epoch);
        subject.index.maintain().unwrap();
        assert_eq!(subject.index.stats().repair_edges, expected, "{}", subject.index.stats());
        if expected {
            assert_keeps_promises(&subject);
        }
    }
}
