//! Graphs that were given repair edges.

use dqf_base::{BitSet, Monitor};
use dqf_distance::{Metric, Points};
use dqf_graph::{BestFirst, BuildSettings, Editor, Graph, HopSpace, Packing, Rewiring};
use proptest::prelude::*;

use crate::cloud::{Cloud, Shape, shapes};
use crate::invariants::{assert_sound, rows};
use crate::{metrics, seeded};

fn choose(editor: Editor, answers: &[Vec<u32>], most_rows: usize) -> Vec<Rewiring> {
    editor.choose_rewirings(answers.iter().map(Vec::as_slice), most_rows, Monitor::default()).unwrap()
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn any_part_of_the_rewirings_leaves_a_sound_graph(
        seed: u64, metric in metrics(), shape in shapes(), fill: bool, every in 1..4_usize,
        len in 2..300_usize, dim in 1..16_usize, degree in 1..34_usize, most_rows in 0..400_usize,
        answers in prop::collection::vec(prop::collection::vec(0..320_u32, 0..16), 0..200),
    ) {
        let settings = BuildSettings { degree, fill, seed, ..BuildSettings::default() };
        let (points, mut graph) = Cloud::new(shape, len, dim, metric, seed).build(&settings);
        let (before, none) = (rows(&graph), BitSet::default());
        let rewirings = choose(Editor::new(&points, &graph, None, &none, &settings), &answers, most_rows);
        let part: Vec<Rewiring> = rewirings.into_iter().step_by(every).collect();
        // The second time, nothing may be added twice.
        for _ in 0..2 {
            Editor::new(&points, &graph, None, &none, &settings).plan_rewirings(&part).apply(&mut graph);
            assert_sound(&graph, len, degree);
        }
        let changed = before.iter().zip(rows(&graph)).filter(|(old, new)| *old != new).count();
        prop_assert!(changed == part.len() && changed <= most_rows);
    }
}

/// The mean hops to the last of each query's ten true answers.
fn hops_to_answers(cloud: &Cloud, points: &Points, graph: &Graph, packing: &Packing, queries: &[f32]) -> f64 {
    let space = &mut HopSpace::default();
    let hops = |query: &[f32]| {
        let answers = cloud.nearest(query, 10);
        let prepared = points.prepare_all(query);
        let search = BestFirst::new(points, graph, Some(packing), &prepared, graph.len(), space);
        search.zip(1..).filter(|(hop, _)| answers.contains(&hop.found.node())).nth(9).unwrap().1
    };
    queries.chunks(cloud.dim).map(hops).sum::<usize>() as f64 * cloud.dim as f64 / queries.len() as f64
}

#[test]
fn later_queries_of_the_same_kind_need_fewer_hops_and_others_no_more() {
    const DIM: usize = 48;
    let cloud = Cloud::new(Shape::Uniform, 3000, DIM, Metric::L2, 0);
    let settings = BuildSettings { fill: true, ..BuildSettings::default() };
    let (points, plain) = cloud.build(&settings);
    let (graph, packing) = Packing::pack(&points, &plain, 0, Monitor::default()).unwrap();
    let draw = |len, seed| Cloud::new(Shape::Uniform, len, DIM, Metric::L2, seed).values;
    // Far out along a few axes, so that a query's answers are not near each other.
    let far_out = |len, seed| -> Vec<f32> {
        draw(len, seed).iter().enumerate().map(|(at, value)| if at % DIM < 8 { 5.0 * value } else { 0.0 }).collect()
    };
    let answers: Vec<Vec<u32>> = far_out(1500, 1).chunks(DIM).map(|query| cloud.nearest(query, 15)).collect();

    let removed = BitSet::default();
    let editor = Editor::new(&points, &graph, Some(&packing), &removed, &settings);
    let mut fitted = graph.clone();
    editor.plan_rewirings(&choose(editor, &answers, usize::MAX)).apply(&mut fitted);
    for (queries, most) in [(far_out(200, 2), 0.85), (draw(200, 3), 1.1)] {
        let [before, after] =
            [&graph, &fitted].map(|graph| hops_to_answers(&cloud, &points, graph, &packing, &queries));
        assert!(after < most * before, "{before} hops became {after}");
    }
}

#[test]
fn a_node_that_was_removed_meanwhile_gets_no_edge() {
    let settings = BuildSettings::default();
    let (points, graph) = Cloud::new(Shape::Uniform, 500, 8, Metric::L2, 0).build(&settings);
    let stranger = (1..500).find(|node| !graph.neighbours(0).contains(node)).unwrap();
    let none = BitSet::default();
    let rewirings = choose(Editor::new(&points, &graph, None, &none, &settings), &[vec![0, stranger]], 10);
    for (removed, is_linked) in [(none.clone(), true), ([stranger].into_iter().collect(), false)] {
        let mut later = graph.clone();
        Editor::new(&points, &graph, None, &removed, &settings).plan_rewirings(&rewirings).apply(&mut later);
        assert_eq!(later.neighbours(0).contains(&stranger), is_linked);
    }
}
