//! Checks of a file against the catalogue.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Result, ensure};
use dqf_io::{Format, ReadOptions};
use ring::digest::{Context, SHA256};

use crate::catalogue::{Dataset, Source};
use crate::progress;

pub fn size_and_checksum(path: &Path, source: &Source) -> Result<()> {
    let bytes = path.metadata()?.len();
    ensure!(bytes == source.bytes, "the file has {bytes} bytes, not {}", source.bytes);
    if let Some(published) = &source.sha256 {
        let found = sha256(progress::bar("Checking", bytes).wrap_read(File::open(path)?))?;
        ensure!(found.eq_ignore_ascii_case(published), "the file's SHA-256 is {found}, not {published}");
    }
    Ok(())
}

/// `path` may be called anything: the format is that of the set's file.
pub fn shape(path: &Path, dataset: &Dataset) -> Result<()> {
    let format = if dataset.file.ends_with(".fbin") { Format::Fbin } else { Format::Fvecs };
    let found = dqf_io::read_shape(path, &ReadOptions::new().format(format))?;
    same_shape((found.rows, found.dim), (dataset.rows, dataset.dim))
}

pub fn same_shape(found: (usize, usize), expected: (usize, usize)) -> Result<()> {
    ensure!(found == expected, "the file holds {} x {} values, not {} x {}", found.0, found.1, expected.0, expected.1);
    Ok(())
}

pub fn sha256(input: impl Read) -> Result<String> {
    let mut input = BufReader::with_capacity(1 << 20, input);
    let mut digest = Context::new(&SHA256);
    while let chunk @ [_, ..] = input.fill_buf()? {
        digest.update(chunk);
        let length = chunk.len();
        input.consume(length);
    }
    Ok(digest.finish().as_ref().iter().map(|byte| format!("{byte:02x}")).collect())
}
