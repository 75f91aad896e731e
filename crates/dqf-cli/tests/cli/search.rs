//! `build`, `learn` and `search`.

use crate::brute_force::{distance, nearest, random, ranking, recall};
use crate::folder::{Folder, fvecs, ivecs, lines};

#[test]
fn an_exact_search_is_brute_force_in_every_metric() {
    for metric in ["l2", "cosine", "ip"] {
        let (folder, base, queries) = Folder::with_index(300, &format!("--metric {metric}"));
        assert_eq!(folder.ok("info my.dqf --json").json()["metric"], metric);
        let before = folder.contents();
        let ran = folder.ok("search my.dqf queries.fvecs -k 5 --recall 1");
        assert_eq!((ran.text().lines().next(), &*ran.stderr), (Some("query,rank,id,distance"), ""));
        let (truth, cells) = (nearest(metric, &base, &queries, 5), ran.cells());
        assert_eq!(cells.len(), 100);
        for (at, row) in cells.iter().enumerate() {
            let (query, id) = (at / 5, truth[at / 5][at % 5]);
            assert_eq!(row[..3].join(","), format!("{query},{},{id}", at % 5 + 1), "{metric}");
            let exact = distance(metric, &base[id as usize], &queries[query]);
            assert!((row[3].parse::<f64>().unwrap() - exact).abs() < 1e-4, "{metric}: {row:?}, not {exact}");
        }
        assert!(folder.contents() == before, "a search changed a file");
    }
}

#[test]
fn every_preset_keeps_its_recall_as_it_learns_and_forgets() {
    for (preset, graph) in [("fast", "nssg"), ("compact", "vamana"), ("paper", "nsg")] {
        let (folder, base, _) = Folder::with_index(1200, &format!("--preset {preset} --graph {graph}"));
        let (popular, jitter) = (random(200, 3), random(3200, 4));
        // Popularity falls off steeply, and no query comes twice with the same values.
        let near_popular = |(at, jitter): (usize, &Vec<f32>)| {
            let centre = &popular[199 / (1 + at * 37 % 200)];
            centre.iter().zip(jitter).map(|(x, shift)| x + 0.02 * shift).collect()
        };
        let traffic: Vec<Vec<f32>> = jitter.iter().enumerate().map(near_popular).collect();
        let (past, test) = traffic.split_at(3000);
        let unseen = random(200, 5);
        folder.write("past.fvecs", fvecs(past));
        folder.write("test.fvecs", fvecs(test));
        folder.write("unseen.fvecs", fvecs(&unseen));

        let learned = folder.ok("learn my.dqf past.fvecs --recall 0.95");
        assert_eq!(learned.text(), folder.ok("info my.dqf").text());
        let info = folder.ok("info my.dqf --json").json();
        assert_eq!((info["preset"].as_str(), info["graph"].as_str()), (Some(preset), Some(graph)));
        assert_eq!((info["vectors"].as_u64(), info["queries"].as_u64()), (Some(1200), Some(3000)));
        let reached = recall(&folder.search("my.dqf test.fvecs"), &nearest("l2", &base, test, 10));
        assert!(reached >= 0.945, "{preset}: {reached}");

        folder.ok("forget my.dqf");
        let info = folder.ok("info my.dqf --json").json();
        assert_eq!((info["queries"].as_u64(), info["hot_size"].as_u64()), (Some(0), Some(0)));
        let reached = recall(&folder.search("my.dqf unseen.fvecs"), &nearest("l2", &base, &unseen, 10));
        assert!(reached >= 0.93, "{preset}: {reached}");
    }
}

#[test]
fn filters_and_radius_agree_with_brute_force() {
    let (folder, base, queries) = Folder::with_index(300, "");
    folder.write("even.txt", lines((0..300).step_by(2)));
    folder.write("nobody.txt", "");
    let expect = |k: usize, keep: &dyn Fn(i64, f64) -> bool| -> Vec<Vec<i64>> {
        let kept = |query: &Vec<f32>| {
            let ranked = ranking("l2", &base, query).into_iter();
            ranked.filter(|&id| keep(id, distance("l2", &base[id as usize], query))).take(k).collect()
        };
        queries.iter().map(kept).collect()
    };
    let search = |flags: &str| folder.search(&format!("my.dqf queries.fvecs {flags}"));
    assert_eq!(search("--allow 3,17,40"), expect(10, &|id, _| [3, 17, 40].contains(&id)));
    assert_eq!(search("--recall 1 --allow even.txt --exclude 0,2"), expect(10, &|id, _| id % 2 == 0 && id > 2));
    assert_eq!(search("--recall 1 --exclude nobody.txt"), expect(10, &|_, _| true));
    assert_eq!(search("--allow nobody.txt"), expect(0, &|_, _| true));
    assert_eq!(search("--radius 3"), expect(300, &|_, distance| distance <= 3.0));
    assert_eq!(search("--radius 4 --exclude even.txt"), expect(300, &|id, distance| id % 2 == 1 && distance <= 4.0));
    assert_eq!(search("--radius -1"), expect(0, &|_, _| true));
}

#[test]
fn every_output_holds_the_same_answer() {
    let (folder, base, queries) = Folder::with_index(3, "");
    let truth = nearest("l2", &base, &queries, 3);
    let padded: Vec<_> = truth.iter().map(|ids| [&ids[..], &[-1, -1]].concat()).collect();
    let written = |name: &str| {
        assert_eq!(folder.ok(&format!("search my.dqf queries.fvecs -k 5 -o {name}")).text(), "");
        folder.read(name)
    };
    assert_eq!(folder.search("my.dqf queries.fvecs -k 16777216"), truth);
    assert_eq!(written("out.ivecs"), ivecs(&padded));
    let npy = written("out.npy");
    assert!(String::from_utf8_lossy(&npy).contains("(20, 5)"));
    assert!(npy.ends_with(&padded.concat().into_iter().flat_map(i64::to_le_bytes).collect::<Vec<_>>()));
    let csv = folder.ok("search my.dqf queries.fvecs -k 5");
    assert_eq!(csv.cells().len(), 60);
    assert_eq!(written("out.csv"), csv.stdout);
    assert_eq!(written("out.tsv"), csv.text().replace(',', "\t").into_bytes());
}

#[test]
fn one_seed_builds_one_file_on_any_number_of_threads() {
    let (folder, ..) = Folder::with_index(1000, "--seed 7 --threads 1");
    folder.ok("build base.fvecs -o again.dqf --seed 7 --threads 2");
    assert!(folder.read("my.dqf") == folder.read("again.dqf"));
}

#[test]
fn a_compact_index_says_when_a_recall_is_beyond_it() {
    // Tight clusters far apart, whose members 8 bits cannot tell from each other. Fewer vectors are not rounded.
    let (folder, centres) = (Folder::new(), random(20, 3));
    let member =
        |(offset, centre): (Vec<f32>, &Vec<f32>)| offset.iter().zip(centre).map(|(x, c)| x + 1e3 * c).collect();
    let base: Vec<Vec<f32>> = random(1000, 4).into_iter().zip(centres.iter().cycle()).map(member).collect();
    folder.write("base.fvecs", fvecs(&base));
    folder.write("queries.fvecs", fvecs(&base[..20]));
    folder.ok("build base.fvecs -o compact.dqf --preset compact");
    folder.ok("build base.fvecs -o fast.dqf");
    assert!(
        recall(&folder.search("compact.dqf queries.fvecs --recall 1"), &nearest("l2", &base, &base[..20], 10)) < 0.99
    );
    for command in ["search", "eval", "learn"] {
        let warning = folder.ok(&format!("{command} compact.dqf queries.fvecs --recall 0.99")).stderr;
        assert!(warning.contains("at k = 10, not 0.99; build with --preset fast"), "{command}: {warning}");
        assert_eq!(folder.ok(&format!("{command} fast.dqf queries.fvecs --recall 0.99")).stderr, "");
    }
    assert_eq!(folder.ok("search compact.dqf queries.fvecs --effort 20").stderr, "");
}
