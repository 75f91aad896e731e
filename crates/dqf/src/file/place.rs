//! The names of an index's files.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::Error;

#[derive(Clone, Debug)]
pub(crate) struct Place {
    /// As the caller gave it, for messages.
    pub name: PathBuf,
    /// With links followed, so that every name of one file leads to the same log.
    pub file: PathBuf,
}

impl Place {
    pub fn of(path: &Path) -> Self {
        let file = path.canonicalize().or_else(|_| std::path::absolute(path)).unwrap_or_else(|_| path.to_owned());
        Self { name: path.to_owned(), file }
    }

    fn beside(&self, suffix: &str) -> PathBuf {
        let mut name = self.file.clone().into_os_string();
        name.push(suffix);
        name.into()
    }

    /// Not `.log`, under which people keep a program's output.
    pub fn log(&self) -> PathBuf {
        self.beside(".wal")
    }

    pub fn lock(&self) -> PathBuf {
        self.beside(".wal-lock")
    }

    pub fn error(&self, source: io::Error) -> Error {
        Error::Io { path: self.name.clone(), source }
    }

    pub fn log_error(&self, source: io::Error) -> Error {
        Error::Io { path: self.log(), source }
    }

    /// Removes the log, if there is one.
    pub fn remove_log(&self) -> Result<(), Error> {
        let remove = || {
            super::faults::step()?;
            std::fs::remove_file(self.log())?;
            dqf_base::sync_folder(self.folder())
        };
        remove().or_else(|error| if is_absent(&error) { Ok(()) } else { Err(self.log_error(error)) })
    }

    pub fn folder(&self) -> &Path {
        self.file.parent().unwrap_or(&self.file)
    }
}

/// Whether `error` says that there is no such file. A name that is too long for a suffix has no file beside it.
pub(super) fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::InvalidFilename | ErrorKind::NotADirectory)
}
