//! Replaces a file whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::Result;
use crate::error::Outcome;
use crate::format::is_gzip_name;
use crate::source::is_standard_stream;

/// Writes a file through `fill`. If anything fails, the old file stays as it was.
///
/// A name that ends in `.gz` is compressed. `-` is standard output; it, a pipe and a device are written in place.
#[doc(hidden)]
pub fn write_file(path: impl AsRef<Path>, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    write(path.as_ref(), |out| Ok(fill(out)?))
}

pub(super) fn write(path: &Path, fill: impl FnOnce(&mut dyn Write) -> Outcome<()>) -> Result<()> {
    if is_standard_stream(path) {
        return buffered(io::stdout().lock(), fill).map_err(|fault| fault.in_file(Path::new("standard output")));
    }
    let compress = |file: &mut File| {
        if !is_gzip_name(path) {
            return buffered(file, fill);
        }
        let mut encoder = GzEncoder::new(file, Compression::default());
        buffered(&mut encoder, fill)?;
        Ok(encoder.try_finish()?)
    };
    replace(path, compress).map_err(|fault| fault.in_file(path))
}

fn buffered(out: impl Write, fill: impl FnOnce(&mut dyn Write) -> Outcome<()>) -> Outcome<()> {
    let mut out = BufWriter::with_capacity(1 << 16, out);
    fill(&mut out)?;
    Ok(out.flush()?)
}

fn replace(path: &Path, fill: impl FnOnce(&mut File) -> Outcome<()>) -> Outcome<()> {
    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return fill(&mut File::create(path)?);
    }
    // A symbolic link stays one: the file it points to is replaced.
    let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    // A rename is atomic only within one file system, so the new file starts beside the old.
    let mut new = tempfile::Builder::new()
        .prefix(".dqf-")
        .make_in(target.parent().unwrap_or(&target), |name| File::create_new(name))?;
    if let Some(old) = old {
        new.as_file().set_permissions(old.permissions())?;
    }
    fill(new.as_file_mut())?;
    new.as_file().sync_all()?;
    new.persist(&target).map_err(io::Error::from)?;
    Ok(())
}
