//! `dqf get`.

use std::path::PathBuf;

use clap::{Args, ValueHint};
use dqf_io::Format;

use super::index_path;
use crate::console::STREAM;
use crate::failure::{Blame, Outcome};
use crate::flags::Reading;
use crate::ids::IdList;
use crate::index_file;
use crate::output::{Output, VECTOR_FORMATS, check_apart};

#[derive(Args)]
pub(crate) struct Get {
    /// The index file
    #[arg(value_parser = index_path(), value_hint = ValueHint::FilePath)]
    index: PathBuf,
    /// A file of ids, - for standard input, or the ids themselves, as in 3,17
    ids: PathBuf,
    /// The file to write, in the format of its extension; - is CSV on standard output
    #[arg(short, long, value_name = "FILE", default_value = STREAM)]
    output: PathBuf,
    /// The format to write, whatever the output is called
    #[arg(long, value_name = "FORMAT")]
    to: Option<Format>,
    #[command(flatten)]
    reading: Reading,
}

impl Get {
    pub fn run(self) -> Outcome {
        check_apart([&self.index, &self.ids], Some(&self.output))?;
        let output = Output::new(&self.output, self.to, VECTOR_FORMATS)?;
        let index = index_file::load(&self.index)?;
        let given = IdList::read(&self.ids, Some(&self.reading), index.has_string_ids())?;
        let ids = given.known(&index, &self.index)?;
        let values = index.get(&ids).blame(&self.index)?;
        let labels = index.has_labels().then(|| index.labels(&ids)).transpose().blame(&self.index)?;
        let labels = labels.map(|labels| labels.into_iter().map(Option::unwrap_or_default).collect::<Vec<_>>());
        output.write_vectors(&values, index.dim(), Some(&given), labels.as_deref())
    }
}
