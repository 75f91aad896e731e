//! An index that has learned traffic which is unlike the vectors still keeps the recall of every other query.

use dqf::{Metric, Preset};

use crate::support::{Exam, Rows, Subject, ids};

const LEN: usize = 3000;

fn assert_keeps_promises(subject: &Subject) {
    Exam::new(&subject.model, Rows::questions(300, 3), 10).assert_recall(subject, 10, 0.95, 0.005);
    subject.assert_keeps_recall(Rows::documents(300, 4));
    let dim = Rows::documents(1, 0).dim;
    subject.assert_keeps_recall(Rows::gaussian(300, dim, 5).map(|value| 5.0 * value));
    subject.assert_keeps_recall(Rows::questions(300, 6).map(|value| -value));
}

#[test]
fn the_promises_last_through_a_save_and_a_compaction() {
    for preset in [Preset::Fast, Preset::Compact] {
        let fresh = Subject::build(preset, Metric::L2, &Rows::documents(LEN, 1));
        let mut subject = fresh.learn(&Rows::questions(8000, 2)).copy();
        assert_keeps_promises(&subject);

        subject.remove(&ids(0..LEN / 8));
        subject.index.maintain().unwrap();
        assert_eq!(subject.index.stats().compactions, 1, "{subject}");
        assert_keeps_promises(&subject);
    }
}
