//! Labels on their way from a file to the results.

use serde_json::json;

use crate::folder::{Folder, lines};

const LABELS: [&str; 7] = ["plain", "=1+1", "+SUM(A1)", "-2", "@home", "a;=b,\"c\"", "語\nline"];
const CELLS: [&str; 7] = ["plain", "'=1+1", "'+SUM(A1)", "'-2", "'@home", "\"a;=b,\"\"c\"\"\"", "\"語\nline\""];

fn labelled() -> Folder {
    let folder = Folder::new();
    folder.write("base.jsonl", lines((0..).zip(LABELS).map(|(x, label)| json!({"label": label, "vector": [x, 0]}))));
    folder.write("origin.csv", "0.0,0.0\n");
    folder.ok("build base.jsonl -o my.dqf");
    folder
}

#[test]
fn no_table_holds_a_formula() {
    let folder = labelled();
    let found = lines((0..).zip(CELLS).map(|(id, cell)| format!("0,{},{id},{}.0,{cell}", id + 1, id * id)));
    assert_eq!(folder.ok("search my.dqf origin.csv").text(), format!("query,rank,id,distance,label\n{found}"));
    assert_eq!(folder.ok("get my.dqf 1").text(), "id,label,v0,v1\n1,'=1+1,1.0,0.0\n");
    for call in ["search my.dqf origin.csv --to tsv", "convert base.jsonl - --to tsv", "convert base.jsonl -"] {
        let ran = folder.ok(call);
        assert!(CELLS.iter().all(|cell| ran.text().contains(cell)), "{call}: {}", ran.text());
    }
}

#[test]
fn json_keeps_labels_exactly_and_tells_a_missing_one() {
    let folder = labelled();
    assert_eq!(folder.ok("search my.dqf origin.csv --to jsonl").json()["labels"], json!(LABELS));
    folder.feed("add my.dqf -", "0.5,0.0\n");
    assert_eq!(
        folder.ok("search my.dqf origin.csv -k 2 --to jsonl").json(),
        json!({"query": 0, "ids": [0, 7], "distances": [0.0, 0.25], "labels": ["plain", null]})
    );
}
