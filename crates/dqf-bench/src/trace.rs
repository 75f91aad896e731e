//! Real traffic: vectors, and the queries that searched them in the order they came.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use dqf_distance::Metric;
use dqf_io::{ReadOptions, Shape};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rustc_hash::FxHashSet;

use crate::cache::bytes_of;
use crate::dataset::{Dataset, prepare};
use crate::workload::{Judge, MOST_HISTORY, Workload};

// The sizes are those of `cargo xtask bench replay`, so that the two can be read side by side.
const HELD_OUT: usize = 500;
const FEWEST_VECTORS: usize = 4 * HELD_OUT;
const FEWEST_QUERIES: usize = 100;
const MOST_JUDGED: usize = 4_000;

const BASE: &str = "base.fvecs";
const STREAM: &str = "stream.fvecs";

/// A folder that has been checked, but not yet read.
pub struct Trace {
    pub name: String,
    pub base: Shape,
    pub stream: Shape,
    folder: PathBuf,
    metric: Metric,
}

impl Trace {
    pub fn open(folder: &Path) -> Result<Self> {
        Self::check(folder).with_context(|| format!("the trace {}", folder.display()))
    }

    fn check(folder: &Path) -> Result<Self> {
        let base = dqf_io::read_shape(folder.join(BASE), &ReadOptions::new())?;
        let stream = dqf_io::read_shape(folder.join(STREAM), &ReadOptions::new())?;
        ensure!(base.rows >= FEWEST_VECTORS, "{BASE} has {} rows, and needs {FEWEST_VECTORS}", base.rows);
        ensure!(stream.rows >= FEWEST_QUERIES, "{STREAM} has {} rows, and needs {FEWEST_QUERIES}", stream.rows);
        ensure!(stream.dim == base.dim, "the queries have dimension {}, and the vectors {}", stream.dim, base.dim);
        let metric = fs::read_to_string(folder.join("metric")).context("cannot read its file `metric`")?;
        let metric = metric.trim().parse().map_err(|reason| anyhow!("{reason}"))?;
        let folder = fs::canonicalize(folder)?;
        let name = folder.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self { name, base, stream, folder, metric })
    }

    /// The vectors, of which a random few are held out as unseen queries.
    pub fn dataset(&self, seed: u64) -> Result<Dataset> {
        let values = self.read(BASE)?;
        let mut rows: Vec<&[f32]> = values.chunks(self.base.dim).collect();
        rows.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        Ok(Dataset::without_pool(rows.concat(), self.base.dim, self.metric, HELD_OUT))
    }

    /// The workload, whose rare queries are those that repeat no earlier one.
    pub fn workload(&self, judge: Judge, seed: u64) -> Result<Workload> {
        let split = Split::of(&self.read(STREAM)?, self.stream.dim, seed);
        let test = judge.judged_as(&split.test, split.is_new)?;
        Ok(Workload { history: split.history, test, unseen: judge.unseen()? })
    }

    fn read(&self, file: &str) -> Result<Vec<f32>> {
        let file = self.folder.join(file);
        let mut values = dqf_io::read_vectors(&file, &ReadOptions::new())?.into_values();
        prepare(&mut values, self.base.dim, self.metric).with_context(|| file.display().to_string())?;
        Ok(values)
    }
}

/// A stream, cut after four fifths.
struct Split {
    /// The last queries before the cut.
    history: Vec<f32>,
    /// A random sample of those after it.
    test: Vec<f32>,
    is_new: Vec<bool>,
}

impl Split {
    fn of(stream: &[f32], dim: usize, seed: u64) -> Self {
        let cut = stream.len() / dim * 4 / 5;
        let mut seen = FxHashSet::default();
        let mut queries: Vec<_> = stream.chunks(dim).map(|query| (query, seen.insert(bytes_of(query)))).collect();
        let mut later = queries.split_off(cut);
        later.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        let (test, is_new): (Vec<_>, _) = later.into_iter().take(MOST_JUDGED).unzip();
        let history = stream[cut.saturating_sub(MOST_HISTORY) * dim..cut * dim].to_vec();
        Self { history, test: test.concat(), is_new }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_earlier_queries_are_history_and_a_repeat_is_not_new() {
        let mut stream: Vec<f32> = (0..20u8).map(f32::from).collect();
        stream[17] = 3.0;
        stream[19] = 18.0;
        let split = Split::of(&stream, 1, 0);
        assert_eq!(split.history, stream[..16]);
        let mut judged: Vec<_> = split.test.iter().map(|&query| query as u8).zip(split.is_new).collect();
        judged.sort_unstable();
        assert_eq!(judged, [(3, false), (16, true), (18, false), (18, true)]);
    }
}
