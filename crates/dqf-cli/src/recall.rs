//! Scores answers against the true neighbours.

use std::collections::HashSet;
use std::path::Path;

use dqf::Index;
use dqf_io::IdRows;

use crate::answers::Answer;
use crate::console::{counted, name, say};
use crate::failure::{Failure, Outcome};
use crate::input::{Rows, check_one_each, side_failure};

/// A file with the true neighbours of each query, nearest first.
pub(crate) struct Truth {
    rows: IdRows,
    k: usize,
}

impl Truth {
    pub fn read(path: &Path, queries: &Rows, index: &Index, k: usize) -> Outcome<Self> {
        let rows = dqf_io::read_id_rows(path).map_err(side_failure)?;
        check_one_each(path, rows.rows(), "row", queries)?;
        if rows.width() < k.min(index.len()) {
            let width = counted(rows.width(), "neighbour");
            return Err(Failure::in_file(path, format!("it has {width} a query, too few for -k {k}")));
        }
        let truth = Self { rows, k };
        if let Some(row) = truth.each().position(|ids| ids.is_empty()) {
            return Err(Failure::in_file(path, format!("row {row}: it has no neighbours, only padding")));
        }
        let stranger = |(row, ids): (usize, &[i64])| Some((row, *ids.iter().find(|&&id| !index.contains(id))?));
        if let Some((row, id)) = truth.each().enumerate().find_map(stranger) {
            let path = name(path);
            say(format_args!("warning: {path}: row {row}: id {id} is not in the index; such ids count as missed"));
        }
        Ok(truth)
    }

    /// The recall of each answer. `rows` has the row of the query that each one answers.
    pub fn score(&self, answers: &[Answer], rows: impl IntoIterator<Item = usize>) -> Vec<f64> {
        let truth: Vec<_> = self.each().collect();
        answers.iter().zip(rows).map(|(answer, row)| share(answer, truth[row], |_| false)).collect()
    }

    fn each(&self) -> impl Iterator<Item = &[i64]> {
        let rows = self.rows.ids().chunks(self.rows.width());
        rows.map(|row| &row[..row.iter().take(self.k).take_while(|&&id| id >= 0).count()])
    }
}

/// Each query's recall against an exact search, which breaks ties for the last place by chance.
pub(crate) fn score_against_exact(answers: &[Answer], exact: &[Answer]) -> Vec<f64> {
    let score = |(answer, exact): (&Answer, &Answer)| {
        share(answer, exact.ids, |distance| exact.distances.last().is_some_and(|&last| distance <= last))
    };
    answers.iter().zip(exact).map(score).collect()
}

pub(crate) fn mean(recalls: &[f64]) -> Option<f64> {
    (!recalls.is_empty()).then(|| recalls.iter().sum::<f64>() / recalls.len() as f64)
}

pub(crate) fn mean_of_marked(recalls: &[f64], marks: &[bool]) -> Option<f64> {
    let marked: Vec<_> = recalls.iter().zip(marks).filter_map(|(&recall, &mark)| mark.then_some(recall)).collect();
    mean(&marked)
}

/// An id that is returned twice counts once.
fn share(answer: &Answer, truth: &[i64], ties: impl Fn(f32) -> bool) -> f64 {
    let truth: HashSet<_> = truth.iter().collect();
    let returned = answer.ids.iter().zip(answer.distances);
    let found: HashSet<_> =
        returned.filter(|&(id, &distance)| truth.contains(id) || ties(distance)).map(|(id, _)| id).collect();
    // Filters may leave a query nothing to find.
    if truth.is_empty() { 1.0 } else { found.len() as f64 / truth.len() as f64 }
}
