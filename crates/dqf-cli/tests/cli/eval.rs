//! `eval`.

use dqf::{Index, Matrix, SearchOptions};
use serde_json::{Value, json};

use crate::brute_force::{DIM, Rows, nearest, random, recall};
use crate::folder::{Folder, Ran, fvecs, ivecs, lines};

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

/// 2,500 queries. Each even row is one of 25 popular ones, and each odd row comes once.
fn half_repeated_log() -> Rows {
    let popular = random(25, 4);
    let mut log = random(2500, 5);
    for row in (0..log.len()).step_by(2) {
        log[row].clone_from(&popular[row % popular.len()]);
    }
    log
}

fn odd_rows(rows: &[Vec<i64>]) -> Vec<Vec<i64>> {
    rows.iter().skip(1).step_by(2).cloned().collect()
}

fn search(index: &Index, queries: &[Vec<f32>], record: bool) -> Vec<Vec<i64>> {
    let options = SearchOptions::new().k(5).recall(0.8).threads(1).record(record);
    let found = index.search(Matrix::new(&queries.concat(), DIM).unwrap(), &options).unwrap();
    found.ids().chunks(found.k()).map(<[i64]>::to_vec).collect()
}

#[test]
fn a_replay_gives_the_recall_of_an_index_that_served_only_the_earlier_queries() {
    let (folder, base, _) = Folder::with_index(5000, "");
    let log = half_repeated_log();
    folder.write("log.fvecs", fvecs(&log));
    let (served, judged) = log.split_at(2000);
    let truth = nearest("l2", &base, judged, 5);

    let index = Index::from_bytes(&folder.read("my.dqf")).unwrap();
    index.set_auto_maintain(false);
    let cold = search(&index, judged, false);
    for epoch in served.chunks(1000) {
        search(&index, epoch, true);
        index.maintain().unwrap();
    }
    let warm = search(&index, judged, false);
    assert_ne!(recall(&cold, &truth), recall(&warm, &truth), "learning has to change the recall");

    // What the file knows of the judged queries must not count.
    folder.ok("learn my.dqf log.fvecs -k 5 --recall 0.8");
    let before = folder.contents();
    let report = folder.ok("eval my.dqf log.fvecs --replay -k 5 --recall 0.8 --threads 1 --json").json();
    assert!(folder.contents() == before, "a file changed");
    assert_near(&report["cold_recall"], recall(&cold, &truth));
    assert_near(&report["recall"], recall(&warm, &truth));
    assert_near(&report["cold_new_recall"], recall(&odd_rows(&cold), &odd_rows(&truth)));
    assert_near(&report["new_recall"], recall(&odd_rows(&warm), &odd_rows(&truth)));
    assert_near(&report["gain"], report["qps"].as_f64().unwrap() / report["cold_qps"].as_f64().unwrap());
    let counts = ["served_queries", "recorded_queries", "epochs", "queries", "new_queries"].map(|key| &report[key]);
    assert_eq!(json!(counts), json!([2000, 2000, 2, 500, 250]));
}

#[test]
fn a_replay_reads_the_judged_rows_of_a_truth_file_and_tells_new_queries_from_repeats() {
    let (folder, base, _) = Folder::with_index(200, "");
    let mut log = random(100, 3);
    // Of the 20 judged queries, one repeats a served one but for the sign of a zero, and one repeats a judged one.
    log[3][0] = 0.0;
    log[85] = log[3].clone();
    log[85][0] = -0.0;
    log[99] = log[90].clone();
    let mut truth = nearest("l2", &base, &log, 30);
    for (row, wrong) in [(0, 10), (79, 10), (85, 4), (90, 9), (99, 7)] {
        truth[row].rotate_right(wrong);
    }
    folder.write("log.fvecs", fvecs(&log));
    folder.write("truth.ivecs", ivecs(&truth));
    let ran = folder.ok("eval my.dqf log.fvecs --replay --recall 1 --truth truth.ivecs");
    assert!(ran.text().contains("recall         0.9000 cold, 0.9000 warm, over 20 queries"), "{}", ran.text());
    assert!(ran.text().contains("new recall     0.9500 cold, 0.9500 warm, over 18 queries"), "{}", ran.text());
    assert!(ran.stderr.contains("only 20 queries are judged"), "{}", ran.stderr);
}

#[test]
fn a_long_log_is_judged_on_queries_from_all_over_its_last_fifth() {
    let (folder, base, queries) = Folder::with_index(20, "");
    let right = nearest("l2", &base, &queries[..1], 2).remove(0);
    // The last fifth has 12,000 rows, and the truth is wrong for the last quarter of those.
    let truth: Vec<_> = (0..60_000).map(|row| vec![right[usize::from(row >= 57_000)]]).collect();
    folder.write("log.fvecs", fvecs(&vec![queries[0].clone(); 60_000]));
    folder.write("truth.ivecs", ivecs(&truth));
    let report = folder.ok("eval my.dqf log.fvecs --replay -k 1 --truth truth.ivecs --json").json();
    assert_near(&report["recall"], 0.75);
    let counts = ["queries", "epochs", "new_queries", "new_recall"].map(|key| &report[key]);
    assert_eq!(json!(counts), json!([10_000, 10, 0, null]));
}

#[test]
fn a_replay_refuses_a_short_log_a_bad_row_and_flags_that_do_not_apply() {
    let (folder, ..) = Folder::with_index(30, "--metric cosine");
    let mut log = random(200, 3);
    folder.write("short.fvecs", fvecs(&log[..99]));
    folder.write("log.fvecs", fvecs(&log));
    log[170] = vec![0.0; DIM];
    folder.write("zero.fvecs", fvecs(&log));
    folder.write("narrow.csv", "0.5,1\n");
    folder.write("truth.ivecs", ivecs(&vec![vec![1]; 40]));
    for (arguments, status, cause) in [
        ("short.fvecs", 1, "short.fvecs: it has 99 queries, and --replay needs at least 100"),
        ("zero.fvecs", 1, "zero.fvecs: row 170"),
        ("narrow.csv", 1, "the vectors have dimension 2, the index has 12"),
        ("log.fvecs -k 1 --truth truth.ivecs", 1, "truth.ivecs: it has 40 rows, but log.fvecs has 200"),
        ("log.fvecs --effort 20", 2, "cannot be used with"),
        ("log.fvecs --rare rare.txt", 2, "cannot be used with"),
        ("log.fvecs --unseen short.fvecs", 2, "cannot be used with"),
    ] {
        let ran = Ran::of(folder.start(&format!("eval my.dqf --replay {arguments}")));
        assert_eq!((ran.status, ran.text()), (Some(status), ""), "{arguments}: {}", ran.stderr);
        assert!(ran.stderr.contains(cause), "{arguments}: {}", ran.stderr);
    }
}

#[test]
fn a_replay_sends_each_query_with_its_exclusions_and_gives_the_latency() {
    let (folder, base, _) = Folder::with_index(200, "");
    let log = random(100, 3);
    let order = nearest("l2", &base, &log, 13);
    let (excluded, truth): (Vec<_>, Vec<_>) =
        order.iter().map(|ids| ([&ids[..3], &[-1]].concat(), ids[3..].to_vec())).unzip();
    folder.write("log.fvecs", fvecs(&log));
    folder.write("bought.ivecs", ivecs(&excluded));
    folder.write("truth.ivecs", ivecs(&truth));
    let replay =
        |flags: &str| folder.ok(&format!("eval my.dqf log.fvecs --replay --truth truth.ivecs --json {flags}")).json();
    assert_near(&replay("")["recall"], 0.7);
    let report = replay("--exclude bought.ivecs");
    assert_near(&report["recall"], 1.0);
    assert_near(&report["time_spent"]["scans"], 1.0);
    let percentiles = ["p50", "p95", "p99"].map(|key| report["latency_us"][key].as_f64().unwrap());
    assert!(percentiles[0] > 0.0 && percentiles.is_sorted(), "{report}");
}

#[test]
fn a_replay_keeps_to_its_filter() {
    let folder = Folder::new();
    folder.write(
        "base.csv",
        format!("id,shop,x\n{}", (0..50).map(|id| format!("{id},{},{id}.5\n", ["a", "b"][id % 2])).collect::<String>()),
    );
    folder.ok("build base.csv -o my.dqf --attributes=shop");
    folder.write("log.fvecs", fvecs(&vec![vec![0.0]; 100]));
    folder.write("truth.ivecs", ivecs(&vec![vec![1, 3]; 100]));
    let replay = |flags: &str| {
        folder.ok(&format!("eval my.dqf log.fvecs --replay -k 2 --truth truth.ivecs --json {flags}")).json()
    };
    assert_near(&replay("")["recall"], 0.5);
    assert_near(&replay(r#"--where {"shop":"b"}"#)["recall"], 1.0);
}
