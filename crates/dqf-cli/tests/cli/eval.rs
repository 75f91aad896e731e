//! `eval`.

use serde_json::{Value, json};

use crate::brute_force::{nearest, random, recall};
use crate::folder::{Folder, fvecs, ivecs, lines};

#[track_caller]
fn assert_near(reported: &Value, expected: f64) {
    assert!((reported.as_f64().unwrap() - expected).abs() < 1e-9, "{reported}, not {expected}");
}

#[test]
fn it_scores_what_search_returns_with_or_without_a_truth_file() {
    let (folder, base, _) = Folder::with_index(1500, "");
    let queries = random(300, 3);
    let truth = nearest("l2", &base, &queries, 8);
    folder.write("test.fvecs", fvecs(&queries));
    folder.write("truth.ivecs", ivecs(&truth));
    let first_two: Vec<_> = truth.iter().map(|ids| ids[..2].to_vec()).collect();
    let expected = recall(&folder.search("my.dqf test.fvecs -k 2 --effort 2"), &first_two);
    assert!(expected < 1.0, "the search has to miss something");
    for truth in ["--truth truth.ivecs", ""] {
        let report = folder.ok(&format!("eval my.dqf test.fvecs -k 2 --effort 2 --threads 1 --json {truth}")).json();
        assert_near(&report["recall"], expected);
        let settings = ["queries", "threads", "k", "effort", "target_recall", "rare_recall"].map(|key| &report[key]);
        assert_eq!(json!(settings), json!([300, 1, 2, 2, null, null]));
        assert!(report["qps"].as_f64().unwrap() > 0.0);
    }
}

#[test]
fn rare_and_unseen_queries_get_their_own_recall() {
    let (folder, base, queries) = Folder::with_index(200, "");
    let spoiled = |mut truth: Vec<Vec<i64>>, rows: usize, wrong: usize| {
        truth[..rows].iter_mut().for_each(|ids| ids.rotate_right(wrong));
        ivecs(&truth)
    };
    let unseen = random(10, 3);
    folder.write("truth.ivecs", spoiled(nearest("l2", &base, &queries, 30), 5, 4));
    folder.write("rare.txt", lines((0..20).map(|row| u8::from(row < 5))));
    folder.write("unseen.fvecs", fvecs(&unseen));
    folder.write("unseen.ivecs", spoiled(nearest("l2", &base, &unseen, 30), 10, 2));
    let call = "eval my.dqf queries.fvecs --recall 1 --truth truth.ivecs --rare rare.txt --unseen unseen.fvecs \
                --unseen-truth unseen.ivecs";
    let report = folder.ok(&format!("{call} --json")).json();
    assert_near(&report["recall"], 0.9);
    assert_near(&report["rare_recall"], 0.6);
    assert_near(&report["unseen_recall"], 0.8);
    assert_eq!(json!([report["rare_queries"], report["unseen_queries"]]), json!([5, 10]));
    assert!(folder.ok(call).text().contains("rare recall    0.6000 over 5 queries\n"));
}

#[test]
fn a_tie_for_the_last_place_counts_as_found() {
    // Each corner of this cube has ten others at distance 1, and any of them is a right second answer.
    let corner = |bits: u16| (0..10).map(|bit| f32::from(bits >> bit & 1)).collect();
    let (folder, corners) = (Folder::new(), (0..1024).map(corner).collect::<Vec<_>>());
    folder.write("base.fvecs", fvecs(&corners));
    folder.ok("build base.fvecs -o my.dqf");
    let found = folder.search("my.dqf base.fvecs -k 2 --effort 4");
    let right = (0..).zip(&found).flat_map(|(query, ids)| ids.iter().filter(move |&id| (id ^ query).count_ones() <= 1));
    let report = folder.ok("eval my.dqf base.fvecs -k 2 --effort 4 --json").json();
    assert_near(&report["recall"], right.count() as f64 / 2048.0);
}

#[test]
fn a_truth_file_of_other_ids_is_pointed_out() {
    let (folder, ..) = Folder::with_index(50, "");
    folder.write("truth.ivecs", ivecs(&vec![vec![900]; 20]));
    let ran = folder.ok("eval my.dqf queries.fvecs -k 1 --truth truth.ivecs --json");
    assert_near(&ran.json()["recall"], 0.0);
    assert!(ran.stderr.contains("truth.ivecs: row 0: id 900 is not in the index"), "{}", ran.stderr);
}
