//! Builds in bounded memory.

use std::fs;
use std::ops::ControlFlow;

use dqf::{BuildOptions, Error, Index, Preset, Progress};

use super::{Folder, LEN, options, rows};

#[test]
fn what_would_fail_at_the_end_is_refused_at_the_start() {
    let (folder, vectors) = (Folder::standard(), rows(LEN, 0));
    let never = |_| panic!("the build began");
    let build = |options: BuildOptions| Index::build(vectors.matrix(), &options.progress(&never)).unwrap_err();
    assert!(build(options(&folder.path).memory(1000)).to_string().contains("needs a `memory` of at least"));
    assert!(build(BuildOptions::new().preset(Preset::Disk)).to_string().contains("needs a `path`"));
    assert!(build(options(&folder.path).preset(Preset::Fast)).to_string().contains("are for the preset disk"));

    let writer = Index::open(&folder.path).unwrap();
    assert!(matches!(build(options(&folder.path)), Error::Locked { .. }));
    writer.close().unwrap();
    fs::write(&folder.path, "vectors").unwrap();
    assert!(build(options(&folder.path)).to_string().contains("not a DQF index"));
    assert_eq!(folder.names(), ["index.dqf"]);
}

#[test]
fn an_interrupted_build_leaves_nothing() {
    for stage in ["writing lists", "finding exact answers"] {
        let folder = Folder::empty();
        let stop =
            |now: Progress| if now.stage() == stage { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
        let built = Index::build(rows(LEN, 0).matrix(), &options(&folder.path).progress(&stop));
        assert!(matches!(built, Err(Error::Interrupted)) && folder.names().is_empty());
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_killed_build_goes_on_where_it_was_and_gives_the_same_file_on_any_number_of_threads() {
    use std::sync::atomic::AtomicUsize;
    use std::sync::atomic::Ordering::Relaxed;

    use crate::support::process::{argument, rerun};

    let vectors = rows(LEN, 0);
    if let Some(path) = argument() {
        let die = |now: Progress| match now.stage() == "writing lists" && now.done() == now.total() {
            true => std::process::exit(9),
            false => ControlFlow::Continue(()),
        };
        Index::build(vectors.matrix(), &options(path.as_ref()).threads(1).progress(&die)).unwrap();
    }
    let reads_of_build = |folder: &Folder| {
        let reads = AtomicUsize::new(0);
        let read = |row, out: &mut [f32]| {
            reads.fetch_add(1, Relaxed);
            out.copy_from_slice(vectors.row(row));
        };
        Index::build_from_fn(LEN, vectors.dim, read, &options(&folder.path).threads(3)).unwrap();
        assert!(fs::read(&folder.path).unwrap() == super::standard_file() && folder.names() == ["index.dqf"]);
        reads.into_inner()
    };
    let folder = Folder::empty();
    assert_eq!(rerun("", folder.path.to_str().unwrap()).status.code(), Some(9));
    assert_eq!(folder.names(), ["index.dqf.building", "index.dqf.building-done"]);
    assert!(reads_of_build(&folder) + LEN / 4 < reads_of_build(&Folder::empty()));
}
