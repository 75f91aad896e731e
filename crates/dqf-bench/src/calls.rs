//! What a caller pays for searching one query at a time.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use dqf::{Index, Matrix, SearchOptions};

use crate::machine::timed;
use crate::report::{Cell, Table, print_table, row};

const ROUNDS: usize = 5;

#[derive(clap::Args)]
pub struct Options {
    /// An index file; it is not changed
    index: PathBuf,
    /// A file of query vectors
    queries: PathBuf,
    /// Results for each query
    #[arg(short, default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..))]
    k: u16,
    /// The recall to ask for
    #[arg(long, default_value_t = 0.95)]
    recall: f64,
    /// Record the queries, as a service does by default
    #[arg(long)]
    record: bool,
}

pub fn run(options: &Options) -> Result<()> {
    let index = Index::load(&options.index)?;
    // Both ways of calling must meet the same index.
    index.set_auto_maintain(false);
    let vectors = dqf_io::read_vectors(&options.queries, &dqf_io::ReadOptions::new())?;
    let queries = Matrix::new(vectors.values(), vectors.dim())?;
    ensure!(queries.rows() > 0, "{} holds no query", options.queries.display());
    let k = usize::from(options.k);
    let search = SearchOptions::new().k(k).recall(options.recall).threads(1).record(options.record);
    let (mut ids, mut distances) = (vec![0; queries.rows() * k], vec![0.0; queries.rows() * k]);

    let (mut batch_seconds, mut calls_seconds) = (f64::INFINITY, f64::INFINITY);
    let mut latencies = Vec::with_capacity(ROUNDS * queries.rows());
    for _ in 0..ROUNDS {
        let (outcome, seconds) = timed(|| index.search_into(queries, &search, &mut ids, &mut distances));
        outcome?;
        batch_seconds = batch_seconds.min(seconds);
        for row in 0..queries.rows() {
            let query = || Matrix::new(queries.row(row), queries.dim());
            let (outcome, seconds) = timed(|| index.search_into(query()?, &search, &mut ids[..k], &mut distances[..k]));
            outcome?;
            latencies.push(seconds);
        }
        calls_seconds = calls_seconds.min(latencies.iter().rev().take(queries.rows()).sum());
    }

    latencies.sort_by(f64::total_cmp);
    let microseconds = |share: f64| 1e6 * latencies[(share * latencies.len() as f64) as usize];
    let (rows, share) = (queries.rows() as f64, batch_seconds / calls_seconds);
    let title = format!("{rows} queries on one thread, the fastest of {ROUNDS} rounds; latencies over all rounds");
    let mut table = Table::new(&title, &["Calling", "Queries/s", "× batch", "p50, µs", "p99, µs"]);
    table.rows.push(row!["one batch", rows / batch_seconds, 1.0, Cell::Empty, Cell::Empty]);
    table.rows.push(row!["one call a query", rows / calls_seconds, share, microseconds(0.5), microseconds(0.99)]);
    print_table(&table);
    Ok(())
}
