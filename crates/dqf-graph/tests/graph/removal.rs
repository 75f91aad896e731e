//! Graphs that nodes were removed from.

use std::collections::BTreeSet;

use dqf_base::{BitSet, Monitor};
use dqf_distance::{Metric, Points};
use dqf_graph::{BuildSettings, Editor, Graph, Packing, Patch};
use proptest::prelude::*;

use crate::cloud::{Cloud, Shape, shapes};
use crate::invariants::assert_sound;
use crate::searching::recall;
use crate::{metrics, seeded};

/// The `count` nodes nearest to the first, or every other node.
fn doomed(cloud: &Cloud, len: usize, count: usize, as_cluster: bool) -> BitSet {
    let mut nodes: Vec<u32> = (0..len as u32).collect();
    if as_cluster {
        nodes.sort_by(|&a, &b| cloud.gap(0, a).total_cmp(&cloud.gap(0, b)));
    } else {
        nodes.sort_by_key(|node| node % 2);
    }
    nodes.into_iter().take(count).collect()
}

fn reached_over_live(graph: &Graph, removed: &BitSet) -> usize {
    let mut open = vec![graph.entries()[0]];
    let mut reached = BTreeSet::from([open[0]]);
    while let Some(node) = open.pop() {
        open.extend(graph.neighbours(node).iter().filter(|&&to| !removed.contains(to) && reached.insert(to)));
    }
    reached.into_iter().filter(|&node| !removed.contains(node)).count()
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn a_repair_leaves_no_edge_to_a_removed_node_and_all_others_within_reach(
        seed: u64, metric in metrics(), shape in shapes(), as_cluster: bool, fill: bool,
        len in 2..300_usize, dim in 1..16_usize, degree in 1..34_usize, share in 0.0..1.0,
    ) {
        let cloud = Cloud::new(shape, len, dim, metric, seed);
        let points = cloud.points();
        let settings = BuildSettings { degree, fill, seed, ..BuildSettings::default() };
        let mut graph = dqf_graph::build(&points, &settings, Monitor::default()).unwrap();
        let removed = doomed(&cloud, len, (share * len as f64) as usize, as_cluster);
        let live: Vec<u32> = (0..len as u32).filter(|&node| !removed.contains(node)).collect();

        let compacted = Editor::new(&points, &graph, None, &removed, &settings).compacted(&live, Monitor::default());
        let mut compacted = compacted.unwrap();
        assert_sound(&compacted, live.len(), degree);
        dqf_graph::balance(&points.select(&live), &mut compacted, None, &settings, Monitor::default()).unwrap();
        assert_sound(&compacted, live.len(), degree);

        let steps: [fn(&Editor) -> Patch; 3] = [
            |editor| editor.plan_reconnection(Monitor::default()).unwrap(),
            |editor| editor.plan_repair(&editor.damaged()),
            |editor| editor.plan_unlinking(&editor.still_linked().collect::<Vec<_>>()),
        ];
        for plan in steps {
            plan(&Editor::new(&points, &graph, None, &removed, &settings)).apply(&mut graph);
            prop_assert_eq!(reached_over_live(&graph, &removed), live.len());
        }
        for node in 0..len as u32 {
            prop_assert!(graph.neighbours(node).iter().all(|&end| !removed.contains(end) && !removed.contains(node)));
        }
    }
}

#[test]
fn a_packed_graph_is_searched_well_after_half_of_it_is_gone() {
    let cloud = Cloud::new(Shape::Uniform, 3000, 16, Metric::L2, 3);
    let points = cloud.points();
    let settings = BuildSettings { fill: true, ..BuildSettings::default() };
    let graph = dqf_graph::build(&points, &settings, Monitor::default()).unwrap();
    let (graph, packing) = Packing::pack(&points, &graph, 0, Monitor::default()).unwrap();
    for as_cluster in [false, true] {
        let removed = doomed(&cloud, 3000, 1500, as_cluster);
        let live: Vec<u32> = (0..3000).filter(|&node| !removed.contains(node)).collect();
        let editor = Editor::new(&points, &graph, Some(&packing), &removed, &settings);
        let compacted = editor.compacted(&live, Monitor::default()).unwrap();

        let kept: Points = points.select(&live);
        let packing = packing.with_new_starts(&kept, &compacted, &BitSet::default());
        let values = live.iter().flat_map(|&node| &cloud.values[node as usize * 16..][..16]).copied().collect();
        let recall = recall(&Cloud { values, ..cloud }, &kept, &compacted, Some(&packing));
        assert!(recall >= 0.95, "recall {recall}");
    }
}

#[test]
fn balancing_evens_out_what_a_repair_has_left() {
    let cloud = Cloud::new(Shape::Uniform, 4000, 24, Metric::L2, 4);
    let points = cloud.points();
    let settings = BuildSettings { fill: true, ..BuildSettings::default() };
    let graph = dqf_graph::build_refined(&points, &settings, Monitor::default()).unwrap();
    let (graph, packing) = Packing::pack(&points, &graph, 0, Monitor::default()).unwrap();
    let removed = doomed(&cloud, 4000, 2000, false);
    let live: Vec<u32> = (0..4000).filter(|&node| !removed.contains(node)).collect();
    let editor = Editor::new(&points, &graph, Some(&packing), &removed, &settings);
    let mut graph = editor.compacted(&live, Monitor::default()).unwrap();
    let one_way_edges = |graph: &Graph| {
        let leads_back = |from: u32, to: u32| graph.neighbours(to).contains(&from);
        (0..2000).map(|node| graph.neighbours(node).iter().filter(|&&to| !leads_back(node, to)).count()).sum::<usize>()
    };
    let before = one_way_edges(&graph);

    let kept = points.select(&live);
    dqf_graph::balance(&kept, &mut graph, Some(&packing), &settings, Monitor::default()).unwrap();
    assert_sound(&graph, live.len(), settings.degree);
    assert!(3 * one_way_edges(&graph) < 2 * before, "{} of {before}", one_way_edges(&graph));
    let packing = packing.with_new_starts(&kept, &graph, &BitSet::default());
    let values = live.iter().flat_map(|&node| &cloud.values[node as usize * 24..][..24]).copied().collect();
    let recall = recall(&Cloud { values, ..cloud }, &kept, &graph, Some(&packing));
    assert!(recall >= 0.95, "recall {recall}");
}
