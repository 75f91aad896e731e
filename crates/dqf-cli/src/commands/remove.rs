//! `dqf remove`.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::index_path;
use crate::console::{counted, name, say};
use crate::failure::{Blame, Outcome};
use crate::flags::Reading;
use crate::ids::IdList;
use crate::index_file::Writer;
use crate::progress;

#[derive(Args)]
pub(crate) struct Remove {
    /// The index file
    #[arg(value_parser = index_path(), value_hint = ValueHint::FilePath)]
    index: PathBuf,
    /// A file of ids, - for standard input, or the ids themselves, as in 3,17
    ids: PathBuf,
    /// Append the change to the log beside the index, and do not write the whole file
    #[arg(long)]
    log: bool,
    #[command(flatten)]
    reading: Reading,
}

impl Remove {
    pub fn run(self) -> Outcome {
        let mut ids = IdList::read_for(&self.index, &self.ids, &self.reading)?;
        ids.dedup();

        let writer = Writer::lock(&self.index)?.logged(self.log);
        let index = writer.load()?;
        let removed = progress::watch("removing", |_| index.remove(&ids.integers(&index))).blame(&self.index)?;
        if removed > 0 {
            writer.save(&index)?;
        }

        let absent = match ids.len() - removed {
            0 => String::new(),
            count => format!(" ({} not there)", counted(count, "id")),
        };
        let removed = counted(removed, "vector");
        say(format_args!("removed {removed}{absent}; {} holds {}", name(&self.index), index.len()));
        Ok(())
    }
}
