//! Edits a released index file or its traffic file, gives both a right checksum, and uses the index if it still loads.

#![no_main]

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use dqf::{AddOptions, Error, Index, Matrix, SearchOptions};
use libfuzzer_sys::arbitrary::{self, Arbitrary};
use libfuzzer_sys::fuzz_target;

const HEADER: usize = 64;
const RELEASED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../crates/dqf/tests/released");

/// Each index file, and then its traffic file if it has one.
static INDEXES: LazyLock<Vec<Vec<Container>>> = LazyLock::new(|| {
    let with_traffic = |file: PathBuf| {
        let both = [fs::read(&file).ok(), fs::read(file.with_extension("dqf.traffic")).ok()];
        both.iter().flatten().map(|bytes| Container::parse(bytes)).collect()
    };
    index_files(Path::new(RELEASED)).into_iter().map(with_traffic).collect()
});

static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().unwrap());

fn index_files(path: &Path) -> Vec<PathBuf> {
    let Ok(entries) = fs::read_dir(path) else {
        return path.extension().filter(|&it| it == "dqf").map(|_| path.to_owned()).into_iter().collect();
    };
    let mut files: Vec<PathBuf> = entries.flat_map(|entry| index_files(&entry.unwrap().path())).collect();
    files.sort();
    files
}

fn number_at(file: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(file[at..at + 8].try_into().unwrap())
}

#[derive(Clone)]
struct Container {
    /// The header, and the records of an index on disk.
    front: Vec<u8>,
    sections: BTreeMap<String, Vec<u8>>,
}

impl Container {
    fn parse(file: &[u8]) -> Self {
        let [manifest, front] = [24, 40].map(|at| number_at(file, at) as usize);
        let places: BTreeMap<String, [usize; 2]> = serde_json::from_slice(&file[manifest..]).unwrap();
        let sections = places.into_iter().map(|(name, [start, len])| (name, file[start..][..len].to_vec()));
        Self { front: file[..front.max(HEADER)].to_vec(), sections: sections.collect() }
    }

    fn bytes(&self, frame: Option<FrameEdit>) -> Vec<u8> {
        let (mut file, mut manifest) = (self.front.clone(), BTreeMap::new());
        for (name, bytes) in &self.sections {
            manifest.insert(name, [file.len(), bytes.len()]);
            file.extend(bytes);
            file.resize(file.len().next_multiple_of(HEADER), 0);
        }
        let start = file.len();
        file.extend(serde_json::to_vec(&manifest).unwrap());
        let len = file.len();
        file[16..40].copy_from_slice([len, start, len - start].map(|it| (it as u64).to_le_bytes()).as_flattened());
        if let Some((in_header, at, byte)) = frame {
            file[if in_header { usize::from(at) % HEADER } else { start + usize::from(at) % (len - start) }] = byte;
        }
        let checksum = xxhash_rust::xxh3::xxh3_64(&[&file[self.front.len()..], &file[..56]].concat());
        file[56..HEADER].copy_from_slice(&checksum.to_le_bytes());
        file
    }
}

/// Whether in the header or the manifest, where in it, and the byte to put there.
type FrameEdit = (bool, u16, u8);

#[derive(Arbitrary, Debug)]
struct Case {
    file: u8,
    search: u8,
    /// One case in four writes too. Maintenance takes a thousand times as long as the rest, so few cases have it.
    writes: u8,
    /// Which section, where in it, and what.
    edits: Vec<(u8, u32, Edit)>,
    frame: Option<FrameEdit>,
}

#[derive(Arbitrary, Debug)]
enum Edit {
    Overwrite(Vec<u8>),
    Word(u32),
    Cut,
    Lengthen(u8),
    /// Replaces the next number of a JSON section.
    Integer(u64),
    SmallInteger(u8),
    Float(f32),
}

impl Edit {
    fn apply(&self, bytes: &mut Vec<u8>, at: usize) {
        let overwrite = |old: &mut [u8], new: &[u8]| old.iter_mut().zip(new).for_each(|(old, new)| *old = *new);
        match self {
            Self::Overwrite(new) => overwrite(&mut bytes[at..], new),
            Self::Word(word) => overwrite(&mut bytes[at / 4 * 4..], &word.to_le_bytes()),
            Self::Cut => bytes.truncate(at),
            Self::Lengthen(extra) => bytes.resize(bytes.len() + usize::from(*extra), 0),
            Self::Integer(number) => replace_number(bytes, at, number.to_string()),
            Self::SmallInteger(number) => replace_number(bytes, at, number.to_string()),
            Self::Float(number) => replace_number(bytes, at, format!("{number:e}")),
        }
    }
}

fn replace_number(json: &mut Vec<u8>, from: usize, number: String) {
    let in_number = |byte: &u8| b"0123456789-.e".contains(byte);
    let starts = |&at: &usize| b":,[".contains(&json[at - 1]) && in_number(&json[at]);
    if let Some(start) = (from.max(1)..json.len()).find(starts) {
        let len = json[start..].iter().take_while(|byte| in_number(byte)).count();
        json.splice(start..start + len, number.bytes());
    }
}

impl Case {
    fn write(&self, path: &Path) {
        let mut files = INDEXES[usize::from(self.file) % INDEXES.len()].clone();
        let mut sections: Vec<_> = files.iter_mut().flat_map(|file| file.sections.values_mut()).collect();
        for (section, at, edit) in &self.edits {
            let chosen = usize::from(*section) % sections.len();
            let at = *at as usize % sections[chosen].len().max(1);
            edit.apply(sections[chosen], at);
        }
        let index = files[0].bytes(self.frame);
        let traffic = files.get_mut(1).map(|traffic| {
            // It would be ignored as another index's.
            traffic.sections.insert("of".into(), number_at(&index, 56).to_string().into());
            traffic.bytes(None)
        });
        fs::write(path, index).unwrap();
        fs::write(path.with_extension("dqf.traffic"), traffic.unwrap_or_default()).unwrap();
    }
}

/// The answers may be poor, but they must be the index's own ids.
fn exercise(index: &Index, case: &Case, hash: u64) {
    index.set_auto_maintain(false);
    let some: Vec<i64> = index.ids().into_iter().take(3).collect();
    let values: Vec<f32> = (0..3 * index.dim()).map(|at| (at * 7 % 11) as f32 - 4.5).collect();
    let plain = SearchOptions::new().threads(1);
    let choices = [plain, plain.k(5).recall(0.99), plain.effort(20), plain.recall(1.0), plain.exclude(&some)];
    let options = choices[usize::from(case.search) % choices.len()];
    // On disk, damage shows only when a vector is read.
    let stored = index.get(&some).unwrap_or_else(|error| {
        assert_damaged(&error);
        Vec::new()
    });
    for query in values.chunks(index.dim()).chain(stored.chunks(index.dim())) {
        // A spoiled vector may be no valid query.
        if let Ok(found) = index.search(Matrix::new(query, query.len()).unwrap(), &options) {
            index.labels(found.ids()).unwrap();
        }
    }
    if case.writes % 4 == 1 {
        index.remove(&some).unwrap();
        if let Ok(ids) = index.add(Matrix::new(&values, index.dim()).unwrap(), &AddOptions::new()) {
            assert!(ids.iter().all(|&id| index.contains(id)));
        }
        // By a hash of the case, since the fuzzer would learn to choose what covers the most code.
        if hash.is_multiple_of(64) {
            index.maintain().unwrap_or_else(|error| assert_damaged(&error));
        }
    }
    assert!(!index.stats().summary.is_empty());
}

fn assert_damaged(error: &Error) {
    assert!(matches!(error, Error::Damaged { .. }), "{error}");
}

fuzz_target!(|case: Case| {
    let path = FOLDER.path().join("index.dqf");
    case.write(&path);
    match Index::load(path) {
        Ok(index) => exercise(&index, &case, xxhash_rust::xxh3::xxh3_64(format!("{case:?}").as_bytes())),
        Err(error) => assert_damaged(&error),
    }
});
