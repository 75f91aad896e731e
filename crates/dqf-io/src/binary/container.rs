//! For the formats that a library reads, which has to seek.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use crate::error::{Fault, Outcome};
use crate::source::Source;

/// Runs `read` on a regular file with the source's bytes; a pipe or gzip is first copied to a temporary one.
pub(super) fn with_file<R>(mut source: Source, read: impl FnOnce(&Path) -> Outcome<R>) -> Outcome<R> {
    // A fault in a library's handling of a damaged file must not end the caller's process.
    let guarded = |path: &Path| {
        catch_unwind(AssertUnwindSafe(|| read(path))).unwrap_or_else(|_| Err(Fault::malformed("the file is damaged")))
    };
    if source.length.is_some() {
        return guarded(&source.path);
    }
    let mut copy = tempfile::NamedTempFile::new()?;
    io::copy(&mut source.reader, &mut copy)?;
    guarded(copy.path())
}
