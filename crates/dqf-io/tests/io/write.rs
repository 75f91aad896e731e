//! What is written reads back exactly, and a failed write changes nothing.

use std::fs;

use dqf_io::{ReadOptions, WriteOptions, read_id_rows, read_vectors, write_id_rows, write_vectors, write_vectors_with};
use proptest::num::f32::{NEGATIVE, NORMAL, POSITIVE, SUBNORMAL, ZERO};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn every_bit_comes_back(
        values in prop::collection::vec(POSITIVE | NEGATIVE | NORMAL | SUBNORMAL | ZERO, 12),
        dim in 1..5usize,
    ) {
        let folder = tempfile::tempdir()?;
        let bits = |values: &[f32]| values.iter().map(|x| x.to_bits()).collect::<Vec<_>>();
        for name in ["a.fvecs", "a.fbin.gz", "a.npy", "a.csv", "a.tsv.gz", "a.jsonl", "a.vec", "a.glove", "a.txt"] {
            let path = folder.path().join(name);
            write_vectors(&path, &values, dim)?;
            let vectors = read_vectors(&path, &ReadOptions::new())?;
            prop_assert_eq!((bits(vectors.values()), vectors.dim()), (bits(&values), dim), "{}", name);
        }
    }

    #[test]
    fn labels_and_ids_come_back(labels in prop::collection::vec(r#"[a1 ]([a-c1 ,;|"\t\né#\[\]]{0,6})"#, 3)) {
        let (folder, ids) = (tempfile::tempdir()?, [i64::MAX, 0, 5]);
        for name in ["a.csv", "a.tsv", "a.jsonl"] {
            let path = folder.path().join(name);
            write_vectors_with(&path, &[0.5; 6], 2, &WriteOptions::new().ids(&ids).labels(&labels))?;
            let vectors = read_vectors(&path, &ReadOptions::new())?;
            prop_assert_eq!((vectors.labels(), vectors.ids()), (Some(&labels[..]), Some(&ids[..])), "{}", name);
        }
    }
}

#[test]
fn npy_is_what_numpy_writes() {
    let (folder, fixture) = (tempfile::tempdir().unwrap(), "tests/fixtures/real/little-f4.npy");
    let path = folder.path().join("a.npy");
    write_vectors(&path, read_vectors(fixture, &ReadOptions::new()).unwrap().values(), 4).unwrap();
    assert_eq!(fs::read(path).unwrap(), fs::read(fixture).unwrap());
}

#[test]
fn ids_keep_every_digit_or_are_refused() {
    let (folder, ids) = (tempfile::tempdir().unwrap(), [-1, (1 << 53) + 1]);
    for name in ["a.npy", "a.csv", "a.jsonl"] {
        write_id_rows(folder.path().join(name), &ids, 2).unwrap();
        assert_eq!(read_id_rows(folder.path().join(name)).unwrap().ids(), ids, "{name}");
    }
    for name in ["a.ivecs", "a.fvecs"] {
        assert_eq!(write_id_rows(folder.path().join(name), &ids, 1).unwrap_err().row(), Some(1));
    }
}

#[test]
fn a_failed_write_leaves_the_old_file_and_no_other() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.bvecs");
    write_vectors(&path, &[0.0, 255.0], 2).unwrap();
    for values in [&[1.0, 256.0][..], &[1.0, 0.5], &[1.0, f32::NAN], &[1.0]] {
        assert!(write_vectors(&path, values, 2).is_err());
        assert_eq!(fs::read(&path).unwrap(), [2, 0, 0, 0, 0, 255]);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}

#[test]
fn a_cut_gzip_file_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["a.csv.gz", "a.fvecs.gz", "a.npy.gz"] {
        let path = folder.path().join(name);
        write_vectors(&path, &[0.5; 8_000], 8).unwrap();
        let bytes = fs::read(&path).unwrap();
        fs::write(&path, &bytes[..bytes.len() - 3]).unwrap();
        assert!(read_vectors(&path, &ReadOptions::new()).unwrap_err().to_string().contains("cut short"), "{name}");
    }
}
