//! Tries a set's sources in turn until one yields its file.
//!
//! Unfinished work stays in the downloads folder. A file there under a source's own name was put there by hand,
//! and is never deleted.

use std::fmt::Write;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use indicatif::DecimalBytes;

use crate::catalogue::{Dataset, Source};
use crate::download::{Downloader, Extent};
use crate::{unpack, verify};

pub fn fetch(dataset: &Dataset, folder: &Path, downloader: &Downloader) -> Result<()> {
    let job = Job { dataset, downloader, target: folder.join(&dataset.file), downloads: folder.join("downloads") };
    if !job.target.exists() {
        let _lock = job.lock().with_context(|| format!("cannot write in {}", job.downloads.display()))?;
        if !job.target.exists() {
            return job.run();
        }
    }
    verify::shape(&job.target, dataset)
        .with_context(|| format!("{} is not this set; move it away to fetch the set again", job.target.display()))
}

struct Job<'a> {
    dataset: &'a Dataset,
    downloader: &'a Downloader,
    target: PathBuf,
    downloads: PathBuf,
}

impl Job<'_> {
    fn lock(&self) -> io::Result<File> {
        fs::create_dir_all(&self.downloads)?;
        let lock = File::create(self.downloads.join(format!("{}.lock", self.dataset.file)))?;
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            eprintln!("Waiting for another fetch of {}", self.dataset.file);
            lock.lock()?;
        }
        Ok(lock)
    }

    fn run(&self) -> Result<()> {
        let Dataset { file, licence, credit, sources, .. } = self.dataset;
        eprintln!("Fetching {file} ({licence}). Credit: {credit}.");
        if let Some(source) = sources.iter().find(|source| self.by_hand(source).exists()) {
            let path = self.by_hand(source);
            self.check_space(source, 0)?;
            self.install(&path, source).with_context(|| format!("{} cannot be used", path.display()))?;
            return self.remove_parts();
        }
        let mut failures = String::new();
        for source in sources {
            for url in &source.urls {
                eprintln!("Downloading {} from {url}", DecimalBytes(source.bytes));
                let Err(failure) = self.try_address(url, source) else { return self.remove_parts() };
                eprintln!("{failure:#}");
                writeln!(failures, "  {url}: {failure:#}")?;
            }
        }
        bail!("cannot fetch {file}:\n{failures}{}", self.advice()?)
    }

    fn try_address(&self, url: &str, source: &Source) -> Result<()> {
        let part = self.part(source);
        let held = part.metadata().map_or(0, |metadata| metadata.len());
        self.check_space(source, source.bytes.saturating_sub(held))?;
        let extent = Extent { wanted: source.bytes, total: unpack::published_bytes(source, self.dataset) };
        self.downloader.download(url, extent, &part)?;
        match self.install(&part, source) {
            Err(failure) if !is_our_disk(&failure) => {
                fs::remove_file(&part)?;
                // The wrong bytes may be the earlier ones, so this address gets a try from the start.
                if held > 0 { self.try_address(url, source) } else { Err(failure) }
            }
            outcome => outcome,
        }
    }

    fn install(&self, download: &Path, source: &Source) -> Result<()> {
        verify::size_and_checksum(download, source)?;
        let scratch = self.downloads.join(format!("{}.scratch", self.dataset.file));
        fs::create_dir_all(&scratch)?;
        let staged = scratch.join(&self.dataset.file);
        let outcome = unpack::unpack(download, &source.packing, self.dataset, &staged).and_then(|ready| {
            verify::shape(ready, self.dataset)?;
            Ok(fs::rename(ready, &self.target)?)
        });
        fs::remove_dir_all(scratch)?;
        outcome
    }

    fn check_space(&self, source: &Source, to_download: u64) -> Result<()> {
        let needed = to_download + unpack::extra_bytes(&source.packing, self.dataset);
        let free = fs4::available_space(&self.downloads)?;
        ensure!(
            needed <= free,
            "{} of disk is needed and {} is free in {}; set DQF_DATA to a larger disk",
            DecimalBytes(needed),
            DecimalBytes(free),
            self.downloads.display()
        );
        Ok(())
    }

    fn remove_parts(&self) -> Result<()> {
        let mut parts = self.dataset.sources.iter().map(|source| self.part(source)).filter(|part| part.exists());
        Ok(parts.try_for_each(fs::remove_file)?)
    }

    fn advice(&self) -> Result<String> {
        let mut advice = String::from("Run this again to resume. Or get one of these by hand first:");
        for source in &self.dataset.sources {
            let is_prefix = unpack::published_bytes(source, self.dataset) > source.bytes;
            let what = if is_prefix { format!("the first {} bytes of ", source.bytes) } else { String::new() };
            if let Some(url) = source.by_hand.as_ref().or(source.urls.first()) {
                write!(advice, "\n  {what}{url}, saved as {}", self.by_hand(source).display())?;
            }
        }
        let Dataset { rows, dim, .. } = self.dataset;
        write!(advice, "\n  the {rows} x {dim} vectors themselves, saved as {}", self.target.display())?;
        Ok(advice)
    }

    fn by_hand(&self, source: &Source) -> PathBuf {
        self.downloads.join(&source.download)
    }

    fn part(&self, source: &Source) -> PathBuf {
        self.downloads.join(format!("{}.part", source.download))
    }
}

/// Whether a failure says nothing against the download, which is then worth keeping.
fn is_our_disk(failure: &anyhow::Error) -> bool {
    let kind = match failure.downcast_ref::<dqf_io::Error>().map(dqf_io::Error::kind) {
        Some(dqf_io::ErrorKind::Io(kind)) => Some(kind),
        _ => failure.downcast_ref::<io::Error>().map(io::Error::kind),
    };
    matches!(kind, Some(ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::PermissionDenied))
}
