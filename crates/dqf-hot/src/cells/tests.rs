use dqf_base::Monitor;
use dqf_distance::{Candidate, Encoding, Metric, Points};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Cells, ScanSpace, Solved};

const DIM: usize = 12;
const K: usize = 5;

fn brute_force(points: &Points, query: &[f32], k: usize) -> Vec<Candidate> {
    let mut all: Vec<_> =
        (0..points.len() as u32).map(|node| Candidate::new(points.score(query, node), node)).collect();
    all.sort_unstable();
    all[..k].to_vec()
}

/// Vectors all over a cube, and 1,200 queries from one small corner of it.
fn corner(metric: Metric) -> (Points, Vec<Solved>) {
    let rng = &mut ChaCha8Rng::seed_from_u64(0);
    let vectors: Vec<f32> = (0..4000 * DIM).map(|_| rng.random_range(-1.0..1.0)).collect();
    let points = Points::from_rows(&vectors, DIM, metric, Encoding::Floats);
    let queries = points.prepare_all(&(0..1200 * DIM).map(|_| rng.random_range(0.2..1.0)).collect::<Vec<f32>>());
    let solve = |query: &[f32]| Solved::new(query, &brute_force(&points, query, 2 * K));
    let solved = queries.chunks(points.width()).map(solve).collect();
    (points, solved)
}

fn cells(points: &Points, past: &[Solved], eligible: impl Fn(u32) -> bool, budget: usize) -> Option<Cells> {
    Cells::build(points, &past.iter().collect::<Vec<_>>(), K, eligible, budget, 0, Monitor::default()).unwrap()
}

#[test]
fn new_queries_find_their_answers_among_few_objects_and_strangers_are_turned_away() {
    for metric in [Metric::L2, Metric::Cosine, Metric::Ip] {
        let (points, solved) = corner(metric);
        let (past, new) = solved.split_at(1000);
        let (cells, space) = (cells(&points, past, |_| true, usize::MAX).unwrap(), &mut ScanSpace::default());
        assert!(cells.objects() < points.len() / 10, "{metric}: {}", cells.objects());

        let mut found = 0;
        for solved in new {
            let Some(mut scan) = cells.scan(solved.query(), K, K + 3, space) else { continue };
            assert!(scan.next().unwrap().iter().all(|signal| signal.is_finite()));
            let is_found = |answer: &&Candidate| scan.nearest().any(|near| near.node() == answer.node());
            found += brute_force(&points, solved.query(), K).iter().filter(is_found).count();
        }
        assert!(found > new.len() * K * 9 / 10, "{metric}: {found} after one stage");
        assert!(cells.scan(&points.prepare_all(&[-0.6; DIM]), K, K + 3, space).is_none());
    }
}

#[test]
fn lists_hold_only_eligible_nodes_and_keep_to_the_budget() {
    let (points, past) = corner(Metric::L2);
    let even = cells(&points, &past, |node| node % 2 == 0, 40 * 64).unwrap();
    assert!((16..=40).contains(&even.objects()), "{}", even.objects());
    assert!(even.members.iter().all(|member| member.node % 2 == 0));
    assert!(cells(&points, &past, |_| false, usize::MAX).is_none());
}
