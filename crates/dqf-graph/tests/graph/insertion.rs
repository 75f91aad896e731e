//! Graphs that have grown.

use dqf_base::{BitSet, Monitor};
use dqf_distance::{Metric, Points};
use dqf_graph::{BuildSettings, Editor, Graph, Packing};
use proptest::prelude::*;

use crate::cloud::{Cloud, Shape, shapes};
use crate::invariants::{assert_sound, obeys_rule, rows};
use crate::searching::recall;
use crate::{KINDS, kinds, metrics, on_threads, seeded};

struct Growing<'a> {
    all: Points,
    points: Points,
    graph: Graph,
    packing: Option<Packing>,
    settings: BuildSettings<'a>,
}

impl<'a> Growing<'a> {
    /// Builds on the first `len` of `cloud`.
    fn new(cloud: &Cloud, len: usize, settings: BuildSettings<'a>) -> Self {
        let all = cloud.points();
        let points = all.select(&(0..len as u32).collect::<Vec<_>>());
        let graph = dqf_graph::build(&points, &settings, Monitor::default()).unwrap();
        Self { all, points, graph, packing: None, settings }
    }

    fn packed(self) -> Self {
        let (graph, packing) = Packing::pack(&self.points, &self.graph, 0, Monitor::default()).unwrap();
        Self { graph, packing: Some(packing), ..self }
    }

    /// Inserts the next `count` of the cloud.
    fn insert(&mut self, count: usize) {
        let first = self.points.len() as u32;
        let new: Vec<u32> = (first..first + count as u32).collect();
        self.points.append(&self.all, &new);
        let none_removed = BitSet::default();
        let editor = Editor::new(&self.points, &self.graph, self.packing.as_ref(), &none_removed, &self.settings);
        editor.plan_insertion(&editor.candidates(&self.points, &new)).unwrap().apply(&mut self.graph);
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn degree_stays_bounded_and_every_node_reachable(
        seed: u64, kind in kinds(), metric in metrics(), (old, new) in (shapes(), shapes()), fill: bool,
        len in 1..200_usize, dim in 1..24_usize, degree in 1..40_usize,
        batches in prop::collection::vec(prop_oneof![Just(1), 2..150_usize], 1..6),
    ) {
        let mut cloud = Cloud::new(old, len, dim, metric, seed);
        cloud.values.extend(Cloud::new(new, batches.iter().sum(), dim, metric, !seed).values);
        let mut growing = Growing::new(&cloud, len, BuildSettings { kind, degree, fill, seed, weights: None });
        for count in batches {
            growing.insert(count);
            assert_sound(&growing.graph, growing.points.len(), degree);
        }
    }

    #[test]
    fn a_new_node_obeys_the_rule(seed: u64, kind in kinds(), len in 1..200_usize, dim in 2..24_usize) {
        let cloud = Cloud::new(Shape::Uniform, len + 10, dim, Metric::L2, seed);
        let mut growing = Growing::new(&cloud, len, BuildSettings { kind, seed, ..BuildSettings::default() });
        for node in len as u32..len as u32 + 10 {
            growing.insert(1);
            // A node that no neighbour wanted is spliced into an edge, and leads on to that edge's end.
            let edges = growing.graph.neighbours(node);
            let edges = &edges[..edges.len() - usize::from(edges.len() > 1)];
            prop_assert!(!edges.is_empty() && obeys_rule(&cloud, kind, node, edges));
        }
    }
}

#[test]
fn a_graph_grown_fourfold_is_still_searched_well() {
    let cloud = Cloud::new(Shape::Uniform, 2000, 16, Metric::L2, 8);
    let plain = KINDS.map(|kind| Growing::new(&cloud, 500, BuildSettings { kind, ..BuildSettings::default() }));
    let packed = Growing::new(&cloud, 500, BuildSettings { fill: true, ..BuildSettings::default() }).packed();
    for mut growing in plain.into_iter().chain([packed]) {
        [1, 99, 400, 1000].into_iter().for_each(|count| growing.insert(count));
        assert_sound(&growing.graph, 2000, 32);
        let recall = recall(&cloud, &growing.points, &growing.graph, growing.packing.as_ref());
        assert!(recall >= 0.95, "{:?}: recall {recall}", growing.settings);
    }
}

#[test]
fn threads_do_not_change_what_is_inserted() {
    let cloud = Cloud::new(Shape::Uniform, 1800, 10, Metric::L2, 9);
    let grow = || {
        let mut growing = Growing::new(&cloud, 500, BuildSettings::default());
        growing.insert(1300);
        rows(&growing.graph)
    };
    assert!(on_threads(1, grow) == on_threads(2, grow));
}
