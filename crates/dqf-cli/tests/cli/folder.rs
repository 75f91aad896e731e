//! A scratch folder to run the command in.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

use crate::brute_force::{Rows, random};

pub struct Folder(tempfile::TempDir);

pub struct Ran {
    pub status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Ran {
    pub fn of(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        Self { status: output.status.code(), stdout: output.stdout, stderr: String::from_utf8(output.stderr).unwrap() }
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        self
    }

    pub fn text(&self) -> &str {
        std::str::from_utf8(&self.stdout).unwrap()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout).unwrap()
    }

    /// The cells of CSV without quotes, below its header.
    pub fn cells(&self) -> Vec<Vec<&str>> {
        self.text().lines().skip(1).map(|line| line.split(',').collect()).collect()
    }
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A folder with `base.fvecs`, its index `my.dqf`, and 20 queries in `queries.fvecs`.
    pub fn with_index(rows: usize, flags: &str) -> (Self, Rows, Rows) {
        let (folder, base, queries) = (Self::new(), random(rows, 1), random(20, 2));
        folder.write("base.fvecs", fvecs(&base));
        folder.write("queries.fvecs", fvecs(&queries));
        folder.ok(&format!("build base.fvecs -o my.dqf {flags}"));
        (folder, base, queries)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn contents(&self) -> BTreeMap<OsString, Vec<u8>> {
        let entries = fs::read_dir(self.0.path()).unwrap().map(Result::unwrap);
        entries.map(|entry| (entry.file_name(), fs::read(entry.path()).unwrap())).collect()
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dqf"));
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn start(&self, line: &str) -> Child {
        self.command(line).spawn().unwrap()
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> Ran {
        Ran::of(self.start(line)).ok()
    }

    #[track_caller]
    pub fn feed(&self, line: &str, input: impl AsRef<[u8]>) -> Ran {
        let mut child = self.command(line).stdin(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input.as_ref()).unwrap();
        Ran::of(child).ok()
    }

    /// The ids that a search finds for each query.
    #[track_caller]
    pub fn search(&self, arguments: &str) -> Vec<Vec<i64>> {
        let ids = |line| serde_json::from_value(serde_json::from_str::<Value>(line).unwrap()["ids"].take()).unwrap();
        self.ok(&format!("search {arguments} --to jsonl")).text().lines().map(ids).collect()
    }
}

fn vecs<T: Copy>(rows: &[Vec<T>], bytes: fn(T) -> [u8; 4]) -> Vec<u8> {
    let mut words = Vec::new();
    for row in rows {
        words.push((row.len() as u32).to_le_bytes());
        words.extend(row.iter().copied().map(bytes));
    }
    words.concat()
}

pub fn fvecs(rows: &[Vec<f32>]) -> Vec<u8> {
    vecs(rows, f32::to_le_bytes)
}

pub fn ivecs(rows: &[Vec<i64>]) -> Vec<u8> {
    vecs(rows, |id| i32::try_from(id).unwrap().to_le_bytes())
}

pub fn lines(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string() + "\n").collect()
}
