//! `dqf forget`.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::index_path;
use crate::console::{name, say};
use crate::failure::Outcome;
use crate::index_file::Writer;

#[derive(Args)]
pub(crate) struct Forget {
    /// The index file
    #[arg(value_parser = index_path(), value_hint = ValueHint::FilePath)]
    index: PathBuf,
}

impl Forget {
    pub fn run(self) -> Outcome {
        let writer = Writer::lock(&self.index)?;
        let index = writer.load()?;
        index.forget();
        writer.save(&index)?;
        say(format_args!("dropped all that {} had recorded and learned", name(&self.index)));
        Ok(())
    }
}
