//! What the experiments found, and its three forms: JSON, terminal tables and an HTML page.

mod claims;
mod html;
mod plot;
mod terminal;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use claims::Claim;
pub use plot::{Axis, Plot};
pub use terminal::{print_claims, print_section, print_summary, print_table};

/// Everything measured on one data set.
#[derive(Default, Serialize, Deserialize)]
pub struct Report {
    pub dataset: String,
    /// The vectors that were indexed.
    pub rows: usize,
    /// The data's shape and the workload, in words.
    pub setup: String,
    pub machine: String,
    pub sections: Vec<Section>,
}

/// The findings of one experiment.
#[derive(Default, Serialize, Deserialize)]
pub struct Section {
    pub experiment: String,
    pub title: String,
    pub description: String,
    pub claims: Vec<Claim>,
    pub tables: Vec<Table>,
    /// What the tables leave out, and why.
    pub notes: Vec<String>,
    pub plots: Vec<Plot>,
    /// The long tables behind the plots.
    pub details: Vec<Table>,
}

#[derive(Serialize, Deserialize)]
pub struct Table {
    pub title: String,
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Cell>>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Cell {
    Count(usize),
    Number(f64),
    Text(String),
    Empty,
}

/// A table's row from values of mixed types.
macro_rules! row {
    ($($cell:expr),* $(,)?) => { vec![$($crate::report::Cell::from($cell)),*] };
}
pub(crate) use row;

impl Report {
    /// Writes `results.json`, `report.html`, and each plot as a file of its own.
    pub fn write(&self, folder: &Path) -> Result<()> {
        let write = |name: &str, text: String| {
            let file = folder.join(name);
            fs::write(&file, text).with_context(|| format!("cannot write {}", file.display()))
        };
        write("results.json", serde_json::to_string_pretty(self)?)?;
        write("report.html", html::page(self)?)?;
        for section in &self.sections {
            for (number, plot) in (1..).zip(&section.plots) {
                write(&format!("{}-{number}.svg", section.experiment), plot.titled_svg(&self.dataset)?)?;
            }
        }
        Ok(())
    }

    /// The widest comparison of speed against recall that was run.
    fn main_comparison(&self) -> Option<&Section> {
        ["speed", "headline", "graphs", "ablation"].into_iter().find_map(|name| self.section(name))
    }

    fn section(&self, experiment: &str) -> Option<&Section> {
        self.sections.iter().find(|section| section.experiment == experiment)
    }
}

impl Section {
    pub fn new(title: &str, description: &str) -> Self {
        Self { title: title.into(), description: description.into(), ..Self::default() }
    }

    /// Adds a claim, with our figure in words and whether it bears the paper out.
    pub fn claim(&mut self, claim: &str, paper: &str, ours: Option<(String, bool)>) {
        self.add_claim(claim, paper, ours, true);
    }

    /// Adds a claim that even a small set can judge.
    pub fn claim_at_any_size(&mut self, claim: &str, paper: &str, ours: Option<(String, bool)>) {
        self.add_claim(claim, paper, ours, false);
    }

    fn add_claim(&mut self, claim: &str, paper: &str, ours: Option<(String, bool)>, depends_on_size: bool) {
        let (ours, holds) = ours.unzip();
        let ours = ours.unwrap_or_default();
        self.claims.push(Claim { claim: claim.into(), paper: paper.into(), ours, holds, depends_on_size });
    }

    /// Adds a claim about a speed-up, which holds from `least` on.
    pub fn claim_gain(&mut self, claim: &str, paper: &str, gain: Option<f64>, least: f64) {
        self.claim(claim, paper, gain.map(|gain| (format!("{gain:.2}×"), gain >= least)));
    }
}

impl Table {
    pub fn new(title: &str, columns: &[&str]) -> Self {
        Self { title: title.into(), columns: columns.iter().map(|&column| column.into()).collect(), rows: Vec::new() }
    }
}

impl std::fmt::Display for Cell {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match *self {
            Cell::Count(count) => write!(f, "{count}"),
            Cell::Number(value) if value.abs() >= 100.0 => write!(f, "{value:.0}"),
            Cell::Number(value) if value.abs() > 1.0 => write!(f, "{value:.2}"),
            Cell::Number(value) => write!(f, "{value:.3}"),
            Cell::Text(ref text) => f.write_str(text),
            Cell::Empty => f.write_str("–"),
        }
    }
}

impl From<f64> for Cell {
    fn from(value: f64) -> Self {
        if value.is_finite() { Cell::Number(value) } else { Cell::Empty }
    }
}

impl From<usize> for Cell {
    fn from(value: usize) -> Self {
        Cell::Count(value)
    }
}

impl From<Option<f64>> for Cell {
    fn from(value: Option<f64>) -> Self {
        value.map_or(Cell::Empty, Cell::from)
    }
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Cell::Text(text.into())
    }
}

impl From<String> for Cell {
    fn from(text: String) -> Self {
        Cell::Text(text)
    }
}
