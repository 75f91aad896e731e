//! Saving and loading. `docs/file-format.md` specifies the file.

mod container;
mod replace;

use std::fs::File;
use std::io::{self, Cursor};
use std::path::Path;

use dqf_base::{Damage, Monitor, SectionReader, SectionWriter, ensure};
use dqf_distance::Kernels;

use crate::contents::Contents;
use crate::preset::Settings;
use crate::shared::Shared;
use crate::threads::{self, lock};
use crate::{Error, MAX_DIM, Result};

pub(crate) fn save(index: &Shared, path: &Path) -> Result<()> {
    let write = |sections: &SectionWriter| replace::replace(path, |file| container::write(sections, file));
    with_sections(index, write)?.map_err(|source| Error::Io { path: path.to_owned(), source })
}

pub(crate) fn to_bytes(index: &Shared) -> Result<Vec<u8>> {
    let mut bytes = Cursor::new(Vec::new());
    with_sections(index, |sections| container::write(sections, &mut bytes))?.map_err(Error::invalid)?;
    Ok(bytes.into_inner())
}

fn with_sections<T>(index: &Shared, write: impl FnOnce(&SectionWriter) -> T) -> Result<T> {
    // So that removed vectors give their space back in the file too.
    if index.is_behind() {
        threads::run(0, || index.catch_up(Monitor::default()))?;
    }
    let _unchanging = lock(&index.writer);
    let contents = index.read();
    let (tier, mut sections) = (contents.tier.load_full(), SectionWriter::default());
    sections.json("index", &index.settings);
    sections.json("tally", &*lock(&index.tally));
    contents.save(&tier, &mut sections);
    Ok(write(&sections))
}

pub(crate) fn load(path: &Path) -> Result<Shared> {
    Kernels::chosen().map_err(Error::invalid)?;
    let map = || {
        // Opening a pipe would wait for its other end.
        let file = if path.metadata()?.is_file() { File::open(path)? } else { return Err(replace::not_a_file(path)) };
        io::Result::Ok((SectionReader::map(&file)?, file))
    };
    let (bytes, file) = map().map_err(|source| Error::Io { path: path.to_owned(), source })?;
    open(&bytes, Some(&file)).map_err(|Damage(reason)| Error::Damaged { path: Some(path.to_owned()), reason })
}

pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Shared> {
    Kernels::chosen().map_err(Error::invalid)?;
    open(bytes, None).map_err(|Damage(reason)| Error::Damaged { path: None, reason })
}

fn open(bytes: &[u8], file: Option<&File>) -> Result<Shared, Damage> {
    let sections = SectionReader::new(bytes, file, container::places(bytes)?)?;
    let settings: Settings = sections.json("index")?;
    let contents = Contents::open(&sections, &settings.empty_tier())?;
    let points = &contents.full.points;
    let vectors_fit = (settings.dim, settings.metric) == (points.dim(), points.metric()) && settings.dim <= MAX_DIM;
    ensure(vectors_fit, "the settings do not fit the contents")?;
    Ok(Shared::new(settings, contents, sections.json("tally")?))
}
