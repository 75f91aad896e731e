//! Each way in which a set is published.

use std::io::{Cursor, Write};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::server::Reply::{self, Cut, Honest, IgnoreRange};
use super::*;

fn served(file: &[u8], packing: Packing) -> Case {
    Case::new(source(file, packing, &[&Server::start(file, &[Honest])]))
}

fn tar_gz(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(GzEncoder::new(Vec::new(), Compression::fast()));
    for (name, bytes) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, *bytes).unwrap();
    }
    archive.into_inner().unwrap().finish().unwrap()
}

#[test]
fn the_named_member_of_a_tar_archive_is_the_set() {
    let archive = tar_gz(&[("set/query.fvecs", &fvecs(3)), ("set/base.fvecs", &fvecs(ROWS))]);
    let member = |name: &str| Packing::TarGz { member: name.into() };
    assert_eq!(served(&archive, member("set/base.fvecs")).fetched(), fvecs(ROWS));
    served(&archive, member("set/query.fvecs")).refuses("3 x 9 values, not 100 x 9");
    served(&archive, member("set/learn.fvecs")).refuses("lacks set/learn.fvecs");
    served(&archive[..archive.len() / 2], member("set/base.fvecs")).refuses("cannot fetch set.fvecs");
}

#[test]
fn zipped_words_give_a_repeatable_choice_from_the_whole_file() {
    let words = 2 * ROWS;
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file("words.vec", zip::write::SimpleFileOptions::default()).unwrap();
    writeln!(archive, "{words} {DIM}").unwrap();
    for r in 0..words {
        writeln!(archive, "word\u{a0}{r} {}", row(r).map(|value| format!("{value:.4} ")).collect::<String>()).unwrap();
    }
    let archive = archive.finish().unwrap().into_inner();
    let case = |rows| served(&archive, Packing::ZippedWords { member: "words.vec".into(), rows });

    let (chosen, all) = (case(words).fetched(), fvecs(words));
    let place = |record: &[u8]| all.chunks(record.len()).position(|each| each == record).unwrap();
    let places: std::collections::BTreeSet<_> = chosen.chunks(4 + 4 * DIM).map(place).collect();
    assert_eq!(places.len(), ROWS);
    assert!((30..70).contains(&places.range(ROWS..).count()));
    assert_eq!(case(words).fetched(), chosen);
    case(words + 1).refuses("200 x 9 values, not 201 x 9");
}

#[test]
fn the_prefix_of_an_fbin_file_gets_its_own_row_count() {
    let fbin = |claimed: u32, rows: usize| -> Vec<u8> {
        let header = [claimed, DIM as u32].into_iter().flat_map(u32::to_le_bytes);
        header.chain((0..rows).flat_map(row).flat_map(f32::to_le_bytes)).collect()
    };
    let case = |claimed: u32, reply: Reply| {
        let server = Server::start(&fbin(claimed, 1000), &[reply]);
        let mut case = Case::new(source(&fbin(claimed, ROWS), Packing::FbinPrefix { rows: 1000 }, &[&server]));
        case.dataset.file = "set.fbin".into();
        case
    };
    for reply in [Honest, Cut(1000), IgnoreRange(usize::MAX)] {
        assert_eq!(case(1000, reply).fetched(), fbin(ROWS as u32, ROWS));
    }
    case(999, Honest).refuses("999 x 9 values, not 1000 x 9");
    case(999, Honest).refuses("the first 3608 bytes of http://127.0.0.1");
}

#[test]
fn the_train_vectors_of_an_hdf5_file_are_the_set() {
    let written_by_h5py = include_bytes!("../../../dqf-io/tests/fixtures/real/ann-benchmarks.hdf5");
    let mut case = served(written_by_h5py, Packing::Hdf5);
    case.refuses("5 x 4 values, not 100 x 9");
    (case.dataset.rows, case.dataset.dim) = (5, 4);
    let same_vectors = Path::new(env!("CARGO_MANIFEST_DIR")).join("../dqf-io/tests/fixtures/real/savetxt.txt");
    let read = |path: PathBuf| dqf_io::read_vectors(path, &dqf_io::ReadOptions::new()).unwrap().into_values();
    assert_eq!(case.fetched().len(), 5 * (4 + 4 * 4));
    assert_eq!(read(case.target()), read(same_vectors));
}
