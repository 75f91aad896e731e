//! Walks against brute force.

use dqf_base::Monitor;
use dqf_distance::Points;
use dqf_graph::{BuildSettings, ExactLayer, Exhaust, Graph, Layer, PackedLayer, Packing, Walk};
use proptest::prelude::*;

use crate::cloud::{Cloud, Shape};
use crate::{KINDS, METRICS, kinds, metrics, seeded};

/// The nodes that a walk with a pool of `pool` finds, nearest first.
fn search(points: &Points, graph: &Graph, packing: Option<&Packing>, query: &[f32], pool: usize) -> Vec<u32> {
    let (query, walk) = (points.prepare_all(query), &mut Walk::default());
    walk.reset(graph.len(), pool);
    let scored = if let Some(packing) = packing {
        let mut layer = PackedLayer::start(points, graph, packing, &query, pool, walk);
        walk.run(&mut layer, &mut Exhaust);
        layer.scored(walk)
    } else {
        let mut layer = ExactLayer::by_score(points, graph, &query);
        layer.offer(graph.entries(), walk);
        walk.run(&mut layer, &mut Exhaust);
        layer.scored(walk)
    };
    scored.items().iter().map(|found| found.node()).collect()
}

/// The recall at 10 of walks with a pool of 100, for uniform queries.
pub fn recall(cloud: &Cloud, points: &Points, graph: &Graph, packing: Option<&Packing>) -> f64 {
    let found = |query: &[f32]| {
        let found = search(points, graph, packing, query, 100);
        cloud.nearest(query, 10).iter().filter(|near| found[..10].contains(near)).count()
    };
    let queries = Cloud::new(Shape::Uniform, 50, cloud.dim, cloud.metric, 99);
    queries.values.chunks(cloud.dim).map(found).sum::<usize>() as f64 / 500.0
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn a_pool_of_every_node_gives_the_exact_order(
        seed: u64, kind in kinds(), metric in metrics(), len in 1..300_usize, dim in 3..40_usize, degree in 2..32_usize,
    ) {
        let cloud = Cloud::new(Shape::Uniform, len, dim, metric, seed);
        let (points, graph) = cloud.build(&BuildSettings { kind, degree, seed, ..BuildSettings::default() });
        let query = Cloud::new(Shape::Uniform, 1, dim, metric, !seed).values;
        let (found, truth) = (search(&points, &graph, None, &query, len), cloud.nearest(&query, 10));
        prop_assert_eq!(found.len(), len);
        prop_assert_eq!(&found[..truth.len()], truth);
    }
}

#[test]
fn a_small_pool_finds_nearly_all_the_nearest() {
    for metric in METRICS {
        let cloud = Cloud::new(Shape::Uniform, 2000, 16, metric, 5);
        for kind in KINDS {
            let (points, graph) = cloud.build(&BuildSettings { kind, ..BuildSettings::default() });
            let recall = recall(&cloud, &points, &graph, None);
            assert!(recall >= 0.97, "{kind}, {metric}: recall {recall}");
        }
    }
}

#[test]
fn packed_codes_find_nearly_all_the_nearest() {
    for metric in METRICS {
        let cloud = Cloud::new(Shape::Uniform, 2000, 16, metric, 6);
        let (points, graph) = cloud.build(&BuildSettings { fill: true, ..BuildSettings::default() });
        let (packed, packing) = Packing::pack(&points, &graph, 0, Monitor::default()).unwrap();
        let recall = recall(&cloud, &points, &packed, Some(&packing));
        assert!(recall >= 0.95, "{metric}: recall {recall}");
    }
}
