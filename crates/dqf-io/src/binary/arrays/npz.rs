//! NumPy's archives: a zip of npy files.

use std::fs::File;
use std::io::{BufRead, BufReader};

use zip::ZipArchive;
use zip::result::ZipError;

use super::{Archive, Array, Items};
use crate::binary::container::with_file;
use crate::binary::element::Element;
use crate::binary::npy::{BFLOAT16_NOTE, Header, parse_dtype};
use crate::error::{Fault, Outcome, excerpt};
use crate::source::Source;
use crate::table::Table;
use crate::value::Value;
use crate::{MAX_LINE_BYTES, ReadOptions};

impl From<ZipError> for Fault {
    fn from(error: ZipError) -> Self {
        Self::malformed(format!("cannot be read as npz: {error}"))
    }
}

pub(crate) fn read<T: Value>(source: Source, options: &ReadOptions) -> Outcome<Table<T>> {
    with_file(source, |path| {
        let mut archive = Npz(ZipArchive::new(BufReader::new(File::open(path)?))?);
        let arrays: Vec<_> = (0..archive.0.len()).map(|at| archive.describe(at)).collect::<Outcome<_>>()?;
        let has = |name: &str| arrays.iter().any(|array| array.name == name);
        if has("format") && has("shape") && has("data") {
            return Err(Fault::unsupported("this is a sparse matrix of SciPy; save matrix.toarray() with NumPy"));
        }
        let (mut table, at) = super::read(&mut archive, &arrays, options)?;
        if matches!(arrays[at].items, Items::Numbers(Element::BF16)) {
            table.notes.push(BFLOAT16_NOTE.into());
        }
        Ok(table)
    })
}

struct Npz(ZipArchive<BufReader<File>>);

impl Npz {
    fn describe(&mut self, at: usize) -> Outcome<Array> {
        let mut member = self.0.by_index(at)?;
        let name = member.name()?.into_owned();
        let in_member = |fault: Fault| fault.reworded(|reason| format!("{}: {reason}", excerpt(&name)));
        let Header { dtype, column_major, shape, .. } = Header::read(&mut member).map_err(in_member)?;
        let items = match dtype {
            Some(dtype) => parse_dtype(&dtype).map(Items::Numbers).or(strings(&dtype)).unwrap_or(Items::Other(dtype)),
            None => Items::Other("named fields".into()),
        };
        Ok(Array { name: name.strip_suffix(".npy").unwrap_or(&name).to_owned(), shape, column_major, items })
    }
}

impl Archive for Npz {
    fn open(&mut self, at: usize) -> Outcome<Box<dyn BufRead + '_>> {
        let mut member = BufReader::new(self.0.by_index(at)?);
        Header::read(&mut member)?;
        Ok(Box::new(member))
    }
}

fn strings(dtype: &str) -> Option<Items> {
    let (kind, length) = dtype.split_at_checked(2)?;
    let length: usize = length.parse().ok().filter(|&length| length <= MAX_LINE_BYTES / 4)?;
    match kind {
        "<U" => Some(Items::Strings { size: 4 * length, is_utf32: true }),
        "|S" => Some(Items::Strings { size: length, is_utf32: false }),
        _ => None,
    }
}
