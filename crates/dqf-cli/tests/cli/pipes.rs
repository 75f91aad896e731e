//! Standard input and output, open and closed.

use std::io;

use crate::brute_force::nearest;
use crate::folder::{Folder, Ran, fvecs, lines};

#[test]
fn one_command_feeds_the_next() {
    let (folder, base, _) = Folder::with_index(100, "");
    let pipe = |first: &str, second: &str| {
        let mut first = folder.start(first);
        let second = folder.command(second).stdin(first.stdout.take().unwrap()).spawn().unwrap();
        Ran::of(first).ok();
        Ran::of(second).ok()
    };
    let like_42 = pipe("get my.dqf 42", "search my.dqf - -k 5 --recall 1 --to jsonl").json();
    assert_eq!(like_42["ids"], serde_json::json!(nearest("l2", &base, &base[42..43], 5)[0]));

    pipe("convert base.fvecs - --to fbin", "build - --format fbin -o piped.dqf");
    assert!(folder.read("piped.dqf") == folder.read("my.dqf"));

    folder.ok("get my.dqf 3,4 -o spam.npy");
    for removed in ["removed 2 vectors; my.dqf holds 98", "removed 0 vectors; my.dqf holds 98"] {
        let said = pipe("search my.dqf spam.npy --radius 0.01", "remove my.dqf -").stderr;
        assert!(said.contains(removed), "{said}");
    }
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let (folder, ..) = Folder::with_index(100, "");
    let closed = || io::pipe().unwrap().1;
    for call in [
        "search my.dqf base.fvecs -k 100",
        "search my.dqf base.fvecs -k 100 --to jsonl",
        "search my.dqf base.fvecs --to npy",
        "eval my.dqf queries.fvecs",
        "learn my.dqf queries.fvecs",
        "get my.dqf 1",
        "info my.dqf --json",
        "verify my.dqf",
        "convert base.fvecs -",
        "completions bash",
        "--help",
    ] {
        let ran = Ran::of(folder.command(call).stdout(closed()).spawn().unwrap());
        assert_eq!((ran.status, &*ran.stderr), (Some(0), ""), "{call}");
    }
    Ran::of(folder.command("remove my.dqf 1").stderr(closed()).spawn().unwrap()).ok();
    assert_eq!(Ran::of(folder.command("get my.dqf 1").stderr(closed()).spawn().unwrap()).status, Some(1));
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_a_failure() {
    let (folder, ..) = Folder::with_index(10, "");
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let ran = Ran::of(folder.command("search my.dqf queries.fvecs").stdout(full).spawn().unwrap());
    assert_eq!(ran.status, Some(1));
    assert!(ran.stderr.starts_with("error: standard output: No space left"), "{}", ran.stderr);
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        let ran = Folder::new().ok(&format!("completions {shell}"));
        assert!(["forget", "unseen-truth", "label-column"].iter().all(|word| ran.text().contains(word)), "{shell}");
    }
}

/// From a file, `compact` reads each vector where it stands.
#[test]
fn compact_builds_the_same_from_a_file_as_from_a_pipe() {
    let (folder, base, _) = Folder::with_index(1100, "");
    folder.write("ids.txt", lines((0..base.len()).map(|row| 7 * row)));
    folder.ok("build base.fvecs --ids ids.txt --preset compact -o mapped.dqf");
    folder.feed("build - --format fvecs --ids ids.txt --preset compact -o piped.dqf", fvecs(&base)).ok();
    assert!(folder.read("mapped.dqf") == folder.read("piped.dqf"));
}
