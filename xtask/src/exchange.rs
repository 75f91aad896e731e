//! Checks, through the `dqf` command, that an index saved on one machine serves on another.

use std::collections::HashSet;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::process::{self, target_folder};

/// An index of under 1,000 vectors is only ever scanned.
const VECTORS: usize = 1_500;
/// Not a multiple of any kernel's width.
const DIM: usize = 21;
const POPULAR_QUERIES: usize = 30;
const NEW_QUERIES: usize = 70;
const LOGGED_QUERIES: usize = 1_200;
/// Searches ask for 0.95, and queries unlike the learned ones are promised 0.05 less.
const LEAST_RECALL: f64 = 0.90;

pub struct Machine<'a> {
    pub name: &'a str,
    /// Makes a command that runs `dqf` there.
    pub dqf: &'a dyn Fn() -> Command,
}

impl Machine<'_> {
    /// What `dqf` prints when it is called with the words of `line`.
    fn run(&self, line: &str) -> Result<String> {
        let mut dqf = (self.dqf)();
        process::output(dqf.args(line.split(' ')).current_dir(folder())).with_context(|| format!("on {}", self.name))
    }

    /// Each query's number with each of its neighbours' ids.
    fn neighbours(&self, recall: f64) -> Result<HashSet<(String, String)>> {
        let table = self.run(&format!("search index.dqf queries.fvecs --recall {recall}"))?;
        let query_and_id = |row: &str| match row.split(',').collect::<Vec<_>>()[..] {
            [query, _rank, id, ..] => Ok((query.to_owned(), id.to_owned())),
            _ => anyhow::bail!("on {}, a search printed {row:?}", self.name),
        };
        table.lines().skip(1).map(query_and_id).collect()
    }
}

/// Passes indexes of every preset from `host` to `guest` and back. The guest must choose the `kernels` of that name.
pub fn check(host: &Machine, guest: &Machine, kernels: &str) -> Result<()> {
    write_inputs()?;
    for preset in ["fast", "compact", "paper"] {
        hand_over(preset, host, guest)?;
        hand_over(preset, guest, host)?;
    }
    let stats = guest.run("info index.dqf --json")?;
    ensure!(stats.contains(&format!("\"{kernels}\"")), "{} does not use the {kernels} kernels: {stats}", guest.name);
    eprintln!("{} uses the {kernels} kernels", guest.name);
    Ok(())
}

fn hand_over(preset: &str, writer: &Machine, reader: &Machine) -> Result<()> {
    writer.run(&format!("build vectors.fvecs -o index.dqf --preset {preset}"))?;
    writer.run("learn index.dqf log.fvecs")?;
    let truth = writer.neighbours(1.0)?;

    reader.run("verify index.dqf")?;
    let recall = reader.neighbours(0.95)?.intersection(&truth).count() as f64 / truth.len() as f64;
    let outcome = format!("{preset}, saved on {} and searched on {}: recall {recall:.3}", writer.name, reader.name);
    ensure!(recall >= LEAST_RECALL, outcome);
    eprintln!("{outcome}");
    Ok(())
}

fn folder() -> PathBuf {
    target_folder().join("tmp/exchange")
}

fn write_inputs() -> Result<()> {
    // Knuth's linear congruential generator, so that xtask need not compile a library for this.
    let mut state = 1_u64;
    let mut draw = |count: usize| -> Vec<Vec<u8>> {
        let mut rows = vec![(DIM as u32).to_le_bytes().to_vec(); count];
        for row in &mut rows {
            for _ in 0..DIM {
                state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
                row.extend((state as f32 / u64::MAX as f32).to_le_bytes());
            }
        }
        rows
    };
    let vectors = draw(VECTORS);
    let queries = draw(POPULAR_QUERIES + NEW_QUERIES);
    let log: Vec<_> = queries[..POPULAR_QUERIES].iter().cycle().take(LOGGED_QUERIES).cloned().collect();

    fs::create_dir_all(folder()).with_context(|| format!("cannot make {}", folder().display()))?;
    for (name, rows) in [("vectors.fvecs", vectors), ("queries.fvecs", queries), ("log.fvecs", log)] {
        fs::write(folder().join(name), rows.concat()).with_context(|| format!("cannot write {name}"))?;
    }
    Ok(())
}
