//! Reads bytes as if they were a file with some name.

use dqf_io::{ReadOptions, Result, Vectors, read_vectors};

pub fn with_file<R>(name: &str, bytes: impl AsRef<[u8]>, read: impl FnOnce(&std::path::Path) -> R) -> R {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    read(&path)
}

pub fn read(name: &str, bytes: impl AsRef<[u8]>, options: ReadOptions) -> Result<Vectors> {
    with_file(name, bytes, |path| read_vectors(path, &options))
}

#[track_caller]
pub fn assert_refused(name: &str, bytes: impl AsRef<[u8]>, cause: &str) {
    let message = read(name, bytes, ReadOptions::new()).expect_err(cause).to_string();
    assert!(message.contains(name) && message.contains(cause) && !message.contains('\n'), "{message} lacks {cause}");
}
