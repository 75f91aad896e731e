use std::sync::LazyLock;

use dqf_base::Monitor;
use dqf_distance::{Encoding, Metric, Points};
use dqf_graph::BuildSettings;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::levels::{level_reaching, value_at};
use super::tally::{Sums, Tally};
use super::trace::replay_all;
use crate::full::Budget;
use crate::truth::{Probe, label};
use crate::{FullIndex, Request, Scratch};

const DIM: usize = 12;

fn gaussian(rows: usize, seed: u64) -> Vec<f32> {
    ChaCha8Rng::seed_from_u64(seed).sample_iter(StandardNormal).take(rows * DIM).collect()
}

static FULL: LazyLock<FullIndex> = LazyLock::new(|| {
    let points = Points::from_rows(&gaussian(12_000, 0), DIM, Metric::L2, Encoding::Floats);
    FullIndex::build(points, &BuildSettings { fill: true, ..BuildSettings::default() }, Monitor::default()).unwrap()
});

fn probes(count: usize, k: usize, spread: f32) -> Vec<Probe> {
    let queries: Vec<f32> = gaussian(count, 1).iter().map(|value| spread * value).collect();
    let mut probes: Vec<_> = FULL.points.prepare_all(&queries).chunks(FULL.points.width()).map(Probe::new).collect();
    label(&FULL, &mut probes, k, Monitor::default()).unwrap();
    probes
}

/// The mean recall and hops of real searches, and the share of them that ended in a scan.
fn searched(probes: &[Probe], request: &Request) -> (f32, f32, f32) {
    let (mut recalls, scratch) = (Sums::default(), &mut Scratch::default());
    for probe in probes {
        FULL.search(&probe.query, request, &[], |_| true, scratch);
        recalls.add(probe.recall(request.k, &scratch.results), 1.0);
    }
    let (work, count) = (scratch.take_work(), probes.len() as f32);
    (recalls.mean(), work.hops as f32 / count, work.scanned as f32 / FULL.points.len() as f32 / count)
}

#[test]
fn one_trace_foretells_what_searches_get_at_every_recall() {
    let (probes, rule) = (probes(1500, 10, 1.0), &FULL.calibration);
    let walks = replay_all(
        &FULL,
        &probes.iter().collect::<Vec<_>>(),
        &[1, 10],
        |signals| rule.risk(signals),
        Monitor::default(),
    )
    .unwrap();
    for k in [1, 10] {
        let mut tally = Tally::default();
        for walk in &walks {
            tally.add(&walk.of(k).unwrap().outcomes(&Budget::new(&FULL, k, 1.0)), 1.0);
        }
        for recall in [0.8, 0.95, 0.995] {
            let level = rule.level(k, recall);
            let (found, hops, _) = searched(&probes, &Request::new(k, recall));
            assert!((value_at(&tally.recalls(|sums| sums.mean()), level) - found).abs() < 0.006, "{k}, {recall}");
            assert!((value_at(&tally.mean_hops(), level) / hops - 1.0).abs() < 0.08, "{k}, {recall}");
        }
    }
}

#[test]
fn recalls_between_99_and_100_percent_take_no_scan() {
    let (recall, _, scans) = searched(&probes(2000, 10, 1.0), &Request::new(10, 0.999));
    assert!(recall > 0.998 && scans < 0.01, "{recall}, {scans}");
}

#[test]
fn queries_near_and_far_keep_the_recall() {
    for spread in [0.2, 1.0, 4.0] {
        let (recall, ..) = searched(&probes(1000, 10, spread), &Request::new(10, 0.97));
        assert!(recall > 0.95, "{spread}: {recall}");
    }
}

#[test]
fn a_k_that_was_not_measured_keeps_the_recall() {
    let probes = probes(400, 300, 1.0);
    for k in [3, 35, 300] {
        let (recall, ..) = searched(&probes, &Request::new(k, 0.9));
        assert!((0.885..0.99).contains(&recall), "{k}: {recall}");
    }
}

#[test]
fn sums_give_the_textbook_mean_and_standard_error() {
    let mut sums = Sums::default();
    [1.0, 0.5, 1.0, 0.5].into_iter().for_each(|recall| sums.add(recall, 3.0));
    assert_eq!((sums.mean(), sums.error()), (0.75, 0.25 / 4_f32.sqrt()));
    assert_eq!([0.1, 0.75, 1.0].map(|recall| level_reaching(&[0.25, 0.5, 0.5, 1.0], recall)), [0.0, 2.5, 3.0]);
    assert_eq!(level_reaching(&[0.25, 0.5], 0.6), super::levels::SCAN as f32);
}
