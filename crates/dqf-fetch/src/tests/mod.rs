//! Whole fetches from loopback servers. No test contacts any other address.

mod network;
mod packings;
mod server;
mod storage;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::TempDir;
use ureq::tls::RootCerts;

use crate::catalogue::{Dataset, Packing, Source};
use crate::download::{Downloader, Patience};
use crate::{fetch, unpack, verify};
use server::Server;

const ROWS: usize = 100;
const DIM: usize = 9;
const PATIENCE: Patience = Patience { tries: 3, first_pause: Duration::ZERO, silence: Duration::from_secs(60) };

/// Row `r` counts up from `r * DIM`.
fn row(r: usize) -> impl Iterator<Item = f32> {
    (r * DIM..(r + 1) * DIM).map(|value| value as f32)
}

fn fvecs(rows: usize) -> Vec<u8> {
    let record = |r| (DIM as i32).to_le_bytes().into_iter().chain(row(r).flat_map(f32::to_le_bytes));
    (0..rows).flat_map(record).collect()
}

fn source(file: &[u8], packing: Packing, servers: &[&Server]) -> Source {
    Source {
        download: "published".into(),
        urls: servers.iter().map(|server| server.url.clone()).collect(),
        by_hand: None,
        bytes: file.len() as u64,
        sha256: Some(verify::sha256(file).unwrap()),
        packing,
    }
}

/// A set and an empty folder to fetch it into.
struct Case {
    dataset: Dataset,
    patience: Patience,
    folder: TempDir,
}

impl Case {
    fn new(source: Source) -> Self {
        let (licence, credit) = ("CC0".into(), "this test".into());
        let dataset =
            Dataset { file: "set.fvecs".into(), rows: ROWS, dim: DIM, licence, credit, sources: vec![source] };
        Self { dataset, patience: PATIENCE, folder: TempDir::new().unwrap() }
    }

    fn plain(servers: &[&Server]) -> Self {
        Self::new(source(&fvecs(ROWS), Packing::Plain, servers))
    }

    fn fetch(&self) -> anyhow::Result<()> {
        fetch::fetch(&self.dataset, self.folder.path(), &Downloader::new(self.patience, None, RootCerts::WebPki))
    }

    /// Fetches, checks that no unfinished work is left, and returns the set's bytes.
    fn fetched(&self) -> Vec<u8> {
        self.fetch().unwrap();
        let left = fs::read_dir(self.in_downloads("")).unwrap().map(|entry| entry.unwrap().path());
        assert!(left.filter_map(|path| Some(path.extension()?.to_owned())).all(|extension| extension == "lock"));
        fs::read(self.target()).unwrap()
    }

    /// Checks that a fetch fails for this reason, and leaves nothing under the final name.
    #[track_caller]
    fn refuses(&self, reason: &str) {
        let message = format!("{:#}", self.fetch().unwrap_err());
        assert!(message.contains(reason), "{message}");
        assert!(!self.target().exists());
    }

    fn target(&self) -> PathBuf {
        self.folder.path().join(&self.dataset.file)
    }

    fn in_downloads(&self, name: &str) -> PathBuf {
        self.folder.path().join("downloads").join(name)
    }

    fn place(&self, name: &str, bytes: &[u8]) {
        fs::create_dir_all(self.in_downloads("")).unwrap();
        fs::write(self.in_downloads(name), bytes).unwrap();
    }
}

#[test]
fn the_checksum_is_sha_256() {
    let published = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    assert_eq!(verify::sha256(&b"abc"[..]).unwrap(), published);
}

#[test]
fn the_catalogue_agrees_with_itself() {
    let catalogue = Dataset::read_all(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../../datasets/catalogue.toml"));
    let catalogue = catalogue.unwrap();
    let downloaded: Vec<_> =
        catalogue.iter().filter(|(_, set)| !set.sources.is_empty()).map(|(name, _)| name).collect();
    assert_eq!(downloaded, ["crawl", "deep100m", "gist1m", "glove", "sift1m"]);
    for (dataset, source) in catalogue.values().flat_map(|set| set.sources.iter().map(move |source| (set, source))) {
        let name = &source.download;
        assert!(source.urls.iter().all(|url| url.starts_with("https://")), "{name}");
        assert!(source.sha256.as_ref().is_none_or(|sum| sum.len() == 64), "{name}");
        // One mirror resumes from another's bytes, which only a checksum makes safe.
        assert!(source.sha256.is_some() || source.urls.len() == 1, "{name}");
        let values = 4 * dataset.rows as u64 * dataset.dim as u64;
        match source.packing {
            Packing::Plain => assert_eq!(source.bytes, values + 4 * dataset.rows as u64),
            Packing::FbinPrefix { .. } => assert_eq!(source.bytes, values + 8),
            _ => assert!(unpack::extra_bytes(&source.packing, dataset) > values),
        }
    }
}
