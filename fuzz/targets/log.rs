//! Writes a log of any records, with right checksums, spoils it, and uses the index if it still loads.

#![no_main]

use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use dqf::{Error, Index, Matrix, SearchOptions};
use libfuzzer_sys::arbitrary::{self, Arbitrary};
use libfuzzer_sys::fuzz_target;
use serde_json::json;
use xxhash_rust::xxh3::xxh3_64_with_seed;

const FILE: &[u8] = include_bytes!("../../crates/dqf/tests/released/version-3/logged/index.dqf");
const LOG: &[u8] = include_bytes!("../../crates/dqf/tests/released/version-3/logged/index.dqf.wal");
const HEADER: usize = 72;

static PLACE: LazyLock<(tempfile::TempDir, PathBuf)> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index.dqf");
    fs::write(&path, FILE).unwrap();
    (folder, path)
});

#[derive(Arbitrary, Debug)]
enum Record {
    Add(Vec<(i8, [f32; 2])>, Option<Vec<String>>),
    Remove(Vec<i64>),
    /// The ids that an add removes, and the attribute of its one vector.
    Replace(Vec<i8>, i8, Value),
    SetAttribute(Vec<i8>, Vec<(u8, Value)>, Option<u8>),
    /// Any text, and any bytes after it.
    Text(String, Vec<u8>),
    /// Any bytes as the whole body.
    Body(Vec<u8>),
}

#[derive(Arbitrary, Debug)]
enum Value {
    Integer(i64),
    Text(String),
    Half(f32),
    Time(String),
    List(Vec<Value>),
}

impl Value {
    fn json(&self) -> serde_json::Value {
        match self {
            Self::Integer(number) => json!(number),
            Self::Text(text) => json!(text),
            Self::Half(number) => json!({"f16": number}),
            Self::Time(text) => json!({"time": text}),
            Self::List(values) => values.iter().map(Self::json).collect(),
        }
    }
}

#[derive(Arbitrary, Debug)]
struct Case {
    /// Which word of the header to change, and to what.
    header: Option<(u8, u64)>,
    records: Vec<Record>,
    /// Where to put which byte, after the checksums are made.
    spoiled: Vec<(u16, u8)>,
    cut: Option<u16>,
}

fn body(text: &str, values: &[u8]) -> Vec<u8> {
    let mut body = [&(text.len() as u64).to_le_bytes(), text.as_bytes(), values].concat();
    let padding = 8 - body.len() % 8;
    body.resize(body.len() + padding, padding as u8);
    body
}

impl Record {
    fn body(&self) -> Vec<u8> {
        match self {
            Self::Add(rows, labels) => {
                let ids: Vec<i8> = rows.iter().map(|&(id, _)| id).collect();
                let values: Vec<u8> = rows.iter().flat_map(|&(_, vector)| vector).flat_map(f32::to_le_bytes).collect();
                body(&json!({"add": {"ids": ids, "labels": labels}}).to_string(), &values)
            }
            Self::Remove(ids) => body(&json!({"remove": ids}).to_string(), &[]),
            Self::Replace(removed, id, value) => {
                let add =
                    json!({"ids": [id], "removed": removed, "attributes": {"a": {"single": [[0, value.json()]]}}});
                body(&json!({"add": add}).to_string(), &[0; 8])
            }
            Self::SetAttribute(ids, values, rows) => {
                let single: Vec<_> = values.iter().map(|(row, value)| (row, value.json())).collect();
                body(&json!({"set_attributes": [ids, {"a": {"single": single, "rows": rows}}]}).to_string(), &[])
            }
            Self::Text(text, values) => body(text, values),
            Self::Body(bytes) => bytes.clone(),
        }
    }
}

/// The bytes of `words`, and then their checksum.
fn sealed(words: &[u64], seed: u64) -> Vec<u8> {
    let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
    [&bytes[..], &xxh3_64_with_seed(&bytes, seed).to_le_bytes()].concat()
}

impl Case {
    fn bytes(&self) -> Vec<u8> {
        let mut header: Vec<u64> = LOG[..HEADER - 8].as_chunks().0.iter().copied().map(u64::from_le_bytes).collect();
        if let Some((place, word)) = self.header {
            let place = usize::from(place) % header.len();
            header[place] = word;
        }
        let (lineage, mut sequence) = (header[2], header[4]);
        let mut log = sealed(&header, 0);
        for body in self.records.iter().map(Record::body) {
            sequence = sequence.wrapping_add(1);
            log.extend(sealed(&[sequence, body.len() as u64, xxh3_64_with_seed(&body, lineage)], lineage));
            log.extend(body);
        }
        for &(at, byte) in &self.spoiled {
            let at = usize::from(at) % log.len();
            log[at] = byte;
        }
        log.truncate(self.cut.map_or(usize::MAX, usize::from));
        log
    }
}

fuzz_target!(|case: Case| {
    let path = &PLACE.1;
    fs::write(path.with_extension("dqf.wal"), case.bytes()).unwrap();
    match Index::load(path) {
        Ok(index) => {
            index.set_auto_maintain(false);
            let options = SearchOptions::new().k(index.len().max(1));
            let found = index.search(Matrix::new(&[1.0, 2.0], 2).unwrap(), &options).unwrap();
            let mut ids = found.ids()[..index.len()].to_vec();
            ids.sort_unstable();
            assert_eq!(ids, index.ids());
            assert!(!index.refresh().unwrap());
        }
        Err(error) => assert!(matches!(error, Error::Damaged { .. }), "{error}"),
    }
});
