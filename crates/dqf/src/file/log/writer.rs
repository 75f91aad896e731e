//! Appending to a log, and starting a new one once the index file holds its records.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Seek, SeekFrom, Write};

use dqf_base::{Replacement, sync_file, sync_folder};

use super::format::{self, Header, Mark};
use super::reader::Position;
use crate::change::Change;
use crate::file::faults;
use crate::file::place::Place;
use crate::file::whole::Stamp;

pub(crate) struct LogWriter {
    place: Place,
    /// None after a failure, until the log has been opened again and cut back to `position`.
    file: Option<File>,
    position: Position,
    /// The position in a new log that may or may not have been renamed over this one.
    in_doubt: Option<Position>,
}

fn sync(file: &File) -> io::Result<()> {
    faults::step()?;
    // Only Linux has a cheaper sync that is as safe.
    if cfg!(target_os = "linux") { file.sync_data() } else { sync_file(file) }
}

/// A log with no records, under a temporary name.
fn begin(place: &Place, header: &Header) -> io::Result<Replacement> {
    let mut replacement = Replacement::begin(&place.log())?;
    // It holds vectors, so nobody may read it who may not read the index.
    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt;
        const OWNER_READS_AND_WRITES: u32 = 0o600;
        let mode = std::fs::metadata(&place.file)?.permissions().mode() | OWNER_READS_AND_WRITES;
        replacement.file().set_permissions(std::fs::Permissions::from_mode(mode))?;
    }
    faults::step()?;
    replacement.file().write_all(bytemuck::bytes_of(header))?;
    Ok(replacement)
}

impl LogWriter {
    /// Starts an empty log for the file of `stamp`, in place of any other.
    pub fn create(place: &Place, stamp: &Stamp) -> io::Result<Self> {
        let lineage = RandomState::new().hash_one((std::process::id(), std::time::SystemTime::now()));
        let header = Header::new(lineage, stamp.checksum, 0);
        let mut replacement = begin(place, &header)?;
        sync(replacement.file())?;
        let file = Some(faults::commit(replacement)?);
        Ok(Self { place: place.clone(), file, position: Position { header, mark: header.start() }, in_doubt: None })
    }

    /// Goes on with a log that was read up to `position`. A torn record after that is cut off.
    pub fn resume(place: &Place, position: Position) -> io::Result<Self> {
        let mut writer = Self { place: place.clone(), file: None, position, in_doubt: None };
        writer.ready()?;
        Ok(writer)
    }

    /// Makes sure that the log is open and ends at the position, which it returns.
    pub fn ready(&mut self) -> io::Result<Position> {
        if self.file.is_none() {
            let mut file = File::options().read(true).write(true).open(self.place.log())?;
            let mut header = self.position.header;
            file.read_exact(bytemuck::bytes_of_mut(&mut header))?;
            let known = self.in_doubt.into_iter().chain([self.position]).find(|known| known.header == header);
            self.position = known.ok_or_else(|| io::Error::other("the log was replaced while it was open"))?;
            self.in_doubt = None;
            faults::step()?;
            file.set_len(self.position.mark.end)?;
            sync(&file)?;
            sync_folder(self.place.folder())?;
            self.file = Some(file);
        }
        Ok(self.position)
    }

    pub fn position(&self) -> Position {
        self.position
    }

    /// Returns once `change` is on the disk. If it fails, the record is taken back, now or before the next.
    pub fn append(&mut self, change: &Change) -> io::Result<()> {
        let Position { header, mark } = self.ready()?;
        let (record, next) = format::encode(change, header.lineage, mark);
        let mut file = self.file.take().expect("it is ready");
        let mut write = || {
            file.seek(SeekFrom::Start(mark.end))?;
            // Tests can tear the record in the middle.
            let (first, rest) = record.split_at(if cfg!(test) { record.len() / 2 } else { 0 });
            file.write_all(first)?;
            faults::step()?;
            file.write_all(rest)?;
            sync(&file)
        };
        if let Err(error) = write() {
            let _ = self.ready();
            return Err(error);
        }
        self.file = Some(file);
        self.position.mark = next;
        Ok(())
    }

    /// Copies the last records to `next`, and goes on in that.
    pub fn switch_to(&mut self, mut next: NextLog) -> io::Result<()> {
        let Position { mark, .. } = self.ready()?;
        next.copy_up_to(mark)?;
        let end = next.header.start().end + (mark.end - next.folded.end);
        let position = Position { header: next.header, mark: Mark { end, rows: mark.rows - next.folded.rows, ..mark } };
        self.file = None;
        self.in_doubt = Some(position);
        self.file = Some(faults::commit(next.replacement)?);
        self.position = position;
        self.in_doubt = None;
        Ok(())
    }

    /// Starts the log that will follow the file of `stamp`, which holds the records up to `folded`.
    pub fn begin_next(place: &Place, folded: Position, stamp: &Stamp) -> io::Result<NextLog> {
        let header = Header::new(folded.header.lineage, stamp.checksum, folded.mark.sequence);
        let mut old = File::open(place.log())?;
        old.seek(SeekFrom::Start(folded.mark.end))?;
        Ok(NextLog { replacement: begin(place, &header)?, header, old, folded: folded.mark, copied: folded.mark.end })
    }
}

/// A new log, for the records that have come while the index file was being written.
pub(crate) struct NextLog {
    replacement: Replacement,
    header: Header,
    old: File,
    /// The mark in the old log that this one starts at, and the offset that it has come to.
    folded: Mark,
    copied: u64,
}

impl NextLog {
    pub fn copy_up_to(&mut self, mark: Mark) -> io::Result<()> {
        faults::step()?;
        self.copied += io::copy(&mut (&self.old).take(mark.end - self.copied), self.replacement.file())?;
        if self.copied < mark.end {
            return Err(io::Error::other("the log was cut short while it was open"));
        }
        sync(self.replacement.file())
    }

    /// The old log, to be closed outside of any lock: freeing a large file takes a while.
    pub fn old_log(&self) -> io::Result<File> {
        self.old.try_clone()
    }
}
