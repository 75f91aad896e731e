//! The methods that are measured.

pub mod graph;
mod lsh_apg;
pub mod paper;
pub mod preset;
pub mod published;

use anyhow::Result;
use dqf_graph::GraphKind;
use serde::{Deserialize, Serialize};

use crate::curve::Curve;
use crate::lab::Lab;

/// A finished index.
#[derive(Clone, Serialize, Deserialize)]
pub struct Build {
    pub settings: String,
    pub seconds: f64,
    /// With the vectors.
    pub bytes: usize,
}

pub struct Measured {
    pub build: Build,
    pub curve: Curve,
}

/// A method that DQF is compared with.
#[derive(Clone, Copy, PartialEq)]
pub enum Baseline {
    Graph(GraphKind),
    LshApg,
    Published(&'static str),
    FastPreset,
}

const FLANN: &str = "FLANN";
pub const HNSW: &str = "HNSW";
pub const SYMPHONYQG: &str = "SymphonyQG";

pub const PAPER_BASELINES: [Baseline; 7] = [
    Baseline::Graph(GraphKind::Nssg),
    Baseline::Graph(GraphKind::Nsg),
    Baseline::Graph(GraphKind::Vamana),
    Baseline::LshApg,
    Baseline::Published(HNSW),
    Baseline::Published("Annoy"),
    Baseline::Published(FLANN),
];

pub const OTHER_BASELINES: [Baseline; 3] =
    [Baseline::Published(SYMPHONYQG), Baseline::Published("ScaNN"), Baseline::FastPreset];

/// Builds each baseline and, if `until` is given, sweeps it up to that recall. A published library that does not run
/// gets a line in `notes` instead.
pub fn measure(
    lab: &Lab,
    baselines: &[Baseline],
    until: Option<f64>,
    notes: &mut Vec<String>,
) -> Result<Vec<Measured>> {
    let mut measured = Vec::new();
    for &baseline in baselines {
        match baseline {
            Baseline::Graph(kind) => {
                let graph = lab.graph(kind)?;
                let curve = if until.is_some() { lab.plain_curve(kind)?.clone() } else { Curve::empty(graph.name) };
                measured.push(Measured { build: graph.build.clone(), curve });
            }
            Baseline::LshApg => measured.push(lsh_apg::measure(lab, until)?),
            Baseline::FastPreset => measured.push(preset::measure_fast(lab, until)?),
            Baseline::Published(library) => match published::measure(lab, library, until) {
                Ok(result) => measured.push(result),
                Err(reason) => notes.push(published::missing(library, &reason)),
            },
        }
    }
    Ok(measured)
}
