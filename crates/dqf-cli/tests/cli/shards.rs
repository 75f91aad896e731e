//! Several files, or a folder, where a command takes vectors.

use std::fs;

use crate::folder::{Folder, Ran};

const JOINED: &str = "id,v0,v1\n5,1.0,2.0\n6,3.0,4.0\n7,5.0,6.0\n";

fn exported() -> Folder {
    let folder = Folder::new();
    fs::create_dir(folder.path("export")).unwrap();
    folder.write("export/b.csv", "id,embedding\n7,\"{5,6}\"\n");
    folder.write("export/a.csv", "id,embedding\n5,\"{1,2}\"\n6,\"{3,4}\"\n");
    folder.write("export/_SUCCESS", "");
    folder
}

#[test]
fn build_add_and_convert_take_a_folder_or_several_files() {
    let folder = exported();
    folder.write("first.csv", "id,embedding\n5,\"{0,0}\"\n");
    for input in ["export", "export/a.csv export/b.csv"] {
        assert_eq!(folder.ok(&format!("convert {input} -")).text(), JOINED);
        folder.ok(&format!("build {input} -o built.dqf"));
        folder.ok("build first.csv -o added.dqf");
        folder.ok(&format!("add added.dqf {input}"));
        for index in ["built.dqf", "added.dqf"] {
            assert_eq!(folder.ok(&format!("get {index} 5,6,7")).text(), JOINED);
        }
    }
}

#[test]
fn an_id_in_two_shards_is_refused() {
    let folder = exported();
    let ran = Ran::of(folder.start("build export export/b.csv -o my.dqf"));
    assert!(ran.stderr.contains("export and 1 more: row 3: id 7 is also in row 2"), "{}", ran.stderr);
    assert!(!folder.path("my.dqf").exists());
}

#[test]
fn convert_never_writes_over_a_shard() {
    let folder = exported();
    folder.write("export/c.csv", "id,embedding\n8,\"{7,8}\"\n");
    let before = folder.read("export/c.csv");
    for line in ["convert export/a.csv export/b.csv export/c.csv", "convert export export/c.csv"] {
        let ran = Ran::of(folder.start(line));
        assert!(ran.stderr.contains("may be one of the shards"), "{}", ran.stderr);
        assert_eq!(folder.read("export/c.csv"), before);
    }
}

#[test]
fn convert_keeps_a_null_label_apart_from_an_empty_one() {
    let lines = "{\"label\":null,\"vector\":[1.0]}\n{\"label\":\"\",\"vector\":[2.0]}\n";
    assert_eq!(Folder::new().feed("convert - - --to jsonl", lines).text(), lines);
}
