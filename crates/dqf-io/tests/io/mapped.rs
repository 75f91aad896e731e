//! A mapped file gives what reading it gives: the same values, or the same refusal.

use std::fs;
use std::path::Path;

use dqf_io::{ReadOptions, map_vectors, read_vectors, write_vectors};

/// Tells whether `path` was mapped or refused, and not left to the reader.
fn agrees_with_the_reader(path: &Path) -> bool {
    let options = ReadOptions::new();
    let Some(mapped) = map_vectors(path, &options).transpose() else { return false };
    let mapped = mapped.map(|vectors| {
        let mut values = vec![0.0; vectors.rows() * vectors.dim()];
        values.chunks_mut(vectors.dim()).enumerate().for_each(|(row, out)| vectors.read_row(row, out));
        (vectors.dim(), values)
    });
    let read = read_vectors(path, &options).map(|vectors| (vectors.dim(), vectors.into_values()));
    assert_eq!(mapped.map_err(|error| error.to_string()), read.map_err(|error| error.to_string()), "{path:?}");
    true
}

#[test]
fn files_of_other_programs() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    let folders = fs::read_dir(fixtures).unwrap().filter_map(|entry| fs::read_dir(entry.unwrap().path()).ok());
    let files = folders.flatten();
    let mapped = files.filter(|file| agrees_with_the_reader(&file.as_ref().unwrap().path())).count();
    assert!(mapped >= 10, "only {mapped} files were mapped");
}

#[test]
fn damaged_files() {
    let folder = tempfile::tempdir().unwrap();
    for format in ["fvecs", "bvecs", "fbin", "i8bin", "npy"] {
        let path = folder.path().join("vectors").with_extension(format);
        write_vectors(&path, &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0], 2).unwrap();
        assert!(agrees_with_the_reader(&path), "{format}");

        let whole = fs::read(&path).unwrap();
        let shorter = (0..whole.len()).map(|len| whole[..len].to_vec());
        let longer = [whole.repeat(2), [&whole[..], &[0]].concat()];
        // Four such bytes are a NaN, or an impossible length.
        let overwritten = (0..whole.len() - 3).map(|at| [&whole[..at], &[0xff; 4], &whole[at + 4..]].concat());
        for damaged in shorter.chain(longer).chain(overwritten) {
            fs::write(&path, damaged).unwrap();
            agrees_with_the_reader(&path);
        }
    }
}
