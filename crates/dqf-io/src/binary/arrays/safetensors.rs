//! safetensors: the length of a JSON header, the header, and the tensors one after another.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;

use safetensors::tensor::{Dtype, Metadata};

use super::{Archive, Array, Items};
use crate::ReadOptions;
use crate::binary::container::with_file;
use crate::binary::element::{Element, Kind};
use crate::error::{Fault, Outcome};
use crate::source::Source;
use crate::table::Table;
use crate::value::Value;

/// The format's own limit.
const MAX_HEADER_BYTES: u64 = 100_000_000;

pub(crate) fn read<T: Value>(source: Source, options: &ReadOptions) -> Outcome<Table<T>> {
    with_file(source, |path| {
        let mut file = BufReader::new(File::open(path)?);
        let metadata = read_header(&mut file)?;
        let start = file.stream_position()?;
        let present = file.seek(SeekFrom::End(0))?.saturating_sub(start);
        match present.checked_sub(metadata.data_len() as u64) {
            Some(0) => {}
            Some(_) => return Err(Fault::malformed("more data follows the tensors in the header")),
            None => return Err(Fault::cut_short()),
        }
        let mut tensors: Vec<_> = metadata.tensors().into_iter().collect();
        tensors.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
        let mut archive = Tensors { file, places: Vec::new() };
        let mut arrays = Vec::new();
        for (name, tensor) in tensors {
            let (from, to) = tensor.data_offsets;
            archive.places.push(start + from as u64..start + to as u64);
            let shape = tensor.shape.iter().map(|&length| length as u64).collect();
            let items = element(tensor.dtype).map_or_else(|| Items::Other(tensor.dtype.to_string()), Items::Numbers);
            arrays.push(Array { name, shape, column_major: false, items });
        }
        super::read(&mut archive, &arrays, options).map(|(table, _)| table)
    })
}

fn read_header(file: &mut BufReader<File>) -> Outcome<Metadata> {
    let mut length = [0; 8];
    file.read_exact(&mut length)?;
    let length = u64::from_le_bytes(length);
    if length > MAX_HEADER_BYTES {
        return Err(Fault::malformed("this is not a safetensors file"));
    }
    let mut header = Vec::new();
    if (file.take(length).read_to_end(&mut header)? as u64) < length {
        return Err(Fault::cut_short());
    }
    serde_json::from_slice(&header).map_err(|error| Fault::malformed(format!("cannot be read as safetensors: {error}")))
}

fn element(dtype: Dtype) -> Option<Element> {
    let kind = match dtype {
        Dtype::F16 | Dtype::F32 | Dtype::F64 => Kind::Float,
        Dtype::BF16 => Kind::Bfloat,
        Dtype::I8 | Dtype::I16 | Dtype::I32 | Dtype::I64 => Kind::Signed,
        Dtype::U8 | Dtype::U16 | Dtype::U32 | Dtype::U64 => Kind::Unsigned,
        Dtype::BOOL => Kind::Boolean,
        _ => return None,
    };
    Element::new(kind, dtype.bitsize() / 8, false)
}

struct Tensors {
    file: BufReader<File>,
    places: Vec<Range<u64>>,
}

impl Archive for Tensors {
    fn open(&mut self, at: usize) -> Outcome<Box<dyn BufRead + '_>> {
        let Range { start, end } = self.places[at];
        self.file.seek(SeekFrom::Start(start))?;
        Ok(Box::new(self.file.by_ref().take(end - start)))
    }
}
