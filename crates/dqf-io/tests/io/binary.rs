//! The plain binary formats, from bytes laid out here by their specifications.

use dqf_io::{Format, MAX_DIM, ReadOptions, read_id_rows, read_shape};

use crate::common::{assert_refused, read, with_file};

fn words(numbers: &[u32]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
}

fn floats(numbers: &[f32]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
}

fn fvecs(rows: &[&[f32]]) -> Vec<u8> {
    rows.iter().flat_map(|row| [words(&[row.len() as u32]), floats(row)].concat()).collect()
}

#[test]
fn each_layout_is_read_and_measured() {
    let (head, two) = (words(&[2, 2]), words(&[2]));
    for (name, bytes, last) in [
        ("a.fvecs", fvecs(&[&[1.0, 2.0], &[3.0, 0.5]]), 0.5),
        ("a.IVECS", words(&[2, 1, 2, 2, 3, -4i32 as u32]), -4.0),
        ("a.bvecs", [&two[..], &[1, 2], &two, &[3, 255]].concat(), 255.0),
        ("a.fbin", [head.clone(), floats(&[1.0, 2.0, 3.0, 0.5])].concat(), 0.5),
        ("a.u8bin", [&head[..], &[1, 2, 3, 255]].concat(), 255.0),
        ("a.i8bin", [&head[..], &[1, 2, 3, 255]].concat(), -1.0),
        ("a.bin", [&b"2 2\na "[..], &floats(&[1.0, 2.0]), b"\nb ", &floats(&[3.0, 0.5]), b"\n"].concat(), 0.5),
    ] {
        assert_eq!(read(name, &bytes, ReadOptions::new()).unwrap().values(), [1.0, 2.0, 3.0, last], "{name}");
        let shape = with_file(name, &bytes, |path| read_shape(path, &ReadOptions::new())).unwrap();
        assert_eq!((shape.rows, shape.dim), (2, 2), "{name}");
        assert_refused(name, &bytes[..bytes.len() - 2], "row 1: the file is cut short");
        assert_refused(name, [], "empty");
    }
}

#[test]
fn a_truth_file_may_carry_distances() {
    let bytes = [words(&[2, 1, 7, 16_777_217]), floats(&[0.5, 0.25])].concat();
    for name in ["truth.bin", "truth.ibin"] {
        assert_eq!(with_file(name, &bytes, |path| read_id_rows(path)).unwrap().ids(), [7, 16_777_217]);
    }
}

#[test]
fn bad_rows_are_named() {
    assert_refused("a.fvecs", fvecs(&[&[1.0, 2.0], &[1.0, 2.0], &[3.0]]), "row 2: this row has dimension 1");
    assert_refused("a.fvecs", fvecs(&[&[1.0, 2.0], &[1.0, f32::NAN]]), "row 1: NaN");
    assert_refused("a.fbin", [words(&[2, 1]), floats(&[1.0, f32::INFINITY])].concat(), "row 1: inf");
    assert_refused("a.u8bin", [words(&[1, 1]), floats(&[1.0])].concat(), "more data follows");
}

#[test]
fn a_header_cannot_claim_memory() {
    assert_refused("a.fbin", words(&[u32::MAX, 65_536, 0]), "cut short");
    assert_refused("a.fvecs", words(&[u32::MAX, 0]), "past the limit");
    assert_refused("a.fvecs", words(&[0, 0]), "no values");
    assert_refused("a.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff", "past the limit");
}

#[test]
fn the_dimension_limit_is_exact() {
    assert_eq!(read("a.fvecs", fvecs(&[&vec![1.0; MAX_DIM]]), ReadOptions::new()).unwrap().dim(), MAX_DIM);
    assert_refused("a.fvecs", fvecs(&[&vec![1.0; MAX_DIM + 1]]), "limit of 65536");
}

#[test]
fn a_nameless_binary_file_needs_its_format() {
    let bytes = fvecs(&[&[1.5]]);
    assert_refused("data", &bytes, "--format");
    assert_eq!(read("data", &bytes, ReadOptions::new().format(Format::Fvecs)).unwrap().values(), [1.5]);
}

#[test]
fn a_row_count_that_spells_gzip_is_not_gzip() {
    let rows = 0x08_8b_1f;
    let bytes = [words(&[rows, 1]), vec![7; rows as usize]].concat();
    assert_eq!(read("a.u8bin", bytes, ReadOptions::new()).unwrap().rows(), rows as usize);
}
