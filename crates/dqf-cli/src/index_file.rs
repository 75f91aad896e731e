//! Loads and saves an index, and makes its writers take turns.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use dqf::Index;
use same_file::Handle;

use crate::console::{name, say};
use crate::failure::{Blame, Outcome};
use crate::progress;

pub(crate) fn load(path: &Path) -> Outcome<Index> {
    load_with(path, |path| Index::load(path))
}

fn load_with(path: &Path, load: fn(&Path) -> dqf::Result<Index>) -> Outcome<Index> {
    let _spinner = progress::spinner("loading the index");
    let index = load(path).blame(path)?;
    // A command ends too soon to gain from work in the background, which would only skew its timings.
    index.set_auto_maintain(false);
    Ok(index)
}

/// A command's turn at an index file, held until it is dropped or the process ends.
///
/// Commands wait for each other here. A program that has the index open may never end, so it is not waited for.
pub(crate) struct Writer<'a> {
    path: &'a Path,
    is_logged: bool,
    _lock: Option<Handle>,
}

impl<'a> Writer<'a> {
    /// Waits for other writers. Read the inputs first, so that a slow pipe holds nobody up.
    pub fn lock(path: &'a Path) -> Outcome<Self> {
        let lock = file_to_lock(path).and_then(|file| lock(&file)).blame(path)?;
        Ok(Self { path, is_logged: false, _lock: lock })
    }

    /// Has the writes go to the index's log, if `is_logged`, and not to a new file.
    pub fn logged(self, is_logged: bool) -> Self {
        Self { is_logged, ..self }
    }

    pub fn load(&self) -> Outcome<Index> {
        load_with(self.path, if self.is_logged { |path| Index::open(path) } else { |path| Index::load_exclusive(path) })
    }

    /// The lock is on the file that a save replaces, so a save also ends the turn.
    pub fn save(self, index: &Index) -> Outcome {
        if self.is_logged {
            return Ok(());
        }
        let _spinner = progress::spinner("saving the index");
        index.save(self.path).blame(self.path)
    }
}

/// The index itself or, on Windows, an empty file that stays beside it. There a lock also keeps everyone from reading.
fn file_to_lock(index: &Path) -> io::Result<PathBuf> {
    if !cfg!(windows) || !index.is_file() {
        return Ok(index.to_owned());
    }
    let mut name = fs::canonicalize(index)?.into_os_string();
    name.push(".turn");
    File::options().append(true).create(true).open(&name)?;
    Ok(name.into())
}

/// Locks the file at `path`, if there is one.
fn lock(path: &Path) -> io::Result<Option<Handle>> {
    let mut has_waited = false;
    while fs::metadata(path).is_ok_and(|metadata| metadata.is_file()) {
        // NFS grants an exclusive lock only on a file that is open for writing.
        let file = File::options().read(true).write(true).open(path).or_else(|_| File::open(path))?;
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::Error(error)) => return Err(error),
            Err(TryLockError::WouldBlock) => {
                if !std::mem::replace(&mut has_waited, true) {
                    say(format_args!("waiting for another command to finish writing {}", name(path)));
                }
                file.lock()?;
            }
        }
        // The writer before us may have renamed a new file over the one that we locked.
        let locked = Handle::from_file(file)?;
        if locked == Handle::from_path(path)? {
            return Ok(Some(locked));
        }
    }
    Ok(None)
}
