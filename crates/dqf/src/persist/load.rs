//! Reading an index file, and replaying its log.

use std::path::Path;

use dqf_base::Monitor;

use crate::change::Change;
use crate::file::log::{LogReader, LogWriter, Position};
use crate::file::{self, Follower, Holder, Home, Lock, Place, Saved};
use crate::snapshot::Snapshot;
use crate::{Result, edit, threads};

/// What a load may do with the file.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    Follow,
    /// Keep other writers out.
    Hold,
    /// Keep other writers out, and log each write.
    Log,
}

pub(crate) fn load(path: &Path, access: Access) -> Result<(Saved, Home)> {
    let place = Place::of(path);
    if access == Access::Follow {
        let (saved, position) = read_with_log(&place)?;
        let path = std::path::absolute(path).map_err(|error| place.error(error))?;
        let home = Home::Followed(Follower::new(path, saved.stamp, position));
        return Ok((saved, home));
    }
    let lock = Lock::for_writer(&place)?;
    let (saved, position) = read_with_log(&place)?;
    let start_log = || match position.filter(|position| position.is_ahead_of(&saved.stamp)) {
        Some(position) => LogWriter::resume(&place, position),
        None => LogWriter::create(&place, &saved.stamp),
    };
    let log = (access == Access::Log).then(start_log).transpose().map_err(|error| place.log_error(error))?;
    let saved_tier = saved.snapshot.tier.numbering;
    Ok((saved, Home::Held(Holder { place, lock, log, saved_tier })))
}

/// The index with all its logged writes, and the end of its log if it has one.
pub(super) fn read_with_log(place: &Place) -> Result<(Saved, Option<Position>)> {
    let log = LogReader::open(place)?;
    let mut saved = file::read(place)?;
    let Some(log) = log else { return Ok((saved, None)) };
    if !log.belongs_to(&saved.stamp) {
        tracing::warn!(log = %place.log().display(), "ignored a log that belongs to a file which has been replaced");
        return Ok((saved, None));
    }
    let (changes, position) = log.read(log.start(), &saved.stamp, &saved.snapshot.settings)?;
    replay(&mut saved.snapshot, &changes)?;
    Ok((saved, Some(position)))
}

pub(super) fn replay(snapshot: &mut Snapshot, changes: &[Change]) -> Result<()> {
    for (done, change) in changes.iter().enumerate() {
        if edit::needs_threads(snapshot, change) {
            let rest = &changes[done..];
            return threads::run(0, || rest.iter().try_for_each(|it| edit::apply(snapshot, it, Monitor::default())));
        }
        edit::apply(snapshot, change, Monitor::default())?;
    }
    Ok(())
}
