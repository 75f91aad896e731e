//! Finds what separates a table's cells.

use super::numbers::is_number;
use super::record::Record;
use crate::ReadOptions;
use crate::text::lines::Line;
use crate::text::list::is_run;

/// The earlier ones turn up less often inside a cell, so they are believed first.
const CANDIDATES: [char; 5] = ['\t', ';', '|', ',', ' '];

/// The delimiter that Excel's `sep=;` line declares.
pub(super) fn declared(line: &Line) -> Option<char> {
    line.text.trim_matches('"').strip_prefix("sep=")?.chars().next()
}

pub(super) fn detect(sample: &[Line], options: &ReadOptions) -> char {
    let candidates = CANDIDATES.into_iter().filter(|&c| c != ',' || options.decimal_comma != Some(true));
    let scores: Vec<_> = candidates.map(|candidate| (candidate, score(sample, candidate))).collect();
    let best = scores.iter().map(|&(_, score)| score).max().unwrap_or(0);
    // A table of one column has no delimiter, and any that it does not contain will do.
    scores.into_iter().find(|&(_, score)| score * 2 > best).map_or('\t', |(candidate, _)| candidate)
}

/// How many rows split into several cells, a number among them.
fn score(sample: &[Line], delimiter: char) -> usize {
    if !sample.iter().any(|line| line.text.contains(delimiter)) {
        return 0;
    }
    let is_comment = |record: &&Record| delimiter == ' ' && record.cell(0) == "#";
    let is_data = |cell: &str| is_number(cell) || is_run(cell, true);
    let records = records(sample, delimiter);
    records.iter().filter(|record| record.len() > 1 && !is_comment(record) && record.cells().any(is_data)).count()
}

/// The rows of the sample that are not empty. Those that cannot be split are reported when they are read.
pub(super) fn records(sample: &[Line], delimiter: char) -> Vec<Record> {
    let mut lines = sample.iter().cloned();
    let mut records = Vec::new();
    while let Some(line) = lines.next() {
        let record = Record::split(line, delimiter, &mut || Ok(lines.next()));
        records.extend(record.ok().filter(|record| record.filled() > 0));
    }
    records
}
