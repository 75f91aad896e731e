//! `dqf info`.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::index_path;
use crate::failure::Outcome;
use crate::{console, index_file};

#[derive(Args)]
pub(crate) struct Info {
    /// The index file
    #[arg(value_parser = index_path(), value_hint = ValueHint::FilePath)]
    index: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Info {
    pub fn run(self) -> Outcome {
        let stats = index_file::load(&self.index)?.stats();
        if self.json { console::print_json(&stats) } else { console::print(stats) }
    }
}
