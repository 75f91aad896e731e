//! Finished builds and exact answers, kept for the next run.

use std::fs;
use std::hash::{BuildHasher, Hash};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rustc_hash::FxBuildHasher;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// A folder of values, each made once.
pub struct Cache {
    folder: PathBuf,
}

pub fn fingerprint(value: impl Hash) -> String {
    format!("{:016x}", FxBuildHasher.hash_one(value))
}

pub fn bytes_of(values: &[f32]) -> &[u8] {
    bytemuck::cast_slice(values)
}

impl Cache {
    pub fn open(folder: PathBuf) -> Result<Self> {
        fs::create_dir_all(&folder).with_context(|| format!("cannot create {}", folder.display()))?;
        Ok(Self { folder })
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn forget(&self, name: &str) {
        let _ = fs::remove_file(self.folder.join(name));
    }

    /// The value kept under `name`. If there is none, or it is damaged, it is made and kept.
    pub fn get_or_make<T: Serialize + DeserializeOwned>(
        &self,
        name: &str,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let file = self.folder.join(name);
        if let Some(value) = read(&file) {
            return Ok(value);
        }
        let value = make()?;
        let mut bytes = postcard::to_stdvec(&value)?;
        bytes.extend(fingerprint(&bytes).bytes());
        fs::write(&file, bytes).with_context(|| format!("cannot write {}", file.display()))?;
        Ok(value)
    }
}

fn read<T: DeserializeOwned>(file: &Path) -> Option<T> {
    let bytes = fs::read(file).ok()?;
    let (content, checksum) = bytes.split_last_chunk::<16>()?;
    (fingerprint(content).as_bytes() == checksum).then(|| postcard::from_bytes(content).ok())?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_made_once_unless_its_file_is_damaged() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::open(folder.path().into()).unwrap();
        let get = |fresh: u32| cache.get_or_make("value", || Ok(fresh)).unwrap();
        assert_eq!([get(1), get(2)], [1, 1]);
        let mut bytes = fs::read(folder.path().join("value")).unwrap();
        bytes[0] ^= 4;
        fs::write(folder.path().join("value"), bytes).unwrap();
        assert_eq!(get(3), 3);
    }
}
