//! `dqf convert`.

use std::path::PathBuf;

use clap::Args;
use dqf_io::Format;

use crate::console::{counted, say};
use crate::failure::Outcome;
use crate::flags::Reading;
use crate::input::Rows;
use crate::output::{Output, VECTOR_FORMATS, check_apart};

#[derive(Args)]
pub(crate) struct Convert {
    /// The file to read; - is standard input
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// The file to write, in the format of its extension; - is CSV on standard output
    #[arg(value_name = "OUT")]
    output: PathBuf,
    /// The format to write, whatever the output is called
    #[arg(long, value_name = "FORMAT")]
    to: Option<Format>,
    #[command(flatten)]
    reading: Reading,
}

impl Convert {
    pub fn run(self) -> Outcome {
        check_apart([&self.input], Some(&self.output))?;
        let output = Output::new(&self.output, self.to, VECTOR_FORMATS)?;
        let formats = [self.reading.format.or_else(|| Format::from_path(&self.input)), Some(output.format)];
        // These formats mostly hold ids, which f32 would round above 2^24.
        let (rows, width) = if formats.iter().any(|format| matches!(format, Some(Format::Ivecs | Format::Ibin))) {
            let rows = dqf_io::read_id_rows_with(&self.input, &self.reading.options())?;
            output.write_integers(rows.ids(), rows.width())?;
            (rows.rows(), rows.width())
        } else {
            let vectors = Rows::read(&self.input, &self.reading.options())?.vectors;
            output.write_vectors(vectors.values(), vectors.dim(), vectors.ids(), vectors.labels())?;
            (vectors.rows(), vectors.dim())
        };
        say(format_args!("wrote {} of {} as {}", counted(rows, "row"), counted(width, "value"), output.format));
        Ok(())
    }
}
