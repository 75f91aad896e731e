//! Arrow's IPC formats: the file, which is also Feather, and the stream, which Hugging Face datasets are saved in.

mod cells;
mod message;

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};

use arrow_array::ArrayRef;
use arrow_ipc::reader::{read_dictionary, read_footer_length, read_record_batch};
use arrow_schema::{ArrowError, SchemaRef};

use self::cells::Leaves;
use self::message::Message;
use super::columnar::Columnar;
use super::container::with_file;
use crate::ReadOptions;
use crate::error::{Fault, Outcome};
use crate::source::Source;
use crate::table::Table;
use crate::value::Value;

const MAGIC: &[u8] = b"ARROW1";
/// The footer's length and the magic number.
const TRAILER_BYTES: usize = 4 + MAGIC.len();

impl From<ArrowError> for Fault {
    fn from(error: ArrowError) -> Self {
        damaged(error)
    }
}

fn damaged(cause: impl std::fmt::Display) -> Fault {
    Fault::malformed(format!("cannot be read as Arrow: {cause}"))
}

pub(crate) fn read<T: Value>(source: Source, options: &ReadOptions) -> Outcome<Table<T>> {
    if source.head.starts_with(b"FEA1") {
        return Err(Fault::unsupported("this is Feather version 1; save it as version 2"));
    }
    let is_stream = !source.head.starts_with(MAGIC);
    with_file(source, |path| {
        let mut file = BufReader::new(File::open(path)?);
        if is_stream { read_stream(&mut file, options) } else { read_file(&mut file, options) }
    })
}

fn read_stream<T: Value>(file: &mut BufReader<File>, options: &ReadOptions) -> Outcome<Table<T>> {
    let first = Message::read(file)?.ok_or_else(|| damaged("it has no schema"))?;
    let mut decoder = Decoder::new(first.header()?.header_as_schema(), options)?;
    let mut position = file.stream_position()?;
    while let Some(message) = Message::read(file)? {
        decoder.take(&message)?;
        position = file.stream_position()?;
    }
    let has_end_mark = file.stream_position()? > position;
    if file.read(&mut [0])? > 0 {
        return Err(Fault::malformed("more data follows the end of the stream"));
    }
    let mut table = decoder.finish()?;
    // The format allows it, but so ends the stream of a writer that was killed.
    if !has_end_mark {
        table.notes.push("the stream has no end mark, so it may be cut short".into());
    }
    Ok(table)
}

fn read_file<T: Value>(file: &mut BufReader<File>, options: &ReadOptions) -> Outcome<Table<T>> {
    let footer = read_footer(file)?;
    let footer = arrow_ipc::root_as_footer(&footer).map_err(damaged)?;
    let mut decoder = Decoder::new(footer.schema(), options)?;
    for block in footer.dictionaries().into_iter().chain(footer.recordBatches()).flatten() {
        file.seek(SeekFrom::Start(u64::try_from(block.offset()).map_err(damaged)?))?;
        decoder.take(&Message::read(file)?.ok_or_else(Fault::cut_short)?)?;
    }
    decoder.finish()
}

fn read_footer(file: &mut BufReader<File>) -> Outcome<Vec<u8>> {
    let end = file.seek(SeekFrom::End(0))?.checked_sub(TRAILER_BYTES as u64).ok_or_else(Fault::cut_short)?;
    let mut trailer = [0; TRAILER_BYTES];
    file.seek(SeekFrom::Start(end))?;
    file.read_exact(&mut trailer)?;
    let length = read_footer_length(trailer).map_err(|_| Fault::cut_short())? as u64;
    file.seek(SeekFrom::Start(end.checked_sub(length).ok_or_else(Fault::cut_short)?))?;
    message::read_bytes(file, length)
}

/// Turns messages into rows.
struct Decoder<'a, T> {
    schema: SchemaRef,
    dictionaries: HashMap<i64, ArrayRef>,
    options: &'a ReadOptions,
    /// `None` until a batch has rows.
    table: Option<Columnar<T>>,
}

impl<'a, T: Value> Decoder<'a, T> {
    fn new(schema: Option<arrow_ipc::Schema>, options: &'a ReadOptions) -> Outcome<Self> {
        let schema = schema.ok_or_else(|| damaged("it has no schema"))?;
        if !schema.endianness().equals_to_target_endianness() {
            return Err(Fault::unsupported("it was written in another byte order"));
        }
        let schema = arrow_ipc::convert::try_fb_to_schema(schema)?.into();
        Ok(Self { schema, dictionaries: HashMap::new(), options, table: None })
    }

    fn take(&mut self, message: &Message) -> Outcome<()> {
        let header = message.header()?;
        let version = header.version();
        if let Some(dictionary) = header.header_as_dictionary_batch() {
            return Ok(read_dictionary(&message.body, dictionary, &self.schema, &mut self.dictionaries, &version)?);
        }
        let batch = header.header_as_record_batch().ok_or_else(|| damaged("a message is not a batch of rows"))?;
        let batch = read_record_batch(&message.body, batch, self.schema.clone(), &self.dictionaries, None, &version)?;
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let mut leaves = Leaves::of(&batch);
        let table = match &mut self.table {
            Some(table) => table,
            none => none.insert(Columnar::new(leaves.columns(), &mut leaves, self.options)?),
        };
        table.append(&mut leaves)
    }

    fn finish(self) -> Outcome<Table<T>> {
        self.table.map(Columnar::finish).ok_or_else(Fault::no_rows)
    }
}
