//! Turns a downloaded file into the set's file.

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::Path;

use anyhow::{Context, Result, bail};
use dqf_io::{Format, ReadOptions, read_vectors, write_vectors};
use flate2::read::MultiGzDecoder;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use crate::catalogue::{Dataset, Packing, Source};
use crate::{progress, verify};

/// fastText writes a value as `-0.1234` and a space.
const TEXT_BYTES_PER_VALUE: usize = 8;

/// The size of the file at a source's addresses.
pub fn published_bytes(source: &Source, dataset: &Dataset) -> u64 {
    match source.packing {
        Packing::FbinPrefix { rows } => 8 + u64::from(rows) * 4 * dataset.dim as u64,
        _ => source.bytes,
    }
}

/// The disk space that unpacking needs beside the download.
pub fn extra_bytes(packing: &Packing, dataset: &Dataset) -> u64 {
    let fvecs = |rows: usize, bytes_per_value: usize| rows as u64 * ((dataset.dim + 1) * bytes_per_value) as u64;
    match packing {
        Packing::Plain | Packing::FbinPrefix { .. } => 0,
        Packing::TarGz { .. } | Packing::Hdf5 => fvecs(dataset.rows, 4),
        Packing::ZippedWords { rows, .. } => fvecs(dataset.rows, 4) + fvecs(*rows, TEXT_BYTES_PER_VALUE),
    }
}

/// Writes the set as `staged`, in a scratch folder, and returns the file that is ready to take the final name.
///
/// That is `download` itself where no unpacking is needed: the largest set must not be on the disk twice.
pub fn unpack<'a>(download: &'a Path, packing: &Packing, dataset: &Dataset, staged: &'a Path) -> Result<&'a Path> {
    match packing {
        Packing::Plain => return Ok(download),
        Packing::FbinPrefix { rows } => return correct_row_count(download, *rows, dataset).map(|()| download),
        Packing::TarGz { member } => untar(download, member, staged)?,
        Packing::Hdf5 => {
            let train = read_vectors(download, &ReadOptions::new().format(Format::Hdf5).dataset("train"))?;
            write_vectors(staged, train.values(), train.dim())?;
        }
        Packing::ZippedWords { member, rows } => {
            let text = staged.with_extension("vec");
            let mut archive = zip::ZipArchive::new(File::open(download)?)?;
            let entry = archive.by_name(member).with_context(|| format!("the archive lacks {member}"))?;
            let bytes = entry.size();
            extract(entry, bytes, &text)?;
            choose_words(&text, *rows, dataset, staged)?;
        }
    }
    Ok(staged)
}

fn correct_row_count(path: &Path, published_rows: u32, dataset: &Dataset) -> Result<()> {
    let mut file = File::options().read(true).write(true).open(path)?;
    let mut header = [[0; 4]; 2];
    file.read_exact(header.as_flattened_mut())?;
    let [rows, dim] = header.map(|field| u32::from_le_bytes(field) as usize);
    // A run that was killed may have corrected it already.
    if (rows, dim) != (dataset.rows, dataset.dim) {
        verify::same_shape((rows, dim), (published_rows as usize, dataset.dim))?;
        file.rewind()?;
        file.write_all(&u32::try_from(dataset.rows)?.to_le_bytes())?;
    }
    Ok(file.sync_all()?)
}

fn untar(archive: &Path, member: &str, target: &Path) -> Result<()> {
    for entry in tar::Archive::new(MultiGzDecoder::new(File::open(archive)?)).entries()? {
        let entry = entry?;
        if entry.path()?.ends_with(member) {
            let bytes = entry.size();
            return extract(entry, bytes, target);
        }
    }
    bail!("the archive lacks {member}")
}

fn extract(member: impl Read, bytes: u64, target: &Path) -> Result<()> {
    let mut file = File::create(target)?;
    io::copy(&mut progress::bar("Unpacking", bytes).wrap_read(member), &mut file)?;
    Ok(file.sync_all()?)
}

/// The words are in order of frequency, so neither the choice nor a later split may take a prefix of them.
fn choose_words(text: &Path, published_rows: usize, dataset: &Dataset, target: &Path) -> Result<()> {
    eprintln!("Reading the word vectors");
    let words = read_vectors(text, &ReadOptions::new().format(Format::Word2vec))?;
    fs::remove_file(text)?;
    verify::same_shape((words.rows(), words.dim()), (published_rows, dataset.dim))?;
    let mut rows: Vec<&[f32]> = words.values().chunks_exact(dataset.dim).collect();
    rows.shuffle(&mut ChaCha8Rng::seed_from_u64(0));
    rows.truncate(dataset.rows);
    Ok(write_vectors(target, &rows.concat(), dataset.dim)?)
}
