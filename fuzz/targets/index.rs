//! Edits a released index file, gives it a right checksum, and uses the index if it still loads.

#![no_main]

use std::collections::BTreeMap;
use std::sync::LazyLock;

use dqf::{AddOptions, Error, Index, Matrix, SearchOptions};
use libfuzzer_sys::arbitrary::{self, Arbitrary};
use libfuzzer_sys::fuzz_target;

const HEADER: usize = 64;
const FILES: [&[u8]; 9] = [
    include_bytes!("../../crates/dqf/tests/released/version-2/named/index.dqf"),
    include_bytes!("../../crates/dqf/tests/released/version-2/fast-bytes.dqf"),
    include_bytes!("../../crates/dqf/tests/released/version-2/repeats-and-objects.dqf"),
    include_bytes!("../../crates/dqf/tests/released/version-2/paper.dqf"),
    include_bytes!("../../crates/dqf/tests/released/version-2/logged/index.dqf"),
    include_bytes!("../../crates/dqf/tests/released/version-1/fast-floats.dqf"),
    include_bytes!("../../crates/dqf/tests/released/version-1/fast-bytes.dqf"),
    include_bytes!("../../crates/dqf/tests/released/version-1/compact.dqf"),
    include_bytes!("../../crates/dqf/tests/released/version-1/paper.dqf"),
];

type Sections = Vec<(String, Vec<u8>)>;

static SECTIONS: LazyLock<[Sections; FILES.len()]> = LazyLock::new(|| {
    FILES.map(|file| {
        let start = u64::from_le_bytes(file[24..32].try_into().unwrap()) as usize;
        let places: BTreeMap<String, [usize; 2]> = serde_json::from_slice(&file[start..]).unwrap();
        places.into_iter().map(|(name, [start, len])| (name, file[start..][..len].to_vec())).collect()
    })
});

#[derive(Arbitrary, Debug)]
struct Case {
    file: u8,
    search: u8,
    /// One case in four writes too. Maintenance takes a thousand times as long as the rest, so few cases have it.
    writes: u8,
    /// Which section, where in it, and what.
    edits: Vec<(u8, u32, Edit)>,
    /// Whether in the header or the manifest, where in it, and the byte to put there.
    frame: Option<(bool, u16, u8)>,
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
    fn bytes(&self) -> Vec<u8> {
        let chosen = usize::from(self.file) % FILES.len();
        let mut sections = SECTIONS[chosen].clone();
        for (section, at, edit) in &self.edits {
            let bytes = &mut sections[usize::from(*section) % SECTIONS[chosen].len()].1;
            let at = *at as usize % bytes.len().max(1);
            edit.apply(bytes, at);
        }
        let (mut file, mut manifest) = (FILES[chosen][..HEADER].to_vec(), BTreeMap::new());
        for (name, bytes) in sections {
            manifest.insert(name, [file.len(), bytes.len()]);
            file.extend(bytes);
            file.resize(file.len().next_multiple_of(HEADER), 0);
        }
        let start = file.len();
        file.extend(serde_json::to_vec(&manifest).unwrap());
        let len = file.len();
        file[16..40].copy_from_slice([len, start, len - start].map(|it| (it as u64).to_le_bytes()).as_flattened());
        if let Some((in_header, at, byte)) = self.frame {
            file[if in_header { usize::from(at) % HEADER } else { start + usize::from(at) % (len - start) }] = byte;
        }
        let checksum = xxhash_rust::xxh3::xxh3_64(&[&file[HEADER..], &file[..56]].concat());
        file[56..HEADER].copy_from_slice(&checksum.to_le_bytes());
        file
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
    for query in values.chunks(index.dim()).chain(index.get(&some).unwrap().chunks(index.dim())) {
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
            index.maintain().unwrap();
        }
    }
    assert!(!index.stats().summary.is_empty());
}

fuzz_target!(|case: Case| match Index::from_bytes(&case.bytes()) {
    Ok(index) => exercise(&index, &case, xxhash_rust::xxh3::xxh3_64(format!("{case:?}").as_bytes())),
    Err(error) => assert!(matches!(error, Error::Damaged { .. }), "{error}"),
});
