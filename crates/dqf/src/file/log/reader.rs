//! Reading a log, which its writer may be appending to.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use dqf_base::{Damage, not_a_file};

use super::format::{self, Header, Mark};
use crate::change::Change;
use crate::file::place::{Place, is_absent};
use crate::file::whole::Stamp;
use crate::preset::Settings;
use crate::{Error, Result};

/// How far one log has been read or written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Position {
    pub header: Header,
    pub mark: Mark,
}

impl Position {
    /// Whether the records so far go beyond what the file of `stamp` holds.
    pub fn is_ahead_of(&self, stamp: &Stamp) -> bool {
        held_by(&self.header, stamp).is_some_and(|held| self.mark.sequence > held)
    }
}

/// The last record that the file of `stamp` holds, unless this log is not that file's.
fn held_by(header: &Header, stamp: &Stamp) -> Option<u64> {
    let folded = stamp.folded.filter(|folded| folded.lineage == header.lineage);
    folded.map(|folded| folded.sequence).or((stamp.checksum == header.base).then_some(header.sequence))
}

pub(crate) struct LogReader<'a> {
    place: &'a Place,
    file: File,
    header: Header,
}

impl<'a> LogReader<'a> {
    /// Opens the log at `place`, if there is one.
    ///
    /// Open it before the index file. A fold replaces the file first, so the file is then never older than the log.
    pub fn open(place: &'a Place) -> Result<Option<Self>> {
        let path = place.log();
        let open = || {
            let file = if path.metadata()?.is_file() { File::open(&path)? } else { return Err(not_a_file(&path)) };
            let mut header = Vec::new();
            (&file).take(size_of::<Header>() as u64).read_to_end(&mut header)?;
            Ok((file, header))
        };
        match open() {
            Ok((file, header)) => {
                let header = Header::parse(&header).map_err(|damage| damaged(place, damage))?;
                Ok(Some(Self { place, file, header }))
            }
            Err(error) if is_absent(&error) => Ok(None),
            Err(error) => Err(place.log_error(error)),
        }
    }

    pub fn start(&self) -> Position {
        Position { header: self.header, mark: self.header.start() }
    }

    pub fn belongs_to(&self, stamp: &Stamp) -> bool {
        held_by(&self.header, stamp).is_some()
    }

    /// Whether the log still begins with all that was read up to `position`. A write that fails is taken back.
    pub fn still_has(&self, position: &Position) -> bool {
        let Position { header, mark } = position;
        let has_last_record = || {
            let mut head = mark.last;
            (&self.file).seek(SeekFrom::Start(mark.end - head.record_len()))?;
            (&self.file).read_exact(bytemuck::bytes_of_mut(&mut head))?;
            io::Result::Ok(head == mark.last)
        };
        *header == self.header && (mark.sequence == header.sequence || has_last_record().unwrap_or(false))
    }

    /// The changes after `from` that the file of `stamp` does not hold, and the position after them.
    pub fn read(&self, from: Position, stamp: &Stamp, settings: &Settings) -> Result<(Vec<Change<'static>>, Position)> {
        let held = held_by(&self.header, stamp).unwrap_or(u64::MAX);
        if held < self.header.sequence {
            let (first, last) = (held + 1, self.header.sequence);
            let reason = format!("the index file is older than its log: writes {first} to {last} are in neither");
            return Err(damaged(self.place, Damage(reason)));
        }
        // Bytes that are read just as the writer takes a record back can look like damage, but not twice.
        let (changes, mark) = self.parse(from.mark).or_else(|_| self.parse(from.mark))?;
        let mut new = Vec::new();
        for (sequence, change) in (from.mark.sequence + 1..).zip(changes).filter(|&(sequence, _)| sequence > held) {
            let refusal =
                |error| damaged(self.place, Damage(format!("record {sequence} does not fit the index: {error}")));
            change.check(settings).map_err(refusal)?;
            new.push(change);
        }
        Ok((new, Position { header: self.header, mark }))
    }

    fn parse(&self, from: Mark) -> Result<(Vec<Change<'static>>, Mark)> {
        let mut bytes = Vec::new();
        let read = (&self.file).seek(SeekFrom::Start(from.end)).and_then(|_| (&self.file).read_to_end(&mut bytes));
        read.map_err(|error| self.place.log_error(error))?;
        format::parse(&bytes, self.header.lineage, from).map_err(|damage| damaged(self.place, damage))
    }
}

fn damaged(place: &Place, Damage(reason): Damage) -> Error {
    Error::Damaged { path: Some(place.log()), reason }
}
