//! `dqf eval`.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::{Args, ValueHint};
use dqf::{Index, Matrix, Preset, SearchOptions};
use dqf_io::ReadOptions;
use serde::Serialize;

use super::index_path;
use crate::answers::Answer;
use crate::console::{self, counted, say};
use crate::failure::{Blame, Failure, Outcome};
use crate::flags::{Depth, Reading};
use crate::input::{Rows, check_one_each, side_failure};
use crate::output::check_apart;
use crate::recall::{Truth, score_against_exact};
use crate::{index_file, progress};

#[derive(Args)]
pub(crate) struct Eval {
    /// The index file
    #[arg(value_parser = index_path(), value_hint = ValueHint::FilePath)]
    index: PathBuf,
    /// Queries that the index has not learned from; - is standard input
    queries: PathBuf,
    /// The ids of each query's true neighbours, nearest first; without it, an exact search finds them
    #[arg(long, value_name = "FILE")]
    truth: Option<PathBuf>,
    /// A 0 or 1 for each query; those marked 1 get a recall of their own
    #[arg(long, value_name = "FILE")]
    rare: Option<PathBuf>,
    /// More queries, near none that the index has learned, which get a recall of their own
    #[arg(long, value_name = "FILE")]
    unseen: Option<PathBuf>,
    /// The true neighbours of the unseen queries
    #[arg(long, value_name = "FILE", requires = "unseen")]
    unseen_truth: Option<PathBuf>,
    #[command(flatten)]
    depth: Depth,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: Reading,
}

/// One pass over some queries.
struct Pass {
    recalls: Vec<f64>,
    seconds: f64,
}

#[derive(Serialize)]
struct Report {
    recall: Option<f64>,
    queries: usize,
    rare_recall: Option<f64>,
    rare_queries: Option<usize>,
    unseen_recall: Option<f64>,
    unseen_queries: Option<usize>,
    qps: f64,
    threads: usize,
    k: usize,
    target_recall: Option<f64>,
    effort: Option<usize>,
}

impl Eval {
    pub fn run(self) -> Outcome {
        let extras = [&self.truth, &self.rare, &self.unseen, &self.unseen_truth];
        check_apart(extras.into_iter().flatten().chain([&self.queries]), None)?;
        let index = index_file::load(&self.index)?;
        if index.is_empty() {
            return Err(Failure::in_file(&self.index, "the index is empty, so there is nothing to find"));
        }
        let queries = Rows::read_queries(&self.queries, &self.reading)?;
        let is_rare = self.rare.as_deref().map(|path| read_marks(path, &queries)).transpose()?;
        let unseen = self.unseen.as_deref().map(|path| Rows::read_queries(path, &self.reading)).transpose()?;

        let all = self.pass(&index, &queries, self.truth.as_deref())?;
        let unseen = unseen.map(|unseen| self.pass(&index, &unseen, self.unseen_truth.as_deref())).transpose()?;
        let unseen = unseen.map(|pass| pass.recalls);
        let rare: Option<Vec<_>> = is_rare
            .map(|marks| all.recalls.iter().zip(marks).filter_map(|(&recall, rare)| rare.then_some(recall)).collect());

        self.warn_of_compact_vectors(&index);
        let report = Report {
            recall: mean(&all.recalls),
            queries: all.recalls.len(),
            rare_recall: rare.as_deref().and_then(mean),
            rare_queries: rare.as_ref().map(Vec::len),
            unseen_recall: unseen.as_deref().and_then(mean),
            unseen_queries: unseen.as_ref().map(Vec::len),
            qps: all.recalls.len() as f64 / all.seconds,
            threads: self.depth.threads.count(),
            k: self.depth.target.k,
            target_recall: self.depth.effort.is_none().then_some(self.depth.target.recall),
            effort: self.depth.effort,
        };
        if self.json { console::print_json(&report) } else { console::print(report) }
    }

    fn pass(&self, index: &Index, queries: &Rows, truth: Option<&Path>) -> Outcome<Pass> {
        let (matrix, k) = (queries.matrix_for(index)?, self.depth.target.k.min(index.len()));
        let truth = truth.map(|path| Truth::read(path, queries, index, k)).transpose()?;
        let search = |activity, matrix: Matrix, options: SearchOptions| {
            progress::watch(activity, |observer| {
                let start = Instant::now();
                let found = index.search(matrix, &options.k(k).progress(observer)).blame(queries.path)?;
                Outcome::Ok((found, start.elapsed().as_secs_f64()))
            })
        };
        // What the index sets up for the first search at a new k or recall is no part of its speed.
        search("warming up", Matrix::new(matrix.row(0), matrix.dim()).blame(queries.path)?, self.depth.options())?;
        let (found, seconds) = search("searching", matrix, self.depth.options())?;
        let recalls = match truth {
            Some(truth) => truth.score(&Answer::each(&found)),
            None => {
                let options = SearchOptions::new().recall(1.0).threads(self.depth.threads.count()).record(false);
                let (exact, _) = search("scanning", matrix, options)?;
                score_against_exact(&Answer::each(&found), &Answer::each(&exact))
            }
        };
        Ok(Pass { recalls, seconds })
    }

    fn warn_of_compact_vectors(&self, index: &Index) {
        self.depth.warn_if_out_of_reach(index);
        let lacks_truth = self.truth.is_none() || (self.unseen.is_some() && self.unseen_truth.is_none());
        if lacks_truth && index.preset() == Preset::Compact {
            say("warning: without a truth file, a compact index is judged by its own 8-bit vectors, which flatters it");
        }
    }
}

fn read_marks(path: &Path, queries: &Rows) -> Outcome<Vec<bool>> {
    let marks = dqf_io::read_flags(path, &ReadOptions::new()).map_err(side_failure)?;
    check_one_each(path, marks.len(), "mark", queries)?;
    Ok(marks)
}

fn mean(recalls: &[f64]) -> Option<f64> {
    (!recalls.is_empty()).then(|| recalls.iter().sum::<f64>() / recalls.len() as f64)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let recalls = [
            ("recall", self.recall, Some(self.queries), "QUERIES"),
            ("rare recall", self.rare_recall, self.rare_queries, "--rare"),
            ("unseen recall", self.unseen_recall, self.unseen_queries, "--unseen"),
        ];
        for (title, recall, queries, source) in recalls {
            match recall.zip(queries) {
                Some((recall, queries)) => writeln!(f, "{title:<15}{recall:.4} over {}", counted(queries, "query"))?,
                None => writeln!(f, "{title:<15}not measured: no queries from {source}")?,
            }
        }
        writeln!(f, "{:<15}{:.0} queries a second on {}", "speed", self.qps, counted(self.threads, "thread"))?;
        write!(f, "{:<15}k = {}", "asked for", self.k)?;
        self.target_recall.iter().try_for_each(|recall| write!(f, ", recall {recall}"))?;
        self.effort.iter().try_for_each(|effort| write!(f, ", effort {effort}"))
    }
}
