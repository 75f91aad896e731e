//! Writing and reading the file that holds a whole index.

use std::fs::File;
use std::io::{self, BufWriter, Cursor, Write};

use dqf_base::{Damage, Replacement, SectionReader, SectionWriter, not_a_file};
use dqf_distance::Kernels;
use serde::{Deserialize, Serialize};

use super::faults;
use super::place::Place;
use crate::filter::Filters;
use crate::snapshot::Snapshot;
use crate::tally::Tally;
use crate::{Error, Result, container};

/// Rows that have changed lately lie apart, and are gathered into writes of this size.
const WRITE_BUFFER: usize = 1 << 20;

/// How much of a log a file holds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Folded {
    pub lineage: u64,
    /// The last record that is in the file.
    pub sequence: u64,
}

/// What tells one file from another, and which log is its own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stamp {
    pub checksum: u64,
    pub folded: Option<Folded>,
}

pub(crate) struct Saved {
    pub snapshot: Snapshot,
    pub filters: Filters,
    pub tally: Tally,
    pub stamp: Stamp,
}

fn sections<'a>(snapshot: &'a Snapshot, filters: &Filters, tally: &Tally, folded: Option<Folded>) -> SectionWriter<'a> {
    let mut sections = SectionWriter::default();
    snapshot.save(&mut sections);
    filters.save(snapshot, &mut sections);
    sections.json("tally", tally);
    if let Some(folded) = folded {
        sections.json("log", &folded);
    }
    sections
}

/// Writes a file that is ready to replace the one at `place`.
pub(crate) fn prepare(
    place: &Place,
    snapshot: &Snapshot,
    filters: &Filters,
    tally: &Tally,
    folded: Option<Folded>,
) -> Result<(Replacement, Stamp)> {
    let mut checksum = 0;
    let write = |file: &mut File| {
        let mut out = BufWriter::with_capacity(WRITE_BUFFER, file);
        checksum = container::write(&sections(snapshot, filters, tally, folded), &mut out)?;
        out.flush()?;
        faults::step()
    };
    let replacement = Replacement::prepare(&place.file, write).map_err(|error| place.error(error))?;
    Ok((replacement, Stamp { checksum, folded }))
}

pub(crate) fn to_bytes(snapshot: &Snapshot, filters: &Filters, tally: &Tally) -> Result<Vec<u8>> {
    let mut bytes = Cursor::new(Vec::new());
    container::write(&sections(snapshot, filters, tally, None), &mut bytes).map_err(Error::invalid)?;
    Ok(bytes.into_inner())
}

fn open_file(place: &Place) -> io::Result<File> {
    // Opening a pipe would wait for its other end.
    if place.file.metadata()?.is_file() { File::open(&place.file) } else { Err(not_a_file(&place.file)) }
}

/// The checksum in the header of the file at `place`, if it has a header.
pub(crate) fn checksum_of(place: &Place) -> Result<Option<u64>> {
    Ok(container::checksum(open_file(place).map_err(|error| place.error(error))?).ok())
}

/// Checks and maps the file at `place`, without its log.
pub(crate) fn read(place: &Place) -> Result<Saved> {
    Kernels::chosen().map_err(Error::invalid)?;
    let file = open_file(place).map_err(|error| place.error(error))?;
    let bytes = SectionReader::map(&file).map_err(|error| place.error(error))?;
    open(&bytes, Some(&file)).map_err(|Damage(reason)| Error::Damaged { path: Some(place.name.clone()), reason })
}

pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Saved> {
    Kernels::chosen().map_err(Error::invalid)?;
    open(bytes, None).map_err(|Damage(reason)| Error::Damaged { path: None, reason })
}

fn open(bytes: &[u8], file: Option<&File>) -> Result<Saved, Damage> {
    let sections = SectionReader::new(bytes, file, container::places(bytes)?)?;
    let checksum = container::checksum(bytes).map_err(|error| Damage(error.to_string()))?;
    let folded = sections.has("log").then(|| sections.json("log")).transpose()?;
    let snapshot = Snapshot::open(&sections)?;
    let filters = Filters::default();
    filters.open(&sections, &snapshot)?;
    Ok(Saved { snapshot, filters, tally: sections.json("tally")?, stamp: Stamp { checksum, folded } })
}
