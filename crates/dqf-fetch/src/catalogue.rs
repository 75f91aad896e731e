//! The entries of `datasets/catalogue.toml`.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use serde::Deserialize;

#[derive(Deserialize)]
pub struct Dataset {
    pub file: String,
    pub rows: usize,
    pub dim: usize,
    pub licence: String,
    pub credit: String,
    #[serde(default)]
    pub sources: Vec<Source>,
}

/// One published file that holds the set. Unknown fields are refused, so a misspelt checksum is not skipped.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Source {
    /// The file's name in the downloads folder.
    pub download: String,
    /// Mirrors of the same bytes.
    #[serde(default)]
    pub urls: Vec<String>,
    /// An address that only another program can fetch.
    pub by_hand: Option<String>,
    pub bytes: u64,
    pub sha256: Option<String>,
    pub packing: Packing,
}

#[derive(Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case", deny_unknown_fields)]
pub enum Packing {
    /// The set's file as it is.
    Plain,
    /// The first rows of an fbin file of `rows` rows.
    FbinPrefix { rows: u32 },
    /// The set's file inside an archive.
    TarGz { member: String },
    /// The `train` vectors of an ann-benchmarks file.
    Hdf5,
    /// A zipped fastText file of `rows` words, of which the set is a random choice.
    ZippedWords { member: String, rows: usize },
}

impl Dataset {
    pub fn read_all(catalogue: &Path) -> Result<BTreeMap<String, Self>> {
        let read = || Ok::<_, anyhow::Error>(toml::from_str(&fs::read_to_string(catalogue)?)?);
        read().with_context(|| catalogue.display().to_string())
    }

    pub fn read(catalogue: &Path, name: &str) -> Result<Self> {
        let found = Self::read_all(catalogue)?.remove(name).filter(|dataset| !dataset.sources.is_empty());
        found.with_context(|| format!("{} has no download named '{name}'", catalogue.display()))
    }
}
