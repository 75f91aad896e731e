//! `dqf verify`.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::index_path;
use crate::console::{self, counted, name};
use crate::failure::{Blame, Failure, Outcome};
use crate::{index_file, progress};

/// Vectors read back at a time, which bounds the memory it takes.
const BATCH: usize = 256;

#[derive(Args)]
pub(crate) struct Verify {
    /// The index file
    #[arg(value_parser = index_path(), value_hint = ValueHint::FilePath)]
    index: PathBuf,
}

impl Verify {
    pub fn run(self) -> Outcome {
        // Loading checks the checksum and the structure.
        let index = index_file::load(&self.index)?;
        let bar = progress::bar("reading the vectors back", index.len());
        for ids in index.ids().chunks(BATCH) {
            index.labels(ids).blame(&self.index)?;
            let values = index.get(ids).blame(&self.index)?;
            if let Some(at) = values.iter().position(|value| !value.is_finite()) {
                let reason = format!("the vector of id {} is not finite", ids[at / index.dim()]);
                return Err(Failure::in_file(&self.index, reason));
            }
            bar.inc(ids.len() as u64);
        }
        drop(bar);
        console::print(format_args!("{}: ok, {}", name(&self.index), counted(index.len(), "vector")))
    }
}
