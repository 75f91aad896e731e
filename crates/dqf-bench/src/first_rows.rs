//! The first rows of a file, without the rest: Deep100M is 38 GB, and `--rows` is how a small machine runs it.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use dqf_io::{Format, ReadOptions, Shape};

use crate::machine::require_memory;

/// The bytes that an uncompressed file of 32-bit floats has beside its values.
struct Framing {
    before_file: usize,
    before_row: usize,
}

/// The first `rows` of `file`, whose whole shape is `shape`. Of fvecs and fbin, the catalogue's formats, no more is read.
pub fn read(file: &Path, shape: Shape, rows: usize) -> Result<Vec<f32>> {
    if let Some(framing) = framing(file, shape).filter(|_| rows < shape.rows) {
        return read_framed(file, &framing, shape.dim, rows).with_context(|| file.display().to_string());
    }
    require_memory(&format!("reading all of {}", file.display()), 4.0 * (shape.rows * shape.dim) as f64)?;
    let mut values = dqf_io::read_vectors(file, &ReadOptions::new())?.into_values();
    values.truncate(rows * shape.dim);
    values.shrink_to_fit();
    Ok(values)
}

fn framing(file: &Path, shape: Shape) -> Option<Framing> {
    let framing = match Format::from_path(file)? {
        Format::Fvecs => Framing { before_file: 0, before_row: 4 },
        Format::Fbin => Framing { before_file: 8, before_row: 0 },
        _ => return None,
    };
    // A file of another length is compressed, or is not what its name says.
    let length = framing.before_file + shape.rows * (framing.before_row + 4 * shape.dim);
    (file.metadata().ok()?.len() == length as u64).then_some(framing)
}

fn read_framed(file: &Path, framing: &Framing, dim: usize, rows: usize) -> Result<Vec<f32>> {
    let mut reader = BufReader::new(File::open(file)?);
    reader.seek_relative(framing.before_file as i64)?;
    let mut values = Vec::with_capacity(rows * dim);
    let mut bytes = vec![0; framing.before_row + 4 * dim];
    for row in 0..rows {
        reader.read_exact(&mut bytes)?;
        let (stated_dim, vector) = bytes.split_at(framing.before_row);
        ensure!(stated_dim.is_empty() || stated_dim == (dim as u32).to_le_bytes(), "row {row} has another dimension");
        values.extend(vector.as_chunks().0.iter().map(|&value| f32::from_le_bytes(value)));
    }
    Ok(values)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn the_first_rows_are_those_written_and_the_rest_of_a_catalogue_format_is_not_read() {
        let folder = tempfile::tempdir().unwrap();
        let values: Vec<f32> = (0..30u8).map(f32::from).collect();
        for (name, skips_the_rest) in [("a.fvecs", true), ("a.fbin", true), ("a.fvecs.gz", false), ("a.npy", false)] {
            let file = folder.path().join(name);
            dqf_io::write_vectors(&file, &values, 3).unwrap();
            let shape = dqf_io::read_shape(&file, &ReadOptions::new()).unwrap();
            if skips_the_rest {
                // A reader that got as far as the last value would refuse the file.
                let mut bytes = fs::read(&file).unwrap();
                *bytes.last_chunk_mut().unwrap() = f32::NAN.to_le_bytes();
                fs::write(&file, bytes).unwrap();
                assert!(read(&file, shape, 10).is_err(), "{name}");
            }
            assert_eq!(read(&file, shape, 4).unwrap(), values[..12], "{name}");
        }
    }
}
