//! One writer at a time. The system releases the lock however its process ends.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use same_file::Handle;

use super::place::Place;
use crate::{Error, Result};

/// How long to wait for a writer, which may be just ending, and for a save, which holds the lock only for its rename.
const PATIENCE_WITH_WRITER: Duration = Duration::from_millis(300);
const PATIENCE_WITH_SAVE: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(2);

/// A lock on a file of its own, since the index and its log are both replaced while it is held.
pub(crate) struct Lock {
    handle: Handle,
    path: PathBuf,
    process: u32,
}

impl Lock {
    /// For as long as a writer has the index open. Its process id in the file tells others not to wait.
    pub fn for_writer(place: &Place) -> Result<Self> {
        let mut lock = Self::take(place)?;
        writeln!(lock.handle.as_file_mut(), "{}", lock.process).map_err(|error| place.error(error))?;
        Ok(lock)
    }

    /// For the moment of a save. Where files cannot be locked there is no writer either, so the save goes ahead.
    pub fn for_save(place: &Place) -> Result<Option<Self>> {
        match Self::take(place) {
            Err(Error::Io { .. }) => Ok(None),
            taken => taken.map(Some),
        }
    }

    fn take(place: &Place) -> Result<Self> {
        let started = Instant::now();
        let path = place.lock();
        loop {
            if let Some(lock) = Self::try_take(path.clone()).map_err(|error| place.error(error))? {
                return Ok(lock);
            }
            let has_writer = fs::metadata(&path).is_ok_and(|file| file.len() > 0);
            if started.elapsed() > if has_writer { PATIENCE_WITH_WRITER } else { PATIENCE_WITH_SAVE } {
                return Err(Error::Locked { path: place.name.clone() });
            }
            std::thread::sleep(POLL);
        }
    }

    fn try_take(path: PathBuf) -> io::Result<Option<Self>> {
        let opened = File::options().read(true).write(true).create(true).truncate(false).open(&path);
        // Another user's writer may have made it.
        let file = opened.or_else(|error| File::open(&path).map_err(|_| error))?;
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Ok(None),
            Err(TryLockError::Error(error)) => {
                let _ = fs::remove_file(&path);
                return Err(error);
            }
        }
        // The holder before us may have removed the file that we locked.
        let handle = Handle::from_file(file)?;
        if !Handle::from_path(&path).is_ok_and(|named| named == handle) {
            return Ok(None);
        }
        // A killed writer has left this one behind. The next try makes a new one.
        if handle.as_file().metadata()?.len() > 0 {
            return fs::remove_file(&path).map(|()| None);
        }
        Ok(Some(Self { handle, path, process: std::process::id() }))
    }

    /// Whether this is the child of a fork, and the lock its parent's.
    pub fn is_inherited(&self) -> bool {
        self.process != std::process::id()
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if !self.is_inherited() {
            let _ = fs::remove_file(&self.path);
            // Closing would not do, since a child process may have the file open too.
            let _ = self.handle.as_file().unlock();
        }
    }
}
